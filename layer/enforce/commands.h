/* The state that the layer tracks while a command buffer is recorded, and the checks on it.
 *
 * A function named admit_... returns whether the command may go to the driver, and reports it if
 * not. */
#pragma once

#include "enforce/outputs.h"
#include "shading/descriptors.h"
#include "shading/spirv.h"

#define MOST_PUSHED_WORDS 64

/* Numbered as VkPipelineBindPoint. */
typedef enum { GRAPHICS, COMPUTE, BIND_POINTS } BindPoint;

/* What is bound at one bind point.
 *
 * Where Vulkan makes a binding undefined, most drivers keep it. So the layer keeps it too, and goes
 * on checking it, but also reports its use as unchecked. */
typedef struct {
    VkPipeline pipeline;
    bool pipeline_undefined;
    bool refused; /* the last pipeline bind was dropped, and so is all work until the next one */
    VkDescriptorSet sets[MOST_BOUND_SETS];
    /* From the PipelineLayout that each set was bound or pushed with; 0 if the set is undefined. */
    uint64_t compatibility[MOST_BOUND_SETS];
    Descriptors *pushed;
    uint32_t pushed_set;
} Bound;

/* One 32-bit word of push constants. Some drivers keep one block for all stages, so a push for any
 * stage makes the word unknown to the others. */
typedef struct {
    uint32_t value;
    VkShaderStageFlags stages; /* those that are sure to read that value */
} PushedWord;

/* One draw's use of one descriptor. */
typedef struct {
    const char *command;
    VkPipeline pipeline;
    VkDescriptorSet set;
    ShaderUse shader;
} DescriptorUse;

/* For each output of a subpass, the handle of an image that it must not write, or 0. */
typedef struct {
    uint64_t images[OUTPUT_COUNT];
} ReadOnlyOutputs;

/* The render pass instance that is being recorded. */
typedef struct {
    bool unreported; /* an attachment breaks a rule, and the report is still to be made */
    bool refused;
    uint64_t offending_image; /* the first image that breaks a rule */
    /* One for each subpass, or NULL unless protected commands read an unprotected attachment. */
    ReadOnlyOutputs *read_only;
    uint32_t subpass, subpass_count;
} Pass;

/* Fixed-function inputs whose bind was dropped because it named a protected resource. The masks
 * have one bit for each binding number. */
typedef struct {
    uint64_t vertices, feedback_buffers;
    bool indices, feedback, condition;
} DroppedInputs;

/* The ways in which work can access memory without the layer seeing it. unchecked.c names them. */
typedef enum {
    BY_ADDRESS,
    BY_ARRAY_INDEX,
    BY_UNKNOWN_DESCRIPTOR,
    BY_UNKNOWN_PIPELINE,
    BY_SHADER_CODE,
    BY_SHADER_OBJECT,
    BY_DESCRIPTOR_BUFFER,
    BY_GENERATED_COMMANDS,
    BY_INDIRECT_COPY,
    BY_RAY_TRACING,
    BY_VIDEO,
    UNCHECKED_KINDS,
} UncheckedKind;

/* For each kind of unchecked use, the first command that made one. */
typedef struct {
    struct {
        const char *command;
        VkPipeline pipeline;
    } first[UNCHECKED_KINDS];
} UncheckedUses;

typedef struct {
    Object object;
    Device *device;
    VkCommandBuffer handle;
    bool graphics; /* its queue family can draw */
    bool has_work; /* it holds more than barriers and queries */
    Bound bound[BIND_POINTS];
    PushedWord constants[MOST_PUSHED_WORDS];
    OutputStates output_states;
    Outputs written_outputs; /* by all its draws and clears, for when it runs as a secondary */
    Pass pass;
    DroppedInputs dropped;
    UncheckedUses unchecked;
    DescriptorUse *deferred_uses; /* checked at each submit, since a set may change */
    uint32_t deferred_count;
    VkImage *zero_layout_exits; /* images that leave the zero layout, checked at each submit */
    uint32_t zero_layout_exit_count;
} CommandBuffer;

CommandBuffer *commands_of(VkCommandBuffer handle);

/* Reports that `command` broke a rule, and returns false if the caller must drop it. A rule given
 * as digits alone stands for VUID-<command>-commandBuffer-<digits>. */
bool refuse_command(const CommandBuffer *commands, const char *command, const char *rule,
                    const char *problem, const void *first, const void *second);

/* Like refuse_command, for an access that mixes protected and unprotected memory. With
 * protectedNoFault such an access is valid and has no defined effect, so it is dropped without a
 * report. */
bool refuse_access(const CommandBuffer *commands, const char *command, const char *rule,
                   const char *problem, const void *first, const void *second);

/* Refuses a command that protected command buffers cannot hold. */
bool unprotected_only(const CommandBuffer *commands, const char *command, const char *rule);

/* Refuses a protected buffer as the input of a fixed function. */
bool admit_fixed_buffer(const CommandBuffer *commands, const char *command, VkBuffer buffer);

/* Refuses work inside a render pass that was dropped. `rules` holds the rule for an unprotected
 * command buffer, then that for a protected one. Only the first such command is reported. */
bool admit_in_pass(CommandBuffer *commands, const char *command, const char *const rules[2]);
extern const char *const attachment_rules[2]; /* for commands without a VUID of their own */

/* Refuses work that writes an unprotected attachment which the render pass itself only reads. */
bool admit_outputs(CommandBuffer *commands, const char *command, const char *rule, Outputs written);
Outputs outputs_of_draw(const CommandBuffer *commands);
void forget_pass(CommandBuffer *commands);

/* Makes the bound pipelines, sets, push constants and dynamic state undefined, as
 * vkCmdExecuteCommands does. */
void invalidate_bound_state(CommandBuffer *commands);

/* Notes an image that leaves the zero layout. A submit then reports it if nothing can have zeroed
 * its memory. */
void note_zero_layout_exit(CommandBuffer *commands, VkImage image);
void check_zero_layout_exits(const CommandBuffer *commands);

/* Checks a draw or dispatch against its shaders and descriptors. Uses of descriptor sets are also
 * deferred, to be checked again at each submit. */
bool admit_shader_access(CommandBuffer *commands, const char *command, BindPoint point);
void defer_use(CommandBuffer *commands, DescriptorUse use);
bool admit_deferred_uses(const CommandBuffer *commands, UncheckedUses *unchecked);

/* note_unchecked records a use and always returns true. report_unchecked reports the recorded uses
 * when their command buffer is submitted. */
bool note_unchecked(UncheckedUses *uses, UncheckedKind kind, const char *command,
                    VkPipeline pipeline);
void report_unchecked(const CommandBuffer *commands, const UncheckedUses *uses);

/* Defines the hook of a command that reaches the driver only if `admitted` is true. That expression
 * may use `commands`, the command buffer's record, and `command`, the command's name. */
#define COMMAND_HOOK(name, admitted, parameters, ...) \
    static void name parameters \
    { \
        CommandBuffer *commands = commands_of(handle); \
        __attribute__((unused)) const char *command = "vk" #name; \
        commands->has_work = true; \
        if (admitted) \
            commands->device->next.name(handle, ##__VA_ARGS__); \
    }
