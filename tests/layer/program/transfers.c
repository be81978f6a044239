/* Copies, blits, resolves, fills and clears from a source to a target. */
#include "rig.h"

#define LAYERS {VK_IMAGE_ASPECT_COLOR_BIT, 0, 0, 1}
#define EXTENT {SIDE, SIDE, 1}
#define CORNERS {{0, 0, 0}, EXTENT}
#define IMAGES \
    .srcImage = source.image, .srcImageLayout = GENERAL, .dstImage = target.image, \
    .dstImageLayout = GENERAL
#define WHOLE .srcSubresource = LAYERS, .dstSubresource = LAYERS

/* Defines a scenario that records `first`, or under "+2" `second`. */
#define TRANSFER(scenario_name, make_source, make_target, first, second) \
    static void scenario_name(void) \
    { \
        __attribute__((unused)) Thing source = make_source(source_side, SECRET); \
        Thing target = make_target(target_side, BLANK); \
        VkCommandBuffer commands = begin(commands_side); \
        if (variant("+2")) \
            second; \
        else \
            first; \
        run(commands, commands_side); \
        show(target); \
    }

static const VkBufferImageCopy pixels = {.imageSubresource = LAYERS, .imageExtent = EXTENT};
static const VkBufferImageCopy2 pixels2 = {.sType = VK_STRUCTURE_TYPE_BUFFER_IMAGE_COPY_2,
                                           .imageSubresource = LAYERS,
                                           .imageExtent = EXTENT};
static const VkClearColorValue secret_colour = {
    {0x5E / 255.0f, 0x5E / 255.0f, 0x5E / 255.0f, 0x5E / 255.0f}};

TRANSFER(copy_buffer, make_buffer, make_buffer,
         vkCmdCopyBuffer(commands, source.buffer, target.buffer, 1, &(VkBufferCopy){.size = BYTES}),
         FUNCTION(vkCmdCopyBuffer2KHR)(
             commands, INFO(VkCopyBufferInfo2, COPY_BUFFER_INFO_2, .srcBuffer = source.buffer,
                            .dstBuffer = target.buffer, .regionCount = 1,
                            .pRegions = INFO(VkBufferCopy2, BUFFER_COPY_2, .size = BYTES))))
TRANSFER(copy_image, make_image, make_image,
         vkCmdCopyImage(commands, source.image, GENERAL, target.image, GENERAL, 1,
                        &(VkImageCopy){WHOLE, .extent = EXTENT}),
         vkCmdCopyImage2(
             commands, INFO(VkCopyImageInfo2, COPY_IMAGE_INFO_2, IMAGES, .regionCount = 1,
                            .pRegions = INFO(VkImageCopy2, IMAGE_COPY_2, WHOLE, .extent = EXTENT))))
TRANSFER(buffer_to_image, make_buffer, make_image,
         vkCmdCopyBufferToImage(commands, source.buffer, target.image, GENERAL, 1, &pixels),
         vkCmdCopyBufferToImage2(commands,
                                 INFO(VkCopyBufferToImageInfo2, COPY_BUFFER_TO_IMAGE_INFO_2,
                                      .srcBuffer = source.buffer, .dstImage = target.image,
                                      .dstImageLayout = GENERAL, .regionCount = 1,
                                      .pRegions = &pixels2)))
TRANSFER(image_to_buffer, make_image, make_buffer,
         vkCmdCopyImageToBuffer(commands, source.image, GENERAL, target.buffer, 1, &pixels),
         vkCmdCopyImageToBuffer2(commands,
                                 INFO(VkCopyImageToBufferInfo2, COPY_IMAGE_TO_BUFFER_INFO_2,
                                      .srcImage = source.image, .srcImageLayout = GENERAL,
                                      .dstBuffer = target.buffer, .regionCount = 1,
                                      .pRegions = &pixels2)))
TRANSFER(blit, make_image, make_image,
         vkCmdBlitImage(commands, source.image, GENERAL, target.image, GENERAL, 1,
                        &(VkImageBlit){WHOLE, .srcOffsets = CORNERS, .dstOffsets = CORNERS},
                        VK_FILTER_NEAREST),
         vkCmdBlitImage2(commands,
                         INFO(VkBlitImageInfo2, BLIT_IMAGE_INFO_2, IMAGES, .regionCount = 1,
                              .pRegions = INFO(VkImageBlit2, IMAGE_BLIT_2, WHOLE,
                                               .srcOffsets = CORNERS, .dstOffsets = CORNERS))))
TRANSFER(resolve, make_multisampled, make_image,
         vkCmdResolveImage(commands, source.image, GENERAL, target.image, GENERAL, 1,
                           &(VkImageResolve){WHOLE, .extent = EXTENT}),
         vkCmdResolveImage2(commands, INFO(VkResolveImageInfo2, RESOLVE_IMAGE_INFO_2, IMAGES,
                                           .regionCount = 1,
                                           .pRegions = INFO(VkImageResolve2, IMAGE_RESOLVE_2, WHOLE,
                                                            .extent = EXTENT))))

static void write_buffer(void)
{
    Thing target = make_buffer(target_side, BLANK);
    VkCommandBuffer commands = begin(commands_side);
    if (variant("update"))
        vkCmdUpdateBuffer(commands, target.buffer, 0, 4, &(uint32_t){SECRET});
    else
        vkCmdFillBuffer(commands, target.buffer, 0, BYTES, SECRET);
    run(commands, commands_side);
    show(target);
}

static void clear(void)
{
    bool depth = variant("depth");
    Thing target =
        make_image_from(image_info(target_side, depth ? VK_FORMAT_D32_SFLOAT : FORMAT), BLANK);
    VkImageSubresourceRange all = {depth ? VK_IMAGE_ASPECT_DEPTH_BIT : VK_IMAGE_ASPECT_COLOR_BIT, 0,
                                   1, 0, 1};
    VkCommandBuffer commands = begin(commands_side);
    if (depth)
        vkCmdClearDepthStencilImage(commands, target.image, GENERAL,
                                    &(VkClearDepthStencilValue){1, 0}, 1, &all);
    else
        vkCmdClearColorImage(commands, target.image, GENERAL, &secret_colour, 1, &all);
    run(commands, commands_side);
    if (!depth)
        show(target);
}

static void host_copy(void)
{
    VkImageCreateInfo info = image_info(source_side, FORMAT);
    info.usage |= 0x400000; /* host transfer */
    Thing source = make_image_from(info, SECRET);
    uint32_t words[BYTES / 4] = {BLANK};
    struct {
        VkStructureType type;
        void *next, *destination;
        uint32_t row_length, height;
        VkImageSubresourceLayers layers;
        VkOffset3D offset;
        VkExtent3D extent;
    } region = {STYPE(1000270003), NULL, words, 0, 0, LAYERS, {0}, EXTENT};
    FUNCTION(vkCopyImageToMemoryEXT)(device, &(VkCopyImageToMemoryInfoEXT){STYPE(1000270004), NULL,
                                                                           0, source.image, GENERAL,
                                                                           1, (void *)&region});
    SAY("target=%08X", words[0]);
}

const Scenario transfer_scenarios[] = {
    {"copy-buffer", copy_buffer},
    {"copy-image", copy_image},
    {"buffer-to-image", buffer_to_image},
    {"image-to-buffer", image_to_buffer},
    {"blit", blit},
    {"resolve", resolve},
    {"fill", write_buffer},
    {"update", write_buffer},
    {"clear", clear},
    {"host-copy", host_copy},
    {0},
};
