/* Reports and enables features, and reports properties and the API version. */
#include "emulate/features.h"

#define FEATURES(name) VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_##name

/* Each place where a feature structure holds an emulated feature. */
static const struct {
    VkStructureType type;
    size_t member, feature;
} places[] = {
#define PLACE(type, Structure, member, feature) \
    {FEATURES(type), offsetof(Structure, member), offsetof(Features, feature)}
    PLACE(PROTECTED_MEMORY_FEATURES, VkPhysicalDeviceProtectedMemoryFeatures, protectedMemory,
          protected_memory),
    PLACE(VULKAN_1_1_FEATURES, VkPhysicalDeviceVulkan11Features, protectedMemory, protected_memory),
    PLACE(PIPELINE_PROTECTED_ACCESS_FEATURES_EXT,
          VkPhysicalDevicePipelineProtectedAccessFeaturesEXT, pipelineProtectedAccess,
          pipeline_flags),
    PLACE(VULKAN_1_4_FEATURES, VkPhysicalDeviceVulkan14Features, pipelineProtectedAccess,
          pipeline_flags),
    PLACE(ZERO_INITIALIZE_DEVICE_MEMORY_FEATURES_EXT,
          VkPhysicalDeviceZeroInitializeDeviceMemoryFeaturesEXT, zeroInitializeDeviceMemory,
          zero_init),
};

static VkBool32 *member_at(void *structure, size_t place)
{
    return (VkBool32 *)((char *)structure + places[place].member);
}

static bool *feature_at(Features *features, size_t place)
{
    return (bool *)((char *)features + places[place].feature);
}

Features offered_features(const Instance *instance)
{
    return (Features){
        .protected_memory = true,
        .pipeline_flags = !has_profile(instance, PROFILE_NO_PIPELINE_FLAGS),
        .zero_init = !has_profile(instance, PROFILE_NO_ZERO_INIT),
    };
}

static bool is_of_emulated_extension(VkStructureType type)
{
    return type == FEATURES(PIPELINE_PROTECTED_ACCESS_FEATURES_EXT) ||
           type == FEATURES(ZERO_INITIALIZE_DEVICE_MEMORY_FEATURES_EXT);
}

static bool is_after_vulkan_1_1(VkStructureType type)
{
    switch (type) {
    case FEATURES(16BIT_STORAGE_FEATURES):
    case FEATURES(MULTIVIEW_FEATURES):
    case FEATURES(PROTECTED_MEMORY_FEATURES):
    case FEATURES(SAMPLER_YCBCR_CONVERSION_FEATURES):
    case FEATURES(SHADER_DRAW_PARAMETERS_FEATURES):
    case FEATURES(VARIABLE_POINTERS_FEATURES): return false;
    default: return true;
    }
}

static void GetPhysicalDeviceFeatures2(VkPhysicalDevice physical,
                                       VkPhysicalDeviceFeatures2 *features)
{
    const Instance *instance = instance_of(physical);
    bool old = has_profile(instance, PROFILE_VULKAN_1_1);
    SCRATCH(scratch);
    /* A driver leaves structures that it does not know as they are. */
    const HiddenLink *hidden =
        chain_hide(&scratch, features, old ? is_after_vulkan_1_1 : is_of_emulated_extension);
    instance->next.GetPhysicalDeviceFeatures2(physical, features);
    chain_restore(hidden);

    Features offered = offered_features(instance);
    for (size_t i = 0; i < LENGTH(places); i++) {
        void *structure = chain_find(features, places[i].type);
        if (structure)
            *member_at(structure, i) = *feature_at(&offered, i);
    }
}

static bool enables_later_features(const VkDeviceCreateInfo *info)
{
    const VkPhysicalDeviceSynchronization2Features *synchronization =
        chain_find(info, FEATURES(SYNCHRONIZATION_2_FEATURES));
    const VkPhysicalDeviceDynamicRenderingFeatures *rendering =
        chain_find(info, FEATURES(DYNAMIC_RENDERING_FEATURES));
    const VkPhysicalDeviceTimelineSemaphoreFeatures *timeline =
        chain_find(info, FEATURES(TIMELINE_SEMAPHORE_FEATURES));
    return (synchronization && synchronization->synchronization2) ||
           (rendering && rendering->dynamicRendering) ||
           (timeline && timeline->timelineSemaphore) ||
           chain_find(info, FEATURES(VULKAN_1_2_FEATURES)) ||
           chain_find(info, FEATURES(VULKAN_1_3_FEATURES)) ||
           chain_find(info, FEATURES(VULKAN_1_4_FEATURES));
}

