/* The capture profile: the screen shows what a recorder would get from protected hardware. */
#pragma once

#include "emulate/queues.h"

/* Under the profile, makes the protected images of a present black. That uses up its semaphores,
 * so they leave `info`. */
VkResult black_out_protected(const Queue *queue, VkPresentInfoKHR *info);

/* Follows a protected present, so that nothing is drawn into an image that is yet to be shown. */
void wait_until_shown_black(const Device *device, VkSurfaceKHR surface);
