/* Checks submits. A refused batch loses its command buffers but keeps its semaphores and fence, so
 * that nothing waits for ever. */
#include "emulate/held_submits.h"
#include "enforce/commands.h"
#include "imitate/faults.h"
#include "imitate/imitated_gpu.h"

typedef struct {
    const char *unprotected_queue, *unprotected_commands, *protected_commands;
} Rules;

static const Rules submit_rules = {
    "VUID-vkQueueSubmit-queue-06448",
    "VUID-VkSubmitInfo-pNext-04148",
    "VUID-VkSubmitInfo-pNext-04120",
};
static const Rules submit2_rules = {
    "VUID-vkQueueSubmit2-queue-06447",
    "VUID-VkSubmitInfo2-flags-03886",
    "VUID-VkSubmitInfo2-flags-03887",
};

static bool admit_queue(const Queue *queue, bool protected, const Rules *rules)
{
    return !protected || queue->object.protected ||
           VIOLATION(queue->device, rules->unprotected_queue,
                     "a protected submit needs a protected-capable queue", queue);
}

static bool admit_commands(const Queue *queue, bool protected, VkCommandBuffer handle,
                           const Rules *rules)
{
    const CommandBuffer *commands = FIND(queue->device, COMMAND_BUFFER, handle);
    if (commands->object.protected != protected &&
        !VIOLATION(queue->device,
                   protected ? rules->unprotected_commands : rules->protected_commands,
                   protected ? "a protected submit holds an unprotected command buffer"
                             : "an unprotected submit holds a protected command buffer",
                   queue, commands))
        return false;
    UncheckedUses unchecked = commands->unchecked;
    if (!admit_deferred_uses(commands, &unchecked))
        return false;
    check_zero_layout_exits(commands);
    report_unchecked(commands, &unchecked);
    return true;
}

static VkResult finish(Queue *queue, bool protected, Submit submit)
{
    if (protected)
        before_protected_submit(queue->device);
    return queue->device->lost ? VK_ERROR_DEVICE_LOST : submit_or_hold(queue, submit);
}

static VkResult QueueSubmit(VkQueue handle, uint32_t count, const VkSubmitInfo *batches,
                            VkFence fence)
{
    Queue *queue = queue_of(handle);
    SCRATCH(scratch);
    VkSubmitInfo *for_driver = SCRATCH_COPY(&scratch, batches, count);
    bool any_protected = false;
    for (VkSubmitInfo *batch = for_driver; batch && batch < for_driver + count; batch++) {
        const VkProtectedSubmitInfo *kind = CHAIN_FIND(batch, PROTECTED_SUBMIT_INFO);
        bool protected = kind && kind->protectedSubmit;
        any_protected |= protected;
        CHAIN_REMOVE(&scratch, batch, PROTECTED_SUBMIT_INFO);

        bool admitted = admit_queue(queue, protected, &submit_rules);
        for (uint32_t i = 0; admitted && i < batch->commandBufferCount; i++)
            admitted = admit_commands(queue, protected, batch->pCommandBuffers[i], &submit_rules);
        if (!admitted || drops_batch(queue->device, protected, batch->commandBufferCount)) {
            VkDeviceGroupSubmitInfo *group = CHAIN_EDIT(&scratch, batch, DEVICE_GROUP_SUBMIT_INFO);
            if (group)
                group->commandBufferCount = 0;
            batch->commandBufferCount = 0;
        }
        if (protected && batch->commandBufferCount)
            count_one(COUNT_PROTECTED_SUBMITS);
    }
    return finish(queue, any_protected, (Submit){false, count, for_driver, fence});
}

static VkResult QueueSubmit2(VkQueue handle, uint32_t count, const VkSubmitInfo2 *batches,
                             VkFence fence)
{
    Queue *queue = queue_of(handle);
    SCRATCH(scratch);
    VkSubmitInfo2 *for_driver = SCRATCH_COPY(&scratch, batches, count);
    bool any_protected = false;
    for (VkSubmitInfo2 *batch = for_driver; batch && batch < for_driver + count; batch++) {
        bool protected = batch->flags & VK_SUBMIT_PROTECTED_BIT;
        any_protected |= protected;
        batch->flags &= ~VK_SUBMIT_PROTECTED_BIT;

        bool admitted = admit_queue(queue, protected, &submit2_rules);
        for (uint32_t i = 0; admitted && i < batch->commandBufferInfoCount; i++)
            admitted = admit_commands(queue, protected, batch->pCommandBufferInfos[i].commandBuffer,
                                      &submit2_rules);
        if (!admitted || drops_batch(queue->device, protected, batch->commandBufferInfoCount))
            batch->commandBufferInfoCount = 0;
        if (protected && batch->commandBufferInfoCount)
            count_one(COUNT_PROTECTED_SUBMITS);
    }
    return finish(queue, any_protected, (Submit){true, count, for_driver, fence});
}

const Hook submit_hooks[] = {HOOK(QueueSubmit), HOOK(QueueSubmit2), END_OF_HOOKS};
