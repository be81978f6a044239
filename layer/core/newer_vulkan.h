/* Declares the parts of Vulkan that the layer needs and that headers as old as 1.3.239 lack. */
#pragma once

#include <vulkan/vulkan_core.h>

#define STYPE(number) ((VkStructureType)(number))

#ifndef VK_VERSION_1_4
#define VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_4_FEATURES STYPE(55)
typedef struct {
    VkStructureType sType;
    void *pNext;
    VkBool32 earlier_features[17];
    VkBool32 pipelineProtectedAccess;
    VkBool32 later_features[3];
} VkPhysicalDeviceVulkan14Features;
#endif

#ifndef VK_EXT_zero_initialize_device_memory
#define VK_EXT_ZERO_INITIALIZE_DEVICE_MEMORY_EXTENSION_NAME "VK_EXT_zero_initialize_device_memory"
#define VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_ZERO_INITIALIZE_DEVICE_MEMORY_FEATURES_EXT \
    STYPE(1000620000)
#define VK_IMAGE_LAYOUT_ZERO_INITIALIZED_EXT ((VkImageLayout)1000620000)
#define VK_MEMORY_ALLOCATE_ZERO_INITIALIZE_BIT_EXT 0x8
typedef struct {
    VkStructureType sType;
    void *pNext;
    VkBool32 zeroInitializeDeviceMemory;
} VkPhysicalDeviceZeroInitializeDeviceMemoryFeaturesEXT;
#endif

#ifndef VK_EXT_layer_settings
#define VK_STRUCTURE_TYPE_LAYER_SETTINGS_CREATE_INFO_EXT STYPE(1000496000)
typedef enum {
    VK_LAYER_SETTING_TYPE_BOOL32_EXT,
    VK_LAYER_SETTING_TYPE_INT32_EXT,
    VK_LAYER_SETTING_TYPE_INT64_EXT,
    VK_LAYER_SETTING_TYPE_UINT32_EXT,
    VK_LAYER_SETTING_TYPE_UINT64_EXT,
    VK_LAYER_SETTING_TYPE_FLOAT32_EXT,
    VK_LAYER_SETTING_TYPE_FLOAT64_EXT,
    VK_LAYER_SETTING_TYPE_STRING_EXT,
} VkLayerSettingTypeEXT;
typedef struct {
    const char *pLayerName, *pSettingName;
    VkLayerSettingTypeEXT type;
    uint32_t valueCount;
    const void *pValues;
} VkLayerSettingEXT;
typedef struct {
    VkStructureType sType;
    const void *pNext;
    uint32_t settingCount;
    const VkLayerSettingEXT *pSettings;
} VkLayerSettingsCreateInfoEXT;
#endif

#ifndef VK_KHR_map_memory2
#define VK_STRUCTURE_TYPE_MEMORY_MAP_INFO_KHR STYPE(1000271000)
typedef struct {
    VkStructureType sType;
    const void *pNext;
    VkMemoryMapFlags flags;
    VkDeviceMemory memory;
    VkDeviceSize offset, size;
} VkMemoryMapInfoKHR;
typedef VkResult (*PFN_vkMapMemory2KHR)(VkDevice, const VkMemoryMapInfoKHR *, void **);
#endif

#ifndef VK_KHR_maintenance5
#define VK_STRUCTURE_TYPE_PIPELINE_CREATE_FLAGS_2_CREATE_INFO_KHR STYPE(1000470005)
#define VK_STRUCTURE_TYPE_BUFFER_USAGE_FLAGS_2_CREATE_INFO_KHR STYPE(1000470006)
typedef struct {
    VkStructureType sType;
    const void *pNext;
    VkFlags64 flags;
} VkPipelineCreateFlags2CreateInfoKHR;
typedef struct {
    VkStructureType sType;
    const void *pNext;
    VkFlags64 usage;
} VkBufferUsageFlags2CreateInfoKHR;
typedef struct {
    VkStructureType sType;
    const void *pNext;
    const VkImageCreateInfo *pCreateInfo;
    const VkImageSubresource2EXT *pSubresource;
} VkDeviceImageSubresourceInfoKHR;
typedef void (*PFN_vkGetDeviceImageSubresourceLayoutKHR)(VkDevice,
                                                         const VkDeviceImageSubresourceInfoKHR *,
                                                         VkSubresourceLayout2EXT *);
