/* Buffers, images and their views. */
#pragma once

#include "core/layer.h"

/* They have the same values for buffers. */
#define SPARSE_FLAGS \
    (VK_IMAGE_CREATE_SPARSE_BINDING_BIT | VK_IMAGE_CREATE_SPARSE_RESIDENCY_BIT | \
     VK_IMAGE_CREATE_SPARSE_ALIASED_BIT)

typedef struct {
    Object object;
    VkDeviceMemory stand_ins[3]; /* bound, plane by plane, in place of memory that was refused */
    /* Images only: */
    VkFormat format;
    uint32_t levels, layers;
    VkExtent3D extent;
    bool compressed, can_be_zeroed; /* by a copy if it is compressed, else by a clear */
    VkDeviceMemory memory;
} Resource;

/* The buffer or image behind a view. Its type is VK_OBJECT_TYPE_UNKNOWN for a null view. */
Reference viewed_resource(Device *device, VkObjectType view_type, uint64_t view);

/* The create infos as the driver should see them. */
VkBufferCreateInfo plain_buffer_info(const VkBufferCreateInfo *info);
VkImageCreateInfo plain_image_info(const Device *device, const VkImageCreateInfo *info);

/* Reports an image that leaves the zero layout on memory that nothing has zeroed. Returns whether
 * the layer zeroed it. `commands` is the command buffer's record, or NULL. */
bool check_zeroed(Device *device, const void *commands, const Resource *image);
