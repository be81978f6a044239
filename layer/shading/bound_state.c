/* Tracks the pipelines, descriptor sets and push constants that a command buffer has bound. */
#include "enforce/commands.h"
#include "shading/descriptors.h"
#include "shading/pipelines.h"

#define GRAPHICS_STAGES \
    (VK_SHADER_STAGE_ALL_GRAPHICS | VK_SHADER_STAGE_TASK_BIT_EXT | VK_SHADER_STAGE_MESH_BIT_EXT)

/* Older commands name a bind point and newer ones name stages; stages can express both. */
static VkShaderStageFlags stages_of(VkPipelineBindPoint point)
{
    return point == VK_PIPELINE_BIND_POINT_GRAPHICS  ? GRAPHICS_STAGES
           : point == VK_PIPELINE_BIND_POINT_COMPUTE ? VK_SHADER_STAGE_COMPUTE_BIT
                                                     : 0;
}

#define FOR_EACH_BOUND(name, commands, stages) \
    for (Bound *name = (commands)->bound; name < (commands)->bound + BIND_POINTS; name++) \
        if ((stages) & stages_of((VkPipelineBindPoint)(name - (commands)->bound)))

static bool admit_pipeline(const CommandBuffer *commands, VkPipelineBindPoint point,
                           VkPipeline handle)
{
    const Pipeline *pipeline = FIND(commands->device, PIPELINE, handle);
    VkFlags64 flags = pipeline ? pipeline->flags : 0;
    bool protected = commands->object.protected;
    if (protected && point == VK_PIPELINE_BIND_POINT_RAY_TRACING_KHR)
        return refuse_command(commands, "vkCmdBindPipeline",
                              "VUID-vkCmdBindPipeline-pipelineBindPoint-06721",
                              "binds a ray tracing pipeline", pipeline, NULL);
    if (protected && flags & UNPROTECTED_ONLY)
        return refuse_command(commands, "vkCmdBindPipeline",
                              "VUID-vkCmdBindPipeline-pipelineProtectedAccess-07408",
                              "binds a NO_PROTECTED_ACCESS pipeline", pipeline, NULL);
    if (!protected && flags & PROTECTED_ONLY)
        return refuse_command(commands, "vkCmdBindPipeline",
                              "VUID-vkCmdBindPipeline-pipelineProtectedAccess-07409",
                              "binds a PROTECTED_ACCESS_ONLY pipeline", pipeline, NULL);
    return handle != VK_NULL_HANDLE; /* null is what a refused creation left */
}

static bool bind_pipeline(CommandBuffer *commands, VkPipelineBindPoint point, VkPipeline pipeline)
{
    bool admitted = admit_pipeline(commands, point, pipeline);
    FOR_EACH_BOUND (bound, commands, stages_of(point)) {
        bound->pipeline = pipeline;
        bound->pipeline_undefined = false;
        bound->refused = !admitted;
    }
    const Pipeline *record = FIND(commands->device, PIPELINE, pipeline);
    if (record && point == VK_PIPELINE_BIND_POINT_GRAPHICS)
        bind_output_states(&commands->output_states, &record->output_states);
    return admitted;
}

/* Shader objects take the place of the pipeline. */
static bool bind_shaders(CommandBuffer *commands, uint32_t count,
                         const VkShaderStageFlagBits *stages)
{
    for (uint32_t i = 0; i < count; i++) {
        FOR_EACH_BOUND (bound, commands, stages[i]) {
            bound->pipeline = VK_NULL_HANDLE;
            bound->refused = false;
        }
    }
    return true;
}

static void forget_pushed(Bound *bound)
{
    free(bound->pushed);
    bound->pushed = NULL;
}

/* Notes the layout that a set is bound with. That disturbs the sets which were bound with an
 * incompatible one, as the specification's "Pipeline Layout Compatibility" describes. */
static void bind_with_layout(Bound *bound, const PipelineLayout *layout, uint32_t set)
{
    bool changes =
        bound->compatibility[set] && bound->compatibility[set] != layout->compatibility[set];
    for (uint32_t other = 0; !layout->independent_sets && other < MOST_BOUND_SETS; other++)
        if (other < set ? bound->compatibility[other] != layout->compatibility[other] : changes)
            bound->compatibility[other] = 0;
    bound->compatibility[set] = layout->compatibility[set];
}

