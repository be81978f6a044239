/* Exports and imports memory as file descriptors.
 *
 * The driver's descriptor for protected memory could be mapped, or imported as ordinary memory. So
 * the program gets a sealed handle instead: a socket that holds the driver's descriptor in its
 * receive queue. Like any opaque handle it can be duplicated, closed and sent to another process,
 * where the layer recognises it as protected.
 *
 * A dma-buf is sealed only if the settings say so, because a sealed one is of no use to a consumer
 * that is not on the layer, such as a Wayland compositor. */
#include <inttypes.h>
#include <sys/socket.h>
#include <unistd.h>

#include "memory/memory.h"

#define OPAQUE VK_EXTERNAL_MEMORY_HANDLE_TYPE_OPAQUE_FD_BIT
#define MAGIC "pplay protected memory"
#define UNSEALED_RULE "shared-dma-buf"

/* Describes the exported allocation, so that an import in another process can be compared to it. */
typedef struct {
    char magic[sizeof MAGIC];
    uint32_t type_index;
    VkDeviceSize size;
} Export;

/* The one message in a sealed handle. The driver's descriptor is its ancillary data. */
typedef struct {
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
    struct iovec data;
    struct msghdr header;
} Message;

static struct msghdr *message_header(Message *message, Export *exported)
{
    message->data = (struct iovec){exported, sizeof *exported};
    message->header = (struct msghdr){.msg_iov = &message->data,
                                      .msg_iovlen = 1,
                                      .msg_control = message->control,
                                      .msg_controllen = sizeof message->control};
    return &message->header;
}

/* Closes `fd`, and returns a sealed handle that holds it, or -1 on failure. */
static int seal(int fd, const Memory *memory)
{
    Export exported = {MAGIC, memory->type_index, memory->size};
    Message message = {0};
    struct cmsghdr *rights = CMSG_FIRSTHDR(message_header(&message, &exported));
    *rights = (struct cmsghdr){
        .cmsg_len = CMSG_LEN(sizeof fd), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(rights), &fd, sizeof fd);
    int ends[2] = {-1, -1};
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) == 0) {
        if (sendmsg(ends[0], &message.header, 0) < 0) {
            close(ends[1]);
            ends[1] = -1;
        }
        close(ends[0]);
    }
    close(fd);
    return ends[1];
}

/* Returns a duplicate of the driver's descriptor, or -1 if the handle is not a sealed one. The
 * message stays in the handle, so other copies of the handle can be imported too. */
static int unseal(int handle, Export *exported)
{
    Message message = {0};
    int fd = -1;
    *exported = (Export){0};
    if (recvmsg(handle, message_header(&message, exported),
                MSG_PEEK | MSG_DONTWAIT | MSG_CMSG_CLOEXEC) < 0)
        return -1;
    const struct cmsghdr *rights = CMSG_FIRSTHDR(&message.header);
    if (rights && rights->cmsg_type == SCM_RIGHTS)
        memcpy(&fd, CMSG_DATA(rights), sizeof fd);
    if (fd < 0 || memcmp(exported->magic, MAGIC, sizeof MAGIC) == 0)
        return fd;
    close(fd);
    return -1;
}

static VkResult GetMemoryFdKHR(VkDevice handle, const VkMemoryGetFdInfoKHR *info, int *fd)
{
    Device *device = device_of(handle);
    const Memory *memory = FIND(device, DEVICE_MEMORY, info->memory);
    VkResult result = device->next.GetMemoryFdKHR(handle, info, fd);
    if (result != VK_SUCCESS || !memory || !memory->object.protected)
        return result;
    if (info->handleType == OPAQUE || device->instance->settings.seal_dma_buf)
        return (*fd = seal(*fd, memory)) < 0 ? VK_ERROR_TOO_MANY_OBJECTS : VK_SUCCESS;
    UNCHECKED(device, UNSEALED_RULE,
              "protected memory is exported as a dma-buf, which anyone can map or import; "
              "set seal_dma_buf if its importer is on the layer too",
              memory);
    return VK_SUCCESS;
}

/* A sealed handle fits only protected types. Any other may come from outside Vulkan, where the
 * layer cannot tell, so it is offered both kinds. */
static VkResult GetMemoryFdPropertiesKHR(VkDevice handle, VkExternalMemoryHandleTypeFlagBits type,
                                         int fd, VkMemoryFdPropertiesKHR *properties)
{
    Device *device = device_of(handle);
    int unsealed = unseal(fd, &(Export){0});
    VkResult result = device->next.GetMemoryFdPropertiesKHR(
        handle, type, unsealed < 0 ? fd : unsealed, properties);
    if (result == VK_SUCCESS)
        properties->memoryTypeBits =
            offered_type_bits(&device->memory, properties->memoryTypeBits) &
            (unsealed < 0 ? UINT32_MAX : device->memory.protected_bits);
    if (unsealed >= 0)
        close(unsealed);
    return result;
}

/* `exported` is NULL if the handle is not sealed. */
static bool admit_import(Device *device, const VkMemoryAllocateInfo *info, bool protected,
                         bool opaque, const Export *exported)
{
    const char *rule =
        opaque ? "VUID-VkMemoryAllocateInfo-allocationSize-01742" : "dma-buf-across-boundary";
    if (!exported && protected && !opaque) {
        UNCHECKED(device, UNSEALED_RULE,
                  "a dma-buf is imported as protected, though others may have it mapped", NULL);
        return true;
    }
    if (!exported)
        return !protected ||
               VIOLATION(device, rule, "unprotected memory is imported as protected", NULL);
    if (!protected)
        return VIOLATION(device, rule, "protected memory is imported as unprotected", NULL);
    if (!opaque ||
        (info->allocationSize == exported->size && info->memoryTypeIndex == exported->type_index))
        return true;
    SCRATCH(scratch);
    return VIOLATION(device, rule,
                     scratch_print(&scratch,
                                   "%" PRIu64 " bytes of memory type %u are imported as %" PRIu64
                                   " bytes of type %u",
                                   exported->size, exported->type_index, info->allocationSize,
                                   info->memoryTypeIndex),
                     NULL);
}

VkResult allocate_imported(Device *device, const VkMemoryAllocateInfo *info, bool protected,
                           const VkAllocationCallbacks *allocator, VkDeviceMemory *memory)
{
    SCRATCH(scratch);
    VkMemoryAllocateInfo for_driver = *info;
    for_driver.memoryTypeIndex = device->memory.backing[info->memoryTypeIndex];
    VkImportMemoryFdInfoKHR *import = CHAIN_EDIT(&scratch, &for_driver, IMPORT_MEMORY_FD_INFO_KHR);
    if (!import || !import->handleType)
        return device->next.AllocateMemory(device->handle, &for_driver, allocator, memory);

    Export exported;
    int given = import->fd, unsealed = unseal(given, &exported);
    bool sealed = unsealed >= 0;
    if (sealed)
        import->fd = unsealed;
    VkResult result =
        admit_import(device, info, protected, import->handleType == OPAQUE,
                     sealed ? &exported : NULL)
            ? device->next.AllocateMemory(device->handle, &for_driver, allocator, memory)
            : REFUSED;
    /* A successful import takes ownership of the descriptor: the driver has taken the duplicate,
     * and the layer takes the program's handle. After a failure the program keeps its handle. */
    if (sealed)
        close(result == VK_SUCCESS ? given : unsealed);
    return result;
}

const Hook sharing_hooks[] = {HOOK(GetMemoryFdKHR), HOOK(GetMemoryFdPropertiesKHR), END_OF_HOOKS};
