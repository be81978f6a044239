/* Allocating, mapping, binding and creating. */
#include <sys/mman.h>
#include <unistd.h>

#include "rig.h"

#define ZERO_LAYOUT VK_IMAGE_LAYOUT_ZERO_INITIALIZED_EXT

static const VkMemoryAllocateFlagsInfo zero_flag = {VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_FLAGS_INFO,
                                                    NULL,
                                                    VK_MEMORY_ALLOCATE_ZERO_INITIALIZE_BIT_EXT, 0};

static void map(void)
{
    VkDeviceMemory memory;
    OK(allocate(
        BYTES, memory_type(~0u, source_side, source_side ? 0 : VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT),
        NULL, &memory));
    name(VK_OBJECT_TYPE_DEVICE_MEMORY, memory, "two\nlines\x1b[0m");
    void *data = NULL;
    VkResult result =
        variant("+2")
            ? FUNCTION(vkMapMemory2KHR)(device,
                                        &(VkMemoryMapInfoKHR){VK_STRUCTURE_TYPE_MEMORY_MAP_INFO_KHR,
                                                              NULL, 0, memory, 0, BYTES},
                                        &data)
            : vkMapMemory(device, memory, 0, BYTES, 0, &data);
    SAY("result=%d\nmapped=%d", result, data != NULL);
}

/* The source's memory, or new memory of its side, is bound to the target. */
static void bind_buffer(void)
{
    VkDeviceMemory memory = make_buffer(source_side, SECRET).memory;
    VkBufferCreateInfo info = buffer_info(target_side);
    Thing target = {.buffer = CREATE(Buffer, &info), .protected = target_side};
    if (variant("+2"))
        vkBindBufferMemory2(device, 1,
                            INFO(VkBindBufferMemoryInfo, BIND_BUFFER_MEMORY_INFO,
                                 .buffer = target.buffer, .memory = memory));
    else
        vkBindBufferMemory(device, target.buffer, memory, 0);
    show(target);
}

static void bind_image(void)
{
    VkDeviceMemory memory = make_image(source_side, SECRET).memory;
    VkImageCreateInfo info = image_info(target_side, FORMAT);
    Thing target = {.image = CREATE(Image, &info), .protected = target_side};
    if (variant("+2"))
        vkBindImageMemory2(device, 1,
                           INFO(VkBindImageMemoryInfo, BIND_IMAGE_MEMORY_INFO,
                                .image = target.image, .memory = memory));
    else
        vkBindImageMemory(device, target.image, memory, 0);
    VkCommandBuffer commands = begin(target_side);
    transition(commands, target.image, VK_IMAGE_ASPECT_COLOR_BIT, VK_IMAGE_LAYOUT_UNDEFINED,
               GENERAL);
    run(commands, target_side);
    show(target);
}

/* Puts a structure that the layer has no size for at the very end of readable, unwritable memory.
 */
static const void *at_edge(const void *next)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    char *pages = mmap(NULL, 2 * page, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    VkMemoryDedicatedAllocateInfo *last = (VkMemoryDedicatedAllocateInfo *)(pages + page) - 1;
    *last = *INFO(VkMemoryDedicatedAllocateInfo, MEMORY_DEDICATED_ALLOCATE_INFO, .pNext = next);
    require(!mprotect(pages, page, PROT_READ) && !mprotect(pages + page, page, PROT_NONE),
            "mprotect");
    return last;
}

static void fresh_buffer(void)
{
    VkBufferCreateInfo info = buffer_info(target_side);
    Thing target = {.buffer = CREATE(Buffer, &info), .protected = target_side};
    VkMemoryRequirements needs;
    vkGetBufferMemoryRequirements(device, target.buffer, &needs);
    const void *chain = variant("zero") ? at_edge(&zero_flag) : NULL;
    if (allocate(needs.size, memory_type(needs.memoryTypeBits, target_side, 0), chain,
                 &target.memory) != VK_SUCCESS)
        return;
    OK(vkBindBufferMemory(device, target.buffer, target.memory, 0));
    show(target);
}

