/* Presents to a headless surface, and recovers as a well-behaved program does. */
#include "rig.h"

static VkResult create_swapchain(VkSurfaceKHR surface, bool protected, VkSwapchainKHR *swapchain)
{
    VkSurfaceProtectedCapabilitiesKHR *protection =
        INFO(VkSurfaceProtectedCapabilitiesKHR, SURFACE_PROTECTED_CAPABILITIES_KHR);
    VkSurfaceCapabilities2KHR *limits =
        INFO(VkSurfaceCapabilities2KHR, SURFACE_CAPABILITIES_2_KHR, .pNext = protection);
    OK(vkGetPhysicalDeviceSurfaceCapabilities2KHR(physical,
                                                  INFO(VkPhysicalDeviceSurfaceInfo2KHR,
                                                       PHYSICAL_DEVICE_SURFACE_INFO_2_KHR,
                                                       .surface = surface),
                                                  limits));
    SAY("supported=%d", protection->supportsProtected);
    VkResult result = vkCreateSwapchainKHR(
        device,
        INFO(VkSwapchainCreateInfoKHR, SWAPCHAIN_CREATE_INFO_KHR,
             .flags = protected ? VK_SWAPCHAIN_CREATE_PROTECTED_BIT_KHR : 0, .surface = surface,
             .minImageCount = 2, .imageFormat = VK_FORMAT_B8G8R8A8_UNORM,
             .imageExtent = {SIDE, SIDE}, .imageArrayLayers = 1,
             .imageUsage = VK_IMAGE_USAGE_TRANSFER_DST_BIT |
                           (variant("first-image") ? VK_IMAGE_USAGE_TRANSFER_SRC_BIT : 0),
             .preTransform = VK_SURFACE_TRANSFORM_IDENTITY_BIT_KHR,
             .compositeAlpha = VK_COMPOSITE_ALPHA_OPAQUE_BIT_KHR,
             .presentMode = VK_PRESENT_MODE_FIFO_KHR),
        NULL, swapchain);
    if (result == VK_SUCCESS)
        LATER(vkDestroySwapchainKHR, *swapchain);
    return result;
}

static VkResult frame(VkSwapchainKHR swapchain)
{
    VkSemaphore acquired = CREATE(Semaphore, INFO(VkSemaphoreCreateInfo, SEMAPHORE_CREATE_INFO));
    VkSemaphore drawn = CREATE(Semaphore, INFO(VkSemaphoreCreateInfo, SEMAPHORE_CREATE_INFO));
    VkImage images[8];
    uint32_t index;
    OK(vkGetSwapchainImagesKHR(device, swapchain, &index, NULL));
    OK(vkGetSwapchainImagesKHR(device, swapchain, &index, images));
    VkResult result =
        vkAcquireNextImageKHR(device, swapchain, UINT64_MAX, acquired, VK_NULL_HANDLE, &index);
    SAY("step=acquire %d", result);
    if (result < 0) {
        require(vkAcquireNextImageKHR(device, swapchain, UINT64_MAX, acquired, VK_NULL_HANDLE,
                                      &index) == result,
                "no cure but a new swapchain");
        return result;
    }
    const VkImageLayout writable = VK_IMAGE_LAYOUT_TRANSFER_DST_OPTIMAL;
    VkCommandBuffer commands = begin(commands_side);
    transition(commands, images[index], VK_IMAGE_ASPECT_COLOR_BIT, VK_IMAGE_LAYOUT_UNDEFINED,
               writable);
    vkCmdClearColorImage(commands, images[index], writable, &(VkClearColorValue){0}, 1,
                         &(VkImageSubresourceRange){VK_IMAGE_ASPECT_COLOR_BIT, 0, 1, 0, 1});
    transition(commands, images[index], VK_IMAGE_ASPECT_COLOR_BIT, writable,
               VK_IMAGE_LAYOUT_PRESENT_SRC_KHR);
    end(commands);
    OK(vkQueueSubmit(
        protected_queue, 1,
        INFO(VkSubmitInfo, SUBMIT_INFO,
             .pNext = INFO(VkProtectedSubmitInfo, PROTECTED_SUBMIT_INFO,
                           .protectedSubmit = commands_side),
             .waitSemaphoreCount = 1, .pWaitSemaphores = &acquired,
             .pWaitDstStageMask = &(VkPipelineStageFlags){VK_PIPELINE_STAGE_ALL_COMMANDS_BIT},
             .commandBufferCount = 1, .pCommandBuffers = &commands, .signalSemaphoreCount = 1,
             .pSignalSemaphores = &drawn),
        VK_NULL_HANDLE));
    VkResult own;
    result = vkQueuePresentKHR(plain_queue, INFO(VkPresentInfoKHR, PRESENT_INFO_KHR,
                                                 .waitSemaphoreCount = 1, .pWaitSemaphores = &drawn,
                                                 .swapchainCount = 1, .pSwapchains = &swapchain,
                                                 .pImageIndices = &index, .pResults = &own));
    require(own == result, "the swapchain's own result");
    SAY("step=present %d", result);
    OK(vkDeviceWaitIdle(device));
    return result;
}

