/* The layer's record of device memory, and the ways to allocate it. */
#pragma once

#include "core/layer.h"

/* New memory is filled with this unless it was asked to be zero, so that a missing clear shows. */
#define PATTERN_BYTE 0xA5

/* A set of the 64 equal parts of an allocation, with one bit for each. */
typedef uint64_t Parts;
#define ALL_PARTS UINT64_MAX

typedef struct {
    Object object;
    VkDeviceSize size;
    uint32_t type_index;        /* among the types that the layer offers */
    bool mappable;              /* by the layer, if not by the program */
    bool zeroed;                /* allocated with the zero flag */
    bool shared;                /* imported or exportable, so another process may be using it */
    bool ever_mapped;           /* by the program */
    _Atomic Parts maybe_zeroed; /* the parts to which the program may have written zeros */
} Memory;

/* Allocates from the driver and sets every byte, if the memory can be mapped or covered by a
 * buffer. `info` names one of the memory types that the layer offers. */
VkResult allocate_filled(Device *device, const VkMemoryAllocateInfo *info, uint8_t byte,
                         const VkAllocationCallbacks *allocator, VkDeviceMemory *memory);

/* Like allocate_filled, for the layer's own use. `needs` are the requirements that the driver
 * gave. */
VkResult allocate_own(Device *device, const VkMemoryRequirements *needs, uint8_t byte,
                      VkDeviceMemory *memory);

/* Allocates memory that holds no earlier data, without making untouched pages resident. */
VkResult allocate_unfilled(Device *device, const VkMemoryAllocateInfo *info,
                           const VkAllocationCallbacks *allocator, VkDeviceMemory *memory);

/* Overwrites memory that is about to be freed, if the driver can map it. */
void wipe(Device *device, const Memory *memory);

/* Imports memory and leaves its contents alone. It refuses a payload that differs in protection
 * from what was exported. */
VkResult allocate_imported(Device *device, const VkMemoryAllocateInfo *info, bool protected,
                           const VkAllocationCallbacks *allocator, VkDeviceMemory *memory);

static inline bool driver_can_map(const Device *device, uint32_t offered_type)
{
    const MemoryTypes *types = &device->memory;
    return types->driver.memoryTypes[types->backing[offered_type]].propertyFlags &
           VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT;
}
