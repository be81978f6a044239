/* A dispatch copies the source to the target through bindings that Vulkan has made undefined. */
#include "rig.h"

#define STORAGE VK_DESCRIPTOR_TYPE_STORAGE_BUFFER
#define COMPUTE VK_PIPELINE_BIND_POINT_COMPUTE

static const VkDescriptorType types[2] = {STORAGE, STORAGE};

static VkCommandBuffer begin_secondary(void)
{
    return begin_level(commands_side,
                       INFO(VkCommandBufferInheritanceInfo, COMMAND_BUFFER_INHERITANCE_INFO));
}

static void execute(VkCommandBuffer primary, VkCommandBuffer secondary)
{
    end(secondary);
    vkCmdExecuteCommands(primary, 1, &secondary);
}

static void bind_set(VkCommandBuffer commands, VkPipelineLayout layout, VkDescriptorSet set)
{
    vkCmdBindDescriptorSets(commands, COMPUTE, layout, 0, 1, &set, 0, NULL);
}

static VkPipelineLayout layout_of(VkDescriptorSetLayout set, VkShaderStageFlags pushed_to)
{
    return CREATE(PipelineLayout,
                  INFO(VkPipelineLayoutCreateInfo, PIPELINE_LAYOUT_CREATE_INFO, .setLayoutCount = 1,
                       .pSetLayouts = &set, .pushConstantRangeCount = 1,
                       .pPushConstantRanges = &(VkPushConstantRange){pushed_to, 0, 8}));
}

/* Binds a set whose layout has the same binding numbers, but at other offsets. */
static void bind_incompatible(VkCommandBuffer commands, Inputs inputs, Thing source, Thing target)
{
    VkDescriptorSetLayoutBinding bindings[] = {{0, STORAGE, 2, VK_SHADER_STAGE_ALL, NULL},
                                               {1, STORAGE, 1, VK_SHADER_STAGE_ALL, NULL}};
    VkDescriptorSetLayout other =
        CREATE(DescriptorSetLayout,
               INFO(VkDescriptorSetLayoutCreateInfo, DESCRIPTOR_SET_LAYOUT_CREATE_INFO,
                    .bindingCount = 2, .pBindings = bindings));
    VkDescriptorSet set = make_set(other, types);
    write_buffer_at(set, 0, 0, source);
    write_buffer_at(set, 1, 0, target);
    bind_set(commands,
             variant("own") ? layout_of(other, VK_SHADER_STAGE_COMPUTE_BIT) : inputs.layout, set);
}

static void undefined(void)
{
    Thing target = make_buffer(target_side, BLANK), source = make_buffer(source_side, SECRET);
    Inputs inputs = make_inputs(STORAGE, STORAGE);
    VkPipeline pipeline;
    OK(make_compute("buffers.comp", inputs.layout, 0, NULL, &pipeline));
    VkCommandBuffer primary = begin(commands_side), commands = primary;
    vkCmdBindPipeline(commands, COMPUTE, pipeline);
    if (variant("unwritten")) {
        write_buffer_at(inputs.set, 1, 0, target);
    } else {
        size_t before = objects_so_far();
        write_buffers(inputs.set, variant("destroyed") ? make_buffer(false, 0) : source, target);
        destroy_since(before);
    }
    if (!variant("unbound"))
        bind_set(commands, inputs.layout, inputs.set);

    if (variant("null"))
        bind_set(commands, inputs.layout, VK_NULL_HANDLE);
    if (variant("incompatible"))
        bind_incompatible(commands, inputs, source, target);
    if (variant("offsets"))
        FUNCTION(vkCmdSetDescriptorBufferOffsetsEXT)(commands, COMPUTE, inputs.layout, 0, 1,
                                                     &(uint32_t){0}, &(VkDeviceSize){0});
    if (variant("executed"))
        execute(primary, begin_secondary());
    if (variant("inherited"))
        commands = begin_secondary();
    if (variant("new-pipeline"))
        vkCmdBindPipeline(commands, COMPUTE, pipeline);
    if (variant("new-set"))
        bind_set(commands, inputs.layout, inputs.set);
    vkCmdDispatch(commands, 1, 1, 1);
    if (commands != primary)
        execute(primary, commands);
    run(primary, commands_side);
    show(target);
}

/* A push constant picks from a partially bound array: 0 is protected, 1 is not written, and 2 is
 * the source. The argument is the index for the compute stage, then one for the fragment stage. */
static void bindless_index(void)
{
    Inputs inputs = make_inputs(STORAGE, STORAGE);
    write_buffer_at(inputs.set, 0, 0, make_buffer(true, 0));
    write_buffer_at(inputs.set, 0, 2, make_buffer(false, SECRET));
    write_buffer_at(inputs.set, 1, 0, make_buffer(false, BLANK));
    VkPipeline pipeline;
    OK(make_compute("pushed_index.comp", inputs.layout, 0, NULL, &pipeline));
    VkCommandBuffer commands = begin(false);
    vkCmdBindPipeline(commands, COMPUTE, pipeline);
    bind_set(commands, inputs.layout, inputs.set);
    const VkShaderStageFlags stages[] = {VK_SHADER_STAGE_COMPUTE_BIT, VK_SHADER_STAGE_FRAGMENT_BIT};
    for (int i = 0; i < 2; i++)
        vkCmdPushConstants(commands, layout_of(inputs.set_layout, stages[i]), stages[i], 4, 4,
                           &(int){argument[i] - '0'});
    vkCmdDispatch(commands, 1, 1, 1);
    run(commands, false);
}

/* Only the libraries of a pipeline say that it takes its descriptors from a buffer. */
static void library_flag(void)
{
    Inputs inputs = make_inputs(STORAGE, STORAGE);
    write_buffers(inputs.set, make_buffer(false, SECRET), make_buffer(false, BLANK));
    VkCommandBuffer commands = begin(false);
    begin_pass(commands, VK_NULL_HANDLE, make_image(false, BLANK));
    vkCmdBindPipeline(commands, VK_PIPELINE_BIND_POINT_GRAPHICS,
                      make_graphics(VK_NULL_HANDLE, inputs.layout,
                                    VK_PIPELINE_CREATE_DESCRIPTOR_BUFFER_BIT_EXT, 0));
    vkCmdBindDescriptorSets(commands, VK_PIPELINE_BIND_POINT_GRAPHICS, inputs.layout, 0, 1,
                            &inputs.set, 0, NULL);
    vkCmdDraw(commands, 3, 1, 0, 0);
    vkCmdEndRendering(commands);
    run(commands, false);
}

const Scenario undefined_scenarios[] = {
    {"undefined", undefined},
    {"bindless-index", bindless_index},
    {"library-flag", library_flag},
    {0},
};
