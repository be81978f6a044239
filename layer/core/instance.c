/* Creates and destroys instances. */
#include "core/layer.h"
#include "imitate/imitated_display.h"

static VkLayerInstanceCreateInfo *loader_link(const VkInstanceCreateInfo *info)
{
    VkLayerInstanceCreateInfo *link = CHAIN_FIND(info, LOADER_INSTANCE_CREATE_INFO);
    while (link && link->function != VK_LAYER_LINK_INFO)
        link = CHAIN_FIND(link, LOADER_INSTANCE_CREATE_INFO);
    return link;
}

static VkResult CreateInstance(const VkInstanceCreateInfo *info,
                               const VkAllocationCallbacks *allocator, VkInstance *handle)
{
    Instance instance = {0};
    VkLayerInstanceCreateInfo *link = loader_link(info);
    if (!link || !read_settings(info, &instance.settings) || !open_tally())
        return VK_ERROR_INITIALIZATION_FAILED;
    skip_own_instance_link(link->u.pLayerInfo);
    instance.next_address = link->u.pLayerInfo->pfnNextGetInstanceProcAddr;
    instance.next_physical_address = link->u.pLayerInfo->pfnNextGetPhysicalDeviceProcAddr;
    link->u.pLayerInfo = link->u.pLayerInfo->pNext;

    VkInstanceCreateInfo for_driver = *info;
    VkApplicationInfo application = {0};
    if (info->pApplicationInfo) {
        application = *info->pApplicationInfo;
        /* Asked for 1.1, the driver itself withholds the functions of later versions. */
        if (has_profile(&instance, PROFILE_VULKAN_1_1) &&
            application.apiVersion > VK_API_VERSION_1_1)
            application.apiVersion = VK_API_VERSION_1_1;
        for_driver.pApplicationInfo = &application;
    }
    PFN_vkCreateInstance create =
        (PFN_vkCreateInstance)instance.next_address(VK_NULL_HANDLE, "vkCreateInstance");
    VkResult result = create(&for_driver, allocator, handle);
    if (result != VK_SUCCESS)
        return result;

    instance.handle = *handle;
    load_instance_functions(&instance, application.apiVersion);
    offer_present_wait(&instance);
    Instance *record = allocate_zeroed(sizeof *record);
    *record = instance;
    keyed_add(&record->keyed, *handle);
    return VK_SUCCESS;
}

static void DestroyInstance(VkInstance handle, const VkAllocationCallbacks *allocator)
{
    Instance *instance = instance_of(handle);
    forget_messengers(instance, VK_NULL_HANDLE);
    keyed_remove(&instance->keyed);
    instance->next.DestroyInstance(handle, allocator);
    free(instance);
}

const Hook instance_hooks[] = {HOOK(CreateInstance), HOOK(DestroyInstance), END_OF_HOOKS};
