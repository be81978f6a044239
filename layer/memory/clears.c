#include "memory/clears.h"

#include "memory/memory.h"
#include "memory/resources.h"

#define WRITABLE VK_IMAGE_LAYOUT_TRANSFER_DST_OPTIMAL
#define READABLE VK_IMAGE_LAYOUT_TRANSFER_SRC_OPTIMAL
#define SWIFTSHADER_VENDOR 0x1AE0

/* The side of a tile of zeros, in texels: a multiple of the side of every compressed block. No
 * compressed format takes more than one byte for each texel. */
#define TILE 480

static void change_layout(Device *device, VkCommandBuffer commands, const Clear *clear,
                          VkImageLayout from, VkImageLayout to)
{
    VkImageMemoryBarrier barrier = {
        VK_STRUCTURE_TYPE_IMAGE_MEMORY_BARRIER,
        NULL,
        VK_ACCESS_MEMORY_WRITE_BIT,
        VK_ACCESS_MEMORY_READ_BIT | VK_ACCESS_MEMORY_WRITE_BIT,
        from,
        to,
        VK_QUEUE_FAMILY_IGNORED,
        VK_QUEUE_FAMILY_IGNORED,
        clear->image,
        clear->range,
    };
    device->next.CmdPipelineBarrier(commands, VK_PIPELINE_STAGE_ALL_COMMANDS_BIT,
                                    VK_PIPELINE_STAGE_ALL_COMMANDS_BIT, 0, 0, NULL, 0, NULL, 1,
                                    &barrier);
}

static void release_own(Device *device, Object *object)
{
    if (object->type == VK_OBJECT_TYPE_BUFFER) {
        device->next.DestroyBuffer(device->handle, device->zeros, NULL);
        device->zeros = VK_NULL_HANDLE;
    } else {
        device->next.DestroyImage(device->handle, device->sink, NULL);
        device->sink = VK_NULL_HANDLE;
    }
    device->next.FreeMemory(device->handle, ((Resource *)object)->memory, NULL);
}

/* Makes a zeroed buffer or image that lives as long as the device. It stays null on failure. */
#define CREATE_OWN(Name, type, member, info) \
    do { \
        if (device->member || \
            device->next.Create##Name(device->handle, info, NULL, &device->member) != VK_SUCCESS) \
            break; \
        Resource *record = object_add(device, type, ID(device->member), sizeof *record, NULL); \
        record->object.release = release_own; \
        VkMemoryRequirements needs; \
        device->next.Get##Name##MemoryRequirements(device->handle, device->member, &needs); \
        if (allocate_own(device, &needs, 0, &record->memory) != VK_SUCCESS || \
            device->next.Bind##Name##Memory(device->handle, device->member, record->memory, 0) != \
                VK_SUCCESS) \
            object_remove(device, type, ID(device->member)); \
    } while (0)

/* Makes the tile of zeros to copy from, and the one-texel image to blit to, if they do not exist
 * yet. */
static bool has_zeros_and_sink(Device *device)
{
    static const VkBufferCreateInfo tile = {
        .sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO,
        .size = TILE * TILE,
        .usage = VK_BUFFER_USAGE_TRANSFER_SRC_BIT,
    };
    static const VkImageCreateInfo texel = {
        .sType = VK_STRUCTURE_TYPE_IMAGE_CREATE_INFO,
        .imageType = VK_IMAGE_TYPE_2D,
        .format = VK_FORMAT_R8G8B8A8_UNORM,
        .extent = {1, 1, 1},
        .mipLevels = 1,
        .arrayLayers = 1,
        .samples = VK_SAMPLE_COUNT_1_BIT,
        .usage = VK_IMAGE_USAGE_TRANSFER_DST_BIT,
    };
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&lock);
    CREATE_OWN(Buffer, VK_OBJECT_TYPE_BUFFER, zeros, &tile);
    CREATE_OWN(Image, VK_OBJECT_TYPE_IMAGE, sink, &texel);
    bool made = device->zeros && device->sink;
    pthread_mutex_unlock(&lock);
    return made;
}

static uint32_t at_level(uint32_t size, uint32_t level)
{
    return size >> level ? size >> level : 1;
}

static uint32_t tile_from(uint32_t start, uint32_t size)
{
    return size - start < TILE ? size - start : TILE;
}

