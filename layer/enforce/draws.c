/* Draws, dispatches, and the other commands that start work. */
#include "enforce/commands.h"

static bool admit_draw(CommandBuffer *commands, const char *command)
{
    static const char *const rules[2] = {"02707", "02712"};
    return admit_in_pass(commands, command, rules) &&
           admit_shader_access(commands, command, GRAPHICS);
}

static bool unprotected_only(const CommandBuffer *commands, const char *command, const char *rule)
{
    return !commands->object.protected ||
           refuse_command(commands, command, rule, "is not allowed", NULL, NULL);
}

static bool admit_secondaries(CommandBuffer *commands, const char *command, uint32_t count,
                              const VkCommandBuffer *handles)
{
    bool protected = commands->object.protected;
    for (uint32_t i = 0; i < count; i++) {
        const CommandBuffer *secondary = commands_of(handles[i]);
        if (secondary->object.protected != protected)
            return refuse_access(commands, command, protected ? "01820" : "01821",
                                 protected ? "runs an unprotected one" : "runs a protected one",
                                 secondary, NULL);
    }
    if (!admit_in_pass(commands, command, attachment_rules))
        return false;
    for (uint32_t i = 0; i < count; i++) {
        const CommandBuffer *secondary = commands_of(handles[i]);
        for (uint32_t j = 0; j < secondary->late_count; j++)
            add_late_use(commands, secondary->late_uses[j]);
    }
    return true;
}

/* Transform feedback writes from the vertex stages. */
static bool admit_feedback(const CommandBuffer *commands, const char *command)
{
    if (commands->object.protected)
        return refuse_access(commands, command, "transform-feedback-in-protected-commands",
                             "writes unprotected memory", NULL, NULL);
    return !commands->pass.refused;
}

#define DRAW admit_draw(commands, command)
#define DISPATCH admit_shader_access(commands, command, COMPUTE)
#define ONLY_UNPROTECTED(rule) unprotected_only(commands, command, rule)

#define INDIRECT_DRAW(name) \
    COMMAND_HOOK(name, ONLY_UNPROTECTED("02711") && DRAW, \
                 (VkCommandBuffer handle, VkBuffer buffer, VkDeviceSize offset, uint32_t count, \
                  uint32_t stride), \
                 buffer, offset, count, stride)

#define COUNTED_DRAW(name) \
    COMMAND_HOOK(name, ONLY_UNPROTECTED("02711") && DRAW, \
                 (VkCommandBuffer handle, VkBuffer buffer, VkDeviceSize offset, VkBuffer counter, \
                  VkDeviceSize counter_offset, uint32_t most, uint32_t stride), \
                 buffer, offset, counter, counter_offset, most, stride)

#define FEEDBACK(name, admitted) \
    COMMAND_HOOK(name, admitted, \
                 (VkCommandBuffer handle, uint32_t first, uint32_t count, const VkBuffer *buffers, \
                  const VkDeviceSize *offsets), \
                 first, count, buffers, offsets)

#define GENERATED(name, Info, rule) \
    COMMAND_HOOK( \
        name, ONLY_UNPROTECTED(rule) && admit_in_pass(commands, command, attachment_rules), \
        (VkCommandBuffer handle, VkBool32 preprocessed, const Info *info), preprocessed, info)

typedef const VkStridedDeviceAddressRegionKHR *Table;

COMMAND_HOOK(CmdDraw, DRAW,
             (VkCommandBuffer handle, uint32_t vertices, uint32_t instances, uint32_t first_vertex,
              uint32_t first_instance),
             vertices, instances, first_vertex, first_instance)
COMMAND_HOOK(CmdDrawIndexed, DRAW,
             (VkCommandBuffer handle, uint32_t indices, uint32_t instances, uint32_t first_index,
              int32_t offset, uint32_t first_instance),
             indices, instances, first_index, offset, first_instance)
COMMAND_HOOK(CmdDrawMultiEXT, DRAW,
             (VkCommandBuffer handle, uint32_t count, const VkMultiDrawInfoEXT *draws,
              uint32_t instances, uint32_t first_instance, uint32_t stride),
             count, draws, instances, first_instance, stride)
COMMAND_HOOK(CmdDrawMultiIndexedEXT, DRAW,
             (VkCommandBuffer handle, uint32_t count, const VkMultiDrawIndexedInfoEXT *draws,
              uint32_t instances, uint32_t first_instance, uint32_t stride, const int32_t *offset),
             count, draws, instances, first_instance, stride, offset)
COMMAND_HOOK(CmdDrawMeshTasksEXT, DRAW,
             (VkCommandBuffer handle, uint32_t x, uint32_t y, uint32_t z), x, y, z)
