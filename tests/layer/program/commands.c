/* Pipelines, queries, secondary command buffers and submits of the wrong kind. */
#include "rig.h"

/* The second side is the pipeline's. */
static void bind_pipeline(void)
{
    Inputs inputs =
        make_inputs(VK_DESCRIPTOR_TYPE_STORAGE_BUFFER, VK_DESCRIPTOR_TYPE_STORAGE_BUFFER);
    Thing target = make_buffer(commands_side, BLANK);
    write_buffers(inputs.set, make_buffer(commands_side, SECRET), target);
    VkPipelineCreateFlags flags = access_flags(argument[1]);
    const VkPipelineCreateFlags2CreateInfoKHR wide = {
        VK_STRUCTURE_TYPE_PIPELINE_CREATE_FLAGS_2_CREATE_INFO_KHR, NULL, flags};
    VkPipeline pipeline;
    if (make_compute("buffers.comp", inputs.layout, variant("+2") ? 0 : flags,
                     variant("+2") ? &wide : NULL, &pipeline) != VK_SUCCESS)
        return;
    VkCommandBuffer commands = begin(commands_side);
    record_dispatch(commands, pipeline, inputs, 0);
    run(commands, commands_side);
    show(target);
}

static void query(void)
{
    bool timestamp = !variant("occlusion");
    VkQueryPool pool =
        CREATE(QueryPool,
               INFO(VkQueryPoolCreateInfo, QUERY_POOL_CREATE_INFO, .queryCount = 1,
                    .queryType = timestamp ? VK_QUERY_TYPE_TIMESTAMP : VK_QUERY_TYPE_OCCLUSION));
    vkResetQueryPool(device, pool, 0, 1);
    VkCommandBuffer commands = begin(commands_side && !variant("copy"));
    if (variant("+2")) {
        vkCmdWriteTimestamp2(commands, VK_PIPELINE_STAGE_2_ALL_COMMANDS_BIT, pool, 0);
    } else if (timestamp) {
        vkCmdWriteTimestamp(commands, VK_PIPELINE_STAGE_BOTTOM_OF_PIPE_BIT, pool, 0);
    } else {
        vkCmdBeginQuery(commands, pool, 0, 0);
        vkCmdEndQuery(commands, pool, 0);
    }
    if (variant("copy")) {
        run(commands, false);
        commands = begin(commands_side);
        vkCmdCopyQueryPoolResults(commands, pool, 0, 1, make_buffer(target_side, BLANK).buffer, 0,
                                  8, VK_QUERY_RESULT_64_BIT);
    }
    run(commands, commands_side);
    uint64_t value;
    SAY("result=%d", vkGetQueryPoolResults(device, pool, 0, 1, 8, &value, 8,
                                           VK_QUERY_RESULT_64_BIT | VK_QUERY_RESULT_WAIT_BIT));
}

static VkCommandBuffer filling(Thing target, const VkCommandBufferInheritanceInfo *inherited)
{
    VkCommandBuffer commands = begin_level(target.protected, inherited);
    vkCmdFillBuffer(commands, target.buffer, 0, BYTES, SECRET);
    end(commands);
    return commands;
}

/* The third side is that of the secondary command buffer and what it fills. */
static void execute(void)
{
    Thing target = make_buffer(target_side, BLANK);
    VkCommandBuffer secondary =
        filling(target, INFO(VkCommandBufferInheritanceInfo, COMMAND_BUFFER_INHERITANCE_INFO));
    VkCommandBuffer commands = begin(commands_side);
    vkCmdExecuteCommands(commands, 1, &secondary);
    run(commands, commands_side);
    show(target);
}

/* The sides are the queue's, the submit's and the command buffer's. The fence must always come. */
static void submit_kind(void)
{
    Thing target = make_buffer(target_side, BLANK);
    VkCommandBuffer commands = filling(target, NULL);
    VkQueue queue = commands_side ? protected_queue : plain_queue;
    VkFence fence = CREATE(Fence, INFO(VkFenceCreateInfo, FENCE_CREATE_INFO));
    if (variant("+2"))
        OK(vkQueueSubmit2(
            queue, 1,
            INFO(VkSubmitInfo2, SUBMIT_INFO_2, .flags = source_side ? VK_SUBMIT_PROTECTED_BIT : 0,
                 .commandBufferInfoCount = 1,
                 .pCommandBufferInfos = INFO(VkCommandBufferSubmitInfo, COMMAND_BUFFER_SUBMIT_INFO,
                                             .commandBuffer = commands)),
            fence));
    else
        OK(submit(queue, source_side, commands, fence));
    OK(vkWaitForFences(device, 1, &fence, VK_TRUE, UINT64_MAX));
    show(target);
}

const Scenario command_scenarios[] = {
    {"bind-pipeline", bind_pipeline},
    {"query", query},
    {"execute", execute},
    {"submit", submit_kind},
    {0},
};
