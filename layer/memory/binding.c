/* Binds memory to buffers and images, and refuses to mix protected and unprotected ones.
 *
 * A refused resource is bound to substitute memory that the layer allocates, so that a program that
 * carries on neither leaks data nor crashes in the driver. */
#include "emulate/held_submits.h"
#include "memory/memory.h"
#include "memory/resources.h"

/* The rule for an unprotected resource, then that for a protected one. */
typedef const char *const Rules[2];

static Rules buffer_rules = {"VUID-vkBindBufferMemory-None-01899",
                             "VUID-vkBindBufferMemory-None-01898"};
static Rules image_rules = {"VUID-vkBindImageMemory-None-01902",
                            "VUID-vkBindImageMemory-None-01901"};
static Rules buffer2_rules = {"VUID-VkBindBufferMemoryInfo-None-01899",
                              "VUID-VkBindBufferMemoryInfo-None-01898"};
static Rules image2_rules = {"VUID-VkBindImageMemoryInfo-None-01902",
                             "VUID-VkBindImageMemoryInfo-None-01901"};

/* `memory` may also be a swapchain. */
static bool admit(Device *device, const Object *resource, const Object *memory, Rules rules)
{
    return !resource || !memory || resource->protected == memory->protected ||
           VIOLATION(device, rules[resource->protected],
                     resource->protected ? "a protected resource is bound to unprotected memory"
                                         : "an unprotected resource is bound to protected memory",
                     resource, memory);
}

static VkDeviceMemory substitute_memory(Device *device, const VkMemoryRequirements *needs,
                                        VkDeviceMemory *owner)
{
    if (!*owner)
        allocate_own(device, needs, PATTERN_BYTE, owner);
    return *owner;
}

static void note_binding(Device *device, Resource *resource, VkDeviceMemory handle,
                         VkDeviceSize offset)
{
    const Memory *memory = FIND(device, DEVICE_MEMORY, handle);
    resource->memory = handle;
    if (!memory || offset >= memory->size || !resource->size)
        return;
    VkDeviceSize part = (memory->size + 63) / 64, last = (offset + resource->size - 1) / part;
    resource->parts = ALL_PARTS << offset / part & ALL_PARTS >> (last < 63 ? 63 - last : 0);
}

/* If the binding is refused, these put substitute memory in `info` and return false. */
static bool admit_buffer(Device *device, VkBindBufferMemoryInfo *info, Rules rules)
{
    Resource *buffer = FIND(device, BUFFER, info->buffer);
    if (admit(device, (Object *)buffer, FIND(device, DEVICE_MEMORY, info->memory), rules)) {
        if (buffer)
            note_binding(device, buffer, info->memory, info->memoryOffset);
        return true;
    }
    VkMemoryRequirements needs;
    device->next.GetBufferMemoryRequirements(device->handle, info->buffer, &needs);
    info->memory = substitute_memory(device, &needs, &buffer->substitutes[0]);
    info->memoryOffset = 0;
    return false;
}

static bool admit_image(Device *device, VkBindImageMemoryInfo *info, Rules rules)
{
    Resource *image = FIND(device, IMAGE, info->image);
    const VkBindImageMemorySwapchainInfoKHR *presentable =
        CHAIN_FIND(info, BIND_IMAGE_MEMORY_SWAPCHAIN_INFO_KHR);
    const Object *memory = presentable && presentable->swapchain
                               ? FIND(device, SWAPCHAIN_KHR, presentable->swapchain)
                               : FIND(device, DEVICE_MEMORY, info->memory);
    if (admit(device, (Object *)image, memory, rules)) {
        if (image)
            note_binding(device, image, info->memory, info->memoryOffset);
        return true;
    }
    const VkBindImagePlaneMemoryInfo *plane = CHAIN_FIND(info, BIND_IMAGE_PLANE_MEMORY_INFO);
    VkMemoryRequirements2 needs = {.sType = VK_STRUCTURE_TYPE_MEMORY_REQUIREMENTS_2};
    size_t slot = 0;
    if (plane) {
        VkImagePlaneMemoryRequirementsInfo part = {
            VK_STRUCTURE_TYPE_IMAGE_PLANE_MEMORY_REQUIREMENTS_INFO, NULL, plane->planeAspect};
        VkImageMemoryRequirementsInfo2 whole = {VK_STRUCTURE_TYPE_IMAGE_MEMORY_REQUIREMENTS_INFO_2,
                                                &part, info->image};
        device->next.GetImageMemoryRequirements2(device->handle, &whole, &needs);
        slot = (size_t)ffs((int)plane->planeAspect) % LENGTH(image->substitutes);
    } else {
        device->next.GetImageMemoryRequirements(device->handle, info->image,
                                                &needs.memoryRequirements);
    }
    info->memory = substitute_memory(device, &needs.memoryRequirements, &image->substitutes[slot]);
    info->memoryOffset = 0;
    return false;
}

