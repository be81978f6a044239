/* Prints what the device says of itself, and what the layer exports. */
#include <dlfcn.h>

#include "rig.h"

static void print_features(void)
{
    VkPhysicalDeviceZeroInitializeDeviceMemoryFeaturesEXT *zero =
        INFO(VkPhysicalDeviceZeroInitializeDeviceMemoryFeaturesEXT,
             PHYSICAL_DEVICE_ZERO_INITIALIZE_DEVICE_MEMORY_FEATURES_EXT);
    VkPhysicalDeviceSynchronization2Features *second =
        INFO(VkPhysicalDeviceSynchronization2Features, PHYSICAL_DEVICE_SYNCHRONIZATION_2_FEATURES,
             .pNext = zero);
    VkPhysicalDevicePipelineProtectedAccessFeaturesEXT *flags =
        INFO(VkPhysicalDevicePipelineProtectedAccessFeaturesEXT,
             PHYSICAL_DEVICE_PIPELINE_PROTECTED_ACCESS_FEATURES_EXT, .pNext = second);
    VkPhysicalDeviceProtectedMemoryFeatures *memory =
        INFO(VkPhysicalDeviceProtectedMemoryFeatures, PHYSICAL_DEVICE_PROTECTED_MEMORY_FEATURES,
             .pNext = flags);
    vkGetPhysicalDeviceFeatures2(
        physical, INFO(VkPhysicalDeviceFeatures2, PHYSICAL_DEVICE_FEATURES_2, .pNext = memory));
    require(memory->pNext == flags && flags->pNext == second && second->pNext == zero,
            "the chain as it was");
    SAY("protected-memory=%d\npipeline-flags=%d\nzero-init=%d\nsynchronization2=%d",
        memory->protectedMemory, flags->pipelineProtectedAccess, zero->zeroInitializeDeviceMemory,
        second->synchronization2);

    VkPhysicalDeviceProtectedMemoryProperties *faults = INFO(
        VkPhysicalDeviceProtectedMemoryProperties, PHYSICAL_DEVICE_PROTECTED_MEMORY_PROPERTIES);
    VkPhysicalDeviceProperties2 *properties =
        INFO(VkPhysicalDeviceProperties2, PHYSICAL_DEVICE_PROPERTIES_2, .pNext = faults);
    vkGetPhysicalDeviceProperties2(physical, properties);
    SAY("no-fault=%d\nafter-1.1=%d", faults->protectedNoFault,
        properties->properties.apiVersion >= VK_API_VERSION_1_2);
}

static void print_lists(void)
{
    static VkExtensionProperties extensions[1024];
    uint32_t count = 1;
    require(vkEnumerateDeviceExtensionProperties(physical, NULL, &count, extensions) ==
                VK_INCOMPLETE,
            "a short list");
    count = LENGTH(extensions);
    OK(vkEnumerateDeviceExtensionProperties(physical, NULL, &count, extensions));
    for (uint32_t i = 0; i < count; i++)
        SAY("extension=%s", extensions[i].extensionName);

    VkQueueFamilyProperties families[16];
    vkGetPhysicalDeviceQueueFamilyProperties(physical, &count, NULL);
    require(count <= LENGTH(families), "room for the families");
    vkGetPhysicalDeviceQueueFamilyProperties(physical, &count, families);
    for (uint32_t i = 0; i < count; i++)
        SAY("protected-queues=%u",
            families[i].queueFlags & VK_QUEUE_PROTECTED_BIT ? families[i].queueCount : 0);

    VkLayerProperties layers[8];
    count = LENGTH(layers);
    OK(vkEnumerateDeviceLayerProperties(physical, &count, layers));
    for (uint32_t i = 0; i < count; i++)
        SAY("layer=%s", layers[i].layerName);

    VkPhysicalDeviceToolProperties tools[4];
    for (count = 0; count < LENGTH(tools); count++)
        tools[count] = *INFO(VkPhysicalDeviceToolProperties, PHYSICAL_DEVICE_TOOL_PROPERTIES);
    PFN_vkGetPhysicalDeviceToolProperties list_tools =
        (PFN_vkGetPhysicalDeviceToolProperties)vkGetInstanceProcAddr(
            instance, "vkGetPhysicalDeviceToolPropertiesEXT");
    uint32_t announced = 99;
    OK(list_tools(physical, &announced, NULL));
    OK(list_tools(physical, &count, tools));
    require(count == announced, "as many tools as announced");
    SAY("short-of-tools=%d", list_tools(physical, &(uint32_t){count - 1}, tools));
    for (uint32_t i = 0; i < count; i++)
        SAY("tool=%s", tools[i].layer);
}

static void print_memory(void)
{
    VkPhysicalDeviceMemoryProperties memory;
    vkGetPhysicalDeviceMemoryProperties(physical, &memory);
    for (uint32_t i = 0; i < memory.memoryTypeCount; i++) {
        const VkMemoryHeap *heap = &memory.memoryHeaps[memory.memoryTypes[i].heapIndex];
        SAY("memory-type=%u,%u,%llu", memory.memoryTypes[i].propertyFlags, heap->flags,
            (unsigned long long)heap->size);
    }
    for (int protected = 0; protected < 2; protected++) {
        VkImageCreateInfo info = image_info(protected, FORMAT);
        VkMemoryRequirements2 *needs = INFO(VkMemoryRequirements2, MEMORY_REQUIREMENTS_2),
                              unmade = *needs;
        vkGetImageMemoryRequirements2(device,
                                      INFO(VkImageMemoryRequirementsInfo2,
                                           IMAGE_MEMORY_REQUIREMENTS_INFO_2,
                                           .image = CREATE(Image, &info)),
                                      needs);
        SAY("type-bits=%u", needs->memoryRequirements.memoryTypeBits);
        if (variant("unmade")) {
            vkGetDeviceImageMemoryRequirements(device,
                                               INFO(VkDeviceImageMemoryRequirements,
                                                    DEVICE_IMAGE_MEMORY_REQUIREMENTS,
                                                    .pCreateInfo = &info),
                                               &unmade);
            SAY("unmade-bits=%u", unmade.memoryRequirements.memoryTypeBits);
        }
    }
}

static void offers(void)
{
    print_features();
    print_lists();
    print_memory();
}

static void exports(void)
{
    void *library = dlopen("./layer/libVkLayer_pplay.so", RTLD_NOW | RTLD_NOLOAD);
    require(library, "the layer");
    uint64_t (*count)(void) = dlsym(library, "pplay_layer_violation_count");
    size_t (*last)(char *, size_t) = dlsym(library, "pplay_layer_last_violation");
    char text[1024], cut[10];
    require(last(text, sizeof text) == strlen(text) && last(cut, sizeof cut) == last(NULL, 0),
            "its length");
    SAY("count=%d\nlast=%s\ncut=%s", (int)count(), text, cut);
    dlclose(library);
}

const Scenario offer_scenarios[] = {{"offers", offers}, {"exports", exports}, {0}};