COMMAND_HOOK(CmdDrawMeshTasksNV, DRAW, (VkCommandBuffer handle, uint32_t count, uint32_t first),
             count, first)
COMMAND_HOOK(CmdDispatch, DISPATCH, (VkCommandBuffer handle, uint32_t x, uint32_t y, uint32_t z), x,
             y, z)
COMMAND_HOOK(CmdDispatchBase, DISPATCH,
             (VkCommandBuffer handle, uint32_t base_x, uint32_t base_y, uint32_t base_z, uint32_t x,
              uint32_t y, uint32_t z),
             base_x, base_y, base_z, x, y, z)

INDIRECT_DRAW(CmdDrawIndirect)
INDIRECT_DRAW(CmdDrawIndexedIndirect)
INDIRECT_DRAW(CmdDrawMeshTasksIndirectEXT)
INDIRECT_DRAW(CmdDrawMeshTasksIndirectNV)
COUNTED_DRAW(CmdDrawIndirectCount)
COUNTED_DRAW(CmdDrawIndexedIndirectCount)
COUNTED_DRAW(CmdDrawMeshTasksIndirectCountEXT)
COUNTED_DRAW(CmdDrawMeshTasksIndirectCountNV)
COMMAND_HOOK(CmdDrawIndirectByteCountEXT, ONLY_UNPROTECTED("02646") && DRAW,
             (VkCommandBuffer handle, uint32_t instances, uint32_t first_instance, VkBuffer counter,
              VkDeviceSize offset, uint32_t counter_offset, uint32_t stride),
             instances, first_instance, counter, offset, counter_offset, stride)
COMMAND_HOOK(CmdDispatchIndirect, ONLY_UNPROTECTED("02711") && DISPATCH,
             (VkCommandBuffer handle, VkBuffer buffer, VkDeviceSize offset), buffer, offset)
GENERATED(CmdExecuteGeneratedCommandsEXT, VkGeneratedCommandsInfoEXT, "11045")
GENERATED(CmdExecuteGeneratedCommandsNV, VkGeneratedCommandsInfoNV, "02970")

COMMAND_HOOK(CmdTraceRaysKHR, ONLY_UNPROTECTED("03635"),
             (VkCommandBuffer handle, Table rays, Table misses, Table hits, Table calls, uint32_t x,
              uint32_t y, uint32_t z),
             rays, misses, hits, calls, x, y, z)
COMMAND_HOOK(CmdTraceRaysIndirectKHR, ONLY_UNPROTECTED("03635"),
             (VkCommandBuffer handle, Table rays, Table misses, Table hits, Table calls,
              VkDeviceAddress address),
             rays, misses, hits, calls, address)
COMMAND_HOOK(CmdTraceRaysIndirect2KHR, ONLY_UNPROTECTED("03635"),
             (VkCommandBuffer handle, VkDeviceAddress address), address)

FEEDBACK(CmdBeginTransformFeedbackEXT, admit_feedback(commands, command))
FEEDBACK(CmdEndTransformFeedbackEXT, !commands->object.protected && !commands->pass.refused)
COMMAND_HOOK(CmdExecuteCommands, admit_secondaries(commands, command, count, secondaries),
             (VkCommandBuffer handle, uint32_t count, const VkCommandBuffer *secondaries), count,
             secondaries)

const Hook draw_hooks[] = {
    HOOK(CmdDraw),
    HOOK(CmdDrawIndexed),
    HOOK(CmdDrawMultiEXT),
    HOOK(CmdDrawMultiIndexedEXT),
    HOOK(CmdDrawMeshTasksEXT),
    HOOK(CmdDrawMeshTasksNV),
    HOOK(CmdDispatch),
    HOOK(CmdDispatchBase),
    HOOK(CmdDrawIndirect),
    HOOK(CmdDrawIndexedIndirect),
    HOOK(CmdDrawMeshTasksIndirectEXT),
    HOOK(CmdDrawMeshTasksIndirectNV),
    HOOK(CmdDrawIndirectCount),
    HOOK(CmdDrawIndexedIndirectCount),
    HOOK(CmdDrawMeshTasksIndirectCountEXT),
    HOOK(CmdDrawMeshTasksIndirectCountNV),
    HOOK(CmdDrawIndirectByteCountEXT),
    HOOK(CmdDispatchIndirect),
    HOOK(CmdExecuteGeneratedCommandsEXT),
    HOOK(CmdExecuteGeneratedCommandsNV),
    HOOK(CmdTraceRaysKHR),
    HOOK(CmdTraceRaysIndirectKHR),
    HOOK(CmdTraceRaysIndirect2KHR),
    HOOK(CmdBeginTransformFeedbackEXT),
    HOOK(CmdEndTransformFeedbackEXT),
    HOOK(CmdExecuteCommands),
    END_OF_HOOKS,
};
