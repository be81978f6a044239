/* Decides which features and extensions a device offers, and records those that a program
 * enables. */
#pragma once

#include "core/layer.h"

Features offered_features(const Instance *instance);

/* These record what the program enables, and leave in `info` only what the driver should see. */
VkResult take_features(Device *device, Scratch *scratch, VkDeviceCreateInfo *info);
VkResult take_extensions(Device *device, Scratch *scratch, VkDeviceCreateInfo *info);
