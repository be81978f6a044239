/* Checks the attachments of a render pass instance.
 *
 * If loading, storing or resolving one breaks a rule, the whole pass is dropped. The VUIDs belong
 * to the draws and clears inside the pass, so the report waits for the first of those. A pass with
 * none is reported at its end.
 *
 * Protected commands may read an unprotected attachment. Each draw and clear is then checked, and
 * dropped if it would write that attachment. */
#include "memory/resources.h"
#include "enforce/commands.h"
#include "enforce/render_passes.h"
#include "shading/pipelines.h"

const char *const attachment_rules[2] = {"attachment-across-boundary",
                                         "attachment-across-boundary"};

static const Object *image_of(const CommandBuffer *commands, VkImageView view)
{
    Reference image = viewed_resource(commands->device, VK_OBJECT_TYPE_IMAGE_VIEW, ID(view));
    return object_find(commands->device, image.type, image.handle);
}

static void check_attachment(CommandBuffer *commands, VkImageView view, bool written)
{
    const Object *image = image_of(commands, view);
    if (!image || commands->pass.unreported)
        return;
    const Instance *instance = commands->device->instance;
    bool drops = instance->settings.drop_work || has_profile(instance, PROFILE_NO_FAULT);
    if (commands->object.protected ? written && !image->protected : image->protected) {
        commands->pass.unreported = true;
        commands->pass.refused = drops;
        commands->pass.offending_image = image->handle;
    }
}

/* Remembers an unprotected attachment of protected commands, so that no draw may write it. */
static void guard_output(CommandBuffer *commands, uint32_t subpass, uint32_t output,
                         VkImageView view)
{
    Pass *pass = &commands->pass;
    const Object *image = commands->object.protected ? image_of(commands, view) : NULL;
    if (!image || image->protected || pass->unreported)
        return;
    if (!pass->read_only)
        pass->read_only = allocate_zeroed(pass->subpass_count * sizeof *pass->read_only);
    pass->read_only[subpass].images[output] = image->handle;
}

Outputs outputs_of_draw(const CommandBuffer *commands)
{
    const Pipeline *pipeline = FIND(commands->device, PIPELINE, commands->bound[GRAPHICS].pipeline);
    return written_outputs(&commands->output_states, pipeline ? &pipeline->output_states : NULL);
}

bool admit_outputs(CommandBuffer *commands, const char *command, const char *rule, Outputs written)
{
    const Pass *pass = &commands->pass;
    commands->written_outputs |= written;
    if (!pass->read_only || pass->offending_image || pass->subpass >= pass->subpass_count)
        return true;
    for (uint32_t output = 0; output < OUTPUT_COUNT; output++) {
        uint64_t image = pass->read_only[pass->subpass].images[output];
        if (image && written >> output & 1)
            return refuse_access(commands, command, rule, "writes an unprotected attachment",
                                 FIND(commands->device, IMAGE, image), NULL);
    }
    return true;
}

void forget_pass(CommandBuffer *commands)
{
    free(commands->pass.read_only);
    commands->pass = (Pass){0};
}

