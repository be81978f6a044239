/* Passes without a draw: resolves, depth, and an attachment that starts in the zero layout. */
#include "rig.h"

static const VkRect2D area = {{0, 0}, {SIDE, SIDE}};

static VkAttachmentDescription kept(VkFormat format, VkSampleCountFlagBits samples,
                                    VkImageLayout layout)
{
    return (VkAttachmentDescription){
        .format = format, .samples = samples, .initialLayout = layout, .finalLayout = GENERAL};
}

static void run_pass(const VkSubpassDescription *subpass, uint32_t count,
                     const VkAttachmentDescription *attachments, const VkImageView *views)
{
    VkRenderPass pass = CREATE(
        RenderPass, INFO(VkRenderPassCreateInfo, RENDER_PASS_CREATE_INFO, .attachmentCount = count,
                         .pAttachments = attachments, .subpassCount = 1, .pSubpasses = subpass));
    VkFramebuffer framebuffer = CREATE(
        Framebuffer, INFO(VkFramebufferCreateInfo, FRAMEBUFFER_CREATE_INFO, .renderPass = pass,
                          .attachmentCount = count, .pAttachments = views, .width = SIDE,
                          .height = SIDE, .layers = 1));
    VkCommandBuffer commands = begin(commands_side);
    vkCmdBeginRenderPass(commands,
                         INFO(VkRenderPassBeginInfo, RENDER_PASS_BEGIN_INFO, .renderPass = pass,
                              .framebuffer = framebuffer, .renderArea = area),
                         VK_SUBPASS_CONTENTS_INLINE);
    vkCmdEndRenderPass(commands);
    run(commands, commands_side);
}

static void resolve_pass(void)
{
    Thing source = make_multisampled(source_side, SECRET), target = make_image(target_side, BLANK);
    VkImageLayout layout = variant("mislaid") ? VK_IMAGE_LAYOUT_READ_ONLY_OPTIMAL : GENERAL;
    if (variant("dynamic")) {
        VkCommandBuffer commands = begin(commands_side);
        vkCmdBeginRendering(
            commands,
            INFO(VkRenderingInfo, RENDERING_INFO, .renderArea = area, .layerCount = 1,
                 .colorAttachmentCount = 1,
                 .pColorAttachments = INFO(
                     VkRenderingAttachmentInfo, RENDERING_ATTACHMENT_INFO, .imageView = source.view,
                     .imageLayout = layout, .resolveMode = VK_RESOLVE_MODE_AVERAGE_BIT,
                     .resolveImageView = target.view, .resolveImageLayout = GENERAL)));
        vkCmdEndRendering(commands);
        run(commands, commands_side);
    } else {
        VkAttachmentReference references[] = {{0, layout}, {1, GENERAL}};
        run_pass(&(VkSubpassDescription){.colorAttachmentCount = 1,
                                         .pColorAttachments = &references[0],
                                         .pResolveAttachments = &references[1]},
                 2, (VkAttachmentDescription[]){kept(FORMAT, 4, GENERAL), kept(FORMAT, 1, GENERAL)},
                 (VkImageView[]){source.view, target.view});
    }
    show(target);
}

static void depth_pass(void)
{
    Thing target = make_image_from(image_info(target_side, VK_FORMAT_D32_SFLOAT), BLANK);
    VkAttachmentReference depth = {
        0, variant("read-only") ? VK_IMAGE_LAYOUT_DEPTH_STENCIL_READ_ONLY_OPTIMAL : GENERAL};
    VkAttachmentDescription description = kept(VK_FORMAT_D32_SFLOAT, 1, GENERAL);
    run_pass(&(VkSubpassDescription){.pDepthStencilAttachment = &depth}, 1, &description,
             &target.view);
}

static void zero_pass(void)
{
    Thing target = make_zero_layout_image();
    VkImageView view = make_view(target.image, FORMAT, VK_IMAGE_ASPECT_COLOR_BIT);
    VkAttachmentDescription description = kept(FORMAT, 1, VK_IMAGE_LAYOUT_ZERO_INITIALIZED_EXT);
    run_pass(&(VkSubpassDescription){.colorAttachmentCount = 1,
                                     .pColorAttachments = &(VkAttachmentReference){0, GENERAL}},
             1, &description, &view);
    show(target);
}

const Scenario attachment_scenarios[] = {
    {"resolve-pass", resolve_pass}, {"depth-pass", depth_pass}, {"zero-pass", zero_pass}, {0}};
