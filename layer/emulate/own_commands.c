#include "emulate/own_commands.h"

VkResult begin_own_commands(Device *device, DriverQueue *queue, OwnCommands *own)
{
    const DeviceDispatch *next = &device->next;
    *own = (OwnCommands){.device = device, .queue = queue};
    VkCommandPoolCreateInfo pool = {VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO, NULL, 0,
                                    queue->family};
    VkResult result = next->CreateCommandPool(device->handle, &pool, NULL, &own->pool);
    if (result != VK_SUCCESS)
        return result;
    VkCommandBufferAllocateInfo one = {VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO, NULL,
                                       own->pool, VK_COMMAND_BUFFER_LEVEL_PRIMARY, 1};
    VkCommandBufferBeginInfo begin = {.sType = VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO};
    result = next->AllocateCommandBuffers(device->handle, &one, &own->handle);
    if (result == VK_SUCCESS)
        result = device->set_loader_data(device->handle, own->handle);
    if (result == VK_SUCCESS)
        result = next->BeginCommandBuffer(own->handle, &begin);
    if (result != VK_SUCCESS)
        next->DestroyCommandPool(device->handle, own->pool, NULL);
    return result;
}

VkResult run_own_commands(const OwnCommands *own, uint32_t wait_count, const VkSemaphore *waits)
{
    Device *device = own->device;
    SCRATCH(scratch);
    VkPipelineStageFlags *stages = SCRATCH_ARRAY(&scratch, VkPipelineStageFlags, wait_count);
    for (uint32_t i = 0; i < wait_count; i++)
        stages[i] = VK_PIPELINE_STAGE_ALL_COMMANDS_BIT;
    VkSubmitInfo batch = {
        .sType = VK_STRUCTURE_TYPE_SUBMIT_INFO,
        .waitSemaphoreCount = wait_count,
        .pWaitSemaphores = waits,
        .pWaitDstStageMask = stages,
        .commandBufferCount = 1,
        .pCommandBuffers = &own->handle,
    };
    VkResult result = device->next.EndCommandBuffer(own->handle);
    if (result == VK_SUCCESS)
        WITH_QUEUE(own->queue, result = device->next.QueueSubmit(own->queue->handle, 1, &batch,
                                                                 VK_NULL_HANDLE));
    if (result == VK_SUCCESS)
        result = submit_and_wait(device, own->queue, VK_NULL_HANDLE, UINT64_MAX);
    device->next.DestroyCommandPool(device->handle, own->pool, NULL);
    return result;
}
