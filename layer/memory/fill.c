/* Gives new memory its first contents: by memset if it can be mapped, else on a queue. */
#include "memory/memory.h"
#include "emulate/queues.h"

static VkResult fill_on_host(Device *device, VkDeviceMemory memory, VkDeviceSize size, uint8_t byte)
{
    void *data;
    VkResult result = device->next.MapMemory(device->handle, memory, 0, VK_WHOLE_SIZE, 0, &data);
    if (result != VK_SUCCESS)
        return result;
    memset(data, byte, size);
    VkMappedMemoryRange all = {VK_STRUCTURE_TYPE_MAPPED_MEMORY_RANGE, NULL, memory, 0,
                               VK_WHOLE_SIZE};
    result = device->next.FlushMappedMemoryRanges(device->handle, 1, &all);
    device->next.UnmapMemory(device->handle, memory);
    return result;
}

static VkResult record_fill(Device *device, VkCommandPool pool, VkBuffer buffer, uint8_t byte,
                            VkCommandBuffer *commands)
{
    const DeviceDispatch *next = &device->next;
    VkCommandBufferAllocateInfo one = {VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO, NULL, pool,
                                       VK_COMMAND_BUFFER_LEVEL_PRIMARY, 1};
    VkCommandBufferBeginInfo begin = {.sType = VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO};
    VkResult result = next->AllocateCommandBuffers(device->handle, &one, commands);
    if (result == VK_SUCCESS)
        result = device->set_loader_data(device->handle, *commands);
    if (result == VK_SUCCESS)
        result = next->BeginCommandBuffer(*commands, &begin);
    if (result != VK_SUCCESS)
        return result;
    VkMemoryBarrier visible = {VK_STRUCTURE_TYPE_MEMORY_BARRIER, NULL, VK_ACCESS_TRANSFER_WRITE_BIT,
                               VK_ACCESS_MEMORY_READ_BIT | VK_ACCESS_MEMORY_WRITE_BIT};
    next->CmdFillBuffer(*commands, buffer, 0, VK_WHOLE_SIZE, byte * 0x01010101u);
    next->CmdPipelineBarrier(*commands, VK_PIPELINE_STAGE_TRANSFER_BIT,
                             VK_PIPELINE_STAGE_ALL_COMMANDS_BIT, 0, 1, &visible, 0, NULL, 0, NULL);
    return next->EndCommandBuffer(*commands);
}

static VkResult fill_on_queue(Device *device, DriverQueue *queue, VkBuffer buffer,
                              VkDeviceMemory memory, uint8_t byte)
{
    VkCommandPoolCreateInfo info = {VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO, NULL, 0,
                                    queue->family};
    VkCommandPool pool;
    VkResult result = device->next.BindBufferMemory(device->handle, buffer, memory, 0);
    if (result == VK_SUCCESS)
        result = device->next.CreateCommandPool(device->handle, &info, NULL, &pool);
    if (result != VK_SUCCESS)
        return result;
    VkCommandBuffer commands;
    result = record_fill(device, pool, buffer, byte, &commands);
    if (result == VK_SUCCESS)
        result = submit_and_wait(device, queue, commands, UINT64_MAX);
    device->next.DestroyCommandPool(device->handle, pool, NULL);
    return result;
}

/* Makes a buffer that covers the allocation, and fits `info` to it. Returns null if none can. */
static VkBuffer covering_buffer(Device *device, Scratch *scratch, VkMemoryAllocateInfo *info)
{
    /* Exported memory must keep its size and its dedication. */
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
    VkMemoryAllocateInfo plain = *info;
    plain.memoryTypeIndex = device->memory.backing[info->memoryTypeIndex];
    bool mappable = device->memory.mappable_bits >> info->memoryTypeIndex & 1;
    DriverQueue *queue = mappable ? NULL : transfer_queue(device);
    VkBuffer buffer = queue ? covering_buffer(device, &scratch, &plain) : VK_NULL_HANDLE;

    VkResult result = device->next.AllocateMemory(device->handle, &plain, allocator, memory);
    if (result != VK_SUCCESS)
        *memory = VK_NULL_HANDLE;
    else if (mappable)
        result = fill_on_host(device, *memory, info->allocationSize, byte);
    else if (buffer)
        result = fill_on_queue(device, queue, buffer, *memory, byte);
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
