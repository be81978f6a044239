/* Reports work that the layer cannot check, and hooks the commands that are always of that kind. */
#include "enforce/commands.h"

static const struct {
    const char *rule, *problem;
} kinds[UNCHECKED_KINDS] = {
    [BY_ADDRESS] =
        {"device-address",
         "follows device addresses, and the program has taken that of a protected buffer"},
    [BY_ARRAY_INDEX] = {"array-index", "computes an index into a partially bound array that holds "
                                       "both legal and forbidden resources"},
    [BY_UNKNOWN_DESCRIPTOR] =
        {"unknown-descriptor",
         "uses a descriptor that is not bound, not written, or no longer valid"},
    [BY_UNKNOWN_PIPELINE] = {"unknown-pipeline",
                             "follows vkCmdExecuteCommands, and no pipeline has been bound since"},
    [BY_SHADER_CODE] = {"shader-code",
                        "runs a shader whose code the layer was not given or cannot follow"},
    [BY_SHADER_OBJECT] = {"shader-object", "runs shader objects, or has no pipeline"},
    [BY_DESCRIPTOR_BUFFER] = {"descriptor-buffer", "takes descriptors from a buffer or heap"},
    [BY_GENERATED_COMMANDS] = {"generated-commands", "runs commands that the device generates"},
    [BY_INDIRECT_COPY] = {"indirect-copy", "copies to an image that the layer does not look at"},
    [BY_RAY_TRACING] = {"ray-tracing", "runs a ray tracing pipeline"},
    [BY_VIDEO] = {"video-coding", "decodes or encodes video"},
};

bool note_unchecked(UncheckedUses *uses, UncheckedKind kind, const char *command,
                    VkPipeline pipeline)
{
    if (!uses->first[kind].command) {
        uses->first[kind].command = command;
        uses->first[kind].pipeline = pipeline;
    }
    return true;
}

void report_unchecked(const CommandBuffer *commands, const UncheckedUses *uses)
{
    Device *device = commands->device;
    for (UncheckedKind kind = 0; device->enabled.protected_memory && kind < UNCHECKED_KINDS;
         kind++) {
        if (!uses->first[kind].command || (kind == BY_ADDRESS && !device->protected_address_taken))
            continue;
        SCRATCH(scratch);
        UNCHECKED(device, kinds[kind].rule,
                  scratch_print(&scratch, "%s %s", uses->first[kind].command, kinds[kind].problem),
                  commands, FIND(device, PIPELINE, uses->first[kind].pipeline));
    }
}

#define NOTE(kind) note_unchecked(&commands->unchecked, kind, command, VK_NULL_HANDLE)

/* For a command that is forbidden in a protected command buffer, and unchecked in any other. */
#define UNPROTECTED(rule, kind) (unprotected_only(commands, command, rule) && NOTE(kind))

#define GENERATED(name, Info, rule) \
    COMMAND_HOOK(name, \
                 UNPROTECTED(rule, BY_GENERATED_COMMANDS) && \
                     admit_in_pass(commands, command, attachment_rules), \
                 (VkCommandBuffer handle, VkBool32 preprocessed, const Info *info), preprocessed, \
                 info)

typedef const VkStridedDeviceAddressRegionKHR *Table;
typedef const VkAccelerationStructureBuildGeometryInfoKHR *Geometries;

GENERATED(CmdExecuteGeneratedCommandsEXT, VkGeneratedCommandsInfoEXT, "11045")
GENERATED(CmdExecuteGeneratedCommandsNV, VkGeneratedCommandsInfoNV, "02970")
COMMAND_HOOK(CmdPreprocessGeneratedCommandsEXT, unprotected_only(commands, command, "11081"),
             (VkCommandBuffer handle, const VkGeneratedCommandsInfoEXT *info,
              VkCommandBuffer state),
             info, state)
COMMAND_HOOK(CmdPreprocessGeneratedCommandsNV, unprotected_only(commands, command, "02974"),
             (VkCommandBuffer handle, const VkGeneratedCommandsInfoNV *info), info)

COMMAND_HOOK(CmdTraceRaysKHR, UNPROTECTED("03635", BY_RAY_TRACING),
             (VkCommandBuffer handle, Table rays, Table misses, Table hits, Table calls, uint32_t x,
              uint32_t y, uint32_t z),
             rays, misses, hits, calls, x, y, z)
COMMAND_HOOK(CmdTraceRaysIndirectKHR, UNPROTECTED("03635", BY_RAY_TRACING),
             (VkCommandBuffer handle, Table rays, Table misses, Table hits, Table calls,
              VkDeviceAddress address),
             rays, misses, hits, calls, address)
COMMAND_HOOK(CmdTraceRaysIndirect2KHR, UNPROTECTED("03635", BY_RAY_TRACING),
             (VkCommandBuffer handle, VkDeviceAddress address), address)
COMMAND_HOOK(CmdBuildAccelerationStructuresKHR, UNPROTECTED("09547", BY_ADDRESS),
             (VkCommandBuffer handle, uint32_t count, Geometries geometries,
              const VkAccelerationStructureBuildRangeInfoKHR *const *ranges),
             count, geometries, ranges)
COMMAND_HOOK(CmdBuildAccelerationStructuresIndirectKHR, UNPROTECTED("09547", BY_ADDRESS),
             (VkCommandBuffer handle, uint32_t count, Geometries geometries,
              const VkDeviceAddress *addresses, const uint32_t *strides,
              const uint32_t *const *most),
             count, geometries, addresses, strides, most)
COMMAND_HOOK(CmdCopyAccelerationStructureToMemoryKHR, NOTE(BY_ADDRESS),
             (VkCommandBuffer handle, const VkCopyAccelerationStructureToMemoryInfoKHR *info), info)
COMMAND_HOOK(CmdCopyMemoryToAccelerationStructureKHR, NOTE(BY_ADDRESS),
             (VkCommandBuffer handle, const VkCopyMemoryToAccelerationStructureInfoKHR *info), info)

COMMAND_HOOK(CmdCopyMemoryIndirectKHR, UNPROTECTED("10937", BY_ADDRESS),
             (VkCommandBuffer handle, const VkCopyMemoryIndirectInfoKHR *info), info)
COMMAND_HOOK(CmdCopyMemoryToImageIndirectKHR, UNPROTECTED("10949", BY_INDIRECT_COPY),
             (VkCommandBuffer handle, const VkCopyMemoryToImageIndirectInfoKHR *info), info)
COMMAND_HOOK(CmdBeginVideoCodingKHR, NOTE(BY_VIDEO),
             (VkCommandBuffer handle, const VkVideoBeginCodingInfoKHR *info), info)

const Hook unchecked_hooks[] = {
    HOOK(CmdExecuteGeneratedCommandsEXT),
    HOOK(CmdExecuteGeneratedCommandsNV),
    HOOK(CmdPreprocessGeneratedCommandsEXT),
    HOOK(CmdPreprocessGeneratedCommandsNV),
    HOOK(CmdTraceRaysKHR),
    HOOK(CmdTraceRaysIndirectKHR),
    HOOK(CmdTraceRaysIndirect2KHR),
    HOOK(CmdBuildAccelerationStructuresKHR),
    HOOK(CmdBuildAccelerationStructuresIndirectKHR),
    HOOK(CmdCopyAccelerationStructureToMemoryKHR),
    HOOK(CmdCopyMemoryToAccelerationStructureKHR),
    HOOK(CmdCopyMemoryIndirectKHR),
    HOOK(CmdCopyMemoryToImageIndirectKHR),
    HOOK(CmdBeginVideoCodingKHR),
    END_OF_HOOKS,
};
