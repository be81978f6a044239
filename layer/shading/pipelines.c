#include "shading/pipelines.h"

typedef struct {
    Object object;
    size_t word_count;
    uint32_t code[];
} ShaderModule;

/* What graphics and compute create infos begin with. */
typedef struct {
    VkStructureType sType;
    const void *pNext;
    VkPipelineCreateFlags flags;
} PipelineInfo;

static VkResult CreateShaderModule(VkDevice handle, const VkShaderModuleCreateInfo *info,
                                   const VkAllocationCallbacks *allocator, VkShaderModule *module)
{
    Device *device = device_of(handle);
    VkResult result = device->next.CreateShaderModule(handle, info, allocator, module);
    /* Without the feature nothing is protected, so what shaders touch does not matter. */
    if (result == VK_SUCCESS && device->enabled.protected_memory) {
        ShaderModule *record = object_add(device, VK_OBJECT_TYPE_SHADER_MODULE, ID(*module),
                                          sizeof *record + info->codeSize, NULL);
        record->word_count = info->codeSize / 4;
        memcpy(record->code, info->pCode, info->codeSize);
    }
    return result;
}

static VkFlags64 flags_of(const PipelineInfo *info)
{
    const VkPipelineCreateFlags2CreateInfoKHR *wide =
        CHAIN_FIND(info, PIPELINE_CREATE_FLAGS_2_CREATE_INFO_KHR);
    return wide ? wide->flags : info->flags;
}

static bool admit_library(Device *device, VkFlags64 flags, const Pipeline *library)
{
    VkFlags64 differing = library ? flags ^ library->flags : 0;
    const char *rule;
    if (differing & UNPROTECTED_ONLY)
        rule = flags & UNPROTECTED_ONLY ? "VUID-VkGraphicsPipelineCreateInfo-flags-12357"
                                        : "VUID-VkGraphicsPipelineCreateInfo-flags-12358";
    else if (differing & PROTECTED_ONLY)
        rule = flags & PROTECTED_ONLY ? "VUID-VkGraphicsPipelineCreateInfo-flags-12359"
                                      : "VUID-VkGraphicsPipelineCreateInfo-flags-12360";
    else
        return true;
    return VIOLATION(device, rule,
                     "a pipeline and its library differ in their protected access flags", library);
}

static bool admit_pipeline(Device *device, const PipelineInfo *info)
{
    bool compute = info->sType == VK_STRUCTURE_TYPE_COMPUTE_PIPELINE_CREATE_INFO;
    VkFlags64 flags = flags_of(info);
    if (flags & (UNPROTECTED_ONLY | PROTECTED_ONLY) && !device->enabled.pipeline_flags)
        return VIOLATION(device,
                         compute
                             ? "VUID-VkComputePipelineCreateInfo-pipelineProtectedAccess-07368"
                             : "VUID-VkGraphicsPipelineCreateInfo-pipelineProtectedAccess-07368",
                         "protected access flags need the pipelineProtectedAccess feature", NULL);
    if (flags & UNPROTECTED_ONLY && flags & PROTECTED_ONLY)
        return VIOLATION(device,
                         compute ? "VUID-VkComputePipelineCreateInfo-flags-07369"
                                 : "VUID-VkGraphicsPipelineCreateInfo-flags-07369",
                         "a pipeline cannot be both NO_PROTECTED_ACCESS and PROTECTED_ACCESS_ONLY",
                         NULL);
    const VkPipelineLibraryCreateInfoKHR *linked =
        CHAIN_FIND(info, PIPELINE_LIBRARY_CREATE_INFO_KHR);
    for (uint32_t i = 0; linked && i < linked->libraryCount; i++)
        if (!admit_library(device, flags, FIND(device, PIPELINE, linked->pLibraries[i])))
            return false;
    return true;
}

/* Returns the infos as the driver should see them, or NULL if one is refused. */
static void *plain_infos(Device *device, Scratch *scratch, const void *infos, size_t size,
                         uint32_t count, VkPipeline *pipelines)
{
    memset(pipelines, 0, count * sizeof *pipelines);
    char *plain = scratch_copy(scratch, infos, count * size);
    for (uint32_t i = 0; i < count; i++) {
        PipelineInfo *info = (PipelineInfo *)(plain + i * size);
        if (!admit_pipeline(device, info))
            return NULL;
        info->flags &= ~(UNPROTECTED_ONLY | PROTECTED_ONLY);
        VkPipelineCreateFlags2CreateInfoKHR *wide =
            CHAIN_EDIT(scratch, info, PIPELINE_CREATE_FLAGS_2_CREATE_INFO_KHR);
        if (wide)
            wide->flags &= ~(VkFlags64)(UNPROTECTED_ONLY | PROTECTED_ONLY);
    }
    return plain;
}

static void release_pipeline(Device *device, Object *object)
{
    (void)device;
    free(((Pipeline *)object)->uses.items);
}

