/* The layer's records of buffers, images, views and swapchains. */
#pragma once

#include "memory/memory.h"

/* The sparse flags of buffers have the same values. */
#define SPARSE_FLAGS \
    (VK_IMAGE_CREATE_SPARSE_BINDING_BIT | VK_IMAGE_CREATE_SPARSE_RESIDENCY_BIT | \
     VK_IMAGE_CREATE_SPARSE_ALIASED_BIT)

typedef struct {
    Object object;
    VkDeviceMemory substitutes[3]; /* one for each plane, in place of refused memory */
    VkDeviceMemory memory;
    Parts parts;       /* of that memory */
    VkDeviceSize size; /* 0 where the layer does not need it */
    /* Images only: */
    VkFormat format;
    uint32_t levels, layers;
    uint32_t barrier_layers; /* how many a barrier must name to cover the image */
    bool linear;             /* and not itself made in the zero layout */
    VkExtent3D extent;
    bool compressed, can_be_zeroed; /* by a copy if it is compressed, else by a clear */
} Resource;

typedef struct {
    Object object;
    VkSurfaceKHR surface;
    bool out_of_date;   /* it stays so, as after a real resize */
    bool usage_added;   /* the layer gave its images TRANSFER_DST usage, to clear them */
    uint64_t uncleared; /* a bit for each image that must be cleared when it is acquired */
} Swapchain;

/* The buffer or image behind a view. Its type is VK_OBJECT_TYPE_UNKNOWN for a null view. */
Reference viewed_resource(Device *device, VkObjectType view_type, uint64_t view);

/* These return the create infos as the driver should see them. */
VkBufferCreateInfo buffer_info_for_driver(const VkBufferCreateInfo *info);
VkImageCreateInfo image_info_for_driver(Device *device, const VkImageCreateInfo *info);

/* Notes that the program may write zeros to a buffer or image, and so prepare its memory for
 * another image that starts in the zero layout. `resource` may be NULL. */
void note_possible_zeros(Device *device, const Object *resource);
