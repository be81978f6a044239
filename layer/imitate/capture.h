/* The capture profile: the screen shows what a recorder would get from protected hardware. */
#pragma once

#include "emulate/queues.h"

/* Under the capture profile, clears the protected images of a present to black. The clear waits for
 * the present's semaphores, so they are removed from `info`. */
VkResult black_out_protected(const Queue *queue, VkPresentInfoKHR *info);

/* Called after a protected present. It blocks until the X server has read the black image, so that
 * the next frame cannot be drawn into it first. */
void wait_until_shown_black(const Device *device, VkSurfaceKHR surface);
