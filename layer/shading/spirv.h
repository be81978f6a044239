/* Finds which descriptors a shader uses, and which of them it writes. */
#pragma once

#include "core/layer.h"

#define EVERY_ELEMENT UINT32_MAX

typedef struct {
    uint32_t set, binding;
    uint32_t element; /* EVERY_ELEMENT unless a constant picks one from an array */
    VkShaderStageFlagBits stage;
    bool written;
} ShaderUse;

typedef struct {
    ShaderUse *items;
    uint32_t count;
} ShaderUses;

static inline bool same_descriptor(const ShaderUse *one, const ShaderUse *other)
{
    return one->set == other->set && one->binding == other->binding &&
           one->element == other->element && one->stage == other->stage;
}

void add_shader_use(ShaderUses *uses, ShaderUse use);

/* Adds what the entry point uses, directly or through calls. Reads only within `code`, whatever
 * it holds. */
void find_shader_uses(const uint32_t *code, size_t word_count, const char *entry_point,
                      VkShaderStageFlagBits stage, ShaderUses *uses);
