/* Works out which attachments a draw writes, from its pipeline and the dynamic state. */
#pragma once

#include "core/layer.h"

/* The outputs of a draw. Colour attachments are numbered from 0, as in the subpass. */
enum {
    COLOUR_OUTPUTS = 29,
    DEPTH_OUTPUT = COLOUR_OUTPUTS,
    FRONT_STENCIL_OUTPUT,
    BACK_STENCIL_OUTPUT,
    OUTPUT_COUNT,
};

/* A set of outputs, with one bit for each. */
typedef uint32_t Outputs;

#define ALL_OUTPUTS UINT32_MAX
#define ALL_COLOURS ((1u << COLOUR_OUTPUTS) - 1)
#define DEPTH (1u << DEPTH_OUTPUT)
#define STENCIL (1u << FRONT_STENCIL_OUTPUT | 1u << BACK_STENCIL_OUTPUT)

/* Empty for an index beyond those that the layer tracks. */
static inline Outputs colour_output(uint32_t index)
{
    return index < COLOUR_OUTPUTS ? 1u << index : 0;
}

/* The states that can turn an output off. A draw writes every output that none of them has. */
typedef enum {
    STATE_RASTERIZER_DISCARD,
    STATE_DEPTH_TEST,
    STATE_DEPTH_WRITE,
    STATE_STENCIL_TEST,
    STATE_STENCIL_OP,
    STATE_STENCIL_WRITE_MASK,
    STATE_COLOUR_WRITE_MASK,
    STATE_COLOUR_WRITE_ENABLE,
    STATE_COLOUR_LOCATIONS,
    OUTPUT_STATES,
} OutputState;

/* The values of those states in a pipeline or a command buffer. All zeros means that every output
 * is written, which is the safe assumption for a state that is undefined. */
typedef struct {
    Outputs disabled[OUTPUT_STATES];
    /* One bit for each state. In a pipeline, the states that it leaves dynamic. In a command
     * buffer, those that a command has set since a pipeline last overrode them. */
    uint32_t dynamic;
} OutputStates;

/* Adds the states of the pipeline's own `parts` to those of the libraries that it links. */
void read_output_states(Device *device, const VkGraphicsPipelineCreateInfo *info,
                        VkGraphicsPipelineLibraryFlagsEXT parts, OutputStates *states);
void link_output_states(OutputStates *states, const OutputStates *library);

/* Binding a pipeline discards what commands have set for its static states. */
void bind_output_states(OutputStates *recorded, const OutputStates *pipeline);

/* `pipeline` is NULL for shader objects, whose state is all dynamic. */
Outputs written_outputs(const OutputStates *recorded, const OutputStates *pipeline);
