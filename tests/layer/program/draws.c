/* A draw shows the source buffer in the target image, in each kind of pass and pipeline. */
#include "rig.h"

#define GRAPHICS VK_PIPELINE_BIND_POINT_GRAPHICS
#define LEVEL (0x5E / 255.0f)

static const VkFormat format = FORMAT;
static const VkRect2D area = {{0, 0}, {SIDE, SIDE}};
static const VkClearValue secret = {.color = {{LEVEL, LEVEL, LEVEL, LEVEL}}};

static VkAttachmentLoadOp load_op(void)
{
    return variant("empty") ? VK_ATTACHMENT_LOAD_OP_CLEAR : VK_ATTACHMENT_LOAD_OP_LOAD;
}

#define DESCRIPTION \
    .format = FORMAT, .samples = 1, .loadOp = load_op(), .initialLayout = GENERAL, \
    .finalLayout = GENERAL

static VkRenderPass make_pass(void)
{
    if (!variant("+2"))
        return CREATE(
            RenderPass,
            INFO(VkRenderPassCreateInfo, RENDER_PASS_CREATE_INFO, .attachmentCount = 1,
                 .pAttachments = &(VkAttachmentDescription){DESCRIPTION}, .subpassCount = 1,
                 .pSubpasses = &(VkSubpassDescription){.colorAttachmentCount = 1,
                                                       .pColorAttachments =
                                                           &(VkAttachmentReference){0, GENERAL}}));
    VkRenderPass pass;
    OK(vkCreateRenderPass2(
        device,
        INFO(VkRenderPassCreateInfo2, RENDER_PASS_CREATE_INFO_2, .attachmentCount = 1,
             .pAttachments = INFO(VkAttachmentDescription2, ATTACHMENT_DESCRIPTION_2, DESCRIPTION),
             .subpassCount = 1,
             .pSubpasses =
                 INFO(VkSubpassDescription2, SUBPASS_DESCRIPTION_2, .colorAttachmentCount = 1,
                      .pColorAttachments =
                          INFO(VkAttachmentReference2, ATTACHMENT_REFERENCE_2, .layout = GENERAL))),
        NULL, &pass));
    LATER(vkDestroyRenderPass, pass);
    return pass;
}

void begin_pass(VkCommandBuffer commands, VkRenderPass pass, Thing target)
{
    if (!pass) {
        vkCmdBeginRendering(commands, INFO(VkRenderingInfo, RENDERING_INFO, .renderArea = area,
                                           .layerCount = 1, .colorAttachmentCount = 1,
                                           .pColorAttachments = INFO(
                                               VkRenderingAttachmentInfo, RENDERING_ATTACHMENT_INFO,
                                               .imageView = target.view, .imageLayout = GENERAL,
                                               .loadOp = load_op(), .clearValue = secret)));
        return;
    }
    bool imageless = variant("imageless");
    VkImageCreateInfo image = image_info(target.protected, FORMAT);
    const void *described =
        INFO(VkFramebufferAttachmentsCreateInfo, FRAMEBUFFER_ATTACHMENTS_CREATE_INFO,
             .attachmentImageInfoCount = 1,
             .pAttachmentImageInfos =
                 INFO(VkFramebufferAttachmentImageInfo, FRAMEBUFFER_ATTACHMENT_IMAGE_INFO,
                      .flags = image.flags, .usage = image.usage, .width = SIDE, .height = SIDE,
                      .layerCount = 1, .viewFormatCount = 1, .pViewFormats = &format));
    const void *given = INFO(VkRenderPassAttachmentBeginInfo, RENDER_PASS_ATTACHMENT_BEGIN_INFO,
                             .attachmentCount = 1, .pAttachments = &target.view);
    VkFramebuffer framebuffer =
        CREATE(Framebuffer, INFO(VkFramebufferCreateInfo, FRAMEBUFFER_CREATE_INFO,
                                 .pNext = imageless ? described : NULL,
                                 .flags = imageless ? VK_FRAMEBUFFER_CREATE_IMAGELESS_BIT : 0,
                                 .renderPass = pass, .attachmentCount = 1,
                                 .pAttachments = imageless ? NULL : &target.view, .width = SIDE,
                                 .height = SIDE, .layers = 1));
    VkRenderPassBeginInfo *info =
        INFO(VkRenderPassBeginInfo, RENDER_PASS_BEGIN_INFO, .pNext = imageless ? given : NULL,
             .renderPass = pass, .framebuffer = framebuffer, .renderArea = area,
             .clearValueCount = 1, .pClearValues = &secret);
    if (variant("+2"))
        vkCmdBeginRenderPass2(commands, info, INFO(VkSubpassBeginInfo, SUBPASS_BEGIN_INFO));
    else
        vkCmdBeginRenderPass(commands, info,
                             variant("secondary") ? VK_SUBPASS_CONTENTS_SECONDARY_COMMAND_BUFFERS
                                                  : VK_SUBPASS_CONTENTS_INLINE);
}

