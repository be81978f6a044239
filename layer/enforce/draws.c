/* Checks draws, dispatches and the execution of secondary command buffers. */
#include "enforce/commands.h"

static bool admit_draw(CommandBuffer *commands, const char *command)
{
    static const char *const rules[2] = {"02707", "02712"};
    bool lacks_input = (commands->dropped.vertices && !strstr(command, "Mesh")) ||
                       (commands->dropped.indices && strstr(command, "Indexed"));
    return admit_in_pass(commands, command, rules) && !lacks_input &&
           admit_outputs(commands, command, rules[true], outputs_of_draw(commands)) &&
           admit_shader_access(commands, command, GRAPHICS);
}

static bool admit_secondaries(CommandBuffer *commands, const char *command, uint32_t count,
                              const VkCommandBuffer *handles)
{
    bool protected = commands->object.protected;
    for (uint32_t i = 0; i < count; i++) {
        const CommandBuffer *secondary = commands_of(handles[i]);
        if (secondary->object.protected != protected &&
            !refuse_access(commands, command, protected ? "01820" : "01821",
                           protected ? "runs an unprotected one" : "runs a protected one",
                           secondary, NULL))
            return false;
    }
    Outputs written = 0;
    for (uint32_t i = 0; i < count; i++)
        written |= commands_of(handles[i])->written_outputs;
    if (!admit_in_pass(commands, command, attachment_rules) ||
        !admit_outputs(commands, command, attachment_rules[true], written))
        return false;
    invalidate_bound_state(commands);
    for (uint32_t i = 0; i < count; i++) {
        const CommandBuffer *secondary = commands_of(handles[i]);
        for (uint32_t j = 0; j < secondary->deferred_count; j++)
            defer_use(commands, secondary->deferred_uses[j]);
        for (uint32_t j = 0; j < secondary->zero_layout_exit_count; j++)
            note_zero_layout_exit(commands, secondary->zero_layout_exits[j]);
        for (UncheckedKind kind = 0; kind < UNCHECKED_KINDS; kind++)
            note_unchecked(&commands->unchecked, kind, secondary->unchecked.first[kind].command,
                           secondary->unchecked.first[kind].pipeline);
    }
    return true;
}

#define DRAW admit_draw(commands, command)
#define DISPATCH admit_shader_access(commands, command, COMPUTE)
#define FIXED(buffer) admit_fixed_buffer(commands, command, buffer)
#define INDIRECT(rule, buffer) unprotected_only(commands, command, rule) && FIXED(buffer)

#define INDIRECT_DRAW(name) \
    COMMAND_HOOK(name, INDIRECT("02711", buffer) && DRAW, \
                 (VkCommandBuffer handle, VkBuffer buffer, VkDeviceSize offset, uint32_t count, \
                  uint32_t stride), \
                 buffer, offset, count, stride)

#define COUNTED_DRAW(name) \
    COMMAND_HOOK(name, INDIRECT("02711", buffer) && FIXED(counter) && DRAW, \
                 (VkCommandBuffer handle, VkBuffer buffer, VkDeviceSize offset, VkBuffer counter, \
                  VkDeviceSize counter_offset, uint32_t most, uint32_t stride), \
                 buffer, offset, counter, counter_offset, most, stride)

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
COMMAND_HOOK(CmdDrawIndirectByteCountEXT, INDIRECT("02646", counter) && DRAW,
             (VkCommandBuffer handle, uint32_t instances, uint32_t first_instance, VkBuffer counter,
              VkDeviceSize offset, uint32_t counter_offset, uint32_t stride),
             instances, first_instance, counter, offset, counter_offset, stride)
COMMAND_HOOK(CmdDispatchIndirect, INDIRECT("02711", buffer) && DISPATCH,
             (VkCommandBuffer handle, VkBuffer buffer, VkDeviceSize offset), buffer, offset)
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
    HOOK(CmdExecuteCommands),
    END_OF_HOOKS,
};
