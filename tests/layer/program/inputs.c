/* Shaders, layouts and descriptor sets. */
#include "rig.h"

VkPipelineShaderStageCreateInfo stage(VkShaderStageFlagBits kind, const char *file)
{
    uint32_t code[4096];
    char path[256];
    snprintf(path, sizeof path, "%s.spv", file);
    FILE *stream = fopen(path, "rb");
    require(stream, path);
    size_t size = fread(code, 1, sizeof code, stream);
    fclose(stream);
    VkShaderModule module =
        CREATE(ShaderModule, INFO(VkShaderModuleCreateInfo, SHADER_MODULE_CREATE_INFO,
                                  .codeSize = size, .pCode = code));
    return *INFO(VkPipelineShaderStageCreateInfo, PIPELINE_SHADER_STAGE_CREATE_INFO, .stage = kind,
                 .module = module, .pName = "main");
}

VkResult make_compute(const char *file, VkPipelineLayout layout, VkPipelineCreateFlags flags,
                      const void *chain, VkPipeline *pipeline)
{
    VkResult result = vkCreateComputePipelines(
        device, VK_NULL_HANDLE, 1,
        INFO(VkComputePipelineCreateInfo, COMPUTE_PIPELINE_CREATE_INFO, .pNext = chain,
             .flags = flags, .stage = stage(VK_SHADER_STAGE_COMPUTE_BIT, file), .layout = layout),
        NULL, pipeline);
    if (result == VK_SUCCESS) {
        LATER(vkDestroyPipeline, *pipeline);
        name(VK_OBJECT_TYPE_PIPELINE, *pipeline, file);
    }
    return result;
}

VkDescriptorSet make_set(VkDescriptorSetLayout layout, const VkDescriptorType types[2])
{
    VkDescriptorPool pool = CREATE(
        DescriptorPool,
        INFO(VkDescriptorPoolCreateInfo, DESCRIPTOR_POOL_CREATE_INFO,
             .flags = variant("after-bind") ? VK_DESCRIPTOR_POOL_CREATE_UPDATE_AFTER_BIND_BIT : 0,
             .maxSets = 1, .poolSizeCount = 2,
             .pPoolSizes = (VkDescriptorPoolSize[]){{types[0], 3}, {types[1], 1}}));
    VkDescriptorSet set;
    OK(vkAllocateDescriptorSets(device,
                                INFO(VkDescriptorSetAllocateInfo, DESCRIPTOR_SET_ALLOCATE_INFO,
                                     .descriptorPool = pool, .descriptorSetCount = 1,
                                     .pSetLayouts = &layout),
                                &set));
    return set;
}

Inputs make_inputs(VkDescriptorType source, VkDescriptorType target)
{
    const VkDescriptorBindingFlags late = VK_DESCRIPTOR_BINDING_UPDATE_AFTER_BIND_BIT;
    VkDescriptorSetLayoutBinding bindings[] = {
        {1, target, 1, VK_SHADER_STAGE_ALL, NULL},
        {0, source, variant("array") || variant("bindless") ? 3 : 1, VK_SHADER_STAGE_ALL, NULL},
    };
    VkDescriptorSetLayoutCreateInfo *info =
        INFO(VkDescriptorSetLayoutCreateInfo, DESCRIPTOR_SET_LAYOUT_CREATE_INFO, .bindingCount = 2,
             .pBindings = bindings);
    const void *late_flags =
        INFO(VkDescriptorSetLayoutBindingFlagsCreateInfo,
             DESCRIPTOR_SET_LAYOUT_BINDING_FLAGS_CREATE_INFO, .bindingCount = 2,
             .pBindingFlags = (VkDescriptorBindingFlags[]){late, late});
    if (variant("after-bind")) {
        info->flags = VK_DESCRIPTOR_SET_LAYOUT_CREATE_UPDATE_AFTER_BIND_POOL_BIT;
        info->pNext = late_flags;
    }
    const void *partial_flags =
        INFO(VkDescriptorSetLayoutBindingFlagsCreateInfo,
             DESCRIPTOR_SET_LAYOUT_BINDING_FLAGS_CREATE_INFO, .bindingCount = 2,
             .pBindingFlags =
                 (VkDescriptorBindingFlags[]){0, VK_DESCRIPTOR_BINDING_PARTIALLY_BOUND_BIT});
    if (variant("bindless"))
        info->pNext = partial_flags;
    if (variant("push"))
        info->flags = VK_DESCRIPTOR_SET_LAYOUT_CREATE_PUSH_DESCRIPTOR_BIT_KHR;

    Inputs inputs = {.set_layout = CREATE(DescriptorSetLayout, info)};
    inputs.layout = CREATE(
        PipelineLayout,
        INFO(VkPipelineLayoutCreateInfo, PIPELINE_LAYOUT_CREATE_INFO, .setLayoutCount = 1,
             .pSetLayouts = &inputs.set_layout, .pushConstantRangeCount = 1,
             .pPushConstantRanges = &(VkPushConstantRange){VK_SHADER_STAGE_COMPUTE_BIT, 0, 8}));
    if (!variant("push"))
        inputs.set = make_set(inputs.set_layout, (VkDescriptorType[]){source, target});
    return inputs;
}

/* One write that runs on from the first binding into the second. */
void write_buffers(VkDescriptorSet set, Thing source, Thing target)
{
    vkUpdateDescriptorSets(
        device, 1,
        INFO(VkWriteDescriptorSet, WRITE_DESCRIPTOR_SET, .dstSet = set, .descriptorCount = 2,
             .descriptorType = VK_DESCRIPTOR_TYPE_STORAGE_BUFFER,
             .pBufferInfo =
                 (VkDescriptorBufferInfo[]){{source.buffer, 0, BYTES}, {target.buffer, 0, BYTES}}),
        0, NULL);
}

void write_buffer_at(VkDescriptorSet set, uint32_t binding, uint32_t element, Thing thing)
{
    vkUpdateDescriptorSets(device, 1,
                           INFO(VkWriteDescriptorSet, WRITE_DESCRIPTOR_SET, .dstSet = set,
                                .dstBinding = binding, .dstArrayElement = element,
                                .descriptorCount = 1,
                                .descriptorType = VK_DESCRIPTOR_TYPE_STORAGE_BUFFER,
                                .pBufferInfo = &(VkDescriptorBufferInfo){thing.buffer, 0, BYTES}),
                           0, NULL);
}

void record_dispatch(VkCommandBuffer commands, VkPipeline pipeline, Inputs inputs, uint64_t pushed)
{
    vkCmdBindPipeline(commands, VK_PIPELINE_BIND_POINT_COMPUTE, pipeline);
    vkCmdBindDescriptorSets(commands, VK_PIPELINE_BIND_POINT_COMPUTE, inputs.layout, 0, 1,
                            &inputs.set, 0, NULL);
    vkCmdPushConstants(commands, inputs.layout, VK_SHADER_STAGE_COMPUTE_BIT, 0, sizeof pushed,
                       &pushed);
    vkCmdDispatch(commands, 1, 1, 1);
}