static void end_pass(VkCommandBuffer commands, VkRenderPass pass)
{
    if (!pass)
        vkCmdEndRendering(commands);
    else if (variant("+2"))
        vkCmdEndRenderPass2(commands, INFO(VkSubpassEndInfo, SUBPASS_END_INFO));
    else
        vkCmdEndRenderPass(commands);
}

static VkPipeline create_pipeline(const VkGraphicsPipelineCreateInfo *info, const char *called)
{
    VkPipeline pipeline = VK_NULL_HANDLE;
    if (vkCreateGraphicsPipelines(device, VK_NULL_HANDLE, 1, info, NULL, &pipeline) == VK_SUCCESS) {
        LATER(vkDestroyPipeline, pipeline);
        name(VK_OBJECT_TYPE_PIPELINE, pipeline, called);
    }
    return pipeline;
}

VkPipeline make_graphics(VkRenderPass pass, VkPipelineLayout layout,
                         VkPipelineCreateFlags library_flags, VkPipelineCreateFlags flags)
{
    VkPipelineShaderStageCreateInfo stages[] = {
        stage(VK_SHADER_STAGE_VERTEX_BIT, variant("vertices")       ? "attribute.vert"
                                          : variant("vertex-write") ? "copy.vert"
                                          : variant("vertex-read")  ? "read.vert"
                                                                    : "cover.vert"),
        stage(VK_SHADER_STAGE_FRAGMENT_BIT, variant("vertices") ? "passed.frag"
                                            : variant("vertex") ? "flat.frag"
                                                                : "show.frag"),
    };
    void *formats = INFO(VkPipelineRenderingCreateInfo, PIPELINE_RENDERING_CREATE_INFO,
                         .colorAttachmentCount = 1, .pColorAttachmentFormats = &format);
    VkGraphicsPipelineCreateInfo *info = INFO(
        VkGraphicsPipelineCreateInfo, GRAPHICS_PIPELINE_CREATE_INFO, .pNext = pass ? NULL : formats,
        .stageCount = 2, .pStages = stages, .layout = layout, .renderPass = pass,
        .pVertexInputState = INFO(
            VkPipelineVertexInputStateCreateInfo, PIPELINE_VERTEX_INPUT_STATE_CREATE_INFO,
            .vertexBindingDescriptionCount = variant("vertices"),
            .pVertexBindingDescriptions = &(VkVertexInputBindingDescription){.stride = 4},
            .vertexAttributeDescriptionCount = variant("vertices"),
            .pVertexAttributeDescriptions = &(VkVertexInputAttributeDescription){.format = FORMAT}),
        TRIANGLE_STATE,
        .pColorBlendState =
            INFO(VkPipelineColorBlendStateCreateInfo, PIPELINE_COLOR_BLEND_STATE_CREATE_INFO,
                 .attachmentCount = 1,
                 .pAttachments = &(VkPipelineColorBlendAttachmentState){.colorWriteMask = 15}));
    if (!variant("library"))
        return create_pipeline(info, "pipeline");
    info->flags = VK_PIPELINE_CREATE_LIBRARY_BIT_KHR | library_flags;
    VkGraphicsPipelineLibraryCreateInfoEXT *part =
        INFO(VkGraphicsPipelineLibraryCreateInfoEXT, GRAPHICS_PIPELINE_LIBRARY_CREATE_INFO_EXT,
             .pNext = pass ? NULL : formats);
    info->pNext = part;
    VkPipeline libraries[4];
    for (int i = 0; i < 4; i++) { /* vertex input, vertex shader, fragment shader, output */
        part->flags = 1 << i;
        info->stageCount = i == 1 || i == 2;
        info->pStages = &stages[i == 2];
        libraries[i] = create_pipeline(info, "library");
    }
    return create_pipeline(
        INFO(VkGraphicsPipelineCreateInfo, GRAPHICS_PIPELINE_CREATE_INFO, .flags = flags,
             .layout = layout,
             .pNext = INFO(VkPipelineLibraryCreateInfoKHR, PIPELINE_LIBRARY_CREATE_INFO_KHR,
                           .libraryCount = 4, .pLibraries = libraries)),
        "pipeline");
}

