/* Which pipelines, descriptors and push constants a command buffer has bound. */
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
        bound->refused = !admitted;
    }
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

static bool bind_sets(CommandBuffer *commands, VkShaderStageFlags stages, uint32_t first,
                      uint32_t count, const VkDescriptorSet *sets)
{
    FOR_EACH_BOUND (bound, commands, stages) {
        for (uint32_t i = 0; i < count && first + i < MOST_BOUND_SETS; i++) {
            bound->sets[first + i] = sets[i];
            if (bound->pushed_set == first + i)
                forget_pushed(bound);
        }
    }
    return true;
}

static bool same_bindings(const Descriptors *one, const Descriptors *other)
{
    bool same = one->binding_count == other->binding_count;
    for (uint32_t i = 0; same && i < one->binding_count; i++)
        same = one->bindings[i].number == other->bindings[i].number &&
               one->bindings[i].count == other->bindings[i].count;
    return same;
}

/* Pushes add up for as long as the layout stays compatible. */
static Descriptors *pushed_descriptors(Device *device, Bound *bound, VkPipelineLayout handle,
                                       uint32_t set)
{
    const DescriptorOwner *layout = FIND(device, PIPELINE_LAYOUT, handle);
    if (!layout)
        return NULL;
    if (bound->pushed &&
        (bound->pushed_set != set || !same_bindings(bound->pushed, layout->descriptors)))
        forget_pushed(bound);
    if (!bound->pushed)
        bound->pushed = descriptors_from(layout->descriptors, 0);
    bound->pushed_set = set;
    return bound->pushed;
}

static bool push(CommandBuffer *commands, VkShaderStageFlags stages, VkPipelineLayout layout,
                 uint32_t set, uint32_t count, const VkWriteDescriptorSet *writes)
{
    Device *device = commands->device;
    FOR_EACH_BOUND (bound, commands, stages) {
        for (uint32_t i = 0; i < count; i++)
            apply_write(device, pushed_descriptors(device, bound, layout, set), &writes[i]);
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
    FOR_EACH_BOUND (bound, commands, stages) {
        for (uint32_t i = 0, word = offset / 4; i < size / 4 && word < MOST_PUSHED_WORDS;
             i++, word++) {
            memcpy(&bound->constants[word], values + 4 * i, 4);
            bound->known_constants |= 1ull << word;
        }
    }
    return true;
}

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
COMMAND_HOOK(CmdBindDescriptorSets, bind_sets(commands, stages_of(point), first, count, sets),
             (VkCommandBuffer handle, VkPipelineBindPoint point, VkPipelineLayout layout,
              uint32_t first, uint32_t count, const VkDescriptorSet *sets, uint32_t offset_count,
              const uint32_t *offsets),
             point, layout, first, count, sets, offset_count, offsets)
COMMAND_HOOK(CmdBindDescriptorSets2KHR,
             bind_sets(commands, info->stageFlags, info->firstSet, info->descriptorSetCount,
                       info->pDescriptorSets),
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
