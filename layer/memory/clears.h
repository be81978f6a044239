/* Records the commands that the layer adds to overwrite an image. */
#pragma once

#include "core/layer.h"

typedef struct {
    VkImage image;
    VkImageSubresourceRange range;
    VkImageLayout layout;
} Clear;

/* Zeroes a whole image whose record has `can_be_zeroed`, and leaves it in the layout that it was
 * in. */
void record_zeroing(Device *device, VkCommandBuffer commands, Clear clear);

/* Clears an acquired swapchain image, and leaves it ready to present. */
void record_opaque_black(Device *device, VkCommandBuffer commands, VkSwapchainKHR swapchain,
                         uint32_t index);
