#include "emulate/held_submits.h"

typedef struct {
    Object object;
    uint64_t submitted_value; /* the highest value whose signal the driver has been given */
} Timeline;

typedef struct HeldSubmit {
    struct HeldSubmit *next;
    Submit submit; /* of at most one batch, which lives in `scratch` */
    Scratch scratch;
} HeldSubmit;

bool point_at(Submit submit, uint32_t batch, Side side, uint32_t index,
              VkSemaphoreSubmitInfo *point)
{
    if (submit.synchronization2) {
        const VkSubmitInfo2 *info = (const VkSubmitInfo2 *)submit.batches + batch;
        if (index >=
            (side == WAITS ? info->waitSemaphoreInfoCount : info->signalSemaphoreInfoCount))
            return false;
        *point = (side == WAITS ? info->pWaitSemaphoreInfos : info->pSignalSemaphoreInfos)[index];
        return true;
    }
    const VkSubmitInfo *info = (const VkSubmitInfo *)submit.batches + batch;
    const VkTimelineSemaphoreSubmitInfo *values = CHAIN_FIND(info, TIMELINE_SEMAPHORE_SUBMIT_INFO);
    if (!values ||
        index >= (side == WAITS ? info->waitSemaphoreCount : info->signalSemaphoreCount) ||
        index >=
            (side == WAITS ? values->waitSemaphoreValueCount : values->signalSemaphoreValueCount))
        return false;
    point->semaphore = (side == WAITS ? info->pWaitSemaphores : info->pSignalSemaphores)[index];
    point->value =
        (side == WAITS ? values->pWaitSemaphoreValues : values->pSignalSemaphoreValues)[index];
    return true;
}

#define FOR_EACH_POINT(point, submit, side) \
    VkSemaphoreSubmitInfo point; \
    for (uint32_t batch = 0; batch < (submit).count; batch++) \
        for (uint32_t index = 0; point_at(submit, batch, side, index, &point); index++)

static bool is_ready(Device *device, Submit submit)
{
    FOR_EACH_POINT (wait, submit, WAITS) {
        const Timeline *timeline = FIND(device, SEMAPHORE, wait.semaphore);
        if (timeline && timeline->submitted_value < wait.value)
            return false;
    }
    return true;
}

static void raise_submitted_value(Device *device, VkSemaphore semaphore, uint64_t value)
{
    Timeline *timeline = FIND(device, SEMAPHORE, semaphore);
    if (timeline && timeline->submitted_value < value)
        timeline->submitted_value = value;
}

static VkResult send(const Queue *queue, Submit submit)
{
    Device *device = queue->device;
    VkQueue handle = queue->driver->handle;
    VkResult result;
    WITH_QUEUE(
        queue->driver,
        result =
            submit.synchronization2
                ? device->next.QueueSubmit2(handle, submit.count, submit.batches, submit.fence)
                : device->next.QueueSubmit(handle, submit.count, submit.batches, submit.fence));
    if (result == VK_SUCCESS && device->queues->any_shared) {
        FOR_EACH_POINT (signal, submit, SIGNALS) {
            raise_submitted_value(device, signal.semaphore, signal.value);
        }
    }
    return result;
}

#define KEEP(info, array, count) \
    ((info)->array = SCRATCH_COPY(scratch, (info)->array, (info)->count))

static const void *keep_batch2(Scratch *scratch, const VkSubmitInfo2 *batch)
{
    VkSubmitInfo2 *copy = SCRATCH_COPY(scratch, batch, 1);
    copy->pNext = NULL;
    KEEP(copy, pWaitSemaphoreInfos, waitSemaphoreInfoCount);
    KEEP(copy, pCommandBufferInfos, commandBufferInfoCount);
    KEEP(copy, pSignalSemaphoreInfos, signalSemaphoreInfoCount);
    return copy;
}

/* Puts a copy of one of the batch's chained structures in the copy's chain. */
static void *keep_chained(Scratch *scratch, VkSubmitInfo *copy, const void *structure, size_t size)
{
    VkBaseInStructure *kept = scratch_copy(scratch, structure, size);
    if (kept) {
        kept->pNext = copy->pNext;
        copy->pNext = kept;
    }
    return kept;
}

static const void *keep_batch(Scratch *scratch, const VkSubmitInfo *batch)
{
    VkSubmitInfo *copy = SCRATCH_COPY(scratch, batch, 1);
    copy->pNext = NULL;
    KEEP(copy, pWaitSemaphores, waitSemaphoreCount);
    KEEP(copy, pWaitDstStageMask, waitSemaphoreCount);
    KEEP(copy, pCommandBuffers, commandBufferCount);
    KEEP(copy, pSignalSemaphores, signalSemaphoreCount);
    VkTimelineSemaphoreSubmitInfo *values = keep_chained(
        scratch, copy, CHAIN_FIND(batch, TIMELINE_SEMAPHORE_SUBMIT_INFO), sizeof *values);
    if (values) {
        KEEP(values, pWaitSemaphoreValues, waitSemaphoreValueCount);
        KEEP(values, pSignalSemaphoreValues, signalSemaphoreValueCount);
    }
    VkDeviceGroupSubmitInfo *group =
        keep_chained(scratch, copy, CHAIN_FIND(batch, DEVICE_GROUP_SUBMIT_INFO), sizeof *group);
    if (group) {
        KEEP(group, pWaitSemaphoreDeviceIndices, waitSemaphoreCount);
        KEEP(group, pCommandBufferDeviceMasks, commandBufferCount);
        KEEP(group, pSignalSemaphoreDeviceIndices, signalSemaphoreCount);
    }
    return copy;
}

