/* What the device offers under a profile, and what a program enables of it. */
#pragma once

#include "core/layer.h"

Features offered_features(const Instance *instance);

/* These note what the program enables, and leave in `info` only what the driver should see. */
VkResult take_features(Device *device, Scratch *scratch, VkDeviceCreateInfo *info);
VkResult take_extensions(Device *device, Scratch *scratch, VkDeviceCreateInfo *info);
