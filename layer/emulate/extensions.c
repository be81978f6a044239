/* Lists and enables device extensions, and adds the tool entry by which a program can tell that it
 * is on the layer. */
#include "emulate/features.h"

#define PIPELINE_FLAGS VK_EXT_PIPELINE_PROTECTED_ACCESS_EXTENSION_NAME
#define ZERO_INIT VK_EXT_ZERO_INITIALIZE_DEVICE_MEMORY_EXTENSION_NAME
#define TOOLING VK_EXT_TOOLING_INFO_EXTENSION_NAME

static const char *const emulated[] = {PIPELINE_FLAGS, ZERO_INIT, TOOLING, NULL};

/* The vulkan-1.1 profile keeps only presentation and the extensions that were promoted to 1.1. */
static const char *const of_vulkan_1_1[] = {
    "VK_KHR_swapchain",
    "VK_KHR_display_swapchain",
    "VK_KHR_incremental_present",
    "VK_KHR_16bit_storage",
    "VK_KHR_bind_memory2",
    "VK_KHR_dedicated_allocation",
    "VK_KHR_descriptor_update_template",
    "VK_KHR_device_group",
    "VK_KHR_external_fence",
    "VK_KHR_external_memory",
    "VK_KHR_external_semaphore",
    "VK_KHR_get_memory_requirements2",
    "VK_KHR_maintenance1",
    "VK_KHR_maintenance2",
    "VK_KHR_maintenance3",
    "VK_KHR_multiview",
    "VK_KHR_relaxed_block_layout",
    "VK_KHR_sampler_ycbcr_conversion",
    "VK_KHR_shader_draw_parameters",
    "VK_KHR_storage_buffer_storage_class",
    "VK_KHR_variable_pointers",
    NULL,
};

/* These extensions access memory through calls that the layer does not hook, so enabling one is
 * reported as an unchecked use. */
static const char *const not_followed[] = {
    "VK_AMDX_shader_enqueue",
    "VK_AMD_gpa_interface",
    "VK_ARM_data_graph",
    "VK_ARM_shader_instrumentation",
    "VK_ARM_tensors",
    "VK_EXT_memory_decompression",
    "VK_EXT_opacity_micromap",
    "VK_HUAWEI_cluster_culling_shader",
    "VK_HUAWEI_invocation_mask",
    "VK_HUAWEI_subpass_shading",
    "VK_INTEL_performance_query",
    "VK_KHR_device_address_commands",
    "VK_KHR_extended_flags",
    "VK_NVX_binary_import",
    "VK_NVX_image_view_handle",
    "VK_NV_cluster_acceleration_structure",
    "VK_NV_cooperative_vector",
    "VK_NV_copy_memory_indirect",
    "VK_NV_cuda_kernel_launch",
    "VK_NV_external_memory_rdma",
    "VK_NV_memory_decompression",
    "VK_NV_optical_flow",
    "VK_NV_partitioned_acceleration_structure",
    "VK_NV_ray_tracing",
    "VK_QCOM_tile_shading",
    NULL,
};

typedef struct {
    VkExtensionProperties *items;
    uint32_t count;
} Extensions;

static bool is_among(const char *const *names, const char *name)
{
    while (*names && strcmp(*names, name) != 0)
        names++;
    return *names;
}

static bool contains(Extensions extensions, const char *name)
{
    for (uint32_t i = 0; i < extensions.count; i++)
        if (strcmp(extensions.items[i].extensionName, name) == 0)
            return true;
    return false;
}

static void add_emulated(const Instance *instance, Extensions *list)
{
    Features offered = offered_features(instance);
    if (offered.pipeline_flags)
        list->items[list->count++] = (VkExtensionProperties){PIPELINE_FLAGS, 1};
    if (offered.zero_init)
        list->items[list->count++] = (VkExtensionProperties){ZERO_INIT, 1};
    list->items[list->count++] = (VkExtensionProperties){TOOLING, 1};
}

static bool is_hidden(const Instance *instance, const char *name)
{
    return has_profile(instance, PROFILE_VULKAN_1_1) && !is_among(of_vulkan_1_1, name);
}

