/* A compute shader copies the source to the target, through each kind of descriptor and update. */
#include "rig.h"

#define STORAGE VK_DESCRIPTOR_TYPE_STORAGE_BUFFER
#define COMPUTE VK_PIPELINE_BIND_POINT_COMPUTE

/* Room for any kind, so that one array serves writes and templates. */
typedef union {
    VkDescriptorBufferInfo buffer;
    VkDescriptorImageInfo image;
    VkBufferView view;
} Descriptor;

typedef struct {
    const char *shader;
    VkDescriptorType types[2];
    Inputs inputs;
    Descriptor descriptors[4];
    VkWriteDescriptorSet writes[2];
} Job;

static Descriptor describe(VkDescriptorType type, Thing thing)
{
    if (thing.image)
        return (Descriptor){
            .image = {CREATE(Sampler, INFO(VkSamplerCreateInfo, SAMPLER_CREATE_INFO)), thing.view,
                      GENERAL}};
    if (type == VK_DESCRIPTOR_TYPE_UNIFORM_TEXEL_BUFFER ||
        type == VK_DESCRIPTOR_TYPE_STORAGE_TEXEL_BUFFER)
        return (Descriptor){
            .view = CREATE(BufferView, INFO(VkBufferViewCreateInfo, BUFFER_VIEW_CREATE_INFO,
                                            .buffer = thing.buffer, .format = VK_FORMAT_R32_UINT,
                                            .range = BYTES))};
    return (Descriptor){.buffer = {thing.buffer, 0, BYTES}};
}

static void prepare(Job *job, Thing source, Thing target)
{
    job->inputs = make_inputs(job->types[0], job->types[1]);
    job->descriptors[0] = describe(job->types[0], source);
    job->descriptors[1] = describe(job->types[1], target);
    if (variant("array")) /* the unused ones are on the wrong side */
        job->descriptors[2] = job->descriptors[3] =
            describe(STORAGE, make_buffer(!commands_side, 0));
    uint32_t first_count = variant("array") ? 3 : 1;
    for (uint32_t i = 0; i < 2; i++) {
        const Descriptor *first = &job->descriptors[i * first_count];
        job->writes[i] =
            *INFO(VkWriteDescriptorSet, WRITE_DESCRIPTOR_SET, .dstSet = job->inputs.set,
                  .dstBinding = i, .descriptorCount = i ? 1 : first_count,
                  .descriptorType = job->types[i], .pImageInfo = &first->image,
                  .pBufferInfo = &first->buffer, .pTexelBufferView = &first->view);
    }
}

static VkDescriptorUpdateTemplate make_template(const Job *job)
{
    VkDescriptorUpdateTemplateEntry entries[] = {{1, 0, 1, job->types[1], sizeof(Descriptor), 0},
                                                 {0, 0, 1, job->types[0], 0, 0}};
    return CREATE(DescriptorUpdateTemplate,
                  INFO(VkDescriptorUpdateTemplateCreateInfo, DESCRIPTOR_UPDATE_TEMPLATE_CREATE_INFO,
                       .descriptorUpdateEntryCount = 2, .pDescriptorUpdateEntries = entries,
                       .templateType = variant("push")
                                           ? VK_DESCRIPTOR_UPDATE_TEMPLATE_TYPE_PUSH_DESCRIPTORS_KHR
                                           : VK_DESCRIPTOR_UPDATE_TEMPLATE_TYPE_DESCRIPTOR_SET,
                       .descriptorSetLayout = job->inputs.set_layout, .pipelineBindPoint = COMPUTE,
                       .pipelineLayout = job->inputs.layout));
}

static void push(VkCommandBuffer commands, const Job *job)
{
    VkPipelineLayout layout = job->inputs.layout;
    if (variant("template+2"))
        FUNCTION(vkCmdPushDescriptorSetWithTemplate2KHR)(
            commands,
            &(VkPushDescriptorSetWithTemplateInfoKHR){STYPE(1000545006), NULL, make_template(job),
                                                      layout, 0, job->descriptors});
    else if (variant("template"))
        FUNCTION(vkCmdPushDescriptorSetWithTemplateKHR)(commands, make_template(job), layout, 0,
                                                        job->descriptors);
    else if (variant("+2"))
        FUNCTION(vkCmdPushDescriptorSet2KHR)(
            commands,
            &(VkPushDescriptorSetInfoKHR){STYPE(1000545005), NULL, VK_SHADER_STAGE_COMPUTE_BIT,
                                          layout, 0, 2, job->writes});
    else
        for (int i = 0; i < 2; i++)
            FUNCTION(vkCmdPushDescriptorSetKHR)(commands, COMPUTE, layout, 0, 1, &job->writes[i]);
}

