/* Finds the descriptors that a shader reads and writes, and its other ways to reach memory. */
#pragma once

#include "core/layer.h"

#define EVERY_ELEMENT UINT32_MAX
#define NOT_PUSHED UINT32_MAX

typedef struct {
    uint32_t set, binding;
    uint32_t element;     /* EVERY_ELEMENT unless a constant picks one from an array */
    uint32_t push_offset; /* of the push constant that picks one, or NOT_PUSHED */
    VkShaderStageFlagBits stage;
    bool written;
} ShaderUse;

enum {
    READS_ADDRESSES = 1,
    WRITES_ADDRESSES = 2,
    QUERIES_RAYS = 4,
    NOT_FOLLOWED = 8, /* so the list of descriptors may be incomplete */
};

typedef struct {
    ShaderUse *items;
    uint32_t count;
    unsigned traits;
} ShaderUses;

static inline bool same_descriptor(const ShaderUse *one, const ShaderUse *other)
{
    return one->set == other->set && one->binding == other->binding &&
           one->element == other->element && one->push_offset == other->push_offset &&
           one->stage == other->stage;
}

void add_shader_use(ShaderUses *uses, ShaderUse use);

/* Adds to `uses` what the entry point uses, directly or through calls. It never reads outside
 * `code`, even if the module is malformed. */
void find_shader_uses(const uint32_t *code, size_t word_count, const char *entry_point,
                      VkShaderStageFlagBits stage, ShaderUses *uses);
