/* Calls that only the mock driver has. It executes nothing, so their arguments need not be real. */
#include "rig.h"

static void command(void)
{
    VkBuffer buffer = make_buffer(target_side, BLANK).buffer;
    VkQueryPool pool =
        CREATE(QueryPool, INFO(VkQueryPoolCreateInfo, QUERY_POOL_CREATE_INFO, .queryCount = 1));
    const VkStridedDeviceAddressRegionKHR *table = &(VkStridedDeviceAddressRegionKHR){0};
    VkCommandBuffer commands = begin(commands_side);
    int calls = 0;
#define CALL(function, ...) \
    if (strcmp(strchr(scenario, '+') + 1, #function) == 0) \
    calls++, FUNCTION(function)(commands, __VA_ARGS__)
    CALL(vkCmdBeginQueryIndexedEXT, pool, 0, 0, 0);
    CALL(vkCmdEndQueryIndexedEXT, pool, 0, 0);
    CALL(vkCmdWriteBufferMarkerAMD, VK_PIPELINE_STAGE_TRANSFER_BIT, buffer, 0, 1);
    CALL(vkCmdWriteBufferMarker2AMD, VK_PIPELINE_STAGE_2_TRANSFER_BIT, buffer, 0, 1);
    CALL(vkCmdDrawIndexedIndirectCount, buffer, 0, buffer, 0, 1, 20);
    CALL(vkCmdDrawIndirectByteCountEXT, 1, 0, buffer, 0, 0, 4);
    CALL(vkCmdDrawMeshTasksIndirectEXT, buffer, 0, 1, 12);
    CALL(vkCmdDrawMeshTasksIndirectNV, buffer, 0, 1, 8);
    CALL(vkCmdDrawMeshTasksIndirectCountEXT, buffer, 0, buffer, 0, 1, 12);
    CALL(vkCmdDrawMeshTasksIndirectCountNV, buffer, 0, buffer, 0, 1, 8);
    CALL(vkCmdExecuteGeneratedCommandsEXT, VK_FALSE, NULL);
    CALL(vkCmdExecuteGeneratedCommandsNV, VK_FALSE, NULL);
    CALL(vkCmdTraceRaysKHR, table, table, table, table, 1, 1, 1);
    CALL(vkCmdTraceRaysIndirectKHR, table, table, table, table, 0);
    CALL(vkCmdTraceRaysIndirect2KHR, 0);
    CALL(vkCmdPreprocessGeneratedCommandsNV, NULL);
    CALL(vkCmdPreprocessGeneratedCommandsEXT, NULL, commands);
    CALL(vkCmdBuildAccelerationStructuresKHR, 0, NULL, NULL);
    CALL(vkCmdBuildAccelerationStructuresIndirectKHR, 0, NULL, NULL, NULL, NULL);
    CALL(vkCmdCopyAccelerationStructureToMemoryKHR, NULL);
    CALL(vkCmdCopyMemoryToAccelerationStructureKHR, NULL);
    CALL(vkCmdCopyMemoryIndirectKHR, NULL);
    CALL(vkCmdCopyMemoryToImageIndirectKHR, NULL);
    CALL(vkCmdBeginVideoCodingKHR, NULL);
    CALL(vkCmdDispatch, 1, 1, 1); /* with no pipeline, as with shader objects */
    CALL(vkCmdDispatchIndirect, buffer, 0);
    CALL(vkCmdBindIndexBuffer2KHR, buffer, 0, BYTES, VK_INDEX_TYPE_UINT32);
    CALL(vkCmdBindTransformFeedbackBuffersEXT, 0, 1, &buffer, &(VkDeviceSize){0}, NULL);
    CALL(vkCmdBeginTransformFeedbackEXT, 0, 1, &buffer, NULL);
    CALL(vkCmdEndTransformFeedbackEXT, 0, 1, &buffer, NULL);
    CALL(vkCmdBeginConditionalRenderingEXT,
         INFO(VkConditionalRenderingBeginInfoEXT, CONDITIONAL_RENDERING_BEGIN_INFO_EXT,
              .buffer = buffer));
    CALL(vkCmdBindShadingRateImageNV, make_image(target_side, BLANK).view, GENERAL);
    CALL(vkCmdBindPipeline, VK_PIPELINE_BIND_POINT_RAY_TRACING_KHR, VK_NULL_HANDLE);
    require(calls == 1, "a known command");
    run(commands, commands_side);
}

/* A pipeline whose descriptors, or with "+nameless" whose code, the layer is not shown. */
static void opaque_pipeline(void)
{
    Inputs inputs =
        make_inputs(VK_DESCRIPTOR_TYPE_STORAGE_BUFFER, VK_DESCRIPTOR_TYPE_STORAGE_BUFFER);
    VkComputePipelineCreateInfo *info =
        INFO(VkComputePipelineCreateInfo, COMPUTE_PIPELINE_CREATE_INFO,
             .stage = stage(VK_SHADER_STAGE_COMPUTE_BIT, "buffers.comp"), .layout = inputs.layout);
    if (variant("nameless"))
        info->stage.module = VK_NULL_HANDLE;
    else
        info->flags = VK_PIPELINE_CREATE_DESCRIPTOR_BUFFER_BIT_EXT;
    VkPipeline pipeline;
    OK(vkCreateComputePipelines(device, VK_NULL_HANDLE, 1, info, NULL, &pipeline));
    LATER(vkDestroyPipeline, pipeline);
    VkCommandBuffer commands = begin(commands_side);
    if (!variant("unused"))
        record_dispatch(commands, pipeline, inputs, 0);
    run(commands, commands_side);
}

static void dma_buf(void)
{
    const VkExternalMemoryHandleTypeFlagBits type = VK_EXTERNAL_MEMORY_HANDLE_TYPE_DMA_BUF_BIT_EXT;
    VkDeviceMemory memory;
    OK(allocate(
        BYTES, memory_type(~0u, target_side, 0),
        INFO(VkImportMemoryFdInfoKHR, IMPORT_MEMORY_FD_INFO_KHR, .handleType = type, .fd = -1),
        &memory));
    OK(FUNCTION(vkGetMemoryFdKHR)(
        device,
        INFO(VkMemoryGetFdInfoKHR, MEMORY_GET_FD_INFO_KHR, .memory = memory, .handleType = type),
        &(int){0}));
}

static void bind_sparse(void)
{
    VkBufferCreateInfo info = buffer_info(false);
    info.flags = VK_BUFFER_CREATE_SPARSE_BINDING_BIT;
    VkSparseMemoryBind range = {.size = BYTES, .memory = make_buffer(source_side, SECRET).memory};
    VkSparseBufferMemoryBindInfo bind = {CREATE(Buffer, &info), 1, &range};
    OK(vkQueueBindSparse(
        plain_queue, 1,
        INFO(VkBindSparseInfo, BIND_SPARSE_INFO, .bufferBindCount = 1, .pBufferBinds = &bind),
        VK_NULL_HANDLE));
}

static void import(void)
{
    static char host[BYTES];
    const void *source = INFO(VkImportMemoryHostPointerInfoEXT, IMPORT_MEMORY_HOST_POINTER_INFO_EXT,
                              .handleType = VK_EXTERNAL_MEMORY_HANDLE_TYPE_HOST_ALLOCATION_BIT_EXT,
                              .pHostPointer = host);
    const void *chain =
        INFO(VkMemoryAllocateFlagsInfo, MEMORY_ALLOCATE_FLAGS_INFO, .pNext = source,
             .flags = variant("zero") ? VK_MEMORY_ALLOCATE_ZERO_INITIALIZE_BIT_EXT : 0);
    VkDeviceMemory memory;
    allocate(BYTES, variant("unknown") ? 99 : memory_type(~0u, target_side, 0), chain, &memory);
}

/* The mock driver's second family decodes video, and is not offered as protected. */
static void video_queue(void)
{
    VkDevice other;
    VkDeviceQueueCreateInfo *queue =
        INFO(VkDeviceQueueCreateInfo, DEVICE_QUEUE_CREATE_INFO,
             .flags = commands_side ? VK_DEVICE_QUEUE_CREATE_PROTECTED_BIT : 0,
             .queueFamilyIndex = 1, .queueCount = 1, .pQueuePriorities = &(float){1});
    void *features = INFO(VkPhysicalDeviceVulkan11Features, PHYSICAL_DEVICE_VULKAN_1_1_FEATURES,
                          .protectedMemory = VK_TRUE);
    if (vkCreateDevice(physical,
                       INFO(VkDeviceCreateInfo, DEVICE_CREATE_INFO, .pNext = features,
                            .queueCreateInfoCount = 1, .pQueueCreateInfos = queue,
                            .enabledExtensionCount = variant("flow"),
                            .ppEnabledExtensionNames = &(const char *){"VK_NV_optical_flow"}),
                       NULL, &other) == VK_SUCCESS)
        vkDestroyDevice(other, NULL);
}

static void get_queue(void)
{
    VkQueue queue;
    vkGetDeviceQueue2(device,
                      INFO(VkDeviceQueueInfo2, DEVICE_QUEUE_INFO_2,
                           .flags = commands_side ? VK_DEVICE_QUEUE_CREATE_PROTECTED_BIT : 0),
                      &queue);
}

const Scenario rare_scenarios[] = {
    {"command", command},     {"bind-sparse", bind_sparse},
    {"import", import},       {"video-queue", video_queue},
    {"get-queue", get_queue}, {"opaque-pipeline", opaque_pipeline},
    {"dma-buf", dma_buf},     {0},
};
