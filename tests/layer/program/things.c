/* Memory, buffers, images and command buffers, made the legal way. */
#include "rig.h"

void name(VkObjectType type, void *handle, const char *text)
{
    PFN_vkSetDebugUtilsObjectNameEXT set = (PFN_vkSetDebugUtilsObjectNameEXT)vkGetInstanceProcAddr(
        instance, "vkSetDebugUtilsObjectNameEXT");
    OK(set(device,
           INFO(VkDebugUtilsObjectNameInfoEXT, DEBUG_UTILS_OBJECT_NAME_INFO_EXT, .objectType = type,
                .objectHandle = (uint64_t)handle, .pObjectName = text)));
}

uint32_t memory_type(uint32_t bits, bool protected, VkMemoryPropertyFlags flags)
{
    VkPhysicalDeviceMemoryProperties memory;
    vkGetPhysicalDeviceMemoryProperties(physical, &memory);
    flags |= protected ? VK_MEMORY_PROPERTY_PROTECTED_BIT : 0;
    uint32_t index = 0;
    while (index < memory.memoryTypeCount &&
           (!(bits >> index & 1) || (memory.memoryTypes[index].propertyFlags &
                                     (flags | VK_MEMORY_PROPERTY_PROTECTED_BIT)) != flags))
        index++;
    require(index < memory.memoryTypeCount, "a memory type");
    return index;
}

VkResult allocate(VkDeviceSize size, uint32_t type, const void *chain, VkDeviceMemory *memory)
{
    VkResult result =
        vkAllocateMemory(device,
                         INFO(VkMemoryAllocateInfo, MEMORY_ALLOCATE_INFO, .pNext = chain,
                              .allocationSize = size, .memoryTypeIndex = type),
                         NULL, memory);
    if (result == VK_SUCCESS)
        LATER(vkFreeMemory, *memory);
    return result;
}

VkDeviceMemory memory_for(VkMemoryRequirements needs, bool protected, const void *chain)
{
    VkDeviceMemory memory;
    OK(allocate(needs.size, memory_type(needs.memoryTypeBits, protected, 0), chain, &memory));
    return memory;
}

VkBufferCreateInfo buffer_info(bool protected)
{
    return *INFO(VkBufferCreateInfo, BUFFER_CREATE_INFO, .size = BYTES,
                 .flags = protected ? VK_BUFFER_CREATE_PROTECTED_BIT : 0,
                 .usage = VK_BUFFER_USAGE_TRANSFER_SRC_BIT | VK_BUFFER_USAGE_TRANSFER_DST_BIT |
                          VK_BUFFER_USAGE_UNIFORM_TEXEL_BUFFER_BIT |
                          VK_BUFFER_USAGE_STORAGE_TEXEL_BUFFER_BIT |
                          VK_BUFFER_USAGE_UNIFORM_BUFFER_BIT | VK_BUFFER_USAGE_STORAGE_BUFFER_BIT |
                          (variant("address") ? VK_BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT : 0) |
                          (protected ? 0
                                     : VK_BUFFER_USAGE_INDIRECT_BUFFER_BIT |
                                           VK_BUFFER_USAGE_VERTEX_BUFFER_BIT |
                                           VK_BUFFER_USAGE_INDEX_BUFFER_BIT));
}

VkImageCreateInfo image_info(bool protected, VkFormat format)
{
    VkImageUsageFlags colour = VK_IMAGE_USAGE_SAMPLED_BIT | VK_IMAGE_USAGE_STORAGE_BIT |
                               VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT;
    return *INFO(VkImageCreateInfo, IMAGE_CREATE_INFO,
                 .flags = protected ? VK_IMAGE_CREATE_PROTECTED_BIT : 0,
                 .imageType = VK_IMAGE_TYPE_2D, .format = format, .extent = {SIDE, SIDE, 1},
                 .mipLevels = 1, .arrayLayers = 1, .samples = VK_SAMPLE_COUNT_1_BIT,
                 .usage =
                     VK_IMAGE_USAGE_TRANSFER_SRC_BIT | VK_IMAGE_USAGE_TRANSFER_DST_BIT |
                     (format == FORMAT ? colour : VK_IMAGE_USAGE_DEPTH_STENCIL_ATTACHMENT_BIT));
}