bool admit_in_pass(CommandBuffer *commands, const char *command, const char *const rules[2])
{
    bool protected = commands->object.protected;
    if (commands->pass.unreported) {
        commands->pass.unreported = false;
        refuse_access(commands, command, rules[protected],
                      protected ? "writes an unprotected attachment"
                                : "uses a protected attachment",
                      FIND(commands->device, IMAGE, commands->pass.offending_image), NULL);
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
    const VkImageView *views = imageless ? given->pAttachments : framebuffer->views;
    forget_pass(commands);
    commands->pass.subpass_count = pass->subpass_count;
    for (uint32_t i = 0; i < count && i < pass->count; i++) {
        check_attachment(commands, views[i], pass->attachments[i].written);
        const Object *zeroed =
            pass->attachments[i].starts_zeroed ? image_of(commands, views[i]) : NULL;
        if (zeroed)
            note_zero_layout_exit(commands, (VkImage)zeroed->handle);
    }
    for (uint32_t i = 0; commands->object.protected && i < pass->subpass_count; i++)
        for (uint32_t output = 0; output < OUTPUT_COUNT; output++)
            if (pass->subpasses[i].attachments[output] < count)
                guard_output(commands, i, output, views[pass->subpasses[i].attachments[output]]);
    return !commands->pass.refused;
}

static bool next_subpass(CommandBuffer *commands)
{
    commands->pass.subpass++;
    return !commands->pass.refused;
}

/* With no `outputs`, the layer cannot follow what draws do to the attachment. */
static void check_rendering(CommandBuffer *commands, const VkRenderingAttachmentInfo *attachment,
                            VkImageAspectFlagBits aspect, Outputs outputs)
{
    if (!attachment || !attachment->imageView)
        return;
    bool resolves = attachment->resolveMode != VK_RESOLVE_MODE_NONE;
    bool resolves_in_place = resolves && !attachment->resolveImageView;
    check_attachment(commands, attachment->imageView,
                     !outputs || resolves_in_place ||
                         load_or_store_writes(aspect, attachment->imageLayout, attachment->loadOp,
                                              attachment->storeOp));
    if (resolves)
        check_attachment(commands, attachment->resolveImageView, true);
    for (uint32_t output = 0; output < OUTPUT_COUNT; output++)
        if (outputs >> output & 1)
            guard_output(commands, 0, output, attachment->imageView);
}

static bool begin_rendering(CommandBuffer *commands, const VkRenderingInfo *info)
{
    forget_pass(commands);
    commands->pass.subpass_count = 1;
    for (uint32_t i = 0; i < info->colorAttachmentCount; i++)
        check_rendering(commands, &info->pColorAttachments[i], VK_IMAGE_ASPECT_COLOR_BIT,
                        colour_output(i));
    check_rendering(commands, info->pDepthAttachment, VK_IMAGE_ASPECT_DEPTH_BIT, DEPTH);
    check_rendering(commands, info->pStencilAttachment, VK_IMAGE_ASPECT_STENCIL_BIT, STENCIL);
    const VkRenderingFragmentShadingRateAttachmentInfoKHR *rates =
        CHAIN_FIND(info, RENDERING_FRAGMENT_SHADING_RATE_ATTACHMENT_INFO_KHR);
    if (rates)
        check_attachment(commands, rates->imageView, false);
    const VkRenderingFragmentDensityMapAttachmentInfoEXT *density =
        CHAIN_FIND(info, RENDERING_FRAGMENT_DENSITY_MAP_ATTACHMENT_INFO_EXT);
    if (density)
        check_attachment(commands, density->imageView, false);
    return !commands->pass.refused;
}

static bool end_pass(CommandBuffer *commands)
{
    bool admitted = admit_in_pass(commands, "a render pass", attachment_rules);
    forget_pass(commands);
    return admitted;
}

static bool admit_clear(CommandBuffer *commands, const char *command, uint32_t count,
                        const VkClearAttachment *attachments)
{
    static const char *const rules[2] = {"02504", "02505"};
    Outputs written = 0;
    for (uint32_t i = 0; i < count; i++) {
        VkImageAspectFlags aspects = attachments[i].aspectMask;
        if (aspects & VK_IMAGE_ASPECT_COLOR_BIT)
            written |= colour_output(attachments[i].colorAttachment);
        if (aspects & VK_IMAGE_ASPECT_DEPTH_BIT)
            written |= DEPTH;
        if (aspects & VK_IMAGE_ASPECT_STENCIL_BIT)
            written |= STENCIL;
    }
    return admit_in_pass(commands, command, rules) &&
           admit_outputs(commands, command, rules[true], written);
}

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
COMMAND_HOOK(CmdNextSubpass, next_subpass(commands),
             (VkCommandBuffer handle, VkSubpassContents contents), contents)
COMMAND_HOOK(CmdNextSubpass2, next_subpass(commands),
             (VkCommandBuffer handle, const VkSubpassBeginInfo *begin, const VkSubpassEndInfo *end),
             begin, end)
COMMAND_HOOK(CmdClearAttachments, admit_clear(commands, command, count, attachments),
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
