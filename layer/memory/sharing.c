/* Exports and imports of memory.
 *
 * The driver's file for protected memory could be mapped, or imported as ordinary memory. So the
 * program gets a sealed handle in its place: a socket with that file waiting inside. It can be
 * duplicated, closed and sent to another process like any opaque handle, and the layer there knows
 * it for protected. */
#include <sys/socket.h>
#include <unistd.h>

#include "memory/memory.h"

#define OPAQUE VK_EXTERNAL_MEMORY_HANDLE_TYPE_OPAQUE_FD_BIT
#define SEAL "pplay protected memory"
#define UNSEALED_RULE "shared-dma-buf"

/* A message of the seal's text and one file. */
typedef struct {
    char text[sizeof SEAL];
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
    struct iovec part;
    struct msghdr header;
} Envelope;

static struct msghdr *address(Envelope *envelope)
{
    envelope->part = (struct iovec){envelope->text, sizeof envelope->text};
    envelope->header = (struct msghdr){.msg_iov = &envelope->part,
                                       .msg_iovlen = 1,
                                       .msg_control = envelope->control,
                                       .msg_controllen = sizeof envelope->control};
    return &envelope->header;
}

/* Closes the file. Returns -1 on failure. */
static int seal(int file)
{
    Envelope envelope = {.text = SEAL};
    struct cmsghdr *rights = CMSG_FIRSTHDR(address(&envelope));
    *rights = (struct cmsghdr){
        .cmsg_len = CMSG_LEN(sizeof file), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(rights), &file, sizeof file);
    int ends[2] = {-1, -1};
    if (socketpair(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0, ends) == 0) {
        if (sendmsg(ends[0], &envelope.header, 0) < 0) {
            close(ends[1]);
            ends[1] = -1;
        }
        close(ends[0]);
    }
    close(file);
    return ends[1];
}

/* Returns a duplicate of the file inside, which stays there, or -1 if the handle is not sealed. */
static int look_inside(int handle)
{
    Envelope envelope = {0};
    int file = -1;
    if (recvmsg(handle, address(&envelope), MSG_PEEK | MSG_DONTWAIT | MSG_CMSG_CLOEXEC) < 0 ||
        memcmp(envelope.text, SEAL, sizeof SEAL) != 0)
        return -1;
    const struct cmsghdr *rights = CMSG_FIRSTHDR(&envelope.header);
    if (rights && rights->cmsg_type == SCM_RIGHTS)
        memcpy(&file, CMSG_DATA(rights), sizeof file);
    return file;
}

static VkResult GetMemoryFdKHR(VkDevice handle, const VkMemoryGetFdInfoKHR *info, int *file)
{
    Device *device = device_of(handle);
    const Object *memory = FIND(device, DEVICE_MEMORY, info->memory);
    VkResult result = device->next.GetMemoryFdKHR(handle, info, file);
    if (result != VK_SUCCESS || !is_protected(memory))
        return result;
    if (info->handleType == OPAQUE)
        return (*file = seal(*file)) < 0 ? VK_ERROR_TOO_MANY_OBJECTS : VK_SUCCESS;
    UNCHECKED(device, UNSEALED_RULE,
              "protected memory is exported as a dma-buf, which anyone can map or import", memory);
    return VK_SUCCESS;
}

VkResult allocate_imported(Device *device, const VkMemoryAllocateInfo *info, bool protected,
                           const VkAllocationCallbacks *allocator, VkDeviceMemory *memory)
{
    SCRATCH(scratch);
    VkMemoryAllocateInfo plain = *info;
    plain.memoryTypeIndex = device->memory.backing[info->memoryTypeIndex];
    VkImportMemoryFdInfoKHR *import = CHAIN_EDIT(&scratch, &plain, IMPORT_MEMORY_FD_INFO_KHR);
    if (!import || !import->handleType)
        return device->next.AllocateMemory(device->handle, &plain, allocator, memory);

    int given = import->fd, inside = look_inside(given);
    bool sealed = inside >= 0;
    if (sealed)
        import->fd = inside;
    bool admitted = sealed == protected;
    if (protected && !sealed && import->handleType != OPAQUE) {
        UNCHECKED(device, UNSEALED_RULE,
                  "a dma-buf is imported as protected, though others may have it mapped", NULL);
        admitted = true;
    } else if (!admitted) {
        admitted = VIOLATION(device, "VUID-VkMemoryAllocateInfo-allocationSize-01742",
                             protected ? "unprotected memory is imported as protected"
                                       : "protected memory is imported as unprotected",
                             NULL);
    }
    VkResult result =
        admitted ? device->next.AllocateMemory(device->handle, &plain, allocator, memory) : REFUSED;
    /* An import that succeeds takes the program's file, and the driver has taken ours. */
    if (sealed)
        close(result == VK_SUCCESS ? given : inside);
    return result;
}

const Hook sharing_hooks[] = {HOOK(GetMemoryFdKHR), END_OF_HOOKS};
