/* The memory types that a program sees, each backed by one of the driver's. */
#pragma once

#include <stdbool.h>

#include "core/newer_vulkan.h"

#define SMALL_HEAP_BYTES ((VkDeviceSize)64 << 20)

typedef struct {
    VkPhysicalDeviceMemoryProperties offered, driver;
    uint32_t backing[VK_MAX_MEMORY_TYPES];
    uint32_t protected_bits;
    uint32_t mappable_bits; /* the types that the layer fills by mapping them */
} MemoryTypes;

void list_memory_types(VkPhysicalDevice physical, MemoryTypes *types);

/* Turns the driver's memoryTypeBits into the bits of all offered types that those types back. */
uint32_t offered_type_bits(const MemoryTypes *types, uint32_t driver_bits);
