/* The functions that the layer calls in the next layer or the driver. One entry serves all the
 * names that aliases.c lists for a function. */
#pragma once

#include "core/newer_vulkan.h"

/* clang-format off */
#define INSTANCE_FUNCTIONS(X) \
    X(DestroyInstance) X(EnumerateDeviceExtensionProperties) X(GetPhysicalDeviceFeatures2) \
    X(GetPhysicalDeviceProperties) X(GetPhysicalDeviceProperties2) \
    X(GetPhysicalDeviceMemoryProperties) X(GetPhysicalDeviceMemoryProperties2) \
    X(GetPhysicalDeviceQueueFamilyProperties) X(GetPhysicalDeviceQueueFamilyProperties2) \
    X(GetPhysicalDeviceFormatProperties) X(GetPhysicalDeviceImageFormatProperties) \
    X(GetPhysicalDeviceImageFormatProperties2) X(GetPhysicalDeviceExternalBufferProperties) \
    X(GetPhysicalDeviceSurfaceCapabilities2KHR) X(GetPhysicalDeviceToolPropertiesEXT) \
    X(CreateDebugUtilsMessengerEXT) X(DestroyDebugUtilsMessengerEXT) \
    X(GetPhysicalDeviceSurfaceCapabilitiesKHR)

#define QUEUE_FUNCTIONS(X) \
    X(GetDeviceQueue) X(GetDeviceQueue2) X(QueueSubmit) X(QueueSubmit2) X(QueueBindSparse) \
    X(QueueWaitIdle) X(DeviceWaitIdle) X(QueueBeginDebugUtilsLabelEXT) \
    X(QueueEndDebugUtilsLabelEXT) X(QueueInsertDebugUtilsLabelEXT) X(GetQueueCheckpointDataNV) \
    X(GetQueueCheckpointData2NV) X(QueueSetPerformanceConfigurationINTEL) \
    X(QueueNotifyOutOfBandNV) X(CreateFence) X(DestroyFence) X(WaitForFences) X(GetFenceStatus) \
    X(CreateSemaphore) X(DestroySemaphore) X(SignalSemaphore) X(WaitSemaphores) \
    X(GetSemaphoreCounterValue) X(ImportSemaphoreFdKHR) X(GetEventStatus) X(CreateSwapchainKHR) \
    X(CreateSharedSwapchainsKHR) X(DestroySwapchainKHR) X(GetSwapchainImagesKHR) \
    X(AcquireNextImageKHR) X(AcquireNextImage2KHR) X(QueuePresentKHR) X(WaitForPresentKHR)

#define RESOURCE_FUNCTIONS(X) \
    X(AllocateMemory) X(FreeMemory) X(MapMemory) X(MapMemory2KHR) X(UnmapMemory) \
    X(FlushMappedMemoryRanges) X(GetMemoryFdPropertiesKHR) X(GetMemoryHostPointerPropertiesEXT) \
    X(CreateBuffer) X(DestroyBuffer) X(CreateBufferView) X(DestroyBufferView) X(CreateImage) \
    X(DestroyImage) X(CreateImageView) X(DestroyImageView) X(GetBufferMemoryRequirements) \
    X(GetBufferMemoryRequirements2) X(GetImageMemoryRequirements) X(GetImageMemoryRequirements2) \
    X(GetDeviceBufferMemoryRequirements) X(GetDeviceImageMemoryRequirements) \
    X(GetDeviceImageSparseMemoryRequirements) X(GetDeviceImageSubresourceLayoutKHR) \
    X(BindBufferMemory) X(BindBufferMemory2) X(BindImageMemory) X(BindImageMemory2) \
    X(CopyImageToMemoryEXT) X(CopyMemoryToImageEXT) X(CopyImageToImageEXT) \
    X(TransitionImageLayoutEXT) X(CreateQueryPool) X(DestroyQueryPool) X(GetQueryPoolResults) \
    X(GetMemoryFdKHR) X(GetBufferDeviceAddress)

#define PIPELINE_FUNCTIONS(X) \
    X(CreateShaderModule) X(DestroyShaderModule) X(CreateGraphicsPipelines) \
    X(CreateComputePipelines) X(DestroyPipeline) X(CreatePipelineLayout) \
    X(DestroyPipelineLayout) X(CreateDescriptorSetLayout) X(DestroyDescriptorSetLayout) \
    X(CreateDescriptorPool) X(ResetDescriptorPool) X(DestroyDescriptorPool) \
    X(AllocateDescriptorSets) X(FreeDescriptorSets) X(UpdateDescriptorSets) \
    X(CreateDescriptorUpdateTemplate) X(DestroyDescriptorUpdateTemplate) \
    X(UpdateDescriptorSetWithTemplate) X(CreateRenderPass) X(CreateRenderPass2) \
    X(DestroyRenderPass) X(CreateFramebuffer) X(DestroyFramebuffer)

