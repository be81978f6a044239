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
static void *infos_for_driver(Device *device, Scratch *scratch, const void *infos, size_t size,
                              uint32_t count, VkPipeline *pipelines)
{
    memset(pipelines, 0, count * sizeof *pipelines);
    char *for_driver = scratch_copy(scratch, infos, count * size);
    for (uint32_t i = 0; i < count; i++) {
        PipelineInfo *info = (PipelineInfo *)(for_driver + i * size);
        if (!admit_pipeline(device, info))
            return NULL;
        info->flags &= ~(UNPROTECTED_ONLY | PROTECTED_ONLY);
        VkPipelineCreateFlags2CreateInfoKHR *wide =
            CHAIN_EDIT(scratch, info, PIPELINE_CREATE_FLAGS_2_CREATE_INFO_KHR);
        if (wide)
            wide->flags &= ~(VkFlags64)(UNPROTECTED_ONLY | PROTECTED_ONLY);
    }
    return for_driver;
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

static void link_library(Pipeline *pipeline, const Pipeline *library)
{
    for (uint32_t i = 0; i < library->uses.count; i++)
        add_shader_use(&pipeline->uses, library->uses.items[i]);
    pipeline->uses.traits |= library->uses.traits;
    /* The library's shaders were compiled with its own flags, whatever the linked pipeline says. */
    pipeline->flags |= library->flags & DESCRIPTORS_IN_MEMORY;
    for (uint32_t set = 0; set < MOST_BOUND_SETS; set++)
        pipeline->compatibility[set] = pipeline->compatibility[set] ?: library->compatibility[set];
    link_output_states(&pipeline->output_states, &library->output_states);
}

static Pipeline *add_pipeline(Device *device, VkPipeline handle, const void *info,
                              VkPipelineLayout layout_handle, uint32_t stage_count,
                              const VkPipelineShaderStageCreateInfo *stages)
{
    if (!handle)
        return NULL;
    Pipeline *pipeline =
        object_add(device, VK_OBJECT_TYPE_PIPELINE, ID(handle), sizeof *pipeline, NULL);
    pipeline->object.release = release_pipeline;
    pipeline->flags = flags_of(info);
    for (uint32_t i = 0; i < stage_count; i++)
        add_stage(device, pipeline, &stages[i]);
    const PipelineLayout *layout = FIND(device, PIPELINE_LAYOUT, layout_handle);
    if (layout)
        memcpy(pipeline->compatibility, layout->compatibility, sizeof layout->compatibility);

    const VkPipelineLibraryCreateInfoKHR *linked =
        CHAIN_FIND(info, PIPELINE_LIBRARY_CREATE_INFO_KHR);
    for (uint32_t i = 0; linked && i < linked->libraryCount; i++) {
        const Pipeline *library = FIND(device, PIPELINE, linked->pLibraries[i]);
        if (library)
            link_library(pipeline, library);
    }
    return pipeline;
}

/* The parts of a graphics pipeline that its create info describes, as against those that it links.
 * The members for any other part are ignored, and may hold anything. */
static VkGraphicsPipelineLibraryFlagsEXT own_parts(const VkGraphicsPipelineCreateInfo *info)
{
    const VkGraphicsPipelineLibraryCreateInfoEXT *parts =
        CHAIN_FIND(info, GRAPHICS_PIPELINE_LIBRARY_CREATE_INFO_EXT);
    const VkPipelineLibraryCreateInfoKHR *linked =
        CHAIN_FIND(info, PIPELINE_LIBRARY_CREATE_INFO_KHR);
    if (parts)
        return parts->flags;
    bool is_library = flags_of((const PipelineInfo *)info) & VK_PIPELINE_CREATE_LIBRARY_BIT_KHR;
    return is_library || (linked && linked->libraryCount) ? 0 : UINT32_MAX;
}

static void add_graphics_pipeline(Device *device, VkPipeline handle,
                                  const VkGraphicsPipelineCreateInfo *info)
{
    VkGraphicsPipelineLibraryFlagsEXT parts = own_parts(info);
    bool has_shaders = parts & (VK_GRAPHICS_PIPELINE_LIBRARY_PRE_RASTERIZATION_SHADERS_BIT_EXT |
                                VK_GRAPHICS_PIPELINE_LIBRARY_FRAGMENT_SHADER_BIT_EXT);
    bool has_layout = has_shaders || CHAIN_FIND(info, PIPELINE_LIBRARY_CREATE_INFO_KHR);
    Pipeline *pipeline =
        add_pipeline(device, handle, info, has_layout ? info->layout : VK_NULL_HANDLE,
                     has_shaders ? info->stageCount : 0, info->pStages);
    if (pipeline && device->enabled.protected_memory)
        read_output_states(device, info, parts, &pipeline->output_states);
}

static VkResult CreateGraphicsPipelines(VkDevice handle, VkPipelineCache cache, uint32_t count,
                                        const VkGraphicsPipelineCreateInfo *infos,
                                        const VkAllocationCallbacks *allocator,
                                        VkPipeline *pipelines)
{
    Device *device = device_of(handle);
    SCRATCH(scratch);
    const void *for_driver =
        infos_for_driver(device, &scratch, infos, sizeof *infos, count, pipelines);
    if (!for_driver)
        return REFUSED;
    VkResult result = device->next.CreateGraphicsPipelines(handle, cache, count, for_driver,
                                                           allocator, pipelines);
    for (uint32_t i = 0; i < count; i++)
        add_graphics_pipeline(device, pipelines[i], &infos[i]);
    return result;
}

static VkResult CreateComputePipelines(VkDevice handle, VkPipelineCache cache, uint32_t count,
                                       const VkComputePipelineCreateInfo *infos,
                                       const VkAllocationCallbacks *allocator,
                                       VkPipeline *pipelines)
{
    Device *device = device_of(handle);
    SCRATCH(scratch);
    const void *for_driver =
        infos_for_driver(device, &scratch, infos, sizeof *infos, count, pipelines);
    if (!for_driver)
        return REFUSED;
    VkResult result =
        device->next.CreateComputePipelines(handle, cache, count, for_driver, allocator, pipelines);
    for (uint32_t i = 0; i < count; i++)
        add_pipeline(device, pipelines[i], &infos[i], infos[i].layout, 1, &infos[i].stage);
    return result;
}

DESTROY_HOOK(DestroyShaderModule, VkShaderModule, VK_OBJECT_TYPE_SHADER_MODULE)
DESTROY_HOOK(DestroyPipeline, VkPipeline, VK_OBJECT_TYPE_PIPELINE)

const Hook pipeline_hooks[] = {
    HOOK(CreateShaderModule),     HOOK(DestroyShaderModule), HOOK(CreateGraphicsPipelines),
    HOOK(CreateComputePipelines), HOOK(DestroyPipeline),     END_OF_HOOKS,
};
