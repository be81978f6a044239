/* Protected commands draw with an unprotected attachment that is loaded and never stored.
 *
 * The variant names the attachment: "+colour", "+depth" or "+stencil". The draw writes it only with
 * "+write". With "+set" a command decides that, and the pipeline's static value says the opposite.
 */
#include "rig.h"

#define GRAPHICS VK_PIPELINE_BIND_POINT_GRAPHICS

static const VkRect2D area = {{0, 0}, {SIDE, SIDE}};

static VkFormat attachment_format(void)
{
    return variant("colour")  ? FORMAT
           : variant("depth") ? VK_FORMAT_D32_SFLOAT
                              : VK_FORMAT_D32_SFLOAT_S8_UINT;
}

static VkImageAspectFlags attachment_aspect(void)
{
    return variant("colour")  ? VK_IMAGE_ASPECT_COLOR_BIT
           : variant("depth") ? VK_IMAGE_ASPECT_DEPTH_BIT
                              : VK_IMAGE_ASPECT_STENCIL_BIT;
}

static VkAttachmentLoadOp load_op(void)
{
    return variant("load-clear") ? VK_ATTACHMENT_LOAD_OP_CLEAR : VK_ATTACHMENT_LOAD_OP_LOAD;
}

static VkAttachmentStoreOp store_op(void)
{
    return variant("store") ? VK_ATTACHMENT_STORE_OP_STORE : VK_ATTACHMENT_STORE_OP_NONE;
}

/* Only the second subpass has the attachment. */
static VkRenderPass make_pass(void)
{
    VkAttachmentDescription description = {
        0, attachment_format(), 1, load_op(), store_op(), load_op(), store_op(), GENERAL, GENERAL};
    VkAttachmentReference reference = {0, GENERAL};
    VkSubpassDescription subpasses[2] = {
        [1] = {.colorAttachmentCount = variant("colour"),
               .pColorAttachments = &reference,
               .pDepthStencilAttachment = variant("colour") ? NULL : &reference},
    };
    return CREATE(RenderPass,
                  INFO(VkRenderPassCreateInfo, RENDER_PASS_CREATE_INFO, .attachmentCount = 1,
                       .pAttachments = &description, .subpassCount = 2, .pSubpasses = subpasses));
}

static VkPipeline make_pipeline(VkRenderPass pass)
{
    bool writes = variant("write") != variant("set");
    VkFormat format = attachment_format();
    VkDynamicState dynamic = variant("depth") ? VK_DYNAMIC_STATE_DEPTH_WRITE_ENABLE
                                              : VK_DYNAMIC_STATE_STENCIL_WRITE_MASK;
    const void *formats =
        INFO(VkPipelineRenderingCreateInfo, PIPELINE_RENDERING_CREATE_INFO,
             .colorAttachmentCount = variant("colour"), .pColorAttachmentFormats = &format,
             .depthAttachmentFormat = variant("depth") ? format : 0,
             .stencilAttachmentFormat = variant("stencil") ? format : 0);
    VkGraphicsPipelineCreateInfo *info = INFO(
        VkGraphicsPipelineCreateInfo, GRAPHICS_PIPELINE_CREATE_INFO, .pNext = pass ? NULL : formats,
        .stageCount = 2, .renderPass = pass, .subpass = !!pass,
        .pStages =
            (VkPipelineShaderStageCreateInfo[]){stage(VK_SHADER_STAGE_VERTEX_BIT, "cover.vert"),
                                                stage(VK_SHADER_STAGE_FRAGMENT_BIT, "flat.frag")},
        .layout =
            CREATE(PipelineLayout, INFO(VkPipelineLayoutCreateInfo, PIPELINE_LAYOUT_CREATE_INFO)),
        .pVertexInputState =
            INFO(VkPipelineVertexInputStateCreateInfo, PIPELINE_VERTEX_INPUT_STATE_CREATE_INFO),
        TRIANGLE_STATE,
        .pDepthStencilState =
            INFO(VkPipelineDepthStencilStateCreateInfo, PIPELINE_DEPTH_STENCIL_STATE_CREATE_INFO,
                 .depthTestEnable = variant("depth"), .depthWriteEnable = writes,
                 .stencilTestEnable = variant("stencil"),
                 .back = {.failOp = VK_STENCIL_OP_INVERT, .writeMask = writes}),
        .pColorBlendState = INFO(
            VkPipelineColorBlendStateCreateInfo, PIPELINE_COLOR_BLEND_STATE_CREATE_INFO,
            .attachmentCount = variant("colour"),
            .pAttachments = &(VkPipelineColorBlendAttachmentState){.colorWriteMask = writes * 15}),
        .pDynamicState = INFO(VkPipelineDynamicStateCreateInfo, PIPELINE_DYNAMIC_STATE_CREATE_INFO,
                              .dynamicStateCount = variant("set"), .pDynamicStates = &dynamic));
    VkPipeline pipeline;
    OK(vkCreateGraphicsPipelines(device, VK_NULL_HANDLE, 1, info, NULL, &pipeline));
    LATER(vkDestroyPipeline, pipeline);
    return pipeline;
}

