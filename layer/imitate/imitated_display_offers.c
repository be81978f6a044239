/* Offers the imitated display's extensions and features, in place of any that the driver has. */
#include "imitate/imitated_display.h"

static const VkExtensionProperties ours[] = {
    {VK_KHR_PRESENT_ID_EXTENSION_NAME, 1},
    {VK_KHR_PRESENT_WAIT_EXTENSION_NAME, 1},
};

/* These are hidden, because they would report the timing of the driver's real display. */
static const char *const of_the_real_display[] = {
    "VK_KHR_present_id",    "VK_KHR_present_wait",   "VK_KHR_present_id2",
    "VK_KHR_present_wait2", "VK_EXT_present_timing", "VK_GOOGLE_display_timing",
};

static bool is_of_the_real_display(const char *name)
{
    for (size_t i = 0; i < LENGTH(of_the_real_display); i++)
        if (strcmp(name, of_the_real_display[i]) == 0)
            return true;
    return false;
}

static VkResult list_extensions(VkPhysicalDevice physical, const char *layer, uint32_t *count,
                                VkExtensionProperties *out)
{
    const Instance *instance = instance_of(physical);
    PFN_vkEnumerateDeviceExtensionProperties ask =
        instance->below_display.EnumerateDeviceExtensionProperties;
    if (layer && *layer)
        return ask(physical, layer, count, out);
    uint32_t found = 0, kept = 0;
    VkResult result = ask(physical, NULL, &found, NULL);
    SCRATCH(scratch);
    VkExtensionProperties *all =
        SCRATCH_ARRAY(&scratch, VkExtensionProperties, found + LENGTH(ours));
    if (result < 0 || (result = ask(physical, NULL, &found, all)) < 0)
        return result;
    for (uint32_t i = 0; i < found; i++)
        if (!is_of_the_real_display(all[i].extensionName))
            all[kept++] = all[i];
    for (size_t i = 0; instance->settings.display_present_wait && i < LENGTH(ours); i++)
        all[kept++] = ours[i];
    if (!out || *count > kept)
        *count = kept;
    if (out)
        memcpy(out, all, *count * sizeof *out);
    return *count < kept ? VK_INCOMPLETE : VK_SUCCESS;
}

static void get_features(VkPhysicalDevice physical, VkPhysicalDeviceFeatures2 *features)
{
    const Instance *instance = instance_of(physical);
    instance->below_display.GetPhysicalDeviceFeatures2(physical, features);
    VkPhysicalDevicePresentIdFeaturesKHR *id =
        CHAIN_FIND(features, PHYSICAL_DEVICE_PRESENT_ID_FEATURES_KHR);
    VkPhysicalDevicePresentWaitFeaturesKHR *wait =
        CHAIN_FIND(features, PHYSICAL_DEVICE_PRESENT_WAIT_FEATURES_KHR);
    if (id)
        id->presentId = instance->settings.display_present_wait;
    if (wait)
        wait->presentWait = instance->settings.display_present_wait;
}

void offer_present_wait(Instance *instance)
{
    if (!instance->settings.display_hz)
        return;
    instance->below_display = instance->next;
    instance->next.GetPhysicalDeviceFeatures2 = get_features;
    instance->next.EnumerateDeviceExtensionProperties = list_extensions;
}

void take_present_wait(const Instance *instance, Scratch *scratch, VkDeviceCreateInfo *info)
{
    if (!instance->settings.display_hz || !instance->settings.display_present_wait)
        return;
    CHAIN_REMOVE(scratch, info, PHYSICAL_DEVICE_PRESENT_ID_FEATURES_KHR);
    CHAIN_REMOVE(scratch, info, PHYSICAL_DEVICE_PRESENT_WAIT_FEATURES_KHR);
    const char **kept = SCRATCH_ARRAY(scratch, const char *, info->enabledExtensionCount);
    uint32_t count = 0;
    for (uint32_t i = 0; i < info->enabledExtensionCount; i++)
        if (!is_of_the_real_display(info->ppEnabledExtensionNames[i]))
            kept[count++] = info->ppEnabledExtensionNames[i];
    info->ppEnabledExtensionNames = kept;
    info->enabledExtensionCount = count;
}
