/* What a render pass does to each attachment, and which images a framebuffer holds. */
#pragma once

#include "core/layer.h"

typedef struct {
    bool written, starts_zeroed;
} AttachmentUse;

typedef struct {
    Object object;
    uint32_t count;
    AttachmentUse attachments[];
} RenderPass;

typedef struct {
    Object object;
    uint32_t count; /* 0 if it is imageless */
    VkImageView views[];
} Framebuffer;

bool is_read_only_layout(VkImageLayout layout);
