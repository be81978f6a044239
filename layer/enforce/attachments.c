/* Drops a whole render pass whose attachments lie across the boundary.
 *
 * The specification's VUIDs belong to the draws and clears inside it, so the report waits for the
 * first of those. A pass with none still loads and stores, and is reported at its end. */
#include "memory/resources.h"
#include "enforce/commands.h"
#include "enforce/render_passes.h"

const char *const attachment_rules[2] = {"attachment-across-boundary",
                                         "attachment-across-boundary"};

static const Object *image_of(const CommandBuffer *commands, VkImageView view)
{
    Reference image = viewed_resource(commands->device, VK_OBJECT_TYPE_IMAGE_VIEW, ID(view));
    return object_find(commands->device, image.type, image.handle);
}

static void judge(CommandBuffer *commands, VkImageView view, bool written)
{
    const Object *image = image_of(commands, view);
    if (!image || commands->pass.unreported)
        return;
    const Instance *instance = commands->device->instance;
    bool drops = instance->settings.drop_work || has_profile(instance, PROFILE_NO_FAULT);
    if (commands->object.protected ? written && !image->protected : image->protected)
        commands->pass = (Pass){.unreported = true, .refused = drops, .culprit = image->handle};
}

bool admit_in_pass(CommandBuffer *commands, const char *command, const char *const rules[2])
{
    bool protected = commands->object.protected;
    if (commands->pass.unreported) {
        commands->pass.unreported = false;
        refuse_access(commands, command, rules[protected],
                      protected ? "writes an unprotected attachment"
                                : "uses a protected attachment",
                      FIND(commands->device, IMAGE, commands->pass.culprit), NULL);
    }
    return !commands->pass.refused;
}

static bool begin_pass(CommandBuffer *commands, const VkRenderPassBeginInfo *info)
{
    const RenderPass *pass = FIND(commands->device, RENDER_PASS, info->renderPass);
    const Framebuffer *framebuffer = FIND(commands->device, FRAMEBUFFER, info->framebuffer);
    const VkRenderPassAttachmentBeginInfo *given =
        CHAIN_FIND(info, RENDER_PASS_ATTACHMENT_BEGIN_INFO);
    bool imageless = given && given->attachmentCount;
    uint32_t count = imageless ? given->attachmentCount : framebuffer->count;
    for (uint32_t i = 0; i < count && i < pass->count; i++) {
        VkImageView view = imageless ? given->pAttachments[i] : framebuffer->views[i];
        judge(commands, view, pass->attachments[i].written);
        if (pass->attachments[i].starts_zeroed)
            check_zeroed(commands->device, commands, (const Resource *)image_of(commands, view));
    }
    return !commands->pass.refused;
}

static void judge_rendering(CommandBuffer *commands, const VkRenderingAttachmentInfo *attachment,
                            bool colour)
{
    if (!attachment || !attachment->imageView)
        return;
    judge(commands, attachment->imageView, colour || !is_read_only_layout(attachment->imageLayout));
    if (attachment->resolveMode != VK_RESOLVE_MODE_NONE)
        judge(commands, attachment->resolveImageView, true);
}

static bool begin_rendering(CommandBuffer *commands, const VkRenderingInfo *info)
{
    for (uint32_t i = 0; i < info->colorAttachmentCount; i++)
        judge_rendering(commands, &info->pColorAttachments[i], true);
    judge_rendering(commands, info->pDepthAttachment, false);
    judge_rendering(commands, info->pStencilAttachment, false);
    const VkRenderingFragmentShadingRateAttachmentInfoKHR *rates =
        CHAIN_FIND(info, RENDERING_FRAGMENT_SHADING_RATE_ATTACHMENT_INFO_KHR);
    if (rates)
        judge(commands, rates->imageView, false);
    const VkRenderingFragmentDensityMapAttachmentInfoEXT *density =
        CHAIN_FIND(info, RENDERING_FRAGMENT_DENSITY_MAP_ATTACHMENT_INFO_EXT);
    if (density)
        judge(commands, density->imageView, false);
    return !commands->pass.refused;
}

static bool end_pass(CommandBuffer *commands)
{
    bool admitted = admit_in_pass(commands, "a render pass", attachment_rules);
    commands->pass = (Pass){0};
    return admitted;
}

static const char *const clear_rules[2] = {"02504", "02505"};

COMMAND_HOOK(CmdBeginRenderPass, begin_pass(commands, info),
             (VkCommandBuffer handle, const VkRenderPassBeginInfo *info,
              VkSubpassContents contents),
             info, contents)
COMMAND_HOOK(CmdBeginRenderPass2, begin_pass(commands, info),
             (VkCommandBuffer handle, const VkRenderPassBeginInfo *info,
              const VkSubpassBeginInfo *begin),
             info, begin)
COMMAND_HOOK(CmdBeginRendering, begin_rendering(commands, info),
             (VkCommandBuffer handle, const VkRenderingInfo *info), info)
COMMAND_HOOK(CmdNextSubpass, !commands->pass.refused,
             (VkCommandBuffer handle, VkSubpassContents contents), contents)
COMMAND_HOOK(CmdNextSubpass2, !commands->pass.refused,
             (VkCommandBuffer handle, const VkSubpassBeginInfo *begin, const VkSubpassEndInfo *end),
             begin, end)
COMMAND_HOOK(CmdClearAttachments, admit_in_pass(commands, command, clear_rules),
             (VkCommandBuffer handle, uint32_t count, const VkClearAttachment *attachments,
              uint32_t rect_count, const VkClearRect *rects),
             count, attachments, rect_count, rects)
COMMAND_HOOK(CmdEndRenderPass, end_pass(commands), (VkCommandBuffer handle))
COMMAND_HOOK(CmdEndRenderPass2, end_pass(commands),
             (VkCommandBuffer handle, const VkSubpassEndInfo *end), end)
COMMAND_HOOK(CmdEndRendering, end_pass(commands), (VkCommandBuffer handle))
COMMAND_HOOK(CmdEndRendering2EXT, end_pass(commands),
             (VkCommandBuffer handle, const VkRenderingEndInfoEXT *end), end)

const Hook attachment_hooks[] = {
    HOOK(CmdBeginRenderPass),
    HOOK(CmdBeginRenderPass2),
    HOOK(CmdBeginRendering),
    HOOK(CmdNextSubpass),
    HOOK(CmdNextSubpass2),
    HOOK(CmdClearAttachments),
    HOOK(CmdEndRenderPass),
    HOOK(CmdEndRenderPass2),
    HOOK(CmdEndRendering),
    HOOK(CmdEndRendering2EXT),
    END_OF_HOOKS,
};
