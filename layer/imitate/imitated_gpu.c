/* Imitates one engine that runs batches in order, each in a set time. The driver does the real work
 * at once, but the program is told that a batch has finished only when the engine has finished it
 * too. */
#include "imitate/imitated_gpu.h"

#include "emulate/held_submits.h"
#include "enforce/commands.h"
#include "imitate/faults.h"

/* A fence, or a timeline semaphore's value, that the engine has yet to reach. */
typedef struct Signal {
    uint64_t handle, value;
    int64_t due_ns;
} Signal;

static VkCommandBuffer command_buffer_at(Submit submit, uint32_t batch, uint32_t index)
{
    if (submit.synchronization2) {
        const VkSubmitInfo2 *info = (const VkSubmitInfo2 *)submit.batches + batch;
        return index < info->commandBufferInfoCount ? info->pCommandBufferInfos[index].commandBuffer
                                                    : NULL;
    }
    const VkSubmitInfo *info = (const VkSubmitInfo *)submit.batches + batch;
    return index < info->commandBufferCount ? info->pCommandBuffers[index] : NULL;
}

/* All of a batch's time is charged to its first command buffer that has any work. */
static void run_batch(Device *device, Submit submit, uint32_t batch)
{
    const Settings *settings = &device->instance->settings;
    Gpu *gpu = device->gpu;
    bool charged = false;
    VkCommandBuffer handle;
    for (uint32_t i = 0; (handle = command_buffer_at(submit, batch, i)); i++) {
        const CommandBuffer *commands = FIND(device, COMMAND_BUFFER, handle);
        int64_t before = gpu->idle_ns;
        if (commands && commands->has_work && !charged) {
            gpu->idle_ns += 1000ll * settings->gpu_batch_us;
            gpu->idle_ns += commands->object.protected ? 1000ll * settings->gpu_protected_us : 0;
            charged = true;
        }
        stamp(gpu, handle, before, gpu->idle_ns);
    }
    VkSemaphoreSubmitInfo point;
    for (uint32_t i = 0; point_at(submit, batch, SIGNALS, i, &point); i++)
        APPEND(gpu->signals, gpu->signal_count,
               (Signal){ID(point.semaphore), point.value, gpu->idle_ns});
}

static void run(Device *device, Submit submit)
{
    Gpu *gpu = device->gpu;
    pthread_mutex_lock(&gpu->lock);
    int64_t now = now_ns();
    REMOVE_IF(gpu->signals, gpu->signal_count, each.due_ns <= now);
    if (gpu->idle_ns < now) /* the engine has been idle, and timestamps show the gap */
        gpu->idle_ns = now;
    for (uint32_t batch = 0; batch < submit.count; batch++)
        run_batch(device, submit, batch);
    if (submit.fence)
        APPEND(gpu->signals, gpu->signal_count, (Signal){ID(submit.fence), 0, gpu->idle_ns});
    pthread_mutex_unlock(&gpu->lock);
}

static VkResult QueueSubmit(VkQueue queue, uint32_t count, const VkSubmitInfo *batches,
                            VkFence fence)
{
    Device *device = device_of(queue);
    run(device, (Submit){false, count, batches, fence});
    return device->gpu->driver.QueueSubmit(queue, count, batches, fence);
}

static VkResult QueueSubmit2(VkQueue queue, uint32_t count, const VkSubmitInfo2 *batches,
                             VkFence fence)
{
    Device *device = device_of(queue);
    run(device, (Submit){true, count, batches, fence});
    return device->gpu->driver.QueueSubmit2(queue, count, batches, fence);
}

/* Returns the first pending signal of a fence or semaphore that has at least this value. */
static Signal next_signal(Gpu *gpu, uint64_t handle, uint64_t value)
{
    Signal found = {0};
    pthread_mutex_lock(&gpu->lock);
    int64_t now = now_ns();
    for (const Signal *each = gpu->signals; each < gpu->signals + gpu->signal_count; each++)
        if (!found.handle && each->handle == handle && each->value >= value && each->due_ns > now)
            found = *each;
    pthread_mutex_unlock(&gpu->lock);
    return found;
}

static VkResult GetFenceStatus(VkDevice handle, VkFence fence)
{
    Gpu *gpu = device_of(handle)->gpu;
    VkResult result = gpu->driver.GetFenceStatus(handle, fence);
    return result == VK_SUCCESS && next_signal(gpu, ID(fence), 0).handle ? VK_NOT_READY : result;
}