/* A compressed image cannot be cleared, so zeros are copied to it tile by tile. */
static void copy_zeros(Device *device, VkCommandBuffer commands, VkImage handle,
                       const Resource *image)
{
    VkBufferImageCopy *tiles = NULL;
    uint32_t count = 0;
    for (uint32_t level = 0; level < image->levels; level++) {
        uint32_t width = at_level(image->extent.width, level);
        uint32_t height = at_level(image->extent.height, level);
        uint32_t depth = at_level(image->extent.depth, level);
        for (uint32_t slice = 0; slice < image->layers * depth; slice++)
            for (uint32_t y = 0; y < height; y += TILE)
                for (uint32_t x = 0; x < width; x += TILE)
                    APPEND(tiles, count,
                           (VkBufferImageCopy){
                               .imageSubresource = {VK_IMAGE_ASPECT_COLOR_BIT, level, slice / depth,
                                                    1},
                               .imageOffset = {(int32_t)x, (int32_t)y, (int32_t)(slice % depth)},
                               .imageExtent = {tile_from(x, width), tile_from(y, height), 1},
                           });
    }
    device->next.CmdCopyBufferToImage(commands, device->zeros, handle, WRITABLE, count, tiles);
    free(tiles);
}

/* SwiftShader samples a decoded copy of a compressed image. It updates that copy for a draw or a
 * blit that follows a write, but never for a dispatch. So this blits one texel of each level and
 * layer. Returns the image's new layout. */
static VkImageLayout refresh_decoded_copy(Device *device, VkCommandBuffer commands,
                                          const Clear *clear, const Resource *image)
{
    VkPhysicalDeviceProperties driver;
    VkFormatProperties format;
    device->instance->next.GetPhysicalDeviceProperties(device->physical, &driver);
    device->instance->next.GetPhysicalDeviceFormatProperties(device->physical, image->format,
                                                             &format);
    if (driver.vendorID != SWIFTSHADER_VENDOR ||
        !(format.optimalTilingFeatures & VK_FORMAT_FEATURE_BLIT_SRC_BIT))
        return WRITABLE;

    SCRATCH(scratch);
    uint32_t count = image->levels * image->layers;
    VkImageBlit *corners = SCRATCH_ARRAY(&scratch, VkImageBlit, count);
    for (uint32_t i = 0; i < count; i++)
        corners[i] =
            (VkImageBlit){{VK_IMAGE_ASPECT_COLOR_BIT, i / image->layers, i % image->layers, 1},
                          {{0}, {1, 1, 1}},
                          {VK_IMAGE_ASPECT_COLOR_BIT, 0, 0, 1},
                          {{0}, {1, 1, 1}}};
    Clear sink = {.image = device->sink, .range = {VK_IMAGE_ASPECT_COLOR_BIT, 0, 1, 0, 1}};
    change_layout(device, commands, &sink, VK_IMAGE_LAYOUT_UNDEFINED, WRITABLE);
    change_layout(device, commands, clear, WRITABLE, READABLE);
    device->next.CmdBlitImage(commands, clear->image, READABLE, sink.image, WRITABLE, count,
                              corners, VK_FILTER_NEAREST);
    return READABLE;
}

void record_zeroing(Device *device, VkCommandBuffer commands, Clear clear)
{
    const Resource *image = FIND(device, IMAGE, clear.image);
    if (image->compressed && !has_zeros_and_sink(device)) {
        say("cannot zero a compressed image: out of memory");
        return;
    }
    VkImageLayout layout = WRITABLE;
    change_layout(device, commands, &clear, clear.layout, layout);
    if (image->compressed) {
        copy_zeros(device, commands, clear.image, image);
        layout = refresh_decoded_copy(device, commands, &clear, image);
    } else if (clear.range.aspectMask & VK_IMAGE_ASPECT_COLOR_BIT) {
        device->next.CmdClearColorImage(commands, clear.image, layout, &(VkClearColorValue){0}, 1,
                                        &clear.range);
    } else {
        device->next.CmdClearDepthStencilImage(commands, clear.image, layout,
                                               &(VkClearDepthStencilValue){0}, 1, &clear.range);
    }
    change_layout(device, commands, &clear, layout, clear.layout);
}

static VkImage swapchain_image(Device *device, VkSwapchainKHR swapchain, uint32_t index)
{
    SCRATCH(scratch);
    uint32_t count = 0;
    device->next.GetSwapchainImagesKHR(device->handle, swapchain, &count, NULL);
    VkImage *images = SCRATCH_ARRAY(&scratch, VkImage, count);
    device->next.GetSwapchainImagesKHR(device->handle, swapchain, &count, images);
    return index < count ? images[index] : VK_NULL_HANDLE;
}

void record_opaque_black(Device *device, VkCommandBuffer commands, VkSwapchainKHR swapchain,
                         uint32_t index)
{
    Clear clear = {
        swapchain_image(device, swapchain, index),
        {VK_IMAGE_ASPECT_COLOR_BIT, 0, 1, 0, VK_REMAINING_ARRAY_LAYERS},
        VK_IMAGE_LAYOUT_PRESENT_SRC_KHR,
    };
    change_layout(device, commands, &clear, VK_IMAGE_LAYOUT_UNDEFINED, WRITABLE);
    device->next.CmdClearColorImage(commands, clear.image, WRITABLE,
                                    &(VkClearColorValue){.float32 = {0, 0, 0, 1}}, 1, &clear.range);
    change_layout(device, commands, &clear, WRITABLE, clear.layout);
}