static bool enables_imageless_framebuffers(const VkDeviceCreateInfo *info)
{
    const VkPhysicalDeviceVulkan12Features *core = chain_find(info, FEATURES(VULKAN_1_2_FEATURES));
    const VkPhysicalDeviceImagelessFramebufferFeatures *single =
        chain_find(info, FEATURES(IMAGELESS_FRAMEBUFFER_FEATURES));
    return (core && core->imagelessFramebuffer) || (single && single->imagelessFramebuffer);
}

VkResult take_features(Device *device, Scratch *scratch, VkDeviceCreateInfo *info)
{
    if (has_profile(device->instance, PROFILE_VULKAN_1_1) && enables_later_features(info))
        return VK_ERROR_FEATURE_NOT_PRESENT;
    device->imageless_framebuffers = enables_imageless_framebuffers(info);
    const VkPhysicalDeviceMaintenance9FeaturesKHR *maintenance9 =
        chain_find(info, FEATURES(MAINTENANCE_9_FEATURES_KHR));
    device->maintenance9 = maintenance9 && maintenance9->maintenance9;

    Features offered = offered_features(device->instance);
    for (size_t i = 0; i < LENGTH(places); i++) {
        void *structure = chain_edit(scratch, info, places[i].type);
        if (structure && *member_at(structure, i)) {
            if (!*feature_at(&offered, i))
                return VK_ERROR_FEATURE_NOT_PRESENT;
            *feature_at(&device->enabled, i) = true;
            *member_at(structure, i) = VK_FALSE;
        }
        if (is_of_emulated_extension(places[i].type))
            chain_remove(scratch, info, places[i].type);
    }
    return VK_SUCCESS;
}

static void limit_version(const Instance *instance, uint32_t *version)
{
    /* Vulkan 1.4 requires pipelineProtectedAccess of a device with protectedMemory. */
    uint32_t minor = has_profile(instance, PROFILE_VULKAN_1_1)          ? 1
                     : has_profile(instance, PROFILE_NO_PIPELINE_FLAGS) ? 3
                                                                        : UINT32_MAX;
    if (VK_API_VERSION_MINOR(*version) > minor)
        *version = VK_MAKE_API_VERSION(0, 1, minor, VK_API_VERSION_PATCH(*version));
}

static void GetPhysicalDeviceProperties(VkPhysicalDevice physical,
                                        VkPhysicalDeviceProperties *properties)
{
    const Instance *instance = instance_of(physical);
    instance->next.GetPhysicalDeviceProperties(physical, properties);
    limit_version(instance, &properties->apiVersion);
}

static void GetPhysicalDeviceProperties2(VkPhysicalDevice physical,
                                         VkPhysicalDeviceProperties2 *properties)
{
    const Instance *instance = instance_of(physical);
    instance->next.GetPhysicalDeviceProperties2(physical, properties);
    limit_version(instance, &properties->properties.apiVersion);

    VkPhysicalDeviceProtectedMemoryProperties *single =
        CHAIN_FIND(properties, PHYSICAL_DEVICE_PROTECTED_MEMORY_PROPERTIES);
    VkPhysicalDeviceVulkan11Properties *core =
        CHAIN_FIND(properties, PHYSICAL_DEVICE_VULKAN_1_1_PROPERTIES);
    if (single)
        single->protectedNoFault = has_profile(instance, PROFILE_NO_FAULT);
    if (core)
        core->protectedNoFault = has_profile(instance, PROFILE_NO_FAULT);
}

const Hook feature_hooks[] = {
    HOOK(GetPhysicalDeviceFeatures2),
    HOOK(GetPhysicalDeviceProperties),
    HOOK(GetPhysicalDeviceProperties2),
    END_OF_HOOKS,
};
