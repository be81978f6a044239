#include "imitate/capture.h"

#include "emulate/own_commands.h"
#include "memory/clears.h"

/* The protected image itself is cleared. A program that keeps the rules cannot read it to find
 * out. */
VkResult black_out_protected(const Queue *queue, VkPresentInfoKHR *info)
{
    Device *device = queue->device;
    if (!has_profile(device->instance, PROFILE_CAPTURE))
        return VK_SUCCESS;
    OwnCommands own = {0};
    for (uint32_t i = 0; i < info->swapchainCount; i++) {
        if (!is_protected(FIND(device, SWAPCHAIN_KHR, info->pSwapchains[i])))
            continue;
        VkResult result = own.handle ? VK_SUCCESS : begin_own_commands(device, queue->driver, &own);
        if (result != VK_SUCCESS)
            return result;
        record_opaque_black(device, own.handle, info->pSwapchains[i], info->pImageIndices[i]);
    }
    if (!own.handle)
        return VK_SUCCESS;
    VkResult result = run_own_commands(&own, info->waitSemaphoreCount, info->pWaitSemaphores);
    info->waitSemaphoreCount = 0;
    return result;
}

/* SwiftShader shares its images with the X server, and hands one out again before the server has
 * read it. Asking for the window's size is a round trip on the same connection. */
void wait_until_shown_black(const Device *device, VkSurfaceKHR surface)
{
    if (has_profile(device->instance, PROFILE_CAPTURE))
        device->instance->next.GetPhysicalDeviceSurfaceCapabilitiesKHR(
            device->physical, surface, &(VkSurfaceCapabilitiesKHR){0});
}
