/* Checks copies, blits, resolves, fills and clears. */
#include "enforce/commands.h"
#include "imitate/imitated_gpu.h"
#include "memory/resources.h"

/* The last parts of the VUIDs that a command and its "2" variant share. */
typedef struct {
    const char *protected_source, *protected_target, *unprotected_target;
} Rules;

static const Rules copy_buffer = {"01822", "01823", "01824"};
static const Rules copy_image = {"01825", "01826", "01827"};
static const Rules buffer_to_image = {"01828", "01829", "01830"};
static const Rules image_to_buffer = {"01831", "01832", "01833"};
static const Rules blit = {"01834", "01835", "01836"};
static const Rules resolve = {"01837", "01838", "01839"};
static const Rules clear_color = {NULL, "01805", "01806"};
static const Rules clear_depth = {NULL, "01807", "01808"};
static const Rules fill = {NULL, "01811", "01812"};
static const Rules update = {NULL, "01813", "01814"};
static const Rules marker = {NULL, "marker-across-boundary", "marker-across-boundary"};

static bool admit(const CommandBuffer *commands, const char *command, Rules rules, Reference from,
                  Reference to)
{
    const Object *source = object_find(commands->device, from.type, from.handle);
    const Object *target = object_find(commands->device, to.type, to.handle);
    if (!commands->object.protected && is_protected(source))
        return refuse_access(commands, command, rules.protected_source, "reads protected memory",
                             source, target);
    if (!commands->object.protected && is_protected(target))
        return refuse_access(commands, command, rules.protected_target, "writes protected memory",
                             source, target);
    if (commands->object.protected && !is_protected(target))
        return refuse_access(commands, command, rules.unprotected_target,
                             "writes unprotected memory", source, target);
    return true;
}

static bool admit_write(const CommandBuffer *commands, const char *command, Rules rules,
                        Reference from, Reference to, bool may_be_zeros)
{
    if (!admit(commands, command, rules, from, to))
        return false;
    if (may_be_zeros && commands->device->enabled.zero_init)
        note_possible_zeros(commands->device, object_find(commands->device, to.type, to.handle));
    return true;
}

#define BUFFER(handle) REFERENCE(BUFFER, handle)
#define IMAGE(handle) REFERENCE(IMAGE, handle)
#define NOTHING REFERENCE(UNKNOWN, 0)

#define TRANSFER(name, rules, from, to, parameters, ...) \
    COMMAND_HOOK(name, admit_write(commands, command, rules, from, to, true), parameters, \
                 __VA_ARGS__)

#define TRANSFER2(name, Info, rules, from, to) \
    TRANSFER(name, rules, from, to, (VkCommandBuffer handle, const Info *info), info)

#define IMAGE_TRANSFER(name, Region, rules) \
    TRANSFER(name, rules, IMAGE(from), IMAGE(to), \
             (VkCommandBuffer handle, VkImage from, VkImageLayout from_layout, VkImage to, \
              VkImageLayout to_layout, uint32_t count, const Region *regions), \
             from, from_layout, to, to_layout, count, regions)

#define CLEAR(name, Value, rules) \
    TRANSFER(name, rules, NOTHING, IMAGE(image), \
             (VkCommandBuffer handle, VkImage image, VkImageLayout layout, const Value *value, \
              uint32_t count, const VkImageSubresourceRange *ranges), \
             image, layout, value, count, ranges)

#define MARKER(name, Stage) \
    TRANSFER( \
        name, marker, NOTHING, BUFFER(to), \
        (VkCommandBuffer handle, Stage stage, VkBuffer to, VkDeviceSize offset, uint32_t value), \
        stage, to, offset, value)

TRANSFER(CmdCopyBuffer, copy_buffer, BUFFER(from), BUFFER(to),
         (VkCommandBuffer handle, VkBuffer from, VkBuffer to, uint32_t count,
          const VkBufferCopy *regions),
         from, to, count, regions)
TRANSFER(CmdCopyImageToBuffer, image_to_buffer, IMAGE(from), BUFFER(to),
         (VkCommandBuffer handle, VkImage from, VkImageLayout layout, VkBuffer to, uint32_t count,
          const VkBufferImageCopy *regions),
         from, layout, to, count, regions)
TRANSFER(CmdBlitImage, blit, IMAGE(from), IMAGE(to),
         (VkCommandBuffer handle, VkImage from, VkImageLayout from_layout, VkImage to,
          VkImageLayout to_layout, uint32_t count, const VkImageBlit *regions, VkFilter filter),
         from, from_layout, to, to_layout, count, regions, filter)