static bool bind_sets(CommandBuffer *commands, VkShaderStageFlags stages, VkPipelineLayout handle,
                      uint32_t first, uint32_t count, const VkDescriptorSet *sets)
{
    const PipelineLayout *layout = FIND(commands->device, PIPELINE_LAYOUT, handle);
    FOR_EACH_BOUND (bound, commands, stages) {
        for (uint32_t i = 0, set = first; i < count && set < MOST_BOUND_SETS; i++, set++) {
            const Descriptors *descriptors = descriptors_of(commands->device, sets[i]);
            if (layout && descriptors && descriptors->layout_hash == layout->set_hashes[set])
                bind_with_layout(bound, layout, set);
            else
                bound->compatibility[set] = 0;
            if (!sets[i]) /* Mesa's drivers keep the set that was there */
                continue;
            bound->sets[set] = sets[i];
            if (bound->pushed_set == set)
                forget_pushed(bound);
        }
    }
    return true;
}

static bool invalidate_sets(CommandBuffer *commands, VkShaderStageFlags stages)
{
    FOR_EACH_BOUND (bound, commands, stages) {
        memset(bound->compatibility, 0, sizeof bound->compatibility);
    }
    return true;
}

void invalidate_bound_state(CommandBuffer *commands)
{
    invalidate_sets(commands, VK_SHADER_STAGE_ALL);
    for (BindPoint point = 0; point < BIND_POINTS; point++)
        commands->bound[point].pipeline_undefined = true;
    memset(commands->constants, 0, sizeof commands->constants);
    commands->output_states = (OutputStates){0};
}

/* Returns the descriptors that a push updates. Pushes add up while the set stays defined and its
 * layout compatible. */
static Descriptors *pushed_descriptors(Device *device, Bound *bound, VkPipelineLayout handle,
                                       uint32_t set)
{
    const PipelineLayout *layout = FIND(device, PIPELINE_LAYOUT, handle);
    if (set >= MOST_BOUND_SETS)
        return NULL;
    if (!layout || !layout->owner.descriptors) {
        bound->compatibility[set] = 0;
        return NULL;
    }
    if (bound->pushed_set != set || bound->compatibility[set] != layout->compatibility[set])
        forget_pushed(bound);
    if (!bound->pushed)
        bound->pushed = descriptors_from(layout->owner.descriptors, 0);
    bind_with_layout(bound, layout, set);
    bound->sets[set] = VK_NULL_HANDLE;
    bound->pushed_set = set;
    return bound->pushed;
}

static bool push(CommandBuffer *commands, VkShaderStageFlags stages, VkPipelineLayout layout,
                 uint32_t set, uint32_t count, const VkWriteDescriptorSet *writes)
{
    Device *device = commands->device;
    FOR_EACH_BOUND (bound, commands, stages) {
        Descriptors *descriptors = pushed_descriptors(device, bound, layout, set);
        for (uint32_t i = 0; i < count; i++)
            apply_write(device, descriptors, &writes[i]);
    }
    return true;
}

static bool push_template(CommandBuffer *commands, VkDescriptorUpdateTemplate handle,
                          VkPipelineLayout layout, uint32_t set, const void *data)
{
    Device *device = commands->device;
    const UpdateTemplate *template = FIND(device, DESCRIPTOR_UPDATE_TEMPLATE, handle);
    FOR_EACH_BOUND (bound, commands, stages_of(template->bind_point)) {
        apply_template(device, pushed_descriptors(device, bound, layout, set), template, data);
    }
    return true;
}

static bool push_constants(CommandBuffer *commands, VkShaderStageFlags stages, uint32_t offset,
                           uint32_t size, const char *values)
{
    for (uint32_t i = 0; i < size / 4 && offset / 4 + i < MOST_PUSHED_WORDS; i++) {
        PushedWord *word = &commands->constants[offset / 4 + i];
        uint32_t value;
        memcpy(&value, values + 4 * i, sizeof value);
        *word = (PushedWord){value, stages | (value == word->value ? word->stages : 0)};
    }
    return true;
}

/* Descriptor buffers and heaps take the place of all sets, and heaps that of push constants too. */
static bool use_heap(CommandBuffer *commands)
{
    memset(commands->constants, 0, sizeof commands->constants);
    return invalidate_sets(commands, VK_SHADER_STAGE_ALL);
}

COMMAND_HOOK(CmdBindResourceHeapEXT, use_heap(commands),
             (VkCommandBuffer handle, const VkBindHeapInfoEXT *info), info)
COMMAND_HOOK(CmdBindSamplerHeapEXT, use_heap(commands),
             (VkCommandBuffer handle, const VkBindHeapInfoEXT *info), info)
COMMAND_HOOK(CmdPushDataEXT, use_heap(commands),
             (VkCommandBuffer handle, const VkPushDataInfoEXT *info), info)