#define COMMAND_FUNCTIONS(X) \
    X(CreateCommandPool) X(DestroyCommandPool) X(AllocateCommandBuffers) X(FreeCommandBuffers) \
    X(BeginCommandBuffer) X(EndCommandBuffer) X(CmdExecuteCommands) X(CmdPipelineBarrier) \
    X(CmdPipelineBarrier2) X(CmdSetEvent2) X(CmdWaitEvents) X(CmdWaitEvents2) X(CmdCopyBuffer) \
    X(CmdCopyBuffer2) X(CmdCopyImage) X(CmdCopyImage2) X(CmdCopyBufferToImage) \
    X(CmdCopyBufferToImage2) X(CmdCopyImageToBuffer) X(CmdCopyImageToBuffer2) X(CmdBlitImage) \
    X(CmdBlitImage2) X(CmdResolveImage) X(CmdResolveImage2) X(CmdFillBuffer) X(CmdUpdateBuffer) \
    X(CmdClearColorImage) X(CmdClearDepthStencilImage) X(CmdClearAttachments) \
    X(CmdWriteBufferMarkerAMD) X(CmdWriteBufferMarker2AMD) X(CmdBeginRenderPass) \
    X(CmdBeginRenderPass2) X(CmdNextSubpass) X(CmdNextSubpass2) X(CmdEndRenderPass) \
    X(CmdEndRenderPass2) X(CmdBeginRendering) X(CmdEndRendering) X(CmdEndRendering2EXT) \
    X(CmdBindPipeline) X(CmdBindShadersEXT) X(CmdBindDescriptorSets) X(CmdBindDescriptorSets2KHR) \
    X(CmdPushDescriptorSetKHR) X(CmdPushDescriptorSet2KHR) X(CmdPushDescriptorSetWithTemplateKHR) \
    X(CmdPushDescriptorSetWithTemplate2KHR) X(CmdDraw) X(CmdDrawIndexed) X(CmdDrawMultiEXT) \
    X(CmdDrawMultiIndexedEXT) X(CmdDrawMeshTasksEXT) X(CmdDrawMeshTasksNV) X(CmdDispatch) \
    X(CmdDispatchBase) X(CmdDrawIndirect) X(CmdDrawIndexedIndirect) X(CmdDrawIndirectCount) \
    X(CmdDrawIndexedIndirectCount) X(CmdDrawIndirectByteCountEXT) X(CmdDrawMeshTasksIndirectEXT) \
    X(CmdDrawMeshTasksIndirectNV) X(CmdDrawMeshTasksIndirectCountEXT) \
    X(CmdDrawMeshTasksIndirectCountNV) X(CmdDispatchIndirect) X(CmdExecuteGeneratedCommandsEXT) \
    X(CmdExecuteGeneratedCommandsNV) X(CmdTraceRaysKHR) X(CmdTraceRaysIndirectKHR) \
    X(CmdTraceRaysIndirect2KHR) X(CmdBeginTransformFeedbackEXT) X(CmdEndTransformFeedbackEXT) \
    X(CmdBeginQuery) X(CmdEndQuery) X(CmdBeginQueryIndexedEXT) X(CmdEndQueryIndexedEXT) \
    X(CmdWriteTimestamp) X(CmdWriteTimestamp2) X(CmdCopyQueryPoolResults) X(CmdPushConstants) \
    X(CmdPushConstants2KHR) X(CmdBindVertexBuffers) X(CmdBindVertexBuffers2) X(CmdBindIndexBuffer) \
    X(CmdBindIndexBuffer2KHR) X(CmdBindTransformFeedbackBuffersEXT) X(CmdBindShadingRateImageNV) \
    X(CmdBeginConditionalRenderingEXT) X(CmdEndConditionalRenderingEXT) X(CmdSetScissor) \
    X(CmdPreprocessGeneratedCommandsEXT) X(CmdPreprocessGeneratedCommandsNV) \
    X(CmdBuildAccelerationStructuresKHR) X(CmdBuildAccelerationStructuresIndirectKHR) \
    X(CmdCopyAccelerationStructureToMemoryKHR) X(CmdCopyMemoryToAccelerationStructureKHR) \
    X(CmdCopyMemoryIndirectKHR) X(CmdCopyMemoryToImageIndirectKHR) X(CmdBeginVideoCodingKHR) \
    X(CmdSetDescriptorBufferOffsetsEXT) X(CmdSetDescriptorBufferOffsets2EXT) \
    X(CmdBindResourceHeapEXT) X(CmdBindSamplerHeapEXT) X(CmdPushDataEXT) \
    X(CmdSetRasterizerDiscardEnable) X(CmdSetDepthTestEnable) X(CmdSetDepthWriteEnable) \
    X(CmdSetStencilTestEnable) X(CmdSetStencilOp) X(CmdSetStencilWriteMask) \
    X(CmdSetColorWriteMaskEXT) X(CmdSetColorWriteEnableEXT)

#define DEVICE_FUNCTIONS(X) \
    X(DestroyDevice) X(SetDebugUtilsObjectNameEXT) X(SetDebugUtilsObjectTagEXT) \
    X(DebugMarkerSetObjectNameEXT) X(DebugMarkerSetObjectTagEXT) X(SetPrivateData) \
    X(GetPrivateData) QUEUE_FUNCTIONS(X) RESOURCE_FUNCTIONS(X) PIPELINE_FUNCTIONS(X) \
    COMMAND_FUNCTIONS(X)
/* clang-format on */

#define DISPATCH_MEMBER(name) PFN_vk##name name;

typedef struct {
    INSTANCE_FUNCTIONS(DISPATCH_MEMBER)
} InstanceDispatch;

typedef struct {
    DEVICE_FUNCTIONS(DISPATCH_MEMBER)
} DeviceDispatch;

/* A function that the layer intercepts. Each file ends with a table of its own; core/entry.c
 * lists the tables. */
typedef struct {
    const char *name;
    PFN_vkVoidFunction function;
} Hook;

/* The conditional makes the compiler check the function against Vulkan's prototype. */
#define HOOK(name) {"vk" #name, (PFN_vkVoidFunction)(1 ? name : (PFN_vk##name)0)}
#define END_OF_HOOKS {NULL, NULL}