static VkResult GetSemaphoreCounterValue(VkDevice handle, VkSemaphore semaphore, uint64_t *value)
{
    Gpu *gpu = device_of(handle)->gpu;
    VkResult result = gpu->driver.GetSemaphoreCounterValue(handle, semaphore, value);
    Signal next = next_signal(gpu, ID(semaphore), 0);
    if (result == VK_SUCCESS && next.handle && *value >= next.value)
        *value = next.value - 1;
    return result;
}

/* Combines one more signal's time into the end time of a wait for all signals, or for any one. */
static int64_t joined(bool all, int64_t so_far, int64_t due_ns)
{
    return so_far < 0 || (due_ns > so_far) == all ? due_ns : so_far;
}

static VkResult wait_until(int64_t due_ns, int64_t began_ns, uint64_t timeout)
{
    bool in_time = due_ns <= began_ns || (uint64_t)(due_ns - began_ns) <= timeout;
    sleep_until(in_time ? due_ns : began_ns + (int64_t)timeout);
    return in_time ? VK_SUCCESS : VK_TIMEOUT;
}

static VkResult WaitForFences(VkDevice handle, uint32_t count, const VkFence *fences, VkBool32 all,
                              uint64_t timeout)
{
    Gpu *gpu = device_of(handle)->gpu;
    int64_t began = now_ns(), due = -1;
    VkResult result = gpu->driver.WaitForFences(handle, count, fences, all, timeout);
    for (uint32_t i = 0; i < count; i++)
        if (gpu->driver.GetFenceStatus(handle, fences[i]) == VK_SUCCESS)
            due = joined(all, due, next_signal(gpu, ID(fences[i]), 0).due_ns);
    return result == VK_SUCCESS ? wait_until(due, began, timeout) : result;
}

static VkResult WaitSemaphores(VkDevice handle, const VkSemaphoreWaitInfo *info, uint64_t timeout)
{
    Gpu *gpu = device_of(handle)->gpu;
    int64_t began = now_ns(), due = -1;
    VkResult result = gpu->driver.WaitSemaphores(handle, info, timeout);
    for (uint32_t i = 0; i < info->semaphoreCount; i++) {
        VkSemaphore semaphore = info->pSemaphores[i];
        uint64_t wanted = info->pValues[i], in_driver = 0, on_engine = 0;
        gpu->driver.GetSemaphoreCounterValue(handle, semaphore, &in_driver);
        GetSemaphoreCounterValue(handle, semaphore, &on_engine);
        if (in_driver >= wanted)
            due = joined(!(info->flags & VK_SEMAPHORE_WAIT_ANY_BIT), due,
                         on_engine >= wanted ? 0 : next_signal(gpu, ID(semaphore), wanted).due_ns);
    }
    return result == VK_SUCCESS ? wait_until(due, began, timeout) : result;
}

static VkResult once_idle(Gpu *gpu, VkResult result)
{
    pthread_mutex_lock(&gpu->lock);
    int64_t idle_ns = gpu->idle_ns;
    pthread_mutex_unlock(&gpu->lock);
    sleep_until(idle_ns);
    return result;
}

static VkResult QueueWaitIdle(VkQueue queue)
{
    Gpu *gpu = device_of(queue)->gpu;
    return once_idle(gpu, gpu->driver.QueueWaitIdle(queue));
}

static VkResult DeviceWaitIdle(VkDevice handle)
{
    Gpu *gpu = device_of(handle)->gpu;
    return once_idle(gpu, gpu->driver.DeviceWaitIdle(handle));
}

void imitated_gpu_create(Device *device)
{
    if (!imitates_gpu(device->instance))
        return;
    Gpu *gpu = device->gpu = allocate_zeroed(sizeof *gpu);
    gpu->driver = device->next;
    pthread_mutex_init(&gpu->lock, NULL);
    timestamps_create(device);
    OVERRIDE(QueueSubmit)
    OVERRIDE(QueueSubmit2)
    OVERRIDE(GetFenceStatus)
    OVERRIDE(GetSemaphoreCounterValue)
    OVERRIDE(WaitForFences)
    OVERRIDE(WaitSemaphores)
    OVERRIDE(QueueWaitIdle)
    OVERRIDE(DeviceWaitIdle)
}

void imitated_gpu_destroy(Device *device)
{
    Gpu *gpu = device->gpu;
    if (!gpu)
        return;
    device->next = gpu->driver;
    pthread_mutex_destroy(&gpu->lock);
    free(gpu->signals);
    free(gpu->recorded);
    free(gpu->written);
    free(gpu);
}