typedef void (*PFN_vkCmdBindIndexBuffer2KHR)(VkCommandBuffer, VkBuffer, VkDeviceSize, VkDeviceSize,
                                             VkIndexType);
#endif

#ifndef VK_KHR_maintenance6
#define VK_STRUCTURE_TYPE_BIND_MEMORY_STATUS_KHR STYPE(1000545002)
typedef struct {
    VkStructureType sType;
    const void *pNext;
    VkResult *pResult;
} VkBindMemoryStatusKHR;
typedef struct {
    VkStructureType sType;
    const void *pNext;
    VkShaderStageFlags stageFlags;
    VkPipelineLayout layout;
    uint32_t firstSet, descriptorSetCount;
    const VkDescriptorSet *pDescriptorSets;
    uint32_t dynamicOffsetCount;
    const uint32_t *pDynamicOffsets;
} VkBindDescriptorSetsInfoKHR;
typedef struct {
    VkStructureType sType;
    const void *pNext;
    VkShaderStageFlags stageFlags;
    VkPipelineLayout layout;
    uint32_t set, descriptorWriteCount;
    const VkWriteDescriptorSet *pDescriptorWrites;
} VkPushDescriptorSetInfoKHR;
typedef struct {
    VkStructureType sType;
    const void *pNext;
    VkDescriptorUpdateTemplate descriptorUpdateTemplate;
    VkPipelineLayout layout;
    uint32_t set;
    const void *pData;
} VkPushDescriptorSetWithTemplateInfoKHR;
typedef struct {
    VkStructureType sType;
    const void *pNext;
    VkPipelineLayout layout;
    VkShaderStageFlags stageFlags;
    uint32_t offset, size;
    const void *pValues;
} VkPushConstantsInfoKHR;
typedef struct {
    VkStructureType sType;
    const void *pNext;
    VkShaderStageFlags stageFlags;
    VkPipelineLayout layout;
    uint32_t firstSet, setCount;
    const uint32_t *pBufferIndices;
    const VkDeviceSize *pOffsets;
} VkSetDescriptorBufferOffsetsInfoEXT;
typedef void (*PFN_vkCmdSetDescriptorBufferOffsets2EXT)(
    VkCommandBuffer, const VkSetDescriptorBufferOffsetsInfoEXT *);
typedef void (*PFN_vkCmdPushConstants2KHR)(VkCommandBuffer, const VkPushConstantsInfoKHR *);
typedef void (*PFN_vkCmdBindDescriptorSets2KHR)(VkCommandBuffer,
                                                const VkBindDescriptorSetsInfoKHR *);
typedef void (*PFN_vkCmdPushDescriptorSet2KHR)(VkCommandBuffer, const VkPushDescriptorSetInfoKHR *);
typedef void (*PFN_vkCmdPushDescriptorSetWithTemplate2KHR)(
    VkCommandBuffer, const VkPushDescriptorSetWithTemplateInfoKHR *);
#endif

#ifndef VK_KHR_maintenance9
#define VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MAINTENANCE_9_FEATURES_KHR STYPE(1000584000)
typedef struct {
    VkStructureType sType;
    void *pNext;
    VkBool32 maintenance9;
} VkPhysicalDeviceMaintenance9FeaturesKHR;
#endif

#ifndef VK_KHR_dynamic_rendering_local_read
#define VK_STRUCTURE_TYPE_RENDERING_ATTACHMENT_LOCATION_INFO_KHR STYPE(1000232001)
typedef struct {
    VkStructureType sType;
    const void *pNext;
    uint32_t colorAttachmentCount;
    const uint32_t *pColorAttachmentLocations;
} VkRenderingAttachmentLocationInfoKHR;
#endif

#ifndef VK_EXT_descriptor_heap
typedef struct VkBindHeapInfoEXT VkBindHeapInfoEXT;
typedef struct VkPushDataInfoEXT VkPushDataInfoEXT;
typedef void (*PFN_vkCmdBindResourceHeapEXT)(VkCommandBuffer, const VkBindHeapInfoEXT *);
typedef void (*PFN_vkCmdBindSamplerHeapEXT)(VkCommandBuffer, const VkBindHeapInfoEXT *);
typedef void (*PFN_vkCmdPushDataEXT)(VkCommandBuffer, const VkPushDataInfoEXT *);
#endif

