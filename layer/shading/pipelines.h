/* Records where each pipeline may run, and which descriptors and attachments it uses. */
#pragma once

#include "enforce/outputs.h"
#include "shading/descriptors.h"
#include "shading/spirv.h"

#define UNPROTECTED_ONLY VK_PIPELINE_CREATE_NO_PROTECTED_ACCESS_BIT_EXT
#define PROTECTED_ONLY VK_PIPELINE_CREATE_PROTECTED_ACCESS_ONLY_BIT_EXT

#define DESCRIPTORS_IN_MEMORY (0x20000000ull /* descriptor buffers */ | 1ull << 36 /* heaps */)

typedef struct {
    Object object;
    VkFlags64 flags;
    ShaderUses uses;
    uint64_t compatibility[MOST_BOUND_SETS]; /* as in its PipelineLayout */
    OutputStates output_states;
} Pipeline;