COMMAND_HOOK(CmdFillBuffer, admit_write(commands, command, fill, NOTHING, BUFFER(to), value == 0),
             (VkCommandBuffer handle, VkBuffer to, VkDeviceSize offset, VkDeviceSize size,
              uint32_t value),
             to, offset, size, value)
TRANSFER(CmdUpdateBuffer, update, NOTHING, BUFFER(to),
         (VkCommandBuffer handle, VkBuffer to, VkDeviceSize offset, VkDeviceSize size,
          const void *data),
         to, offset, size, data)
IMAGE_TRANSFER(CmdCopyImage, VkImageCopy, copy_image)
IMAGE_TRANSFER(CmdResolveImage, VkImageResolve, resolve)
CLEAR(CmdClearColorImage, VkClearColorValue, clear_color)
CLEAR(CmdClearDepthStencilImage, VkClearDepthStencilValue, clear_depth)
MARKER(CmdWriteBufferMarkerAMD, VkPipelineStageFlagBits)
MARKER(CmdWriteBufferMarker2AMD, VkPipelineStageFlags2)

static void CmdCopyBufferToImage(VkCommandBuffer handle, VkBuffer from, VkImage to,
                                 VkImageLayout layout, uint32_t count,
                                 const VkBufferImageCopy *regions)
{
    CommandBuffer *commands = commands_of(handle);
    SCRATCH(scratch);
    commands->has_work = true;
    if (admit_write(commands, "vkCmdCopyBufferToImage", buffer_to_image, BUFFER(from), IMAGE(to),
                    true))
        commands->device->next.CmdCopyBufferToImage(
            handle, from, to, layout, count,
            perhaps_corrupted(&scratch, handle, to, count, regions));
}

TRANSFER2(CmdCopyBuffer2, VkCopyBufferInfo2, copy_buffer, BUFFER(info->srcBuffer),
          BUFFER(info->dstBuffer))
TRANSFER2(CmdCopyImage2, VkCopyImageInfo2, copy_image, IMAGE(info->srcImage), IMAGE(info->dstImage))
TRANSFER2(CmdCopyBufferToImage2, VkCopyBufferToImageInfo2, buffer_to_image, BUFFER(info->srcBuffer),
          IMAGE(info->dstImage))
TRANSFER2(CmdCopyImageToBuffer2, VkCopyImageToBufferInfo2, image_to_buffer, IMAGE(info->srcImage),
          BUFFER(info->dstBuffer))
TRANSFER2(CmdBlitImage2, VkBlitImageInfo2, blit, IMAGE(info->srcImage), IMAGE(info->dstImage))
TRANSFER2(CmdResolveImage2, VkResolveImageInfo2, resolve, IMAGE(info->srcImage),
          IMAGE(info->dstImage))

/* The host copies of VK_EXT_host_image_copy. */
#define HOST_COPY(name, Info, first, second) \
    static VkResult name(VkDevice handle, const Info *info) \
    { \
        Device *device = device_of(handle); \
        const Object *one = FIND(device, IMAGE, first), *other = FIND(device, IMAGE, second); \
        if ((!is_protected(one) && !is_protected(other)) || \
            VIOLATION(device, "host-copy-of-protected-image", \
                      "the host cannot read or write a protected image", one, other)) \
            return device->next.name(handle, info); \
        return VK_ERROR_MEMORY_MAP_FAILED; \
    }

HOST_COPY(CopyImageToMemoryEXT, VkCopyImageToMemoryInfoEXT, info->srcImage, 0)
HOST_COPY(CopyMemoryToImageEXT, VkCopyMemoryToImageInfoEXT, info->dstImage, 0)
HOST_COPY(CopyImageToImageEXT, VkCopyImageToImageInfoEXT, info->srcImage, info->dstImage)

const Hook transfer_hooks[] = {
    HOOK(CmdCopyBuffer),
    HOOK(CmdCopyBuffer2),
    HOOK(CmdCopyImage),
    HOOK(CmdCopyImage2),
    HOOK(CmdCopyBufferToImage),
    HOOK(CmdCopyBufferToImage2),
    HOOK(CmdCopyImageToBuffer),
    HOOK(CmdCopyImageToBuffer2),
    HOOK(CmdBlitImage),
    HOOK(CmdBlitImage2),
    HOOK(CmdResolveImage),
    HOOK(CmdResolveImage2),
    HOOK(CmdFillBuffer),
    HOOK(CmdUpdateBuffer),
    HOOK(CmdClearColorImage),
    HOOK(CmdClearDepthStencilImage),
    HOOK(CmdWriteBufferMarkerAMD),
    HOOK(CmdWriteBufferMarker2AMD),
    HOOK(CopyImageToMemoryEXT),
    HOOK(CopyMemoryToImageEXT),
    HOOK(CopyImageToImageEXT),
    END_OF_HOOKS,
};
