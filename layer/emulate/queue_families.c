/* Offers protected queue families, and maps the queues that a program requests onto the
 * driver's. */
#include "emulate/queues.h"
#include "imitate/imitated_gpu.h"

static void offer(const Instance *instance, VkQueueFamilyProperties *family)
{
    const VkQueueFlags general =
        VK_QUEUE_GRAPHICS_BIT | VK_QUEUE_COMPUTE_BIT | VK_QUEUE_TRANSFER_BIT;
    const VkQueueFlags video = VK_QUEUE_VIDEO_DECODE_BIT_KHR | 0x40 /* encode */;
    family->queueFlags &= ~VK_QUEUE_PROTECTED_BIT;
    if (family->queueFlags & general && !(family->queueFlags & video)) {
        family->queueFlags |= VK_QUEUE_PROTECTED_BIT;
        if (family->queueCount < 2)
            family->queueCount = 2;
    }
    if (has_profile(instance, PROFILE_ONE_QUEUE))
        family->queueCount = 1;
    if (imitates_gpu(instance) && family->timestampValidBits)
        family->timestampValidBits = IMITATED_TIMESTAMP_BITS;
}

static void GetPhysicalDeviceQueueFamilyProperties(VkPhysicalDevice physical, uint32_t *count,
                                                   VkQueueFamilyProperties *families)
{
    const Instance *instance = instance_of(physical);
    instance->next.GetPhysicalDeviceQueueFamilyProperties(physical, count, families);
    for (uint32_t i = 0; families && i < *count; i++)
        offer(instance, &families[i]);
}

static void GetPhysicalDeviceQueueFamilyProperties2(VkPhysicalDevice physical, uint32_t *count,
                                                    VkQueueFamilyProperties2 *families)
{
    const Instance *instance = instance_of(physical);
    instance->next.GetPhysicalDeviceQueueFamilyProperties2(physical, count, families);
    for (uint32_t i = 0; families && i < *count; i++)
        offer(instance, &families[i].queueFamilyProperties);
}

VkQueueFamilyProperties driver_family(const Device *device, uint32_t family)
{
    SCRATCH(scratch);
    uint32_t count = 0;
    device->instance->next.GetPhysicalDeviceQueueFamilyProperties(device->physical, &count, NULL);
    VkQueueFamilyProperties *families = SCRATCH_ARRAY(&scratch, VkQueueFamilyProperties, count);
    device->instance->next.GetPhysicalDeviceQueueFamilyProperties(device->physical, &count,
                                                                  families);
    return family < count ? families[family] : (VkQueueFamilyProperties){0};
}

static bool admit_request(Device *device, const VkDeviceQueueCreateInfo *request, uint32_t total)
{
    VkQueueFamilyProperties family = driver_family(device, request->queueFamilyIndex);
    offer(device->instance, &family);
    bool protected = request->flags & VK_DEVICE_QUEUE_CREATE_PROTECTED_BIT;
    if (protected && !device->enabled.protected_memory)
        VIOLATION(device, "VUID-VkDeviceQueueCreateInfo-flags-02861",
                  "a protected queue needs the protectedMemory feature", NULL);
    else if (protected && !(family.queueFlags & VK_QUEUE_PROTECTED_BIT))
        VIOLATION(device, "VUID-VkDeviceQueueCreateInfo-flags-06449",
                  "this family has no protected queues", NULL);
    else if (total > family.queueCount)
        VIOLATION(
            device, "VUID-VkDeviceCreateInfo-pQueueCreateInfos-06755",
            "more queues are requested, protected and unprotected together, than the family has",
            NULL);
    else
        return true;
    return false;
}

VkResult merge_queue_requests(Device *device, Scratch *scratch, VkDeviceCreateInfo *info)
{
    VkDeviceQueueCreateInfo *merged =
        SCRATCH_ARRAY(scratch, VkDeviceQueueCreateInfo, info->queueCreateInfoCount);
    uint32_t merged_count = 0;
    for (uint32_t i = 0; i < info->queueCreateInfoCount; i++) {
        const VkDeviceQueueCreateInfo *request = &info->pQueueCreateInfos[i];
        VkDeviceQueueCreateInfo *family = merged;
        while (family < merged + merged_count &&
               family->queueFamilyIndex != request->queueFamilyIndex)
            family++;
        if (family == merged + merged_count) {
            merged[merged_count++] = *request;
            family->queueCount = 0;
        }
        uint32_t total = family->queueCount + request->queueCount;
        if (!admit_request(device, request, total))
            return VK_ERROR_INITIALIZATION_FAILED;

        float *priorities = SCRATCH_ARRAY(scratch, float, total);
        for (uint32_t j = 0; j < total; j++)
            priorities[j] = j < family->queueCount
                                ? family->pQueuePriorities[j]
                                : request->pQueuePriorities[j - family->queueCount];
        family->pQueuePriorities = priorities;
        family->queueCount = total;
        family->flags = (family->flags | request->flags) & ~VK_DEVICE_QUEUE_CREATE_PROTECTED_BIT;
    }
    for (uint32_t i = 0; i < merged_count; i++) {
        uint32_t available = driver_family(device, merged[i].queueFamilyIndex).queueCount;
        if (merged[i].queueCount > available)
            merged[i].queueCount = available;
    }
    info->pQueueCreateInfos = merged;
    info->queueCreateInfoCount = merged_count;
    return VK_SUCCESS;
}

const Hook queue_family_hooks[] = {
    HOOK(GetPhysicalDeviceQueueFamilyProperties),
    HOOK(GetPhysicalDeviceQueueFamilyProperties2),
    END_OF_HOOKS,
};
