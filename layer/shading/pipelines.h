/* Pipelines: where each may run, and which descriptors it uses. */
#pragma once

#include "shading/spirv.h"

#define UNPROTECTED_ONLY VK_PIPELINE_CREATE_NO_PROTECTED_ACCESS_BIT_EXT
#define PROTECTED_ONLY VK_PIPELINE_CREATE_PROTECTED_ACCESS_ONLY_BIT_EXT

typedef struct {
    Object object;
    VkFlags64 flags;
    ShaderUses uses;
} Pipeline;
