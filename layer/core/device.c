/* Creates and destroys devices. */
#include "emulate/features.h"
#include "emulate/held_submits.h"
#include "imitate/imitated_display.h"
#include "imitate/imitated_gpu.h"

static VkLayerDeviceCreateInfo *loader_info(const VkDeviceCreateInfo *info,
                                            VkLayerFunction function)
{
    VkLayerDeviceCreateInfo *found = CHAIN_FIND(info, LOADER_DEVICE_CREATE_INFO);
    while (found && found->function != function)
        found = CHAIN_FIND(found, LOADER_DEVICE_CREATE_INFO);
    return found;
}

static VkResult create_below(Device *device, const VkDeviceCreateInfo *info,
                             const VkAllocationCallbacks *allocator, VkDevice *handle)
{
    VkLayerDeviceCreateInfo *link = loader_info(info, VK_LAYER_LINK_INFO);
    const VkLayerDeviceCreateInfo *callback = loader_info(info, VK_LOADER_DATA_CALLBACK);
    if (!link || !callback ||
        !read_submit_delay(&device->instance->settings, &device->submit_delay_us))
        return VK_ERROR_INITIALIZATION_FAILED;
    skip_own_device_link(link->u.pLayerInfo);
    PFN_vkCreateDevice create = (PFN_vkCreateDevice)link->u.pLayerInfo->pfnNextGetInstanceProcAddr(
        device->instance->handle, "vkCreateDevice");
    device->next_address = link->u.pLayerInfo->pfnNextGetDeviceProcAddr;
    device->set_loader_data = callback->u.pfnSetDeviceLoaderData;
    link->u.pLayerInfo = link->u.pLayerInfo->pNext;

    SCRATCH(scratch);
    VkDeviceCreateInfo for_driver = *info;
    VkResult result = take_features(device, &scratch, &for_driver);
    if (result == VK_SUCCESS)
        result = take_extensions(device, &scratch, &for_driver);
    take_present_wait(device->instance, &scratch, &for_driver);
    if (result == VK_SUCCESS)
        result = merge_queue_requests(device, &scratch, &for_driver);
    if (result == VK_SUCCESS)
        result = create(device->physical, &for_driver, allocator, handle);
    if (result != VK_SUCCESS)
        return result;

    device->handle = *handle;
    load_device_functions(device);
    imitated_gpu_create(device);
    imitate_display(device);
    queues_create(device, info, &for_driver);
    return VK_SUCCESS;
}

static VkResult CreateDevice(VkPhysicalDevice physical, const VkDeviceCreateInfo *info,
                             const VkAllocationCallbacks *allocator, VkDevice *handle)
{
    Device *device = allocate_zeroed(sizeof *device);
    device->physical = physical;
    device->instance = instance_of(physical);
    list_memory_types(physical, &device->memory);
    device->descriptor_lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    objects_create(device);

    VkResult result = create_below(device, info, allocator, handle);
    if (result == VK_SUCCESS) {
        keyed_add(&device->keyed, *handle);
    } else {
        objects_destroy(device);
        free(device);
    }
    return result;
}

static void DestroyDevice(VkDevice handle, const VkAllocationCallbacks *allocator)
{
    Device *device = device_of(handle);
    imitated_gpu_destroy(device);
    keyed_remove(&device->keyed);
    discard_held(device);
    queues_destroy(device);
    objects_destroy(device);
    device->next.DestroyDevice(handle, allocator);
    free(device);
}

const Hook device_creation_hooks[] = {HOOK(CreateDevice), END_OF_HOOKS};
const Hook device_hooks[] = {HOOK(DestroyDevice), END_OF_HOOKS};