static void leave_zero_layout(VkCommandBuffer commands, VkImage image)
{
    VkImageMemoryBarrier2 *barrier =
        INFO(VkImageMemoryBarrier2, IMAGE_MEMORY_BARRIER_2,
             .dstStageMask = VK_PIPELINE_STAGE_2_ALL_COMMANDS_BIT,
             .dstAccessMask = VK_ACCESS_2_MEMORY_WRITE_BIT, .oldLayout = ZERO_LAYOUT,
             .newLayout = GENERAL, .image = image,
             .subresourceRange = {VK_IMAGE_ASPECT_COLOR_BIT, 0, 1, 0, 1});
    VkDependencyInfo *dependency =
        INFO(VkDependencyInfo, DEPENDENCY_INFO, .imageMemoryBarrierCount = 1,
             .pImageMemoryBarriers = barrier);
    if (variant("event")) {
        VkEvent event = CREATE(Event, INFO(VkEventCreateInfo, EVENT_CREATE_INFO));
        vkCmdSetEvent2(commands, event, dependency);
        vkCmdWaitEvents2(commands, 1, &event, dependency);
    } else if (variant("+2")) {
        vkCmdPipelineBarrier2(commands, dependency);
    } else {
        transition(commands, image, VK_IMAGE_ASPECT_COLOR_BIT, ZERO_LAYOUT, GENERAL);
    }
}

Thing make_zero_layout_image(void)
{
    VkImageCreateInfo info = image_info(target_side, FORMAT);
    info.initialLayout = ZERO_LAYOUT;
    if (variant("bare"))
        info.usage &= ~VK_IMAGE_USAGE_TRANSFER_DST_BIT;
    info.arrayLayers = variant("part") ? 2 : 1;
    Thing target = {.image = CREATE(Image, &info), .protected = target_side};
    VkMemoryRequirements needs;
    vkGetImageMemoryRequirements(device, target.image, &needs);
    target.memory = memory_for(needs, target_side, variant("flag") ? &zero_flag : NULL);
    if (variant("memset") || variant("spoiled")) { /* the second as a driver's transition might */
        void *data;
        OK(vkMapMemory(device, target.memory, 0, needs.size, 0, &data));
        memset(data, variant("spoiled"), needs.size);
    }
    OK(vkBindImageMemory(device, target.image, target.memory, 0));
    return target;
}

static void zero_layout(void)
{
    Thing target = variant("ordinary") ? make_image(target_side, BLANK) : make_zero_layout_image();
    VkCommandBuffer commands = begin(target_side);
    leave_zero_layout(commands, target.image);
    run(commands, target_side);
    show(target);
}

/* A 3D image of four slices leaves the zero layout. The argument is the barrier's layerCount. */
static void zero_slices(void)
{
    VkImageCreateInfo info = image_info(false, FORMAT);
    info.flags = variant("array") ? VK_IMAGE_CREATE_2D_ARRAY_COMPATIBLE_BIT : 0;
    info.imageType = VK_IMAGE_TYPE_3D;
    info.extent.depth = 4;
    info.initialLayout = ZERO_LAYOUT;
    Thing target = {.image = CREATE(Image, &info)};
    VkMemoryRequirements needs;
    vkGetImageMemoryRequirements(device, target.image, &needs);
    OK(vkBindImageMemory(device, target.image, memory_for(needs, false, &zero_flag), 0));
    VkCommandBuffer commands = begin(false);
    vkCmdPipelineBarrier(
        commands, VK_PIPELINE_STAGE_ALL_COMMANDS_BIT, VK_PIPELINE_STAGE_ALL_COMMANDS_BIT, 0, 0,
        NULL, 0, NULL, 1,
        INFO(VkImageMemoryBarrier, IMAGE_MEMORY_BARRIER, .oldLayout = ZERO_LAYOUT,
             .newLayout = GENERAL, .image = target.image,
             .subresourceRange = {VK_IMAGE_ASPECT_COLOR_BIT, 0, 1, 0, (uint32_t)atoi(argument)}));
    run(commands, false);
    show(target);
}

/* The program zeroes an image's memory by filling a buffer that covers it. The fill is recorded
 * last and submitted first. With "+secret" it is not of zeros, and with "+beside" it misses. */
static void zero_fill(void)
{
    const VkDeviceSize half = 1 << 16;
    VkImageCreateInfo image = image_info(target_side, FORMAT);
    VkBufferCreateInfo covering = buffer_info(target_side);
    image.initialLayout = ZERO_LAYOUT;
    covering.size = half;
    Thing target = {.image = CREATE(Image, &image), .protected = target_side};
    VkBuffer buffer = CREATE(Buffer, &covering);
    VkMemoryRequirements needs;
    vkGetImageMemoryRequirements(device, target.image, &needs);
    needs.size = 2 * half;
    VkDeviceMemory memory = memory_for(needs, target_side, NULL);
    OK(vkBindImageMemory(device, target.image, memory, half));
    OK(vkBindBufferMemory(device, buffer, memory, variant("beside") ? 0 : half));

    VkCommandBuffer leave = begin(target_side), fill = begin(target_side);
    leave_zero_layout(leave, target.image);
    vkCmdFillBuffer(fill, buffer, 0, VK_WHOLE_SIZE, variant("secret") ? SECRET : 0);
    run(fill, target_side);
    run(leave, target_side);
    show(target);
}

