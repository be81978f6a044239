#include "enforce/outputs.h"

#include "enforce/commands.h"
#include "enforce/render_passes.h"

#define PRE_RASTERIZATION VK_GRAPHICS_PIPELINE_LIBRARY_PRE_RASTERIZATION_SHADERS_BIT_EXT
#define FRAGMENT_SHADER VK_GRAPHICS_PIPELINE_LIBRARY_FRAGMENT_SHADER_BIT_EXT
#define FRAGMENT_OUTPUT VK_GRAPHICS_PIPELINE_LIBRARY_FRAGMENT_OUTPUT_INTERFACE_BIT_EXT

/* What makes each state dynamic, and the part of a pipeline that owns it. */
static const struct {
    VkDynamicState name;
    VkGraphicsPipelineLibraryFlagsEXT part;
} dynamic_states[OUTPUT_STATES] = {
    [STATE_RASTERIZER_DISCARD] = {VK_DYNAMIC_STATE_RASTERIZER_DISCARD_ENABLE, PRE_RASTERIZATION},
    [STATE_DEPTH_TEST] = {VK_DYNAMIC_STATE_DEPTH_TEST_ENABLE, FRAGMENT_SHADER},
    [STATE_DEPTH_WRITE] = {VK_DYNAMIC_STATE_DEPTH_WRITE_ENABLE, FRAGMENT_SHADER},
    [STATE_STENCIL_TEST] = {VK_DYNAMIC_STATE_STENCIL_TEST_ENABLE, FRAGMENT_SHADER},
    [STATE_STENCIL_OP] = {VK_DYNAMIC_STATE_STENCIL_OP, FRAGMENT_SHADER},
    [STATE_STENCIL_WRITE_MASK] = {VK_DYNAMIC_STATE_STENCIL_WRITE_MASK, FRAGMENT_SHADER},
    [STATE_COLOUR_WRITE_MASK] = {VK_DYNAMIC_STATE_COLOR_WRITE_MASK_EXT, FRAGMENT_OUTPUT},
    [STATE_COLOUR_WRITE_ENABLE] = {VK_DYNAMIC_STATE_COLOR_WRITE_ENABLE_EXT, FRAGMENT_OUTPUT},
};

static Outputs stencil_faces(VkStencilFaceFlags faces)
{
    return (faces & VK_STENCIL_FACE_FRONT_AND_BACK) << FRONT_STENCIL_OUTPUT;
}

static bool changes_stencil(VkStencilOp fail, VkStencilOp pass, VkStencilOp depth_fail)
{
    return fail != VK_STENCIL_OP_KEEP || pass != VK_STENCIL_OP_KEEP ||
           depth_fail != VK_STENCIL_OP_KEEP;
}

static void enable(OutputStates *states, OutputState state, Outputs outputs, bool enabled)
{
    states->disabled[state] = (states->disabled[state] & ~outputs) | (enabled ? 0 : outputs);
}

static bool is_dynamic(const OutputStates *states, OutputState state)
{
    return states->dynamic >> state & 1;
}

static void read_stencil(const VkStencilOpState *face, Outputs output, OutputStates *states)
{
    enable(states, STATE_STENCIL_WRITE_MASK, output, face->writeMask);
    enable(states, STATE_STENCIL_OP, output,
           changes_stencil(face->failOp, face->passOp, face->depthFailOp));
}

static void read_depth_stencil(const VkPipelineDepthStencilStateCreateInfo *info,
                               OutputStates *states)
{
    enable(states, STATE_DEPTH_TEST, DEPTH, info->depthTestEnable);
    enable(states, STATE_DEPTH_WRITE, DEPTH, info->depthWriteEnable);
    enable(states, STATE_STENCIL_TEST, STENCIL, info->stencilTestEnable);
    read_stencil(&info->front, 1u << FRONT_STENCIL_OUTPUT, states);
    read_stencil(&info->back, 1u << BACK_STENCIL_OUTPUT, states);
}