static void record_work(VkCommandBuffer commands, VkRenderPass pass)
{
    if (variant("erase")) {
        vkCmdClearAttachments(commands, 1, &(VkClearAttachment){.aspectMask = attachment_aspect()},
                              1, &(VkClearRect){area, 0, 1});
        return;
    }
    if (variant("set") && variant("depth"))
        vkCmdSetDepthWriteEnable(commands, variant("write"));
    else if (variant("set"))
        vkCmdSetStencilWriteMask(commands, VK_STENCIL_FACE_FRONT_AND_BACK, variant("write"));
    vkCmdBindPipeline(commands, GRAPHICS, make_pipeline(pass));
    vkCmdDraw(commands, 3, 1, 0, 0);
}

static void record_rendering(VkCommandBuffer commands, VkImageView view)
{
    const VkRenderingAttachmentInfo *attachment =
        INFO(VkRenderingAttachmentInfo, RENDERING_ATTACHMENT_INFO, .imageView = view,
             .imageLayout = GENERAL, .loadOp = load_op(), .storeOp = store_op());
    vkCmdBeginRendering(
        commands, INFO(VkRenderingInfo, RENDERING_INFO, .renderArea = area, .layerCount = 1,
                       .colorAttachmentCount = variant("colour"), .pColorAttachments = attachment,
                       .pDepthAttachment = variant("depth") ? attachment : NULL,
                       .pStencilAttachment = variant("stencil") ? attachment : NULL));
    record_work(commands, VK_NULL_HANDLE);
    vkCmdEndRendering(commands);
}

static void record_pass(VkCommandBuffer commands, VkImageView view)
{
    VkRenderPass pass = make_pass();
    VkFramebuffer framebuffer =
        CREATE(Framebuffer, INFO(VkFramebufferCreateInfo, FRAMEBUFFER_CREATE_INFO,
                                 .renderPass = pass, .attachmentCount = 1, .pAttachments = &view,
                                 .width = SIDE, .height = SIDE, .layers = 1));
    vkCmdBeginRenderPass(commands,
                         INFO(VkRenderPassBeginInfo, RENDER_PASS_BEGIN_INFO, .renderPass = pass,
                              .framebuffer = framebuffer, .renderArea = area, .clearValueCount = 1,
                              .pClearValues = &(VkClearValue){.color = {{0}}}),
                         VK_SUBPASS_CONTENTS_INLINE);
    if (variant("secondary")) {
        VkCommandBuffer secondary =
            begin_level(true, INFO(VkCommandBufferInheritanceInfo, COMMAND_BUFFER_INHERITANCE_INFO,
                                   .renderPass = pass, .subpass = 1));
        record_work(secondary, pass);
        OK(vkEndCommandBuffer(secondary));
        vkCmdNextSubpass(commands, VK_SUBPASS_CONTENTS_SECONDARY_COMMAND_BUFFERS);
        vkCmdExecuteCommands(commands, 1, &secondary);
    } else {
        vkCmdNextSubpass(commands, VK_SUBPASS_CONTENTS_INLINE);
        record_work(commands, pass);
    }
    vkCmdEndRenderPass(commands);
}

static void read_only(void)
{
    Thing target = make_image_from(image_info(false, attachment_format()), BLANK);
    VkCommandBuffer commands = begin(true);
    (variant("dynamic") ? record_rendering : record_pass)(commands, target.view);
    run(commands, true);
    if (variant("colour"))
        show(target);
}

const Scenario read_only_scenarios[] = {{"read-only", read_only}, {0}};
