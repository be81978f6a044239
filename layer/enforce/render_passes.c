#include "enforce/render_passes.h"

#define COLOUR_ASPECT VK_IMAGE_ASPECT_COLOR_BIT
#define DEPTH_ASPECT VK_IMAGE_ASPECT_DEPTH_BIT
#define STENCIL_ASPECT VK_IMAGE_ASPECT_STENCIL_BIT

/* Colour is never read-only here, because a software driver writes it whatever the layout says. */
static VkImageAspectFlags read_only_aspects(VkImageLayout layout)
{
    switch (layout) {
    case VK_IMAGE_LAYOUT_DEPTH_STENCIL_READ_ONLY_OPTIMAL:
    case VK_IMAGE_LAYOUT_DEPTH_READ_ONLY_OPTIMAL:
    case VK_IMAGE_LAYOUT_STENCIL_READ_ONLY_OPTIMAL:
    case VK_IMAGE_LAYOUT_READ_ONLY_OPTIMAL: return DEPTH_ASPECT | STENCIL_ASPECT;
    case VK_IMAGE_LAYOUT_DEPTH_READ_ONLY_STENCIL_ATTACHMENT_OPTIMAL: return DEPTH_ASPECT;
    case VK_IMAGE_LAYOUT_DEPTH_ATTACHMENT_STENCIL_READ_ONLY_OPTIMAL: return STENCIL_ASPECT;
    default: return 0;
    }
}

bool load_or_store_writes(VkImageAspectFlagBits aspect, VkImageLayout layout,
                          VkAttachmentLoadOp load, VkAttachmentStoreOp store)
{
    if (load == VK_ATTACHMENT_LOAD_OP_CLEAR)
        return true;
    return !(read_only_aspects(layout) & aspect) &&
           (load == VK_ATTACHMENT_LOAD_OP_DONT_CARE || store != VK_ATTACHMENT_STORE_OP_NONE);
}

static bool has_stencil(VkFormat format)
{
    return VK_FORMAT_S8_UINT <= format && format <= VK_FORMAT_D32_SFLOAT_S8_UINT;
}

/* The members that both versions of VkAttachmentDescription have. */
typedef struct {
    VkFormat format;
    VkAttachmentLoadOp load, stencil_load;
    VkAttachmentStoreOp store, stencil_store;
} Operations;

static bool clears(const Operations *ops)
{
    return (ops->format != VK_FORMAT_S8_UINT && ops->load == VK_ATTACHMENT_LOAD_OP_CLEAR) ||
           (has_stencil(ops->format) && ops->stencil_load == VK_ATTACHMENT_LOAD_OP_CLEAR);
}

static void note_written(RenderPass *pass, uint32_t attachment)
{
    if (attachment < pass->count)
        pass->attachments[attachment].written = true;
}

static void note_colour(RenderPass *pass, const Operations *all, Subpass *subpass, uint32_t output,
                        uint32_t attachment)
{
    if (attachment >= pass->count)
        return;
    if (output < COLOUR_OUTPUTS)
        subpass->attachments[output] = attachment;
    const Operations *ops = &all[attachment];
    if (output >= COLOUR_OUTPUTS ||
        load_or_store_writes(COLOUR_ASPECT, VK_IMAGE_LAYOUT_GENERAL, ops->load, ops->store))
        note_written(pass, attachment);
}

static void note_depth_stencil(RenderPass *pass, const Operations *all, Subpass *subpass,
                               uint32_t attachment, VkImageLayout layout,
                               VkImageLayout stencil_layout)
{
    const Operations *ops = &all[attachment];
    if (ops->format != VK_FORMAT_S8_UINT) {
        subpass->attachments[DEPTH_OUTPUT] = attachment;
        if (load_or_store_writes(DEPTH_ASPECT, layout, ops->load, ops->store))
            note_written(pass, attachment);
    }
    if (has_stencil(ops->format)) {
        subpass->attachments[FRONT_STENCIL_OUTPUT] = attachment;
        subpass->attachments[BACK_STENCIL_OUTPUT] = attachment;
        if (load_or_store_writes(STENCIL_ASPECT, stencil_layout, ops->stencil_load,
                                 ops->stencil_store))
            note_written(pass, attachment);
    }
}

/* The driver is given UNDEFINED for the zero layout, and an attachment in that layout cannot be
 * loaded. */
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

static void note_chained_resolves(RenderPass *pass, const Subpass *record,
                                  const VkSubpassDescription2 *subpass)
{
    const VkSubpassDescriptionDepthStencilResolve *resolve =
        CHAIN_FIND(subpass, SUBPASS_DESCRIPTION_DEPTH_STENCIL_RESOLVE);
    if (resolve && resolve->pDepthStencilResolveAttachment)
        note_written(pass, resolve->pDepthStencilResolveAttachment->attachment);
    const VkMultisampledRenderToSingleSampledInfoEXT *in_place =
        CHAIN_FIND(subpass, MULTISAMPLED_RENDER_TO_SINGLE_SAMPLED_INFO_EXT);
    if (in_place && in_place->multisampledRenderToSingleSampledEnable)
        for (uint32_t output = 0; output < OUTPUT_COUNT; output++)
            note_written(pass, record->attachments[output]);
}

