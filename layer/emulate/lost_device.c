/* Hooks waits and status queries, so that they all fail once an injected fault has lost the
 * device. */
#include "emulate/held_submits.h"

#define SLICE_NS 100000000ull

/* A wait is passed to the driver in short slices, because another thread may lose the device in the
 * very submit that would have ended the wait. */
#define WAIT_HOOK(name, parameters, ...) \
    static VkResult name parameters \
    { \
        Device *device = device_of(handle); \
        for (;; timeout -= SLICE_NS) { \
            bool last = timeout <= SLICE_NS || \
                        !device->instance->settings.fault_plans[FAULT_DEVICE_LOST].every; \
            if (device->lost) \
                return VK_ERROR_DEVICE_LOST; \
            VkResult result = device->next.name(handle, __VA_ARGS__, last ? timeout : SLICE_NS); \
            if (last || result != VK_TIMEOUT) \
                return result; \
        } \
    }

#define STATUS_HOOK(name, parameters, ...) \
    static VkResult name parameters \
    { \
        Device *device = device_of(handle); \
        return device->lost ? VK_ERROR_DEVICE_LOST : device->next.name(handle, __VA_ARGS__); \
    }

WAIT_HOOK(WaitForFences,
          (VkDevice handle, uint32_t count, const VkFence *fences, VkBool32 all, uint64_t timeout),
          count, fences, all)
WAIT_HOOK(WaitSemaphores, (VkDevice handle, const VkSemaphoreWaitInfo *info, uint64_t timeout),
          info)
WAIT_HOOK(WaitForPresentKHR,
          (VkDevice handle, VkSwapchainKHR swapchain, uint64_t present, uint64_t timeout),
          swapchain, present)
STATUS_HOOK(GetFenceStatus, (VkDevice handle, VkFence fence), fence)
STATUS_HOOK(GetEventStatus, (VkDevice handle, VkEvent event), event)
STATUS_HOOK(GetSemaphoreCounterValue, (VkDevice handle, VkSemaphore semaphore, uint64_t *value),
            semaphore, value)

static VkResult QueueWaitIdle(VkQueue handle)
{
    const Queue *queue = queue_of(handle);
    Device *device = queue->device;
    wait_for_held(device, queue);
    VkResult result;
    /* Holding a shared queue's lock for the whole wait would stall the other's submits. */
    if (queue->driver->shared)
        result = submit_and_wait(device, queue->driver, VK_NULL_HANDLE, UINT64_MAX);
    else
        WITH_QUEUE(queue->driver, result = device->next.QueueWaitIdle(queue->driver->handle));
    return device->lost ? VK_ERROR_DEVICE_LOST : result;
}

static VkResult DeviceWaitIdle(VkDevice handle)
{
    Device *device = device_of(handle);
    wait_for_held(device, NULL);
    VkResult result = wait_for_device(device);
    return device->lost ? VK_ERROR_DEVICE_LOST : result;
}

const Hook lost_device_hooks[] = {
    HOOK(WaitForFences),  HOOK(WaitSemaphores), HOOK(WaitForPresentKHR),
    HOOK(GetFenceStatus), HOOK(GetEventStatus), HOOK(GetSemaphoreCounterValue),
    HOOK(QueueWaitIdle),  HOOK(DeviceWaitIdle), END_OF_HOOKS,
};