COMMAND_HOOK(CmdSetDescriptorBufferOffsetsEXT, invalidate_sets(commands, stages_of(point)),
             (VkCommandBuffer handle, VkPipelineBindPoint point, VkPipelineLayout layout,
              uint32_t first, uint32_t count, const uint32_t *buffers, const VkDeviceSize *offsets),
             point, layout, first, count, buffers, offsets)
COMMAND_HOOK(CmdSetDescriptorBufferOffsets2EXT, invalidate_sets(commands, info->stageFlags),
             (VkCommandBuffer handle, const VkSetDescriptorBufferOffsetsInfoEXT *info), info)
COMMAND_HOOK(CmdPushConstants, push_constants(commands, stages, offset, size, values),
             (VkCommandBuffer handle, VkPipelineLayout layout, VkShaderStageFlags stages,
              uint32_t offset, uint32_t size, const void *values),
             layout, stages, offset, size, values)
COMMAND_HOOK(CmdPushConstants2KHR,
             push_constants(commands, info->stageFlags, info->offset, info->size, info->pValues),
             (VkCommandBuffer handle, const VkPushConstantsInfoKHR *info), info)
COMMAND_HOOK(CmdBindPipeline, bind_pipeline(commands, point, pipeline),
             (VkCommandBuffer handle, VkPipelineBindPoint point, VkPipeline pipeline), point,
             pipeline)
COMMAND_HOOK(CmdBindShadersEXT, bind_shaders(commands, count, stages),
             (VkCommandBuffer handle, uint32_t count, const VkShaderStageFlagBits *stages,
              const VkShaderEXT *shaders),
             count, stages, shaders)
COMMAND_HOOK(CmdBindDescriptorSets,
             bind_sets(commands, stages_of(point), layout, first, count, sets),
             (VkCommandBuffer handle, VkPipelineBindPoint point, VkPipelineLayout layout,
              uint32_t first, uint32_t count, const VkDescriptorSet *sets, uint32_t offset_count,
              const uint32_t *offsets),
             point, layout, first, count, sets, offset_count, offsets)
COMMAND_HOOK(CmdBindDescriptorSets2KHR,
             bind_sets(commands, info->stageFlags, info->layout, info->firstSet,
                       info->descriptorSetCount, info->pDescriptorSets),
             (VkCommandBuffer handle, const VkBindDescriptorSetsInfoKHR *info), info)
COMMAND_HOOK(CmdPushDescriptorSetKHR, push(commands, stages_of(point), layout, set, count, writes),
             (VkCommandBuffer handle, VkPipelineBindPoint point, VkPipelineLayout layout,
              uint32_t set, uint32_t count, const VkWriteDescriptorSet *writes),
             point, layout, set, count, writes)
COMMAND_HOOK(CmdPushDescriptorSet2KHR,
             push(commands, info->stageFlags, info->layout, info->set, info->descriptorWriteCount,
                  info->pDescriptorWrites),
             (VkCommandBuffer handle, const VkPushDescriptorSetInfoKHR *info), info)
COMMAND_HOOK(CmdPushDescriptorSetWithTemplateKHR,
             push_template(commands, template, layout, set, data),
             (VkCommandBuffer handle, VkDescriptorUpdateTemplate template, VkPipelineLayout layout,
              uint32_t set, const void *data),
             template, layout, set, data)
COMMAND_HOOK(CmdPushDescriptorSetWithTemplate2KHR,
             push_template(commands, info->descriptorUpdateTemplate, info->layout, info->set,
                           info->pData),
             (VkCommandBuffer handle, const VkPushDescriptorSetWithTemplateInfoKHR *info), info)

const Hook bound_state_hooks[] = {
    HOOK(CmdBindResourceHeapEXT),
    HOOK(CmdBindSamplerHeapEXT),
    HOOK(CmdPushDataEXT),
    HOOK(CmdSetDescriptorBufferOffsetsEXT),
    HOOK(CmdSetDescriptorBufferOffsets2EXT),
    HOOK(CmdPushConstants),
    HOOK(CmdPushConstants2KHR),
    HOOK(CmdBindPipeline),
    HOOK(CmdBindShadersEXT),
    HOOK(CmdBindDescriptorSets),
    HOOK(CmdBindDescriptorSets2KHR),
    HOOK(CmdPushDescriptorSetKHR),
    HOOK(CmdPushDescriptorSet2KHR),
    HOOK(CmdPushDescriptorSetWithTemplateKHR),
    HOOK(CmdPushDescriptorSetWithTemplate2KHR),
    END_OF_HOOKS,
};