/* Whether creation succeeds is the layer's to say. */
#define ATTEMPT(Name, info) \
    do { \
        Vk##Name made; \
        if (vkCreate##Name(device, info, NULL, &made) == VK_SUCCESS) \
            LATER(vkDestroy##Name, made); \
    } while (0)

static void create_buffer(void)
{
    VkBufferCreateInfo info = buffer_info(target_side);
    info.usage |= variant("vertex") ? VK_BUFFER_USAGE_VERTEX_BUFFER_BIT : 0;
    info.flags |= variant("sparse") ? VK_BUFFER_CREATE_SPARSE_BINDING_BIT : 0;
    ATTEMPT(Buffer, &info);
}

static void create_image(void)
{
    VkImageCreateInfo info = image_info(target_side, FORMAT);
    info.initialLayout = variant("zero") ? ZERO_LAYOUT : VK_IMAGE_LAYOUT_UNDEFINED;
    info.flags |= variant("sparse") ? VK_IMAGE_CREATE_SPARSE_BINDING_BIT : 0;
    ATTEMPT(Image, &info);
}

static void create_pool(void)
{
    ATTEMPT(CommandPool, INFO(VkCommandPoolCreateInfo, COMMAND_POOL_CREATE_INFO,
                              .flags = target_side ? VK_COMMAND_POOL_CREATE_PROTECTED_BIT : 0));
}

/* Prints one result for each size in MiB of a list such as 40,40; "free" frees all so far. */
static void allocations(void)
{
    for (char *rest = (char *)argument, *word; (word = strsep(&rest, ","));) {
        VkDeviceMemory memory;
        if (strcmp(word, "free") == 0)
            destroy_all();
        else
            SAY("result=%d", allocate((VkDeviceSize)atoi(word) << 20,
                                      memory_type(~0u, !variant("plain"), 0), NULL, &memory));
    }
}

/* What the format queries say of an image that the host would copy. */
static void host_format(void)
{
    VkPhysicalDeviceImageFormatInfo2 *info = INFO(
        VkPhysicalDeviceImageFormatInfo2, PHYSICAL_DEVICE_IMAGE_FORMAT_INFO_2, .format = FORMAT,
        .type = VK_IMAGE_TYPE_2D, .flags = target_side ? VK_IMAGE_CREATE_PROTECTED_BIT : 0,
        .usage = VK_IMAGE_USAGE_SAMPLED_BIT | VK_IMAGE_USAGE_HOST_TRANSFER_BIT_EXT);
    VkImageFormatProperties2 *limits = INFO(VkImageFormatProperties2, IMAGE_FORMAT_PROPERTIES_2);
    SAY("result=%d", vkGetPhysicalDeviceImageFormatProperties2(physical, info, limits));
    SAY("result=%d", vkGetPhysicalDeviceImageFormatProperties(
                         physical, info->format, info->type, info->tiling, info->usage, info->flags,
                         &limits->imageFormatProperties));
}

/* How many MiB an untouched allocation of 256 makes resident. */
static void resident(void)
{
    long pages[2];
    for (int i = 0; i < 2; i++) {
        FILE *status = fopen("/proc/self/statm", "r");
        require(fscanf(status, "%*d %ld", &pages[i]) == 1 && fclose(status) == 0, "statm");
        if (i == 0)
            OK(allocate(256 << 20, memory_type(~0u, target_side, 0), NULL, &(VkDeviceMemory){0}));
    }
    SAY("resident=%ld", (pages[1] - pages[0]) * sysconf(_SC_PAGESIZE) >> 20);
}

const Scenario object_scenarios[] = {
    {"map", map},
    {"bind-buffer", bind_buffer},
    {"bind-image", bind_image},
    {"fresh", fresh_buffer},
    {"zero-layout", zero_layout},
    {"zero-slices", zero_slices},
    {"zero-fill", zero_fill},
    {"create-buffer", create_buffer},
    {"create-image", create_image},
    {"create-pool", create_pool},
    {"allocations", allocations},
    {"host-format", host_format},
    {"resident", resident},
    {0},
};
