#include "enforce/render_passes.h"

bool is_read_only_layout(VkImageLayout layout)
{
    return layout == VK_IMAGE_LAYOUT_DEPTH_STENCIL_READ_ONLY_OPTIMAL ||
           layout == VK_IMAGE_LAYOUT_DEPTH_READ_ONLY_OPTIMAL ||
           layout == VK_IMAGE_LAYOUT_STENCIL_READ_ONLY_OPTIMAL ||
           layout == VK_IMAGE_LAYOUT_READ_ONLY_OPTIMAL;
}

static void note_output(RenderPass *pass, uint32_t attachment, VkImageLayout layout)
{
    if (attachment < pass->count && !is_read_only_layout(layout))
        pass->attachments[attachment].written = true;
}

/* An image in the driver's UNDEFINED layout cannot be loaded. */
static void leave_zero_layout(VkImageLayout *layout, VkAttachmentLoadOp *load,
                              VkAttachmentLoadOp *stencil)
{
    if (*layout != VK_IMAGE_LAYOUT_ZERO_INITIALIZED_EXT)
        return;
    *layout = VK_IMAGE_LAYOUT_UNDEFINED;
    if (*load == VK_ATTACHMENT_LOAD_OP_LOAD)
        *load = VK_ATTACHMENT_LOAD_OP_DONT_CARE;
    if (*stencil == VK_ATTACHMENT_LOAD_OP_LOAD)
        *stencil = VK_ATTACHMENT_LOAD_OP_DONT_CARE;
}

static void note_chained_outputs(RenderPass *pass, const VkSubpassDescription2 *subpass)
{
    const VkSubpassDescriptionDepthStencilResolve *resolve =
        CHAIN_FIND(subpass, SUBPASS_DESCRIPTION_DEPTH_STENCIL_RESOLVE);
    if (resolve && resolve->pDepthStencilResolveAttachment)
        note_output(pass, resolve->pDepthStencilResolveAttachment->attachment,
                    VK_IMAGE_LAYOUT_GENERAL);

    const VkAttachmentReference2 *depth = subpass->pDepthStencilAttachment;
    const VkAttachmentReferenceStencilLayout *stencil =
        depth && depth->attachment != VK_ATTACHMENT_UNUSED
            ? CHAIN_FIND(depth, ATTACHMENT_REFERENCE_STENCIL_LAYOUT)
            : NULL;
    if (stencil)
        note_output(pass, depth->attachment, stencil->stencilLayout);
}

/* A software driver writes colour whatever its layout says. */
#define NOTE_COLOURS(pass, references, count) \
    for (uint32_t j = 0; (references) && j < (count); j++) \
    note_output(pass, (references)[j].attachment, VK_IMAGE_LAYOUT_GENERAL)

/* The two versions of the create info have members of the same names. */
#define CREATE_HOOK(name, Info, Description, note_more) \
    static VkResult name(VkDevice handle, const Info *info, \
                         const VkAllocationCallbacks *allocator, VkRenderPass *created) \
    { \
        Device *device = device_of(handle); \
        SCRATCH(scratch); \
        Info plain = *info; \
        uint32_t count = info->attachmentCount; \
        Description *each = SCRATCH_COPY(&scratch, info->pAttachments, count); \
        plain.pAttachments = each; \
        for (uint32_t i = 0; i < count; i++) \
            leave_zero_layout(&each[i].initialLayout, &each[i].loadOp, &each[i].stencilLoadOp); \
        VkResult result = device->next.name(handle, &plain, allocator, created); \
        if (result != VK_SUCCESS) \
            return result; \
        RenderPass *pass = object_add(device, VK_OBJECT_TYPE_RENDER_PASS, ID(*created), \
                                      sizeof *pass + count * sizeof(AttachmentUse), NULL); \
        pass->count = count; \
        for (uint32_t i = 0; i < count; i++) \
            pass->attachments[i].starts_zeroed = \
                info->pAttachments[i].initialLayout == VK_IMAGE_LAYOUT_ZERO_INITIALIZED_EXT; \
        for (uint32_t i = 0; i < info->subpassCount; i++) { \
            __auto_type subpass = &info->pSubpasses[i]; \
            NOTE_COLOURS(pass, subpass->pColorAttachments, subpass->colorAttachmentCount); \
            NOTE_COLOURS(pass, subpass->pResolveAttachments, subpass->colorAttachmentCount); \
            __auto_type depth = subpass->pDepthStencilAttachment; \
            if (depth) \
                note_output(pass, depth->attachment, depth->layout); \
            note_more; \
        } \
        return VK_SUCCESS; \
    }

CREATE_HOOK(CreateRenderPass, VkRenderPassCreateInfo, VkAttachmentDescription, (void)0)
CREATE_HOOK(CreateRenderPass2, VkRenderPassCreateInfo2, VkAttachmentDescription2,
            note_chained_outputs(pass, subpass))

static VkResult CreateFramebuffer(VkDevice handle, const VkFramebufferCreateInfo *info,
                                  const VkAllocationCallbacks *allocator, VkFramebuffer *created)
{
    Device *device = device_of(handle);
    SCRATCH(scratch);
    VkFramebufferCreateInfo plain = *info;
    VkFramebufferAttachmentsCreateInfo *described =
        CHAIN_EDIT(&scratch, &plain, FRAMEBUFFER_ATTACHMENTS_CREATE_INFO);
    if (described) {
        VkFramebufferAttachmentImageInfo *images = SCRATCH_COPY(
            &scratch, described->pAttachmentImageInfos, described->attachmentImageInfoCount);
        for (uint32_t i = 0; i < described->attachmentImageInfoCount; i++)
            images[i].flags &= ~VK_IMAGE_CREATE_PROTECTED_BIT;
        described->pAttachmentImageInfos = images;
    }
    VkResult result = device->next.CreateFramebuffer(handle, &plain, allocator, created);
    if (result != VK_SUCCESS)
        return result;
    uint32_t count = info->flags & VK_FRAMEBUFFER_CREATE_IMAGELESS_BIT ? 0 : info->attachmentCount;
    Framebuffer *framebuffer = object_add(device, VK_OBJECT_TYPE_FRAMEBUFFER, ID(*created),
                                          sizeof *framebuffer + count * sizeof(VkImageView), NULL);
    framebuffer->count = count;
    for (uint32_t i = 0; i < count; i++)
        framebuffer->views[i] = info->pAttachments[i];
    return VK_SUCCESS;
}

DESTROY_HOOK(DestroyRenderPass, VkRenderPass, VK_OBJECT_TYPE_RENDER_PASS)
DESTROY_HOOK(DestroyFramebuffer, VkFramebuffer, VK_OBJECT_TYPE_FRAMEBUFFER)

const Hook render_pass_hooks[] = {
    HOOK(CreateRenderPass),  HOOK(CreateRenderPass2),  HOOK(DestroyRenderPass),
    HOOK(CreateFramebuffer), HOOK(DestroyFramebuffer), END_OF_HOOKS,
};
