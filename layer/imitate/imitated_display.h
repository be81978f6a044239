/* Imitates a FIFO display with a refresh rate. It replaces some entries of the dispatch table, so
 * the rest of the layer sees a driver that has such a display. Without `display_hz` these functions
 * do nothing. */
#pragma once

#include "core/layer.h"

/* In imitated_display_offers.c: VK_KHR_present_id and VK_KHR_present_wait. */
void offer_present_wait(Instance *instance);
void take_present_wait(const Instance *instance, Scratch *scratch, VkDeviceCreateInfo *info);

void imitate_display(Device *device);