static void add_stage(Device *device, Pipeline *pipeline,
                      const VkPipelineShaderStageCreateInfo *stage)
{
    const ShaderModule *module = FIND(device, SHADER_MODULE, stage->module);
    const VkShaderModuleCreateInfo *inlined = CHAIN_FIND(stage, SHADER_MODULE_CREATE_INFO);
    if (module)
        find_shader_uses(module->code, module->word_count, stage->pName, stage->stage,
                         &pipeline->uses);
    else if (!inlined) /* a module identifier or a pipeline binary */
        pipeline->uses.traits |= NOT_FOLLOWED;
    else if (device->enabled.protected_memory)
        find_shader_uses(inlined->pCode, inlined->codeSize / 4, stage->pName, stage->stage,
                         &pipeline->uses);
}

static void add_pipeline(Device *device, VkPipeline handle, const void *info, uint32_t stage_count,
                         const VkPipelineShaderStageCreateInfo *stages)
{
    if (!handle)
        return;
    Pipeline *pipeline =
        object_add(device, VK_OBJECT_TYPE_PIPELINE, ID(handle), sizeof *pipeline, NULL);
    pipeline->object.release = release_pipeline;
    pipeline->flags = flags_of(info);
    for (uint32_t i = 0; i < stage_count; i++)
        add_stage(device, pipeline, &stages[i]);

    const VkPipelineLibraryCreateInfoKHR *linked =
        CHAIN_FIND(info, PIPELINE_LIBRARY_CREATE_INFO_KHR);
    for (uint32_t i = 0; linked && i < linked->libraryCount; i++) {
        const Pipeline *library = FIND(device, PIPELINE, linked->pLibraries[i]);
        for (uint32_t j = 0; library && j < library->uses.count; j++)
            add_shader_use(&pipeline->uses, library->uses.items[j]);
        pipeline->uses.traits |= library ? library->uses.traits : 0;
    }
}

/* pStages is ignored, and may be anything, where the pipeline has no shader state of its own. */
static bool has_own_shaders(const VkGraphicsPipelineCreateInfo *info)
{
    const VkGraphicsPipelineLibraryCreateInfoEXT *parts =
        CHAIN_FIND(info, GRAPHICS_PIPELINE_LIBRARY_CREATE_INFO_EXT);
    const VkPipelineLibraryCreateInfoKHR *linked =
        CHAIN_FIND(info, PIPELINE_LIBRARY_CREATE_INFO_KHR);
    if (parts)
        return parts->flags & (VK_GRAPHICS_PIPELINE_LIBRARY_PRE_RASTERIZATION_SHADERS_BIT_EXT |
                               VK_GRAPHICS_PIPELINE_LIBRARY_FRAGMENT_SHADER_BIT_EXT);
    return !(linked && linked->libraryCount) &&
           !(flags_of((const PipelineInfo *)info) & VK_PIPELINE_CREATE_LIBRARY_BIT_KHR);
}

static VkResult CreateGraphicsPipelines(VkDevice handle, VkPipelineCache cache, uint32_t count,
                                        const VkGraphicsPipelineCreateInfo *infos,
                                        const VkAllocationCallbacks *allocator,
                                        VkPipeline *pipelines)
{
    Device *device = device_of(handle);
    SCRATCH(scratch);
    const void *plain = plain_infos(device, &scratch, infos, sizeof *infos, count, pipelines);
    if (!plain)
        return REFUSED;
    VkResult result =
        device->next.CreateGraphicsPipelines(handle, cache, count, plain, allocator, pipelines);
    for (uint32_t i = 0; i < count; i++)
        add_pipeline(device, pipelines[i], &infos[i],
                     has_own_shaders(&infos[i]) ? infos[i].stageCount : 0, infos[i].pStages);
    return result;
}

static VkResult CreateComputePipelines(VkDevice handle, VkPipelineCache cache, uint32_t count,
                                       const VkComputePipelineCreateInfo *infos,
                                       const VkAllocationCallbacks *allocator,
                                       VkPipeline *pipelines)
{
    Device *device = device_of(handle);
    SCRATCH(scratch);
    const void *plain = plain_infos(device, &scratch, infos, sizeof *infos, count, pipelines);
    if (!plain)
        return REFUSED;
    VkResult result =
        device->next.CreateComputePipelines(handle, cache, count, plain, allocator, pipelines);
    for (uint32_t i = 0; i < count; i++)
        add_pipeline(device, pipelines[i], &infos[i], 1, &infos[i].stage);
    return result;
}

DESTROY_HOOK(DestroyShaderModule, VkShaderModule, VK_OBJECT_TYPE_SHADER_MODULE)
DESTROY_HOOK(DestroyPipeline, VkPipeline, VK_OBJECT_TYPE_PIPELINE)

const Hook pipeline_hooks[] = {
    HOOK(CreateShaderModule),     HOOK(DestroyShaderModule), HOOK(CreateGraphicsPipelines),
    HOOK(CreateComputePipelines), HOOK(DestroyPipeline),     END_OF_HOOKS,
};