static void read_colours(const VkGraphicsPipelineCreateInfo *info, OutputStates *states)
{
    const VkRenderingAttachmentLocationInfoKHR *mapping =
        info->renderPass ? NULL : CHAIN_FIND(info, RENDERING_ATTACHMENT_LOCATION_INFO_KHR);
    const uint32_t *locations = mapping ? mapping->pColorAttachmentLocations : NULL;
    for (uint32_t i = 0; locations && i < mapping->colorAttachmentCount; i++)
        enable(states, STATE_COLOUR_LOCATIONS, colour_output(i),
               locations[i] != VK_ATTACHMENT_UNUSED);

    const VkPipelineColorBlendStateCreateInfo *blend = info->pColorBlendState;
    if (!blend)
        return;
    if (!is_dynamic(states, STATE_COLOUR_WRITE_MASK))
        for (uint32_t i = 0; i < blend->attachmentCount; i++)
            enable(states, STATE_COLOUR_WRITE_MASK, colour_output(i),
                   blend->pAttachments[i].colorWriteMask);
    const VkPipelineColorWriteCreateInfoEXT *writes =
        CHAIN_FIND(blend, PIPELINE_COLOR_WRITE_CREATE_INFO_EXT);
    if (writes && !is_dynamic(states, STATE_COLOUR_WRITE_ENABLE))
        for (uint32_t i = 0; i < writes->attachmentCount; i++)
            enable(states, STATE_COLOUR_WRITE_ENABLE, colour_output(i),
                   writes->pColorWriteEnables[i]);
}

/* The outputs that have an attachment in the subpass or the formats that a pipeline is made for. */
static Outputs attached_outputs(Device *device, const VkGraphicsPipelineCreateInfo *info,
                                VkGraphicsPipelineLibraryFlagsEXT parts)
{
    Outputs attached = 0;
    const RenderPass *pass = FIND(device, RENDER_PASS, info->renderPass);
    if (pass) {
        for (uint32_t i = 0; info->subpass < pass->subpass_count && i < OUTPUT_COUNT; i++)
            attached |= (Outputs)(pass->subpasses[info->subpass].attachments[i] < pass->count) << i;
        return attached;
    }
    if (!(parts & FRAGMENT_OUTPUT)) /* such a library has no formats, and must allow for depth */
        return DEPTH | STENCIL;
    const VkPipelineRenderingCreateInfo *formats = CHAIN_FIND(info, PIPELINE_RENDERING_CREATE_INFO);
    if (!formats)
        return 0;
    for (uint32_t i = 0; i < formats->colorAttachmentCount; i++)
        attached |= formats->pColorAttachmentFormats[i] ? colour_output(i) : 0;
    return attached | (formats->depthAttachmentFormat ? DEPTH : 0) |
           (formats->stencilAttachmentFormat ? STENCIL : 0);
}

/* A pointer to state that the pipeline does not need may hold anything, so it is not followed. */
void read_output_states(Device *device, const VkGraphicsPipelineCreateInfo *info,
                        VkGraphicsPipelineLibraryFlagsEXT parts, OutputStates *states)
{
    const VkPipelineDynamicStateCreateInfo *dynamic = parts ? info->pDynamicState : NULL;
    for (uint32_t i = 0; dynamic && i < dynamic->dynamicStateCount; i++)
        for (OutputState state = 0; state < OUTPUT_STATES; state++)
            if (dynamic_states[state].name == dynamic->pDynamicStates[i] &&
                dynamic_states[state].part & parts)
                states->dynamic |= 1u << state;

    if (parts & PRE_RASTERIZATION && !is_dynamic(states, STATE_RASTERIZER_DISCARD) &&
        info->pRasterizationState)
        enable(states, STATE_RASTERIZER_DISCARD, ALL_OUTPUTS,
               !info->pRasterizationState->rasterizerDiscardEnable);
    if (states->disabled[STATE_RASTERIZER_DISCARD] ||
        !(parts & (FRAGMENT_SHADER | FRAGMENT_OUTPUT)))
        return;
    Outputs attached = attached_outputs(device, info, parts);
    if (parts & FRAGMENT_SHADER && attached & (DEPTH | STENCIL) && info->pDepthStencilState)
        read_depth_stencil(info->pDepthStencilState, states);
    if (parts & FRAGMENT_OUTPUT && attached & ALL_COLOURS)
        read_colours(info, states);
    /* With dynamicRenderingUnusedAttachments, a pass may have attachments that a pipeline lacks. */
    if (parts & FRAGMENT_OUTPUT) {
        enable(states, STATE_DEPTH_TEST, DEPTH & ~attached, false);
        enable(states, STATE_STENCIL_TEST, STENCIL & ~attached, false);
        enable(states, STATE_COLOUR_WRITE_MASK, ALL_COLOURS & ~attached, false);
    }
}

