/* Commands that the layer adds to overwrite an image. It is left in the layout that it was in. */
#pragma once

#include "core/layer.h"

typedef struct {
    VkImage image;
    VkImageSubresourceRange range;
    VkImageLayout layout;
} Clear;

/* For a whole image that `can_be_zeroed`. */
void record_zeroing(Device *device, VkCommandBuffer commands, Clear clear);

/* Clears an acquired swapchain image, and leaves it ready to present. */
void record_opaque_black(Device *device, VkCommandBuffer commands, VkSwapchainKHR swapchain,
                         uint32_t index);
