#include "core/aliases.h"

#include <string.h>

#include "core/scratch.h"

/* Every function in dispatch.h that Vulkan's registry knows by several names. A suffix alone proves
 * nothing: vkGetPhysicalDeviceSurfaceCapabilities2EXT and 2KHR take different arguments. */
static const Aliases table[] = {
    {"vkBindBufferMemory2", {"KHR", ""}},
    {"vkBindImageMemory2", {"KHR", ""}},
    {"vkCmdBeginRenderPass2", {"KHR", ""}},
    {"vkCmdBeginRendering", {"KHR", ""}},
    {"vkCmdBindDescriptorSets2", {"KHR", ""}},
    {"vkCmdBindIndexBuffer2", {"KHR", ""}},
    {"vkCmdBindVertexBuffers2", {"EXT", ""}},
    {"vkCmdBlitImage2", {"KHR", ""}},
    {"vkCmdCopyBuffer2", {"KHR", ""}},
    {"vkCmdCopyBufferToImage2", {"KHR", ""}},
    {"vkCmdCopyImage2", {"KHR", ""}},
    {"vkCmdCopyImageToBuffer2", {"KHR", ""}},
    {"vkCmdDispatchBase", {"KHR", ""}},
    {"vkCmdDrawIndexedIndirectCount", {"KHR", "AMD", ""}},
    {"vkCmdDrawIndirectCount", {"KHR", "AMD", ""}},
    {"vkCmdEndRenderPass2", {"KHR", ""}},
    {"vkCmdEndRendering", {"KHR", ""}},
    {"vkCmdEndRendering2", {"EXT", "KHR"}},
    {"vkCmdNextSubpass2", {"KHR", ""}},
    {"vkCmdPipelineBarrier2", {"KHR", ""}},
    {"vkCmdPushConstants2", {"KHR", ""}},
    {"vkCmdPushDescriptorSet", {"KHR", ""}},
    {"vkCmdPushDescriptorSet2", {"KHR", ""}},
    {"vkCmdPushDescriptorSetWithTemplate", {"KHR", ""}},
    {"vkCmdPushDescriptorSetWithTemplate2", {"KHR", ""}},
    {"vkCmdResolveImage2", {"KHR", ""}},
    {"vkCmdSetDepthTestEnable", {"EXT", ""}},
    {"vkCmdSetDepthWriteEnable", {"EXT", ""}},
    {"vkCmdSetEvent2", {"KHR", ""}},
    {"vkCmdSetRasterizerDiscardEnable", {"EXT", ""}},
    {"vkCmdSetStencilOp", {"EXT", ""}},
    {"vkCmdSetStencilTestEnable", {"EXT", ""}},
    {"vkCmdWaitEvents2", {"KHR", ""}},
    {"vkCmdWriteTimestamp2", {"KHR", ""}},
    {"vkCopyImageToImage", {"EXT", ""}},
    {"vkCopyImageToMemory", {"EXT", ""}},
    {"vkCopyMemoryToImage", {"EXT", ""}},
    {"vkCreateDescriptorUpdateTemplate", {"KHR", ""}},
    {"vkCreateRenderPass2", {"KHR", ""}},
    {"vkDestroyDescriptorUpdateTemplate", {"KHR", ""}},
    {"vkGetBufferDeviceAddress", {"KHR", "EXT", ""}},
    {"vkGetBufferMemoryRequirements2", {"KHR", ""}},
    {"vkGetDeviceBufferMemoryRequirements", {"KHR", ""}},
    {"vkGetDeviceImageMemoryRequirements", {"KHR", ""}},
    {"vkGetDeviceImageSparseMemoryRequirements", {"KHR", ""}},
    {"vkGetDeviceImageSubresourceLayout", {"KHR", ""}},
    {"vkGetImageMemoryRequirements2", {"KHR", ""}},
    {"vkGetPhysicalDeviceExternalBufferProperties", {"KHR", ""}},
    {"vkGetPhysicalDeviceFeatures2", {"KHR", ""}},
    {"vkGetPhysicalDeviceImageFormatProperties2", {"KHR", ""}},
    {"vkGetPhysicalDeviceMemoryProperties2", {"KHR", ""}},
    {"vkGetPhysicalDeviceProperties2", {"KHR", ""}},
    {"vkGetPhysicalDeviceQueueFamilyProperties2", {"KHR", ""}},
    {"vkGetPhysicalDeviceToolProperties", {"EXT", ""}},
    {"vkGetPrivateData", {"EXT", ""}},
    {"vkGetSemaphoreCounterValue", {"KHR", ""}},
    {"vkMapMemory2", {"KHR", ""}},
    {"vkQueueSubmit2", {"KHR", ""}},
    {"vkSetPrivateData", {"EXT", ""}},
    {"vkSignalSemaphore", {"KHR", ""}},
    {"vkTransitionImageLayout", {"EXT", ""}},
    {"vkUpdateDescriptorSetWithTemplate", {"KHR", ""}},
    {"vkWaitSemaphores", {"KHR", ""}},
};

const Aliases *aliases_of(const char *name)
{
    for (const Aliases *row = table; row < table + LENGTH(table); row++) {
        size_t length = strlen(row->stem);
        if (strncmp(name, row->stem, length) != 0)
            continue;
        for (const char *const *suffix = row->suffixes; *suffix; suffix++)
            if (strcmp(name + length, *suffix) == 0)
                return row;
    }
    return NULL;
}
