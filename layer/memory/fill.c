/* Fills new memory, and wipes memory that is freed. It uses memset if the memory can be mapped, and
 * otherwise a queue. */
#include <sys/mman.h>
#include <unistd.h>

#include "emulate/own_commands.h"
#include "memory/memory.h"

/* Like memset, but it skips pages that are not resident. Those are new from the kernel, and hold
 * zeros. */
static void *set_resident(void *data, int byte, size_t size)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE), lead = (uintptr_t)data % page;
    char *start = data;
    SCRATCH(scratch);
    unsigned char *resident = scratch_zeroed(&scratch, (lead + size) / page + 1);
    if (mincore(start - lead, lead + size, resident) != 0)
        return memset(data, byte, size);
    for (size_t done = 0, length; done < size; done += length) {
        length = page - (lead + done) % page;
        if (length > size - done)
            length = size - done;
        if (resident[(lead + done) / page] & 1)
            memset(start + done, byte, length);
    }
    return data;
}

static VkResult fill_on_host(Device *device, VkDeviceMemory memory, VkDeviceSize size, uint8_t byte,
                             void *(*set)(void *, int, size_t))
{
    void *data;
    VkResult result = device->next.MapMemory(device->handle, memory, 0, VK_WHOLE_SIZE, 0, &data);
    if (result != VK_SUCCESS)
        return result;
    set(data, byte, size);
    VkMappedMemoryRange all = {VK_STRUCTURE_TYPE_MAPPED_MEMORY_RANGE, NULL, memory, 0,
                               VK_WHOLE_SIZE};
    result = device->next.FlushMappedMemoryRanges(device->handle, 1, &all);
    device->next.UnmapMemory(device->handle, memory);
    return result;
}

static VkResult fill_on_queue(Device *device, DriverQueue *queue, VkBuffer buffer,
                              VkDeviceMemory memory, uint8_t byte)
{
    const DeviceDispatch *next = &device->next;
    OwnCommands own;
    VkResult result = next->BindBufferMemory(device->handle, buffer, memory, 0);
    if (result == VK_SUCCESS)
        result = begin_own_commands(device, queue, &own);
    if (result != VK_SUCCESS)
        return result;
    VkMemoryBarrier visible = {VK_STRUCTURE_TYPE_MEMORY_BARRIER, NULL, VK_ACCESS_TRANSFER_WRITE_BIT,
                               VK_ACCESS_MEMORY_READ_BIT | VK_ACCESS_MEMORY_WRITE_BIT};
    next->CmdFillBuffer(own.handle, buffer, 0, VK_WHOLE_SIZE, byte * 0x01010101u);
    next->CmdPipelineBarrier(own.handle, VK_PIPELINE_STAGE_TRANSFER_BIT,
                             VK_PIPELINE_STAGE_ALL_COMMANDS_BIT, 0, 1, &visible, 0, NULL, 0, NULL);
    return run_own_commands(&own, 0, NULL);
}

/* Makes a buffer that covers the whole allocation, and adjusts `info` to fit it. Returns null if no
 * buffer can. */
static VkBuffer covering_buffer(Device *device, Scratch *scratch, VkMemoryAllocateInfo *info)
{
    /* Exported memory must keep its size, and stay dedicated if it was. */
    if (CHAIN_FIND(info, EXPORT_MEMORY_ALLOCATE_INFO))
        return VK_NULL_HANDLE;
    VkBufferCreateInfo whole = {
        .sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO,
        .size = (info->allocationSize + 3) / 4 * 4,
        .usage = VK_BUFFER_USAGE_TRANSFER_DST_BIT,
    };
    VkBuffer buffer;
    if (device->next.CreateBuffer(device->handle, &whole, NULL, &buffer) != VK_SUCCESS)
        return VK_NULL_HANDLE;
    VkMemoryRequirements needs;
    device->next.GetBufferMemoryRequirements(device->handle, buffer, &needs);
    if (!(needs.memoryTypeBits >> info->memoryTypeIndex & 1)) {
        device->next.DestroyBuffer(device->handle, buffer, NULL);
        return VK_NULL_HANDLE;
    }
    info->allocationSize = needs.size;
    CHAIN_REMOVE(scratch, info, MEMORY_DEDICATED_ALLOCATE_INFO);
    return buffer;
}