static VkResult BindBufferMemory(VkDevice handle, VkBuffer buffer, VkDeviceMemory memory,
                                 VkDeviceSize offset)
{
    Device *device = device_of(handle);
    VkBindBufferMemoryInfo info = {.buffer = buffer, .memory = memory, .memoryOffset = offset};
    bool admitted = admit_buffer(device, &info, buffer_rules);
    if (!info.memory)
        return REFUSED;
    VkResult result = device->next.BindBufferMemory(handle, buffer, info.memory, info.memoryOffset);
    return admitted ? result : REFUSED;
}

static VkResult BindImageMemory(VkDevice handle, VkImage image, VkDeviceMemory memory,
                                VkDeviceSize offset)
{
    Device *device = device_of(handle);
    VkBindImageMemoryInfo info = {.image = image, .memory = memory, .memoryOffset = offset};
    bool admitted = admit_image(device, &info, image_rules);
    if (!info.memory)
        return REFUSED;
    VkResult result = device->next.BindImageMemory(handle, image, info.memory, info.memoryOffset);
    return admitted ? result : REFUSED;
}

/* Reports the refusal through VkBindMemoryStatus, where the driver would report success. It also
 * removes any swapchain from the chain, which would override the substitute memory. */
static VkResult refuse_one(Scratch *scratch, void *info)
{
    const VkBindMemoryStatusKHR *status = CHAIN_FIND(info, BIND_MEMORY_STATUS_KHR);
    if (status)
        *status->pResult = REFUSED;
    CHAIN_REMOVE(scratch, info, BIND_MEMORY_STATUS_KHR);
    CHAIN_REMOVE(scratch, info, BIND_IMAGE_MEMORY_SWAPCHAIN_INFO_KHR);
    return REFUSED;
}

#define BIND2_HOOK(name, Info, admit_one, rules) \
    static VkResult name(VkDevice handle, uint32_t count, const Info *infos) \
    { \
        Device *device = device_of(handle); \
        SCRATCH(scratch); \
        Info *for_driver = SCRATCH_COPY(&scratch, infos, count); \
        VkResult refusal = VK_SUCCESS; \
        for (uint32_t i = 0; i < count; i++) { \
            if (admit_one(device, &for_driver[i], rules)) \
                continue; \
            refusal = refuse_one(&scratch, &for_driver[i]); \
            if (!for_driver[i].memory) \
                return refusal; \
        } \
        VkResult result = device->next.name(handle, count, for_driver); \
        return refusal == VK_SUCCESS ? result : refusal; \
    }

BIND2_HOOK(BindBufferMemory2, VkBindBufferMemoryInfo, admit_buffer, buffer2_rules)
BIND2_HOOK(BindImageMemory2, VkBindImageMemoryInfo, admit_image, image2_rules)

/* A sparse resource is never protected, so it must not be bound to protected memory. */
static bool admit_sparse(Device *device, const VkBindSparseInfo *info)
{
    static Rules rules = {"sparse-binding-of-protected-memory", NULL};
    bool admitted = true;
#define ADMIT_ALL(count, list, type, member) \
    for (uint32_t i = 0; i < info->count; i++) \
        for (uint32_t j = 0; admitted && j < info->list[i].bindCount; j++) \
            admitted = admit(device, FIND(device, type, info->list[i].member), \
                             FIND(device, DEVICE_MEMORY, info->list[i].pBinds[j].memory), rules);
    ADMIT_ALL(bufferBindCount, pBufferBinds, BUFFER, buffer)
    ADMIT_ALL(imageOpaqueBindCount, pImageOpaqueBinds, IMAGE, image)
    ADMIT_ALL(imageBindCount, pImageBinds, IMAGE, image)
    return admitted;
}

static VkResult QueueBindSparse(VkQueue handle, uint32_t count, const VkBindSparseInfo *infos,
                                VkFence fence)
{
    const Queue *queue = queue_of(handle);
    Device *device = queue->device;
    SCRATCH(scratch);
    VkBindSparseInfo *for_driver = SCRATCH_COPY(&scratch, infos, count);
    for (uint32_t i = 0; i < count; i++)
        if (!admit_sparse(device, &for_driver[i]))
            for_driver[i].bufferBindCount = for_driver[i].imageOpaqueBindCount =
                for_driver[i].imageBindCount = 0;
    VkResult result = VK_ERROR_DEVICE_LOST;
    if (!device->lost)
        WITH_QUEUE(queue->driver, result = device->next.QueueBindSparse(queue->driver->handle,
                                                                        count, for_driver, fence));
    for (uint32_t i = 0; result == VK_SUCCESS && i < count; i++) {
        const VkTimelineSemaphoreSubmitInfo *values =
            CHAIN_FIND(&infos[i], TIMELINE_SEMAPHORE_SUBMIT_INFO);
        for (uint32_t j = 0;
             values && j < values->signalSemaphoreValueCount && j < infos[i].signalSemaphoreCount;
             j++)
            note_signal(device, infos[i].pSignalSemaphores[j], values->pSignalSemaphoreValues[j]);
    }
    return result;
}

const Hook binding_hooks[] = {
    HOOK(BindBufferMemory), HOOK(BindBufferMemory2), HOOK(BindImageMemory),
    HOOK(BindImageMemory2), HOOK(QueueBindSparse),   END_OF_HOOKS,
};