#ifndef VK_EXT_host_image_copy
#define VK_IMAGE_USAGE_HOST_TRANSFER_BIT_EXT 0x400000
typedef struct {
    VkStructureType sType;
    const void *pNext;
    VkFlags flags;
    VkImage srcImage;
    VkImageLayout srcImageLayout;
    uint32_t regionCount;
    const void *pRegions;
} VkCopyImageToMemoryInfoEXT;
typedef struct {
    VkStructureType sType;
    const void *pNext;
    VkFlags flags;
    VkImage dstImage;
    VkImageLayout dstImageLayout;
    uint32_t regionCount;
    const void *pRegions;
} VkCopyMemoryToImageInfoEXT;
typedef struct {
    VkStructureType sType;
    const void *pNext;
    VkFlags flags;
    VkImage srcImage;
    VkImageLayout srcImageLayout;
    VkImage dstImage;
    VkImageLayout dstImageLayout;
    uint32_t regionCount;
    const VkImageCopy2 *pRegions;
} VkCopyImageToImageInfoEXT;
typedef struct {
    VkStructureType sType;
    const void *pNext;
    VkImage image;
    VkImageLayout oldLayout, newLayout;
    VkImageSubresourceRange subresourceRange;
} VkHostImageLayoutTransitionInfoEXT;
typedef VkResult (*PFN_vkCopyImageToMemoryEXT)(VkDevice, const VkCopyImageToMemoryInfoEXT *);
typedef VkResult (*PFN_vkCopyMemoryToImageEXT)(VkDevice, const VkCopyMemoryToImageInfoEXT *);
typedef VkResult (*PFN_vkCopyImageToImageEXT)(VkDevice, const VkCopyImageToImageInfoEXT *);
typedef VkResult (*PFN_vkTransitionImageLayoutEXT)(VkDevice, uint32_t,
                                                   const VkHostImageLayoutTransitionInfoEXT *);
#endif

#ifndef VK_EXT_shader_object
VK_DEFINE_NON_DISPATCHABLE_HANDLE(VkShaderEXT)
typedef void (*PFN_vkCmdBindShadersEXT)(VkCommandBuffer, uint32_t, const VkShaderStageFlagBits *,
                                        const VkShaderEXT *);
#endif

#ifndef VK_EXT_fragment_density_map_offset
typedef struct VkRenderingEndInfoEXT VkRenderingEndInfoEXT;
typedef void (*PFN_vkCmdEndRendering2EXT)(VkCommandBuffer, const VkRenderingEndInfoEXT *);
#endif

#ifndef VK_EXT_device_generated_commands
typedef struct VkGeneratedCommandsInfoEXT VkGeneratedCommandsInfoEXT;
typedef void (*PFN_vkCmdExecuteGeneratedCommandsEXT)(VkCommandBuffer, VkBool32,
                                                     const VkGeneratedCommandsInfoEXT *);
typedef void (*PFN_vkCmdPreprocessGeneratedCommandsEXT)(VkCommandBuffer,
                                                        const VkGeneratedCommandsInfoEXT *,
                                                        VkCommandBuffer);
#endif

#ifndef VK_KHR_copy_memory_indirect
typedef struct VkCopyMemoryIndirectInfoKHR VkCopyMemoryIndirectInfoKHR;
typedef struct VkCopyMemoryToImageIndirectInfoKHR VkCopyMemoryToImageIndirectInfoKHR;
typedef void (*PFN_vkCmdCopyMemoryIndirectKHR)(VkCommandBuffer,
                                               const VkCopyMemoryIndirectInfoKHR *);
typedef void (*PFN_vkCmdCopyMemoryToImageIndirectKHR)(VkCommandBuffer,
                                                      const VkCopyMemoryToImageIndirectInfoKHR *);
#endif

#ifndef VK_NV_low_latency2
typedef struct VkOutOfBandQueueTypeInfoNV VkOutOfBandQueueTypeInfoNV;
typedef void (*PFN_vkQueueNotifyOutOfBandNV)(VkQueue, const VkOutOfBandQueueTypeInfoNV *);
#endif