/* Holds each batch separately, since an early one may signal the value that a later one waits for.
 * The fence goes with the last batch. */
static void hold(Queue *queue, Submit submit)
{
    HeldSubmit **end = &queue->held;
    while (*end)
        end = &(*end)->next;
    for (uint32_t i = 0; i == 0 || i < submit.count; i++, end = &(*end)->next) {
        HeldSubmit *held = *end = allocate_zeroed(sizeof *held);
        held->submit = (Submit){submit.synchronization2, submit.count ? 1 : 0, NULL,
                                i + 1 >= submit.count ? submit.fence : VK_NULL_HANDLE};
        if (submit.count)
            held->submit.batches =
                submit.synchronization2
                    ? keep_batch2(&held->scratch, (const VkSubmitInfo2 *)submit.batches + i)
                    : keep_batch(&held->scratch, (const VkSubmitInfo *)submit.batches + i);
    }
}

/* Submits every held batch that has become ready, or discards them all. The caller holds
 * `held_lock`. */
static void release(Device *device, bool discard)
{
    Queues *queues = device->queues;
    for (bool progress = true; progress;) {
        progress = false;
        for (uint32_t i = 0; i < queues->offered_count; i++) {
            Queue *queue = queues->offered[i];
            HeldSubmit *held = queue->held;
            if (!held || !(discard || is_ready(device, held->submit)))
                continue;
            if (!discard && send(queue, held->submit) != VK_SUCCESS)
                discard = device->lost = true; /* its vkQueueSubmit has already returned */
            queue->held = held->next;
            scratch_free(&held->scratch);
            free(held);
            progress = true;
            pthread_cond_broadcast(&queues->held_released);
        }
    }
}

VkResult submit_or_hold(Queue *queue, Submit submit)
{
    Queues *queues = queue->device->queues;
    if (!queues->any_shared)
        return send(queue, submit);
    VkResult result = VK_SUCCESS;
    pthread_mutex_lock(&queues->held_lock);
    /* A queue that is not shared is held too. Otherwise its signals would count as submitted, and
     * release batches that would then block the shared queue. */
    if (queue->held || !is_ready(queue->device, submit))
        hold(queue, submit);
    else
        result = send(queue, submit);
    release(queue->device, false);
    pthread_mutex_unlock(&queues->held_lock);
    return result;
}

void note_signal(Device *device, VkSemaphore semaphore, uint64_t value)
{
    pthread_mutex_lock(&device->queues->held_lock);
    raise_submitted_value(device, semaphore, value);
    release(device, false);
    pthread_mutex_unlock(&device->queues->held_lock);
}

void wait_for_held(Device *device, const Queue *queue)
{
    Queues *queues = device->queues;
    pthread_mutex_lock(&queues->held_lock);
    for (uint32_t i = 0; i < queues->offered_count; i++)
        while ((!queue || queue == queues->offered[i]) && queues->offered[i]->held)
            pthread_cond_wait(&queues->held_released, &queues->held_lock);
    pthread_mutex_unlock(&queues->held_lock);
}

void discard_held(Device *device)
{
    pthread_mutex_lock(&device->queues->held_lock);
    release(device, true);
    pthread_mutex_unlock(&device->queues->held_lock);
}

static VkResult CreateSemaphore(VkDevice handle, const VkSemaphoreCreateInfo *info,
                                const VkAllocationCallbacks *allocator, VkSemaphore *semaphore)
{
    Device *device = device_of(handle);
    const VkSemaphoreTypeCreateInfo *type = CHAIN_FIND(info, SEMAPHORE_TYPE_CREATE_INFO);
    VkResult result = device->next.CreateSemaphore(handle, info, allocator, semaphore);
    if (result == VK_SUCCESS && type && type->semaphoreType == VK_SEMAPHORE_TYPE_TIMELINE) {
        Timeline *timeline =
            object_add(device, VK_OBJECT_TYPE_SEMAPHORE, ID(*semaphore), sizeof *timeline, NULL);
        /* Another process may signal a shared semaphore unseen, so nothing is held for it. */
        timeline->submitted_value =
            CHAIN_FIND(info, EXPORT_SEMAPHORE_CREATE_INFO) ? UINT64_MAX : type->initialValue;
    }
    return result;
}

DESTROY_HOOK(DestroySemaphore, VkSemaphore, VK_OBJECT_TYPE_SEMAPHORE)

static VkResult ImportSemaphoreFdKHR(VkDevice handle, const VkImportSemaphoreFdInfoKHR *info)
{
    Device *device = device_of(handle);
    VkResult result = device->next.ImportSemaphoreFdKHR(handle, info);
    if (result == VK_SUCCESS)
        note_signal(device, info->semaphore, UINT64_MAX);
    return result;
}

static VkResult SignalSemaphore(VkDevice handle, const VkSemaphoreSignalInfo *info)
{
    Device *device = device_of(handle);
    VkResult result = device->next.SignalSemaphore(handle, info);
    if (result == VK_SUCCESS)
        note_signal(device, info->semaphore, info->value);
    return result;
}

const Hook timeline_hooks[] = {
    HOOK(CreateSemaphore), HOOK(DestroySemaphore), HOOK(ImportSemaphoreFdKHR),
    HOOK(SignalSemaphore), END_OF_HOOKS,
};