static VkImageLayout stencil_layout_of(const VkAttachmentReference2 *reference)
{
    const VkAttachmentReferenceStencilLayout *separate =
        CHAIN_FIND(reference, ATTACHMENT_REFERENCE_STENCIL_LAYOUT);
    return separate ? separate->stencilLayout : reference->layout;
}

static void release_pass(Device *device, Object *object)
{
    (void)device;
    free(((RenderPass *)object)->subpasses);
}

static RenderPass *add_pass(Device *device, VkRenderPass handle, uint32_t count,
                            uint32_t subpass_count)
{
    RenderPass *pass = object_add(device, VK_OBJECT_TYPE_RENDER_PASS, ID(handle),
                                  sizeof *pass + count * sizeof(AttachmentUse), NULL);
    size_t size = subpass_count * sizeof(Subpass);
    pass->object.release = release_pass;
    pass->count = count;
    pass->subpass_count = subpass_count;
    pass->subpasses = memset(allocate_zeroed(size), 0xFF, size); /* all VK_ATTACHMENT_UNUSED */
    return pass;
}

/* One macro serves both versions of the create info, because their members have the same names. */
#define CREATE_HOOK(name, Info, Description, stencil_layout, note_more) \
    static VkResult name(VkDevice handle, const Info *info, \
                         const VkAllocationCallbacks *allocator, VkRenderPass *created) \
    { \
        Device *device = device_of(handle); \
        SCRATCH(scratch); \
        Info for_driver = *info; \
        uint32_t count = info->attachmentCount; \
        Description *each = SCRATCH_COPY(&scratch, info->pAttachments, count); \
        for_driver.pAttachments = each; \
        for (uint32_t i = 0; i < count; i++) \
            leave_zero_layout(&each[i].initialLayout, &each[i].loadOp, &each[i].stencilLoadOp); \
        VkResult result = device->next.name(handle, &for_driver, allocator, created); \
        if (result != VK_SUCCESS) \
            return result; \
        RenderPass *pass = add_pass(device, *created, count, info->subpassCount); \
        Operations *ops = SCRATCH_ARRAY(&scratch, Operations, count); \
        for (uint32_t i = 0; i < count; i++) { \
            const Description *one = &info->pAttachments[i]; \
            ops[i] = (Operations){one->format, one->loadOp, one->stencilLoadOp, one->storeOp, \
                                  one->stencilStoreOp}; \
            pass->attachments[i] = (AttachmentUse){ \
                clears(&ops[i]), one->initialLayout == VK_IMAGE_LAYOUT_ZERO_INITIALIZED_EXT}; \
        } \
        for (uint32_t i = 0; i < info->subpassCount; i++) { \
            __auto_type subpass = &info->pSubpasses[i]; \
            Subpass *record = &pass->subpasses[i]; \
            for (uint32_t j = 0; j < subpass->colorAttachmentCount; j++) { \
                note_colour(pass, ops, record, j, subpass->pColorAttachments[j].attachment); \
                if (subpass->pResolveAttachments) \
                    note_written(pass, subpass->pResolveAttachments[j].attachment); \
            } \
            __auto_type depth = subpass->pDepthStencilAttachment; \
            if (depth && depth->attachment < count) \
                note_depth_stencil(pass, ops, record, depth->attachment, depth->layout, \
                                   stencil_layout); \
            note_more; \
        } \
        return VK_SUCCESS; \
    }

CREATE_HOOK(CreateRenderPass, VkRenderPassCreateInfo, VkAttachmentDescription, depth->layout,
            (void)0)
CREATE_HOOK(CreateRenderPass2, VkRenderPassCreateInfo2, VkAttachmentDescription2,
            stencil_layout_of(depth), note_chained_resolves(pass, record, subpass))

static VkResult CreateFramebuffer(VkDevice handle, const VkFramebufferCreateInfo *info,
                                  const VkAllocationCallbacks *allocator, VkFramebuffer *created)
{
    Device *device = device_of(handle);
    SCRATCH(scratch);
    VkFramebufferCreateInfo for_driver = *info;
    VkFramebufferAttachmentsCreateInfo *described =
        CHAIN_EDIT(&scratch, &for_driver, FRAMEBUFFER_ATTACHMENTS_CREATE_INFO);
    if (described) {
        VkFramebufferAttachmentImageInfo *images = SCRATCH_COPY(
            &scratch, described->pAttachmentImageInfos, described->attachmentImageInfoCount);
        for (uint32_t i = 0; i < described->attachmentImageInfoCount; i++)
            images[i].flags &= ~VK_IMAGE_CREATE_PROTECTED_BIT;
        described->pAttachmentImageInfos = images;
    }
    VkResult result = device->next.CreateFramebuffer(handle, &for_driver, allocator, created);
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
