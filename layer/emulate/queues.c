#include "emulate/queues.h"

static void release_queue(Device *device, Object *object)
{
    (void)device;
    free(((Queue *)object)->private_data);
}

static void fetch_driver_queue(Device *device, const VkDeviceQueueCreateInfo *family,
                               uint32_t index, DriverQueue *queue)
{
    VkDeviceQueueInfo2 info = {VK_STRUCTURE_TYPE_DEVICE_QUEUE_INFO_2, NULL, family->flags,
                               family->queueFamilyIndex, index};
    if (family->flags)
        device->next.GetDeviceQueue2(device->handle, &info, &queue->handle);
    else
        device->next.GetDeviceQueue(device->handle, info.queueFamilyIndex, index, &queue->handle);
    device->set_loader_data(device->handle, queue->handle);
    queue->family = info.queueFamilyIndex;
    queue->capabilities = driver_family(device, queue->family).queueFlags;
    pthread_mutex_init(&queue->lock, NULL);
}

/* The first queue that uses a driver's queue takes its handle. Any later one is `emulated`, and
 * gets a handle that the layer allocates. */
static void add_queue(Device *device, DriverQueue *driver, bool emulated, uint32_t index,
                      VkDeviceQueueCreateFlags flags)
{
    Queues *queues = device->queues;
    void *handle = emulated ? allocate_zeroed(sizeof(void *)) : driver->handle;
    Queue *queue = object_add(device, VK_OBJECT_TYPE_QUEUE, ID(handle), sizeof *queue, NULL);
    queue->object.protected = flags & VK_DEVICE_QUEUE_CREATE_PROTECTED_BIT;
    queue->object.release = release_queue;
    queue->handle = handle;
    queue->device = device;
    queue->driver = driver;
    queue->index = index;
    queue->flags = flags;
    if (emulated) {
        device->set_loader_data(device->handle, handle);
        driver->shared = queues->any_shared = true;
    }
    APPEND(queues->offered, queues->offered_count, queue);
}

void queues_create(Device *device, const VkDeviceCreateInfo *asked,
                   const VkDeviceCreateInfo *merged)
{
    Queues *queues = device->queues = allocate_zeroed(sizeof *queues);
    pthread_mutex_init(&queues->held_lock, NULL);
    pthread_cond_init(&queues->held_released, NULL);
    for (uint32_t i = 0; i < merged->queueCreateInfoCount; i++)
        queues->driver_count += merged->pQueueCreateInfos[i].queueCount;
    DriverQueue *driver = queues->driver = allocate_zeroed(queues->driver_count * sizeof *driver);

    for (uint32_t i = 0; i < merged->queueCreateInfoCount; i++) {
        const VkDeviceQueueCreateInfo *family = &merged->pQueueCreateInfos[i];
        for (uint32_t index = 0; index < family->queueCount; index++)
            fetch_driver_queue(device, family, index, &driver[index]);
        uint32_t made = 0;
        for (uint32_t j = 0; j < asked->queueCreateInfoCount; j++) {
            const VkDeviceQueueCreateInfo *request = &asked->pQueueCreateInfos[j];
            if (request->queueFamilyIndex != family->queueFamilyIndex)
                continue;
            for (uint32_t index = 0; index < request->queueCount; index++, made++)
                add_queue(device, &driver[made % family->queueCount], made >= family->queueCount,
                          index, request->flags);
        }
        driver += family->queueCount;
    }
}

void queues_destroy(Device *device)
{
    Queues *queues = device->queues;
    for (uint32_t i = 0; i < queues->driver_count; i++)
        pthread_mutex_destroy(&queues->driver[i].lock);
    pthread_mutex_destroy(&queues->held_lock);
    pthread_cond_destroy(&queues->held_released);
    for (uint32_t i = 0; i < queues->offered_count; i++)
        if (queues->offered[i]->handle != queues->offered[i]->driver->handle)
            free(queues->offered[i]->handle);
    free(queues->offered);
    free(queues->driver);
    free(queues);
}

Queue *queue_of(VkQueue handle)
{
    return FIND(device_of(handle), QUEUE, handle);
}

DriverQueue *find_driver_queue(Device *device, VkQueueFlags any_of)
{
    for (uint32_t i = 0; i < device->queues->driver_count; i++)
        if (device->queues->driver[i].capabilities & any_of)
            return &device->queues->driver[i];
    return NULL;
}

VkResult submit_and_wait(Device *device, DriverQueue *queue, VkCommandBuffer commands,
                         uint64_t timeout_ns)
{
    VkFenceCreateInfo unsignalled = {.sType = VK_STRUCTURE_TYPE_FENCE_CREATE_INFO};
    VkFence fence;
    VkResult result = device->next.CreateFence(device->handle, &unsignalled, NULL, &fence);
    if (result != VK_SUCCESS)
        return result;
    VkSubmitInfo batch = {
        .sType = VK_STRUCTURE_TYPE_SUBMIT_INFO,
        .commandBufferCount = commands ? 1 : 0,
        .pCommandBuffers = &commands,
    };
    WITH_QUEUE(queue, result = device->next.QueueSubmit(queue->handle, 1, &batch, fence));
    if (result == VK_SUCCESS)
        result = device->next.WaitForFences(device->handle, 1, &fence, VK_TRUE, timeout_ns);
    if (result != VK_TIMEOUT) /* a fence in use must not be destroyed */
        device->next.DestroyFence(device->handle, fence, NULL);
    return result;
}

VkResult wait_for_device(Device *device)
{
    const Queues *queues = device->queues;
    for (uint32_t i = 0; i < queues->driver_count; i++)
        pthread_mutex_lock(&queues->driver[i].lock);
    VkResult result = device->next.DeviceWaitIdle(device->handle);
    for (uint32_t i = 0; i < queues->driver_count; i++)
        pthread_mutex_unlock(&queues->driver[i].lock);
    return result;
}

static VkQueue find_queue(Device *device, const VkDeviceQueueInfo2 *info, const char *rule)
{
    for (uint32_t i = 0; i < device->queues->offered_count; i++) {
        const Queue *queue = device->queues->offered[i];
        if (queue->driver->family == info->queueFamilyIndex && queue->index == info->queueIndex &&
            queue->flags == info->flags)
            return queue->handle;
    }
    VIOLATION(device, rule,
              "no such queue was created; a protected one is fetched by "
              "vkGetDeviceQueue2 with the protected flag",
              NULL);
    return VK_NULL_HANDLE;
}

static void GetDeviceQueue(VkDevice handle, uint32_t family, uint32_t index, VkQueue *queue)
{
    VkDeviceQueueInfo2 info = {.queueFamilyIndex = family, .queueIndex = index};
    *queue = find_queue(device_of(handle), &info, "VUID-vkGetDeviceQueue-flags-01841");
}

static void GetDeviceQueue2(VkDevice handle, const VkDeviceQueueInfo2 *info, VkQueue *queue)
{
    *queue = find_queue(device_of(handle), info, "VUID-VkDeviceQueueInfo2-flags-06225");
}

const Hook queue_hooks[] = {HOOK(GetDeviceQueue), HOOK(GetDeviceQueue2), END_OF_HOOKS};