/* With "+secret" it is protected. */
static Thing holding(const uint32_t words[5])
{
    Thing thing = make_buffer(variant("secret"), 0);
    VkCommandBuffer commands = begin(thing.protected);
    vkCmdUpdateBuffer(commands, thing.buffer, 0, 5 * sizeof *words, words);
    run(commands, thing.protected);
    return thing;
}

static void record_draw(VkCommandBuffer commands)
{
    if (variant("indexed"))
        vkCmdBindIndexBuffer(commands, holding((uint32_t[5]){0, 1, 2}).buffer, 0,
                             VK_INDEX_TYPE_UINT32);
    if (variant("feedback"))
        FUNCTION(vkCmdBeginTransformFeedbackEXT)(commands, 0, 0, NULL, NULL);
    VkBuffer indirect = variant("indirect") ? holding((uint32_t[5]){3, 1}).buffer : VK_NULL_HANDLE;
    if (variant("count"))
        vkCmdDrawIndirectCount(commands, indirect, 0, indirect, 4, 1, 16);
    else if (indirect)
        (variant("indexed") ? vkCmdDrawIndexedIndirect : vkCmdDrawIndirect)(commands, indirect, 0,
                                                                            1, 0);
    else if (variant("indexed"))
        vkCmdDrawIndexed(commands, 3, 1, 0, 0, 0);
    else if (variant("multi"))
        FUNCTION(vkCmdDrawMultiEXT)(commands, 1, &(VkMultiDrawInfoEXT){0, 3}, 1, 0, 8);
    else
        vkCmdDraw(commands, 3, 1, 0, 0);
    if (variant("feedback"))
        FUNCTION(vkCmdEndTransformFeedbackEXT)(commands, 0, 0, NULL, NULL);
}

static void draw(void)
{
    /* A vertex shader's target is a buffer, so its attachment may as well be legal. */
    bool to_buffer = variant("vertex-write");
    Thing source = make_buffer(source_side, SECRET), written = make_buffer(target_side, BLANK);
    Thing attachment = make_image(to_buffer ? commands_side : target_side, BLANK);
    Inputs inputs =
        make_inputs(VK_DESCRIPTOR_TYPE_STORAGE_BUFFER, VK_DESCRIPTOR_TYPE_STORAGE_BUFFER);
    write_buffers(inputs.set, source, written);
    VkRenderPass pass = variant("dynamic") ? VK_NULL_HANDLE : make_pass();

    VkCommandBuffer primary = begin(commands_side), commands = primary;
    begin_pass(primary, pass, attachment);
    if (variant("secondary"))
        commands =
            begin_level(commands_side, INFO(VkCommandBufferInheritanceInfo,
                                            COMMAND_BUFFER_INHERITANCE_INFO, .renderPass = pass));
    if (variant("clear")) {
        vkCmdClearAttachments(commands, 1,
                              &(VkClearAttachment){VK_IMAGE_ASPECT_COLOR_BIT, 0, secret}, 1,
                              &(VkClearRect){area, 0, 1});
    } else if (!variant("empty")) {
        vkCmdBindPipeline(commands, GRAPHICS, make_graphics(pass, inputs.layout, 0, 0));
        vkCmdBindDescriptorSets(commands, GRAPHICS, inputs.layout, 0, 1, &inputs.set, 0, NULL);
        if (variant("vertices+2"))
            vkCmdBindVertexBuffers2(commands, 0, 1, &source.buffer, &(VkDeviceSize){0}, NULL, NULL);
        else if (variant("vertices"))
            vkCmdBindVertexBuffers(commands, 0, 1, &source.buffer, &(VkDeviceSize){0});
        record_draw(commands);
    }
    if (variant("secondary")) {
        OK(vkEndCommandBuffer(commands));
        vkCmdExecuteCommands(primary, 1, &commands);
    }
    end_pass(primary, pass);
    run(primary, commands_side);
    show(to_buffer ? written : attachment);
}

/* The second and third sides are the library's and the pipeline's. */
static void link_library(void)
{
    Inputs inputs =
        make_inputs(VK_DESCRIPTOR_TYPE_STORAGE_BUFFER, VK_DESCRIPTOR_TYPE_STORAGE_BUFFER);
    make_graphics(make_pass(), inputs.layout, access_flags(argument[1]), access_flags(argument[2]));
}

const Scenario draw_scenarios[] = {{"draw", draw}, {"link-library", link_library}, {0}};
