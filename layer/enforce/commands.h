/* What the layer knows of a command buffer while it is recorded. */
#pragma once

#include "shading/spirv.h"

#define MOST_BOUND_SETS 32

/* Numbered as VkPipelineBindPoint. */
typedef enum { GRAPHICS, COMPUTE, BIND_POINTS } BindPoint;

typedef struct {
    VkPipeline pipeline;
    bool refused; /* the latest bind was dropped, and so is all work until the next */
    VkDescriptorSet sets[MOST_BOUND_SETS];
    struct Descriptors *pushed;
    uint32_t pushed_set;
} Bound;

/* One draw's use of one descriptor. */
typedef struct {
    const char *command;
    VkPipeline pipeline;
    VkDescriptorSet set;
    ShaderUse shader;
} DescriptorUse;

typedef struct {
    bool refused, reported;
    uint64_t culprit; /* the first image on the wrong side */
} Pass;

typedef struct {
    Object object;
    Device *device;
    VkCommandBuffer handle;
    bool graphics; /* its queue family can draw */
    bool has_work; /* more than barriers and queries, so far */
    Bound bound[BIND_POINTS];
    Pass pass;
    DescriptorUse *late_uses; /* of descriptors that may change until the submit */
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
extern const char *const attachment_rules[2]; /* for commands without a VUID of their own */

/* Judges a draw or dispatch by its descriptors. Those that may still change wait for the submit. */
bool admit_shader_access(CommandBuffer *commands, const char *command, BindPoint point);
void add_late_use(CommandBuffer *commands, DescriptorUse use);
bool admit_late_uses(const CommandBuffer *commands);

/* Defines the hook of a command that reaches the driver only if `admitted`, an expression that may
 * use the record `commands` and the name `command`. */
#define COMMAND_HOOK(name, admitted, parameters, ...) \
    static void name parameters \
    { \
        CommandBuffer *commands = commands_of(handle); \
        __attribute__((unused)) const char *command = "vk" #name; \
        commands->has_work = true; \
        if (admitted) \
            commands->device->next.name(handle, ##__VA_ARGS__); \
    }
