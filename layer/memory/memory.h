/* Device memory, and its first contents. */
#pragma once

#include "core/layer.h"

/* What memory holds unless it was asked to be zero, so that a missing clear shows. */
#define PATTERN_BYTE 0xA5

typedef struct {
    Object object;
    VkDeviceSize size;
    uint32_t type_index; /* among the types that the layer offers */
    bool mappable;       /* as the driver sees it */
    bool zeroed;         /* allocated with the zero flag */
    bool ever_mapped;    /* so the program may have zeroed it by itself */
} Memory;

/* Allocates from the driver and sets every byte, if the memory can be mapped or covered by a
 * buffer. `info` names an offered memory type. */
VkResult allocate_filled(Device *device, const VkMemoryAllocateInfo *info, uint8_t byte,
                         const VkAllocationCallbacks *allocator, VkDeviceMemory *memory);

/* The same for memory that only the layer knows of. `needs` are the driver's. */
VkResult allocate_own(Device *device, const VkMemoryRequirements *needs, uint8_t byte,
                      VkDeviceMemory *memory);

/* Allocates without making untouched pages resident, yet without what earlier memory held. */
VkResult allocate_unfilled(Device *device, const VkMemoryAllocateInfo *info,
                           const VkAllocationCallbacks *allocator, VkDeviceMemory *memory);

/* Imports, unless the payload was exported from the other side of the boundary. */
VkResult allocate_imported(Device *device, const VkMemoryAllocateInfo *info, bool protected,
                           const VkAllocationCallbacks *allocator, VkDeviceMemory *memory);

static inline bool driver_can_map(const Device *device, uint32_t offered_type)
{
    const MemoryTypes *types = &device->memory;
    return types->driver.memoryTypes[types->backing[offered_type]].propertyFlags &
           VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT;
}
