/* Hooks the calls that accept any kind of object. They record debug names for reports, and replace
 * an emulated queue's handle with the driver's. */
#include "emulate/queues.h"

static void remember_name(Device *device, VkObjectType type, uint64_t handle, const char *name)
{
    Object *object = object_find(device, type, handle);
    if (!object)
        return;
    pthread_rwlock_wrlock(&device->objects.lock);
    free(object->name);
    object->name = name && *name ? strdup(name) : NULL;
    pthread_rwlock_unlock(&device->objects.lock);
}

static uint64_t driver_handle(Device *device, VkObjectType type, uint64_t handle)
{
    const Queue *queue = type == VK_OBJECT_TYPE_QUEUE ? FIND(device, QUEUE, handle) : NULL;
    return queue ? ID(queue->driver->handle) : handle;
}

static VkResult SetDebugUtilsObjectNameEXT(VkDevice handle,
                                           const VkDebugUtilsObjectNameInfoEXT *info)
{
    Device *device = device_of(handle);
    remember_name(device, info->objectType, info->objectHandle, info->pObjectName);
    VkDebugUtilsObjectNameInfoEXT for_driver = *info;
    for_driver.objectHandle = driver_handle(device, info->objectType, info->objectHandle);
    return device->next.SetDebugUtilsObjectNameEXT(handle, &for_driver);
}

static VkResult SetDebugUtilsObjectTagEXT(VkDevice handle, const VkDebugUtilsObjectTagInfoEXT *info)
{
    Device *device = device_of(handle);
    VkDebugUtilsObjectTagInfoEXT for_driver = *info;
    for_driver.objectHandle = driver_handle(device, info->objectType, info->objectHandle);
    return device->next.SetDebugUtilsObjectTagEXT(handle, &for_driver);
}

/* VK_EXT_debug_marker numbers the core object types as VkObjectType does. */
static VkResult DebugMarkerSetObjectNameEXT(VkDevice handle,
                                            const VkDebugMarkerObjectNameInfoEXT *info)
{
    Device *device = device_of(handle);
    remember_name(device, (VkObjectType)info->objectType, info->object, info->pObjectName);
    VkDebugMarkerObjectNameInfoEXT for_driver = *info;
    for_driver.object = driver_handle(device, (VkObjectType)info->objectType, info->object);
    return device->next.DebugMarkerSetObjectNameEXT(handle, &for_driver);
}

static VkResult DebugMarkerSetObjectTagEXT(VkDevice handle,
                                           const VkDebugMarkerObjectTagInfoEXT *info)
{
    Device *device = device_of(handle);
    VkDebugMarkerObjectTagInfoEXT for_driver = *info;
    for_driver.object = driver_handle(device, (VkObjectType)info->objectType, info->object);
    return device->next.DebugMarkerSetObjectTagEXT(handle, &for_driver);
}

/* Returns the queue if the handle is an emulated one, or NULL. Such a queue needs private data of
 * its own, apart from that of the driver's queue that runs its work. */
static Queue *emulated_queue(Device *device, VkObjectType type, uint64_t handle)
{
    return driver_handle(device, type, handle) != handle ? FIND(device, QUEUE, handle) : NULL;
}

static PrivateData *private_data(const Queue *queue, VkPrivateDataSlot slot)
{
    for (uint32_t i = 0; i < queue->private_count; i++)
        if (queue->private_data[i].slot == slot)
            return &queue->private_data[i];
    return NULL;
}

static VkResult SetPrivateData(VkDevice handle, VkObjectType type, uint64_t object,
                               VkPrivateDataSlot slot, uint64_t value)
{
    Device *device = device_of(handle);
    Queue *queue = emulated_queue(device, type, object);
    if (!queue)
        return device->next.SetPrivateData(handle, type, object, slot, value);
    pthread_mutex_lock(&queue->driver->lock);
    PrivateData *data = private_data(queue, slot);
    if (data)
        data->value = value;
    else
        APPEND(queue->private_data, queue->private_count, (PrivateData){slot, value});
    pthread_mutex_unlock(&queue->driver->lock);
    return VK_SUCCESS;
}

static void GetPrivateData(VkDevice handle, VkObjectType type, uint64_t object,
                           VkPrivateDataSlot slot, uint64_t *value)
{
    Device *device = device_of(handle);
    const Queue *queue = emulated_queue(device, type, object);
    if (!queue) {
        device->next.GetPrivateData(handle, type, object, slot, value);
        return;
    }
    pthread_mutex_lock(&queue->driver->lock);
    const PrivateData *data = private_data(queue, slot);
    *value = data ? data->value : 0;
    pthread_mutex_unlock(&queue->driver->lock);
}

const Hook name_hooks[] = {
    HOOK(SetDebugUtilsObjectNameEXT),
    HOOK(SetDebugUtilsObjectTagEXT),
    HOOK(DebugMarkerSetObjectNameEXT),
    HOOK(DebugMarkerSetObjectTagEXT),
    HOOK(SetPrivateData),
    HOOK(GetPrivateData),
    END_OF_HOOKS,
};