Thing make_buffer(bool protected, uint32_t value)
{
    VkBufferCreateInfo info = buffer_info(protected);
    Thing thing = {.buffer = CREATE(Buffer, &info), .protected = protected};
    name(VK_OBJECT_TYPE_BUFFER, thing.buffer, value == SECRET ? "source" : "target");
    VkMemoryRequirements needs;
    vkGetBufferMemoryRequirements(device, thing.buffer, &needs);
    const void *addressed = INFO(VkMemoryAllocateFlagsInfo, MEMORY_ALLOCATE_FLAGS_INFO,
                                 .flags = VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT);
    thing.memory = memory_for(needs, protected, variant("address") ? addressed : NULL);
    OK(vkBindBufferMemory(device, thing.buffer, thing.memory, 0));
    VkCommandBuffer commands = begin(protected);
    vkCmdFillBuffer(commands, thing.buffer, 0, BYTES, value);
    run(commands, protected);
    return thing;
}

VkImageView make_view(VkImage image, VkFormat format, VkImageAspectFlags aspect)
{
    return CREATE(ImageView, INFO(VkImageViewCreateInfo, IMAGE_VIEW_CREATE_INFO, .image = image,
                                  .viewType = VK_IMAGE_VIEW_TYPE_2D, .format = format,
                                  .subresourceRange = {aspect, 0, 1, 0, 1}));
}

Thing make_image_from(VkImageCreateInfo info, uint32_t value)
{
    Thing thing = {.image = CREATE(Image, &info),
                   .protected = info.flags & VK_IMAGE_CREATE_PROTECTED_BIT};
    name(VK_OBJECT_TYPE_IMAGE, thing.image, value == SECRET ? "source" : "target");
    VkMemoryRequirements needs;
    vkGetImageMemoryRequirements(device, thing.image, &needs);
    thing.memory = memory_for(needs, thing.protected, NULL);
    OK(vkBindImageMemory(device, thing.image, thing.memory, 0));
    bool colour = info.format == FORMAT;
    VkImageSubresourceRange all = {colour ? VK_IMAGE_ASPECT_COLOR_BIT : VK_IMAGE_ASPECT_DEPTH_BIT,
                                   0, 1, 0, 1};
    if (info.format == VK_FORMAT_D32_SFLOAT_S8_UINT)
        all.aspectMask |= VK_IMAGE_ASPECT_STENCIL_BIT;
    thing.view = make_view(thing.image, info.format, all.aspectMask);
    VkCommandBuffer commands = begin(thing.protected);
    transition(commands, thing.image, all.aspectMask, VK_IMAGE_LAYOUT_UNDEFINED, GENERAL);
    float level = (value & 255) / 255.0f;
    if (colour)
        vkCmdClearColorImage(commands, thing.image, GENERAL,
                             &(VkClearColorValue){{level, level, level, level}}, 1, &all);
    run(commands, thing.protected);
    return thing;
}

Thing make_image(bool protected, uint32_t value)
{
    return make_image_from(image_info(protected, FORMAT), value);
}

Thing make_multisampled(bool protected, uint32_t value)
{
    VkImageCreateInfo info = image_info(protected, FORMAT);
    info.samples = VK_SAMPLE_COUNT_4_BIT;
    info.usage &= ~VK_IMAGE_USAGE_STORAGE_BIT;
    return make_image_from(info, value);
}

uint32_t first_word(Thing target)
{
    VkBufferCreateInfo info = buffer_info(false);
    info.usage = VK_BUFFER_USAGE_TRANSFER_DST_BIT;
    VkBuffer buffer = CREATE(Buffer, &info);
    VkMemoryRequirements needs;
    vkGetBufferMemoryRequirements(device, buffer, &needs);
    VkDeviceMemory memory;
    OK(allocate(needs.size,
                memory_type(needs.memoryTypeBits, false, VK_MEMORY_PROPERTY_HOST_COHERENT_BIT),
                NULL, &memory));
    OK(vkBindBufferMemory(device, buffer, memory, 0));
    VkCommandBuffer commands = begin(false);
    if (target.buffer)
        vkCmdCopyBuffer(commands, target.buffer, buffer, 1, &(VkBufferCopy){0, 0, BYTES});
    else
        vkCmdCopyImageToBuffer(
            commands, target.image, GENERAL, buffer, 1,
            &(VkBufferImageCopy){
                0, 0, 0, {VK_IMAGE_ASPECT_COLOR_BIT, 0, 0, 1}, {0}, {SIDE, SIDE, 1}});
    run(commands, false);
    uint32_t *words;
    OK(vkMapMemory(device, memory, 0, BYTES, 0, (void **)&words));
    return words[0];
}

