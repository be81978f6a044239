/* Checks the buffers and images that fixed functions access, such as vertices, indices and
 * conditions.
 *
 * A protected buffer cannot be created with the usage for any of these, but drivers do not check
 * usage. */
#include "enforce/commands.h"
#include "memory/resources.h"

static bool admit_input(const CommandBuffer *commands, const char *command, Reference input)
{
    const Object *resource = object_find(commands->device, input.type, input.handle);
    return !is_protected(resource) ||
           refuse_command(commands, command, "protected-resource-in-fixed-function",
                          "gives protected memory to a fixed function", resource, NULL);
}

bool admit_fixed_buffer(const CommandBuffer *commands, const char *command, VkBuffer buffer)
{
    return admit_input(commands, command, REFERENCE(BUFFER, buffer));
}

static bool admit_buffers(const CommandBuffer *commands, const char *command, uint32_t count,
                          const VkBuffer *buffers)
{
    bool admitted = true;
    for (uint32_t i = 0; admitted && buffers && i < count; i++)
        admitted = admit_fixed_buffer(commands, command, buffers[i]);
    return admitted;
}

/* Records which bindings were dropped. Work that needs one is dropped too, until something else is
 * bound there. */
static bool bind_range(const CommandBuffer *commands, const char *command, uint64_t *dropped,
                       uint32_t first, uint32_t count, const VkBuffer *buffers)
{
    bool admitted = admit_buffers(commands, command, count, buffers);
    for (uint32_t i = 0; i < count; i++) {
        uint64_t bit = 1ull << (first + i) % 64;
        *dropped = admitted ? *dropped & ~bit : *dropped | bit;
    }
    return admitted;
}

static bool keep(bool *dropped, bool admitted)
{
    *dropped = !admitted;
    return admitted;
}

/* Transform feedback writes from the vertex stages, which protected commands must not do. */
static bool admit_feedback(const CommandBuffer *commands, const char *command, uint32_t count,
                           const VkBuffer *counters)
{
    if (commands->object.protected)
        return refuse_access(commands, command, "transform-feedback-in-protected-commands",
                             "writes unprotected memory", NULL, NULL);
    return !commands->pass.refused && !commands->dropped.feedback_buffers &&
           admit_buffers(commands, command, count, counters);
}

static bool admit_shading_rates(const CommandBuffer *commands, const char *command,
                                VkImageView view)
{
    return admit_input(commands, command,
                       viewed_resource(commands->device, VK_OBJECT_TYPE_IMAGE_VIEW, ID(view)));
}

#define RANGE(mask) bind_range(commands, command, &commands->dropped.mask, first, count, buffers)
#define SINGLE(flag, buffer) \
    keep(&commands->dropped.flag, admit_fixed_buffer(commands, command, buffer))

typedef const VkDeviceSize *Sizes;

COMMAND_HOOK(CmdBindVertexBuffers, RANGE(vertices),
             (VkCommandBuffer handle, uint32_t first, uint32_t count, const VkBuffer *buffers,
              Sizes offsets),
             first, count, buffers, offsets)
COMMAND_HOOK(CmdBindVertexBuffers2, RANGE(vertices),
             (VkCommandBuffer handle, uint32_t first, uint32_t count, const VkBuffer *buffers,
              Sizes offsets, Sizes sizes, Sizes strides),
             first, count, buffers, offsets, sizes, strides)
COMMAND_HOOK(CmdBindTransformFeedbackBuffersEXT, RANGE(feedback_buffers),
             (VkCommandBuffer handle, uint32_t first, uint32_t count, const VkBuffer *buffers,
              Sizes offsets, Sizes sizes),
             first, count, buffers, offsets, sizes)
COMMAND_HOOK(CmdBindIndexBuffer, SINGLE(indices, buffer),
             (VkCommandBuffer handle, VkBuffer buffer, VkDeviceSize offset, VkIndexType type),
             buffer, offset, type)
COMMAND_HOOK(CmdBindIndexBuffer2KHR, SINGLE(indices, buffer),
             (VkCommandBuffer handle, VkBuffer buffer, VkDeviceSize offset, VkDeviceSize size,
              VkIndexType type),
             buffer, offset, size, type)
COMMAND_HOOK(CmdBeginConditionalRenderingEXT, SINGLE(condition, info->buffer),
             (VkCommandBuffer handle, const VkConditionalRenderingBeginInfoEXT *info), info)
COMMAND_HOOK(CmdEndConditionalRenderingEXT, !commands->dropped.condition, (VkCommandBuffer handle))
COMMAND_HOOK(CmdBindShadingRateImageNV, admit_shading_rates(commands, command, view),
             (VkCommandBuffer handle, VkImageView view, VkImageLayout layout), view, layout)
COMMAND_HOOK(CmdBeginTransformFeedbackEXT,
             keep(&commands->dropped.feedback, admit_feedback(commands, command, count, counters)),
             (VkCommandBuffer handle, uint32_t first, uint32_t count, const VkBuffer *counters,
              Sizes offsets),
             first, count, counters, offsets)

/* Feedback that has begun must end. If its counter buffers are refused, it ends without them. */
static void CmdEndTransformFeedbackEXT(VkCommandBuffer handle, uint32_t first, uint32_t count,
                                       const VkBuffer *counters, Sizes offsets)
{
    const CommandBuffer *commands = commands_of(handle);
    if (commands->dropped.feedback)
        return;
    bool counts = admit_buffers(commands, "vkCmdEndTransformFeedbackEXT", count, counters);
    commands->device->next.CmdEndTransformFeedbackEXT(
        handle, first, counts ? count : 0, counts ? counters : NULL, counts ? offsets : NULL);
}

const Hook fixed_function_hooks[] = {
    HOOK(CmdBindVertexBuffers),
    HOOK(CmdBindVertexBuffers2),
    HOOK(CmdBindTransformFeedbackBuffersEXT),
    HOOK(CmdBindIndexBuffer),
    HOOK(CmdBindIndexBuffer2KHR),
    HOOK(CmdBeginConditionalRenderingEXT),
    HOOK(CmdEndConditionalRenderingEXT),
    HOOK(CmdBindShadingRateImageNV),
    HOOK(CmdBeginTransformFeedbackEXT),
    HOOK(CmdEndTransformFeedbackEXT),
    END_OF_HOOKS,
};