static VkResult list_offered(VkPhysicalDevice physical, Scratch *scratch, Extensions *list)
{
    const Instance *instance = instance_of(physical);
    uint32_t count = 0;
    VkResult result =
        instance->next.EnumerateDeviceExtensionProperties(physical, NULL, &count, NULL);
    if (result != VK_SUCCESS)
        return result;
    list->items = SCRATCH_ARRAY(scratch, VkExtensionProperties, count + LENGTH(emulated));
    result = instance->next.EnumerateDeviceExtensionProperties(physical, NULL, &count, list->items);
    for (uint32_t i = 0; i < count; i++) {
        const char *name = list->items[i].extensionName;
        if (!is_among(emulated, name) && !is_hidden(instance, name))
            list->items[list->count++] = list->items[i];
    }
    add_emulated(instance, list);
    return result;
}

static VkResult EnumerateDeviceExtensionProperties(VkPhysicalDevice physical, const char *layer,
                                                   uint32_t *count, VkExtensionProperties *out)
{
    /* The loader answers for a named layer from its manifest. */
    if (layer && *layer)
        return instance_of(physical)->next.EnumerateDeviceExtensionProperties(physical, layer,
                                                                              count, out);
    SCRATCH(scratch);
    Extensions list = {0};
    VkResult result = list_offered(physical, &scratch, &list);
    if (result < 0)
        return result;
    if (!out || *count > list.count)
        *count = list.count;
    if (out)
        memcpy(out, list.items, *count * sizeof *out);
    return *count < list.count ? VK_INCOMPLETE : VK_SUCCESS;
}

VkResult take_extensions(Device *device, Scratch *scratch, VkDeviceCreateInfo *info)
{
    Extensions ours = {SCRATCH_ARRAY(scratch, VkExtensionProperties, LENGTH(emulated)), 0};
    add_emulated(device->instance, &ours);

    const char **kept = SCRATCH_ARRAY(scratch, const char *, info->enabledExtensionCount);
    uint32_t kept_count = 0;
    for (uint32_t i = 0; i < info->enabledExtensionCount; i++) {
        const char *name = info->ppEnabledExtensionNames[i];
        if (contains(ours, name))
            continue;
        if (is_among(emulated, name) || is_hidden(device->instance, name))
            return VK_ERROR_EXTENSION_NOT_PRESENT;
        if (device->enabled.protected_memory && is_among(not_followed, name))
            UNCHECKED(device, "extension-not-followed",
                      scratch_print(scratch,
                                    "%s is enabled, and the layer does not see what it reaches",
                                    name),
                      NULL);
        kept[kept_count++] = name;
    }
    info->ppEnabledExtensionNames = kept;
    info->enabledExtensionCount = kept_count;
    return VK_SUCCESS;
}

static VkResult GetPhysicalDeviceToolPropertiesEXT(VkPhysicalDevice physical, uint32_t *count,
                                                   VkPhysicalDeviceToolProperties *tools)
{
    if (tools && *count == 0)
        return VK_INCOMPLETE;
    if (tools) {
        strcpy(tools->name, "Protected Player emulation layer");
        strcpy(tools->version, "1");
        strcpy(tools->description, "Emulates protected memory; hides nothing from the machine");
        strcpy(tools->layer, PPLAY_LAYER_NAME);
        tools->purposes = VK_TOOL_PURPOSE_VALIDATION_BIT | VK_TOOL_PURPOSE_ADDITIONAL_FEATURES_BIT |
                          VK_TOOL_PURPOSE_MODIFYING_FEATURES_BIT;
    }
    PFN_vkGetPhysicalDeviceToolPropertiesEXT next =
        instance_of(physical)->next.GetPhysicalDeviceToolPropertiesEXT;
    /* A driver with no tools may leave the count as it finds it, so start from zero. */
    uint32_t others = 0;
    VkResult result = next ? next(physical, &others, NULL) : VK_SUCCESS;
    bool cut = tools && others > *count - 1;
    if (cut)
        others = *count - 1;
    if (tools && others && result == VK_SUCCESS)
        result = next(physical, &others, tools + 1);
    *count = 1 + others;
    return cut && result == VK_SUCCESS ? VK_INCOMPLETE : result;
}

const Hook extension_hooks[] = {
    HOOK(EnumerateDeviceExtensionProperties),
    HOOK(GetPhysicalDeviceToolPropertiesEXT),
    END_OF_HOOKS,
};