void link_output_states(OutputStates *states, const OutputStates *library)
{
    for (OutputState state = 0; state < OUTPUT_STATES; state++)
        states->disabled[state] |= library->disabled[state];
    states->dynamic |= library->dynamic;
}

void bind_output_states(OutputStates *recorded, const OutputStates *pipeline)
{
    recorded->dynamic &= pipeline->dynamic;
    for (OutputState state = 0; state < OUTPUT_STATES; state++)
        if (!is_dynamic(recorded, state))
            recorded->disabled[state] = 0;
}

Outputs written_outputs(const OutputStates *recorded, const OutputStates *pipeline)
{
    Outputs disabled = 0;
    for (OutputState state = 0; state < OUTPUT_STATES; state++) {
        if (!pipeline || is_dynamic(pipeline, state))
            disabled |= recorded->disabled[state];
        else if (is_dynamic(recorded, state)) /* invalid, and a driver may obey either value */
            disabled |= recorded->disabled[state] & pipeline->disabled[state];
        else
            disabled |= pipeline->disabled[state];
    }
    return ~disabled;
}

static bool set_state(CommandBuffer *commands, OutputState state, Outputs outputs, bool enabled)
{
    enable(&commands->output_states, state, outputs, enabled);
    commands->output_states.dynamic |= 1u << state;
    return true;
}

/* `values` are write masks or booleans. */
static bool set_colours(CommandBuffer *commands, OutputState state, uint32_t first, uint32_t count,
                        const uint32_t *values)
{
    for (uint32_t i = 0; i < count; i++)
        set_state(commands, state, colour_output(first + i), values[i]);
    return true;
}

#define SWITCH_HOOK(name, state, outputs, enabled) \
    COMMAND_HOOK(name, set_state(commands, state, outputs, enabled), \
                 (VkCommandBuffer handle, VkBool32 value), value)

SWITCH_HOOK(CmdSetRasterizerDiscardEnable, STATE_RASTERIZER_DISCARD, ALL_OUTPUTS, !value)
SWITCH_HOOK(CmdSetDepthTestEnable, STATE_DEPTH_TEST, DEPTH, value)
SWITCH_HOOK(CmdSetDepthWriteEnable, STATE_DEPTH_WRITE, DEPTH, value)
SWITCH_HOOK(CmdSetStencilTestEnable, STATE_STENCIL_TEST, STENCIL, value)
COMMAND_HOOK(CmdSetStencilOp,
             set_state(commands, STATE_STENCIL_OP, stencil_faces(faces),
                       changes_stencil(fail, pass, depth_fail)),
             (VkCommandBuffer handle, VkStencilFaceFlags faces, VkStencilOp fail, VkStencilOp pass,
              VkStencilOp depth_fail, VkCompareOp compare),
             faces, fail, pass, depth_fail, compare)
COMMAND_HOOK(CmdSetStencilWriteMask,
             set_state(commands, STATE_STENCIL_WRITE_MASK, stencil_faces(faces), mask),
             (VkCommandBuffer handle, VkStencilFaceFlags faces, uint32_t mask), faces, mask)
COMMAND_HOOK(CmdSetColorWriteMaskEXT,
             set_colours(commands, STATE_COLOUR_WRITE_MASK, first, count, masks),
             (VkCommandBuffer handle, uint32_t first, uint32_t count,
              const VkColorComponentFlags *masks),
             first, count, masks)
COMMAND_HOOK(CmdSetColorWriteEnableEXT,
             set_colours(commands, STATE_COLOUR_WRITE_ENABLE, 0, count, enables),
             (VkCommandBuffer handle, uint32_t count, const VkBool32 *enables), count, enables)

const Hook output_hooks[] = {
    HOOK(CmdSetRasterizerDiscardEnable),
    HOOK(CmdSetDepthTestEnable),
    HOOK(CmdSetDepthWriteEnable),
    HOOK(CmdSetStencilTestEnable),
    HOOK(CmdSetStencilOp),
    HOOK(CmdSetStencilWriteMask),
    HOOK(CmdSetColorWriteMaskEXT),
    HOOK(CmdSetColorWriteEnableEXT),
    END_OF_HOOKS,
};
