/* When the imitated GPU says that work has finished. */
#include <time.h>
#include <unistd.h>

#include "rig.h"

static int milliseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int)(now.tv_sec % 100000 * 1000 + now.tv_nsec / 1000000);
}

static bool has_finished(VkFence fence, VkSemaphore timeline, VkQueryPool pool)
{
    uint64_t one = 1, value = 0;
    if (variant("+fence-status"))
        return vkGetFenceStatus(device, fence) == VK_SUCCESS;
    if (variant("+fence-wait"))
        return vkWaitForFences(device, 1, &fence, VK_FALSE, 1000000) == VK_SUCCESS;
    if (variant("+counter"))
        return vkGetSemaphoreCounterValue(device, timeline, &value) == VK_SUCCESS && value == 1;
    if (variant("+semaphore"))
        return vkWaitSemaphores(device,
                                INFO(VkSemaphoreWaitInfo, SEMAPHORE_WAIT_INFO, .semaphoreCount = 1,
                                     .pSemaphores = &timeline, .pValues = &one),
                                UINT64_MAX) == VK_SUCCESS;
    if (variant("+query"))
        return vkGetQueryPoolResults(device, pool, 2, 1, 8, &value, 8, VK_QUERY_RESULT_64_BIT) ==
               VK_SUCCESS;
    return (variant("+queue") ? vkQueueWaitIdle(protected_queue) : vkDeviceWaitIdle(device)) ==
           VK_SUCCESS;
}

/* One call submits plain work between two timestamps, then protected work, then a timestamp. */
static void finish_late(void)
{
    VkQueryPool pool = CREATE(QueryPool, INFO(VkQueryPoolCreateInfo, QUERY_POOL_CREATE_INFO,
                                              .queryCount = 3, .queryType = VK_QUERY_TYPE_TIMESTAMP));
    vkResetQueryPool(device, pool, 0, 3);
    VkFence fence = CREATE(Fence, INFO(VkFenceCreateInfo, FENCE_CREATE_INFO));
    VkSemaphore timeline = CREATE(
        Semaphore, INFO(VkSemaphoreCreateInfo, SEMAPHORE_CREATE_INFO,
                        .pNext = INFO(VkSemaphoreTypeCreateInfo, SEMAPHORE_TYPE_CREATE_INFO,
                                      .semaphoreType = VK_SEMAPHORE_TYPE_TIMELINE)));
    VkCommandBufferSubmitInfo commands[3];
    VkSubmitInfo2 batches[3];
    for (int i = 0; i < 3; i++) {
        bool protected = i == 1;
        VkBuffer target = make_buffer(protected, BLANK).buffer;
        VkCommandBuffer each = begin(protected);
        if (i == 0)
            vkCmdWriteTimestamp(each, VK_PIPELINE_STAGE_TOP_OF_PIPE_BIT, pool, 0);
        if (i < 2)
            vkCmdFillBuffer(each, target, 0, BYTES, SECRET);
        if (!protected)
            vkCmdWriteTimestamp2(each, VK_PIPELINE_STAGE_2_ALL_COMMANDS_BIT, pool, i ? 2 : 1);
        end(each);
        commands[i] =
            *INFO(VkCommandBufferSubmitInfo, COMMAND_BUFFER_SUBMIT_INFO, .commandBuffer = each);
        batches[i] =
            *INFO(VkSubmitInfo2, SUBMIT_INFO_2, .flags = protected ? VK_SUBMIT_PROTECTED_BIT : 0,
                  .commandBufferInfoCount = 1, .pCommandBufferInfos = &commands[i]);
    }
    batches[2].signalSemaphoreInfoCount = 1;
    batches[2].pSignalSemaphoreInfos =
        INFO(VkSemaphoreSubmitInfo, SEMAPHORE_SUBMIT_INFO, .semaphore = timeline, .value = 1,
             .stageMask = VK_PIPELINE_STAGE_2_ALL_COMMANDS_BIT);

    int start = milliseconds();
    OK(vkQueueSubmit2(protected_queue, 3, batches, fence));
    SAY("submitted=%d", milliseconds() - start);
    while (!has_finished(fence, timeline, pool))
        usleep(2000);
    SAY("finished=%d", milliseconds() - start);

    uint64_t ticks[3];
    OK(vkDeviceWaitIdle(device));
    OK(vkGetQueryPoolResults(device, pool, 0, 3, sizeof ticks, ticks, 8, VK_QUERY_RESULT_64_BIT));
    for (int i = 0; i < 3; i++)
        SAY("ticks=%llu", (unsigned long long)ticks[i]);
}

const Scenario imitated_gpu_scenarios[] = {{"finish-late", finish_late}, {0}};