void show(Thing target)
{
    if (!target.protected)
        SAY("target=%08X", first_word(target));
}

VkCommandBuffer begin_level(bool protected, const VkCommandBufferInheritanceInfo *inherited)
{
    VkCommandPool pool =
        CREATE(CommandPool, INFO(VkCommandPoolCreateInfo, COMMAND_POOL_CREATE_INFO,
                                 .flags = protected ? VK_COMMAND_POOL_CREATE_PROTECTED_BIT : 0));
    VkCommandBuffer commands;
    OK(vkAllocateCommandBuffers(device,
                                INFO(VkCommandBufferAllocateInfo, COMMAND_BUFFER_ALLOCATE_INFO,
                                     .commandPool = pool, .commandBufferCount = 1,
                                     .level = inherited ? VK_COMMAND_BUFFER_LEVEL_SECONDARY
                                                        : VK_COMMAND_BUFFER_LEVEL_PRIMARY),
                                &commands));
    name(VK_OBJECT_TYPE_COMMAND_BUFFER, commands, "commands");
    OK(vkBeginCommandBuffer(commands,
                            INFO(VkCommandBufferBeginInfo, COMMAND_BUFFER_BEGIN_INFO,
                                 .pInheritanceInfo = inherited,
                                 .flags = inherited && inherited->renderPass
                                              ? VK_COMMAND_BUFFER_USAGE_RENDER_PASS_CONTINUE_BIT
                                              : 0)));
    return commands;
}

VkCommandBuffer begin(bool protected)
{
    return begin_level(protected, NULL);
}

#define ANY_STAGE VK_PIPELINE_STAGE_ALL_COMMANDS_BIT
#define ANY_ACCESS (VK_ACCESS_MEMORY_READ_BIT | VK_ACCESS_MEMORY_WRITE_BIT)

void transition(VkCommandBuffer commands, VkImage image, VkImageAspectFlags aspect,
                VkImageLayout from, VkImageLayout to)
{
    vkCmdPipelineBarrier(
        commands, ANY_STAGE, ANY_STAGE, 0, 0, NULL, 0, NULL, 1,
        INFO(VkImageMemoryBarrier, IMAGE_MEMORY_BARRIER, .srcAccessMask = ANY_ACCESS,
             .dstAccessMask = ANY_ACCESS, .oldLayout = from, .newLayout = to, .image = image,
             .subresourceRange = {aspect, 0, VK_REMAINING_MIP_LEVELS, 0,
                                  variant("part") ? 1 : VK_REMAINING_ARRAY_LAYERS}));
}

void barrier(VkCommandBuffer commands)
{
    vkCmdPipelineBarrier(commands, ANY_STAGE, ANY_STAGE | VK_PIPELINE_STAGE_HOST_BIT, 0, 1,
                         INFO(VkMemoryBarrier, MEMORY_BARRIER, .srcAccessMask = ANY_ACCESS,
                              .dstAccessMask = ANY_ACCESS),
                         0, NULL, 0, NULL);
}

void end(VkCommandBuffer commands)
{
    barrier(commands);
    OK(vkEndCommandBuffer(commands));
}

VkResult submit(VkQueue queue, bool protected, VkCommandBuffer commands, VkFence fence)
{
    /* In read-only memory, where a write by the layer would crash. */
    static const VkProtectedSubmitInfo kind = {VK_STRUCTURE_TYPE_PROTECTED_SUBMIT_INFO, NULL,
                                               VK_TRUE};
    static const VkTimelineSemaphoreSubmitInfo chain = {
        .sType = VK_STRUCTURE_TYPE_TIMELINE_SEMAPHORE_SUBMIT_INFO, .pNext = &kind};
    const void *next = variant("chained") ? (const void *)&chain : &kind;
    return vkQueueSubmit(queue, 1,
                         INFO(VkSubmitInfo, SUBMIT_INFO, .pNext = protected ? next : NULL,
                              .commandBufferCount = commands ? 1 : 0, .pCommandBuffers = &commands),
                         fence);
}

void run(VkCommandBuffer commands, bool protected)
{
    VkFence fence = CREATE(Fence, INFO(VkFenceCreateInfo, FENCE_CREATE_INFO));
    end(commands);
    OK(submit(protected ? protected_queue : plain_queue, protected, commands, fence));
    OK(vkWaitForFences(device, 1, &fence, VK_TRUE, UINT64_MAX));
}
