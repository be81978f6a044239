/* Records what a render pass does to each attachment, and which images a framebuffer holds. */
#pragma once

#include "enforce/outputs.h"

typedef struct {
    bool written;       /* by a load, store or resolve operation, even if nothing is drawn */
    bool starts_zeroed; /* its initial layout is the zero layout */
} AttachmentUse;

typedef struct {
    uint32_t attachments[OUTPUT_COUNT]; /* for each output, an index or VK_ATTACHMENT_UNUSED */
} Subpass;

typedef struct {
    Object object;
    Subpass *subpasses;
    uint32_t subpass_count, count;
    AttachmentUse attachments[];
} RenderPass;

typedef struct {
    Object object;
    uint32_t count; /* 0 if it is imageless */
    VkImageView views[];
} Framebuffer;

/* Whether the load or store operation writes one aspect of a subpass's output attachment. */
bool load_or_store_writes(VkImageAspectFlagBits aspect, VkImageLayout layout,
                          VkAttachmentLoadOp load, VkAttachmentStoreOp store);