VkResult allocate_filled(Device *device, const VkMemoryAllocateInfo *info, uint8_t byte,
                         const VkAllocationCallbacks *allocator, VkDeviceMemory *memory)
{
    SCRATCH(scratch);
    VkMemoryAllocateInfo for_driver = *info;
    for_driver.memoryTypeIndex = device->memory.backing[info->memoryTypeIndex];
    bool mappable = device->memory.mappable_bits >> info->memoryTypeIndex & 1;
    const VkQueueFlags can_fill =
        VK_QUEUE_GRAPHICS_BIT | VK_QUEUE_COMPUTE_BIT | VK_QUEUE_TRANSFER_BIT;
    DriverQueue *queue = mappable ? NULL : find_driver_queue(device, can_fill);
    VkBuffer buffer = queue ? covering_buffer(device, &scratch, &for_driver) : VK_NULL_HANDLE;

    VkResult result = device->next.AllocateMemory(device->handle, &for_driver, allocator, memory);
    if (result != VK_SUCCESS)
        *memory = VK_NULL_HANDLE;
    else if (buffer)
        result = fill_on_queue(device, queue, buffer, *memory, byte);
    else if (driver_can_map(device, info->memoryTypeIndex))
        result = fill_on_host(device, *memory, info->allocationSize, byte, memset);
    else if (byte == 0)
        say("cannot zero memory of type %u: the driver neither maps it nor lets a buffer cover it",
            info->memoryTypeIndex);

    device->next.DestroyBuffer(device->handle, buffer, NULL);
    if (result == VK_SUCCESS)
        return VK_SUCCESS;
    device->next.FreeMemory(device->handle, *memory, allocator);
    *memory = VK_NULL_HANDLE;
    return result == VK_ERROR_OUT_OF_HOST_MEMORY ? result : VK_ERROR_OUT_OF_DEVICE_MEMORY;
}

/* A software driver takes its memory from malloc, so new memory may hold old data. That is
 * zeroed. */
VkResult allocate_unfilled(Device *device, const VkMemoryAllocateInfo *info,
                           const VkAllocationCallbacks *allocator, VkDeviceMemory *memory)
{
    VkMemoryAllocateInfo for_driver = *info;
    for_driver.memoryTypeIndex = device->memory.backing[info->memoryTypeIndex];
    VkResult result = device->next.AllocateMemory(device->handle, &for_driver, allocator, memory);
    if (result != VK_SUCCESS || !driver_can_map(device, info->memoryTypeIndex) ||
        fill_on_host(device, *memory, info->allocationSize, 0, set_resident) == VK_SUCCESS)
        return result;
    device->next.FreeMemory(device->handle, *memory, allocator);
    *memory = VK_NULL_HANDLE;
    return VK_ERROR_OUT_OF_HOST_MEMORY;
}

void wipe(Device *device, const Memory *memory)
{
    if (memory->mappable)
        fill_on_host(device, (VkDeviceMemory)memory->object.handle, memory->size, 0,
                     device->instance->settings.pattern_fill ? memset : set_resident);
}

VkResult allocate_own(Device *device, const VkMemoryRequirements *needs, uint8_t byte,
                      VkDeviceMemory *memory)
{
    uint32_t type_bits = offered_type_bits(&device->memory, needs->memoryTypeBits);
    VkMemoryAllocateInfo info = {VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, NULL, needs->size,
                                 (uint32_t)ffs((int)type_bits) - 1};
    return type_bits ? allocate_filled(device, &info, byte, NULL, memory)
                     : VK_ERROR_OUT_OF_DEVICE_MEMORY;
}
