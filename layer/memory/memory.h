/* Device memory, and its first contents. */
#pragma once

#include "core/layer.h"

/* What memory holds unless it was asked to be zero, so that a missing clear shows. */
#define PATTERN_BYTE 0xA5

typedef struct {
    Object object;
    VkDeviceSize size;
    bool zeroed;      /* allocated with the zero flag */
    bool ever_mapped; /* so the program may have zeroed it by itself */
} Memory;

/* Allocates from the driver and sets every byte, if the memory can be mapped or covered by a
 * buffer. `info` names an offered memory type. */
VkResult allocate_filled(Device *device, const VkMemoryAllocateInfo *info, uint8_t byte,
                         const VkAllocationCallbacks *allocator, VkDeviceMemory *memory);
