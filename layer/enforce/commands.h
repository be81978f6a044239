/* What the layer knows of a command buffer while it is recorded. */
#pragma once

#include "shading/spirv.h"

#define MOST_BOUND_SETS 32
#define MOST_PUSHED_WORDS 64

/* Numbered as VkPipelineBindPoint. */
typedef enum { GRAPHICS, COMPUTE, BIND_POINTS } BindPoint;

typedef struct {
    VkPipeline pipeline;
    bool refused; /* the latest bind was dropped, and so is all work until the next */
    VkDescriptorSet sets[MOST_BOUND_SETS];
    struct Descriptors *pushed;
    uint32_t pushed_set;
    uint32_t constants[MOST_PUSHED_WORDS];
    uint64_t known_constants; /* a bit for each */
} Bound;

/* One draw's use of one descriptor. */
typedef struct {
    const char *command;
    VkPipeline pipeline;
    VkDescriptorSet set;
    ShaderUse shader;
} DescriptorUse;

typedef struct {
    bool unreported; /* an attachment lies across the boundary */
    bool refused;
    uint64_t culprit; /* the first image on the wrong side */
} Pass;

/* What was dropped because it named a protected buffer or image; the masks are of binding numbers.
 */
typedef struct {
    uint64_t vertices, feedback_buffers;
    bool indices, feedback, condition;
} DroppedInputs;

/* The ways in which work can reach memory unseen; see unchecked.c. */
typedef enum {
    BY_ADDRESS,
    BY_ARRAY_INDEX,
    BY_SHADER_CODE,
    BY_SHADER_OBJECT,
    BY_DESCRIPTOR_BUFFER,
    BY_GENERATED_COMMANDS,
    BY_INDIRECT_COPY,
    BY_RAY_TRACING,
    BY_VIDEO,
    BLIND_SPOTS,
} BlindSpot;

/* The first command to use each. */
typedef struct {
    struct {
        const char *command;
        VkPipeline pipeline;
    } first[BLIND_SPOTS];
} UncheckedUses;

typedef struct {
    Object object;
    Device *device;
    VkCommandBuffer handle;
    bool graphics; /* its queue family can draw */
    bool has_work; /* more than barriers and queries, so far */
    Bound bound[BIND_POINTS];
    Pass pass;
    DroppedInputs dropped;
    UncheckedUses unchecked;
    DescriptorUse *late_uses; /* judged at each submit, since a set may have changed by then */
    uint32_t late_count;
} CommandBuffer;

CommandBuffer *commands_of(VkCommandBuffer handle);

/* Reports that `command` broke a rule, and returns false if the caller is to drop it. A rule of
 * digits alone stands for VUID-<command>-commandBuffer-<digits>. */
bool refuse_command(const CommandBuffer *commands, const char *command, const char *rule,
                    const char *problem, const void *first, const void *second);

/* The same for an access across the boundary. With protectedNoFault that is valid and has no
 * defined effect, so it is dropped without a report. */
bool refuse_access(const CommandBuffer *commands, const char *command, const char *rule,
                   const char *problem, const void *first, const void *second);

/* Refuses a command that protected command buffers cannot hold. */
bool unprotected_only(const CommandBuffer *commands, const char *command, const char *rule);

/* Refuses a protected buffer as the input of a fixed function. */
bool admit_fixed_buffer(const CommandBuffer *commands, const char *command, VkBuffer buffer);

/* Refuses work inside a render pass that was dropped. `rules` are for an unprotected and for a
 * protected command buffer. Only the first such command is reported. */
bool admit_in_pass(CommandBuffer *commands, const char *command, const char *const rules[2]);
extern const char *const attachment_rules[2]; /* for commands without a VUID of their own */

/* Judges a draw or dispatch by its shaders and descriptors, now and again at each submit. */
bool admit_shader_access(CommandBuffer *commands, const char *command, BindPoint point);
void add_late_use(CommandBuffer *commands, DescriptorUse use);
bool admit_late_uses(const CommandBuffer *commands, UncheckedUses *unchecked);

/* The first notes a use, and returns true; the second reports them when they are submitted. */
bool note_unchecked(UncheckedUses *uses, BlindSpot spot, const char *command, VkPipeline pipeline);
void report_unchecked(const CommandBuffer *commands, const UncheckedUses *uses);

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