static VkSurfaceKHR make_surface(void)
{
    VkSurfaceKHR surface;
    OK(((PFN_vkCreateHeadlessSurfaceEXT)vkGetInstanceProcAddr(instance,
                                                              "vkCreateHeadlessSurfaceEXT"))(
        instance, INFO(VkHeadlessSurfaceCreateInfoEXT, HEADLESS_SURFACE_CREATE_INFO_EXT), NULL,
        &surface));
    return surface;
}

/* An image of the third side is made for a swapchain of the second, and bound to it. With "+bind"
 * the swapchain is named only then. */
static void alias(void)
{
    VkSurfaceKHR surface = make_surface();
    VkSwapchainKHR swapchain;
    OK(create_swapchain(surface, source_side, &swapchain));
    VkImageCreateInfo info = image_info(target_side, VK_FORMAT_B8G8R8A8_UNORM);
    info.usage = VK_IMAGE_USAGE_TRANSFER_DST_BIT;
    const void *named = INFO(VkImageSwapchainCreateInfoKHR, IMAGE_SWAPCHAIN_CREATE_INFO_KHR,
                             .swapchain = swapchain);
    info.pNext = variant("bind") ? NULL : named;
    VkImage image;
    VkResult result = vkCreateImage(device, &info, NULL, &image);
    if (result == VK_SUCCESS) {
        LATER(vkDestroyImage, image);
        result = vkBindImageMemory2(
            device, 1,
            INFO(VkBindImageMemoryInfo, BIND_IMAGE_MEMORY_INFO, .image = image,
                 .pNext = INFO(VkBindImageMemorySwapchainInfoKHR,
                               BIND_IMAGE_MEMORY_SWAPCHAIN_INFO_KHR, .swapchain = swapchain)));
    }
    SAY("result=%d", result);
    destroy_all();
    vkDestroySurfaceKHR(instance, surface, NULL);
}

/* Draws one frame, or with "+several" six. The third side is the swapchain's. */
static void present(void)
{
    VkSurfaceKHR surface = make_surface();
    VkSwapchainKHR swapchain = VK_NULL_HANDLE;
    for (int i = variant("several") ? 6 : 1; i > 0; i--) {
        if (!swapchain && create_swapchain(surface, target_side, &swapchain) != VK_SUCCESS)
            break;
        if (frame(swapchain) < 0) {
            destroy_all();
            swapchain = VK_NULL_HANDLE;
        }
    }
    destroy_all();
    vkDestroySurfaceKHR(instance, surface, NULL);
}

/* Shows what an unprotected swapchain's image holds when it is first acquired. */
static void first_image(void)
{
    VkSurfaceKHR surface = make_surface();
    VkSwapchainKHR swapchain;
    OK(create_swapchain(surface, false, &swapchain));
    VkImage images[8];
    uint32_t index;
    OK(vkGetSwapchainImagesKHR(device, swapchain, &index, NULL));
    OK(vkGetSwapchainImagesKHR(device, swapchain, &index, images));
    VkFence fence = CREATE(Fence, INFO(VkFenceCreateInfo, FENCE_CREATE_INFO));
    OK(vkAcquireNextImageKHR(device, swapchain, UINT64_MAX, VK_NULL_HANDLE, fence, &index));
    OK(vkWaitForFences(device, 1, &fence, VK_TRUE, UINT64_MAX));
    VkCommandBuffer commands = begin(false);
    transition(commands, images[index], VK_IMAGE_ASPECT_COLOR_BIT, VK_IMAGE_LAYOUT_UNDEFINED,
               GENERAL);
    run(commands, false);
    show((Thing){.image = images[index]});
    destroy_all();
    vkDestroySurfaceKHR(instance, surface, NULL);
}

const Scenario swapchain_scenarios[] = {
    {"first-image", first_image}, {"present", present}, {"alias", alias}, {0}};