static void bind(VkCommandBuffer commands, const Job *job)
{
    VkDescriptorSet set = job->inputs.set;
    if (variant("template")) {
        vkUpdateDescriptorSetWithTemplate(device, set, make_template(job), job->descriptors);
    } else if (variant("after-bind")) { /* for now, the opposite of what the submit will find */
        write_buffers(set, make_buffer(!source_side, 0), make_buffer(!target_side, 0));
    } else {
        vkUpdateDescriptorSets(device, 2, job->writes, 0, NULL);
    }
    if (variant("copied")) {
        set = make_set(job->inputs.set_layout, job->types);
        vkUpdateDescriptorSets(device, 0, NULL, 1,
                               INFO(VkCopyDescriptorSet, COPY_DESCRIPTOR_SET,
                                    .srcSet = job->inputs.set, .dstSet = set,
                                    .descriptorCount = 2));
    }
    if (variant("+2"))
        FUNCTION(vkCmdBindDescriptorSets2KHR)(
            commands,
            &(VkBindDescriptorSetsInfoKHR){STYPE(1000545003), NULL, VK_SHADER_STAGE_COMPUTE_BIT,
                                           job->inputs.layout, 0, 1, &set, 0, NULL});
    else
        vkCmdBindDescriptorSets(commands, COMPUTE, job->inputs.layout, 0, 1, &set, 0, NULL);
}

static Job chosen_job(void)
{
    if (variant("helpers"))
        return (Job){.shader = "helpers.spvasm",
                     .types = {VK_DESCRIPTOR_TYPE_STORAGE_IMAGE, VK_DESCRIPTOR_TYPE_STORAGE_IMAGE}};
    if (variant("images"))
        return (Job){
            .shader = "images.comp",
            .types = {VK_DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER, VK_DESCRIPTOR_TYPE_STORAGE_IMAGE}};
    if (variant("texels"))
        return (Job){.shader = "texels.comp",
                     .types = {VK_DESCRIPTOR_TYPE_UNIFORM_TEXEL_BUFFER,
                               VK_DESCRIPTOR_TYPE_STORAGE_TEXEL_BUFFER}};
    if (variant("atomic"))
        return (Job){.shader = "atomic.comp",
                     .types = {VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER, STORAGE}};
    return (Job){.shader = variant("array") ? "array.comp" : "buffers.comp",
                 .types = {STORAGE, STORAGE}};
}

/* Larger than a tile of the layer's zeros, with levels and layers; the last of each is sampled. */
static Thing zeroed_compressed_image(void)
{
    VkImageCreateInfo info = image_info(false, VK_FORMAT_BC1_RGBA_UNORM_BLOCK);
    info.extent = (VkExtent3D){1001, 7, 1};
    info.mipLevels = info.arrayLayers = 2;
    info.usage = VK_IMAGE_USAGE_SAMPLED_BIT;
    info.initialLayout = VK_IMAGE_LAYOUT_ZERO_INITIALIZED_EXT;
    Thing thing = {.image = CREATE(Image, &info)};
    VkMemoryRequirements needs;
    vkGetImageMemoryRequirements(device, thing.image, &needs);
    const void *zeroed = INFO(VkMemoryAllocateFlagsInfo, MEMORY_ALLOCATE_FLAGS_INFO,
                              .flags = VK_MEMORY_ALLOCATE_ZERO_INITIALIZE_BIT_EXT);
    OK(vkBindImageMemory(device, thing.image, memory_for(needs, false, zeroed), 0));
    thing.view =
        CREATE(ImageView, INFO(VkImageViewCreateInfo, IMAGE_VIEW_CREATE_INFO, .image = thing.image,
                               .viewType = VK_IMAGE_VIEW_TYPE_2D, .format = info.format,
                               .subresourceRange = {VK_IMAGE_ASPECT_COLOR_BIT, 1, 1, 1, 1}));
    VkCommandBuffer commands = begin(false);
    transition(commands, thing.image, VK_IMAGE_ASPECT_COLOR_BIT, info.initialLayout, GENERAL);
    run(commands, false);
    return thing;
}

static void dispatch(void)
{
    Thing (*make)(bool, uint32_t) = variant("images") ? make_image : make_buffer;
    Thing source = variant("compressed") ? zeroed_compressed_image() : make(source_side, SECRET);
    Thing target = make(target_side, BLANK);
    Job job = chosen_job();
    prepare(&job, source, target);
    VkPipeline pipeline;
    OK(make_compute(job.shader, job.inputs.layout, 0, NULL, &pipeline));

    VkCommandBuffer primary = begin(commands_side), commands = primary;
    if (variant("secondary"))
        commands = begin_level(
            commands_side, INFO(VkCommandBufferInheritanceInfo, COMMAND_BUFFER_INHERITANCE_INFO));
    vkCmdBindPipeline(commands, COMPUTE, pipeline);
    (variant("push") ? push : bind)(commands, &job);
    if (variant("base"))
        vkCmdDispatchBase(commands, 0, 0, 0, 1, 1, 1);
    else if (variant("indirect"))
        vkCmdDispatchIndirect(commands, make_buffer(false, 1).buffer, 0);
    else
        vkCmdDispatch(commands, 1, 1, 1);
    if (variant("secondary")) {
        end(commands);
        vkCmdExecuteCommands(primary, 1, &commands);
    }
    if (variant("after-bind"))
        vkUpdateDescriptorSets(device, 2, job.writes, 0, NULL);
    run(primary, commands_side);
    show(target);
}

const Scenario dispatch_scenarios[] = {{"dispatch", dispatch}, {0}};
