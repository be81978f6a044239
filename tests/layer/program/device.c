/* The instance and the device, with whatever the driver offers. */
#include "include/pplay_layer.h"
#include "rig.h"

VkInstance instance;
VkPhysicalDevice physical;
VkDevice device;
VkQueue protected_queue, plain_queue;

static VkDebugUtilsMessengerEXT messenger;

static VkBool32 hear(VkDebugUtilsMessageSeverityFlagBitsEXT severity,
                     VkDebugUtilsMessageTypeFlagsEXT type,
                     const VkDebugUtilsMessengerCallbackDataEXT *data, void *user)
{
    (void)type, (void)user;
    if (strncmp(data->pMessage, "pplay layer: ", 13) != 0) {
        if (severity == VK_DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT)
            SAY("VALIDATION %s: %s", data->pMessageIdName, data->pMessage);
        return VK_FALSE;
    }
    SAY("heard=%s %s",
        severity == VK_DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT ? "error" : "warning",
        data->pMessageIdName);
    for (uint32_t i = 0; i < data->objectCount; i++)
        SAY("heard-of=%d %s", data->pObjects[i].objectType, data->pObjects[i].pObjectName ?: "");
    return scenario && variant("veto");
}

/* PROGRAM_SETTINGS holds words such as KEY=VALUE. Digits become a number, "no" a VkBool32, and
 * anything else a list of strings. */
static const void *settings_from_program(void)
{
    static VkLayerSettingEXT settings[8];
    static struct {
        const char *words[4];
        uint32_t number;
    } values[8];
    static VkLayerSettingsCreateInfoEXT info;
    static char text[256];
    snprintf(text, sizeof text, "%s", getenv("PROGRAM_SETTINGS") ?: "");
    info = (VkLayerSettingsCreateInfoEXT){VK_STRUCTURE_TYPE_LAYER_SETTINGS_CREATE_INFO_EXT, NULL, 0,
                                          settings};
    for (char *rest = text, *value; *text && (value = strsep(&rest, " "));) {
        uint32_t i = info.settingCount++;
        VkLayerSettingEXT *setting = &settings[i];
        *setting = (VkLayerSettingEXT){PPLAY_LAYER_NAME, strsep(&value, "="),
                                       VK_LAYER_SETTING_TYPE_UINT32_EXT, 1, &values[i].number};
        if (strcmp(value, "no") == 0) {
            setting->type = VK_LAYER_SETTING_TYPE_BOOL32_EXT;
        } else if (sscanf(value, "%u", &values[i].number) != 1) {
            *setting = (VkLayerSettingEXT){PPLAY_LAYER_NAME, setting->pSettingName,
                                           VK_LAYER_SETTING_TYPE_STRING_EXT, 0, values[i].words};
            while (value)
                values[i].words[setting->valueCount++] = strsep(&value, ",");
        }
    }
    return info.settingCount ? &info : NULL;
}

/* Keeps in `wanted` those that are offered, and returns how many. */
static uint32_t keep_offered(const char **wanted, size_t wanted_count,
                             const VkExtensionProperties *offered, uint32_t offered_count)
{
    uint32_t kept = 0;
    for (size_t i = 0; i < wanted_count; i++)
        for (uint32_t j = 0; j < offered_count; j++)
            if (strcmp(wanted[i], offered[j].extensionName) == 0)
                wanted[kept++] = wanted[i];
    return kept;
}

void open_instance(void)
{
    static VkExtensionProperties offered[256];
    uint32_t count = LENGTH(offered);
    OK(vkEnumerateInstanceExtensionProperties(NULL, &count, offered));
    const char *extensions[] = {"VK_EXT_debug_utils",
                                "VK_KHR_surface",
                                "VK_EXT_headless_surface",
                                "VK_KHR_get_surface_capabilities2",
                                NULL,
                                NULL};
    count = keep_offered(extensions, LENGTH(extensions) - 2, offered, count);
    extensions[count++] = "VK_KHR_surface_protected_capabilities";
    extensions[count++] = "VK_EXT_layer_settings";

    VkDebugUtilsMessengerCreateInfoEXT *listener = INFO(
        VkDebugUtilsMessengerCreateInfoEXT, DEBUG_UTILS_MESSENGER_CREATE_INFO_EXT,
        .messageSeverity = VK_DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT |
                           VK_DEBUG_UTILS_MESSAGE_SEVERITY_WARNING_BIT_EXT,
        .messageType = VK_DEBUG_UTILS_MESSAGE_TYPE_VALIDATION_BIT_EXT, .pfnUserCallback = hear);
    OK(vkCreateInstance(
        INFO(VkInstanceCreateInfo, INSTANCE_CREATE_INFO, .pNext = settings_from_program(),
             .pApplicationInfo =
                 INFO(VkApplicationInfo, APPLICATION_INFO, .apiVersion = VK_API_VERSION_1_3),
             .enabledExtensionCount = count, .ppEnabledExtensionNames = extensions),
        NULL, &instance));
    OK(((PFN_vkCreateDebugUtilsMessengerEXT)vkGetInstanceProcAddr(
        instance, "vkCreateDebugUtilsMessengerEXT"))(instance, listener, NULL, &messenger));
    count = 1;
    require(vkEnumeratePhysicalDevices(instance, &count, &physical) >= 0 && count, "a device");
}

