/* What the layer knows of a command buffer while it is recorded. */
#pragma once

#include "enforce/spirv.h"

#define MOST_BOUND_SETS 32

typedef enum { GRAPHICS, COMPUTE, BIND_POINTS } BindPoint;

typedef struct {
    VkPipeline pipeline;
    bool refused; /* the latest bind was dropped, and so is all work until the next */
    VkDescriptorSet sets[MOST_BOUND_SETS];
    struct Descriptors *pushed;
    uint32_t pushed_set;
} Bound;

/* A draw's use of a descriptor that may change until the submit. */
typedef struct {
    const char *command;
    VkPipeline pipeline;
    VkDescriptorSet set;
    ShaderUse use;
} LateUse;

typedef struct {
    Object object;
    Device *device;
    VkCommandBuffer handle;
    bool graphics; /* its queue family can draw */
    Bound bound[BIND_POINTS];
    struct {
        bool refused, reported;
        VkImage culprit;
    } pass;
    LateUse *late_uses;
    uint32_t late_count;
} CommandBuffer;

CommandBuffer *commands_of(VkCommandBuffer handle);

/* Reports that `command` broke a rule, and returns false so that the caller drops it. A rule of
 * digits alone stands for VUID-<command>-commandBuffer-<digits>. */
bool refuse_command(const CommandBuffer *commands, const char *command, const char *rule,
                    const char *problem, const void *first, const void *second);

/* The same for an access across the boundary. With protectedNoFault that is valid and has no
 * defined effect, so it is dropped without a report. */
bool refuse_access(const CommandBuffer *commands, const char *command, const char *rule,
                   const char *problem, const void *first, const void *second);

/* Refuses work inside a render pass that was dropped. `rules` are for an unprotected and for a
 * protected command buffer. Only the first such command is reported. */
bool admit_in_pass(CommandBuffer *commands, const char *command, const char *const rules[2]);