void close_instance(void)
{
    ((PFN_vkDestroyDebugUtilsMessengerEXT)vkGetInstanceProcAddr(
        instance, "vkDestroyDebugUtilsMessengerEXT"))(instance, messenger, NULL);
    vkDestroyInstance(instance, NULL);
}

/* Every extension's feature structure that the scenarios need begins with the feature they need. */
typedef struct {
    VkStructureType type;
    void *next;
    VkBool32 features[64];
} AnyFeatures;

static const struct {
    const char *extension;
    int features;
} wishes[] = {
    {"VK_EXT_pipeline_protected_access", 1000466000},
    {"VK_EXT_zero_initialize_device_memory", 1000620000},
    {"VK_EXT_graphics_pipeline_library", 1000320000},
    {"VK_EXT_host_image_copy", 1000270000},
    {"VK_EXT_transform_feedback", 1000028000},
    {"VK_EXT_multi_draw", 1000392000},
    {"VK_KHR_maintenance5", 1000470000},
    {"VK_KHR_maintenance6", 1000545000},
    {"VK_KHR_map_memory2", 0},
    {"VK_KHR_pipeline_library", 0},
    {"VK_KHR_push_descriptor", 0},
    {"VK_KHR_copy_commands2", 0},
    {"VK_KHR_external_memory_fd", 0},
    {"VK_KHR_external_semaphore_fd", 0},
    {"VK_EXT_external_memory_dma_buf", 0},
    {"VK_KHR_swapchain", 0},
};

static VkQueue fetch_queue(VkDeviceQueueCreateFlags flags)
{
    VkQueue queue;
    vkGetDeviceQueue2(device, INFO(VkDeviceQueueInfo2, DEVICE_QUEUE_INFO_2, .flags = flags),
                      &queue);
    return queue;
}

VkResult open_device(bool with_features, uint32_t protected_queues, uint32_t plain_queues)
{
    static VkExtensionProperties offered[1024];
    uint32_t offered_count = LENGTH(offered), count = 0;
    OK(vkEnumerateDeviceExtensionProperties(physical, NULL, &offered_count, offered));
    VkPhysicalDeviceProperties properties;
    vkGetPhysicalDeviceProperties(physical, &properties);

    VkPhysicalDeviceProtectedMemoryFeatures *protection =
        INFO(VkPhysicalDeviceProtectedMemoryFeatures, PHYSICAL_DEVICE_PROTECTED_MEMORY_FEATURES);
    AnyFeatures core12 = {.type = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_2_FEATURES,
                          .next = protection};
    AnyFeatures core13 = {.type = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_3_FEATURES,
                          .next = &core12};
    VkPhysicalDeviceFeatures2 *features =
        INFO(VkPhysicalDeviceFeatures2, PHYSICAL_DEVICE_FEATURES_2,
             .pNext = properties.apiVersion >= VK_API_VERSION_1_3 ? (void *)&core13 : protection);
    vkGetPhysicalDeviceFeatures2(physical, features);
    features->features.robustBufferAccess = VK_FALSE; /* may exclude update after bind */
    protection->protectedMemory &= with_features;

    const char *extensions[LENGTH(wishes)];
    AnyFeatures chained[LENGTH(wishes)];
    for (size_t i = with_features ? 0 : 2; i < LENGTH(wishes); i++) {
        extensions[count] = wishes[i].extension;
        if (!keep_offered(&extensions[count], 1, offered, offered_count))
            continue;
        count++;
        chained[i] = (AnyFeatures){STYPE(wishes[i].features), features->pNext, {VK_TRUE}};
        if (wishes[i].features)
            features->pNext = &chained[i];
    }

    /* The layer goes by this feature even where the driver does not know it. */
    AnyFeatures maintenance9 = {
        VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MAINTENANCE_9_FEATURES_KHR, features->pNext, {VK_TRUE}};
    if (scenario && variant("maintenance9"))
        features->pNext = &maintenance9;

    VkQueueFamilyProperties family;
    vkGetPhysicalDeviceQueueFamilyProperties(physical, &(uint32_t){1}, &family);
    if (family.queueCount == 1 && !scenario)
        plain_queues = 0;
    static const float priorities[] = {1, 1};
    VkDeviceQueueCreateInfo queues[] = {
        {VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO, NULL, VK_DEVICE_QUEUE_CREATE_PROTECTED_BIT, 0,
         protected_queues, priorities},
        {VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO, NULL, 0, 0, plain_queues, priorities},
    };
    VkResult result =
        vkCreateDevice(physical,
                       INFO(VkDeviceCreateInfo, DEVICE_CREATE_INFO, .pNext = features,
                            .queueCreateInfoCount = !!protected_queues + !!plain_queues,
                            .pQueueCreateInfos = queues + !protected_queues,
                            .enabledExtensionCount = count, .ppEnabledExtensionNames = extensions),
                       NULL, &device);
    if (result != VK_SUCCESS) {
        device = VK_NULL_HANDLE;
        return result;
    }
    protected_queue = protected_queues ? fetch_queue(VK_DEVICE_QUEUE_CREATE_PROTECTED_BIT) : NULL;
    plain_queue = plain_queues ? fetch_queue(0) : protected_queue;
    return VK_SUCCESS;
}

void close_device(void)
{
    destroy_all();
    vkDestroyDevice(device, NULL);
}
