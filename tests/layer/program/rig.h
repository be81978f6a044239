/* A Vulkan program that acts out the scenarios named on its command line, for pytest to judge.
 *
 * A word such as copy-buffer:PPU names a scenario and its three sides, P for protected and U for
 * unprotected: those of the command buffer, the source and the target. */
#pragma once

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core/newer_vulkan.h"

#define SECRET 0x5E5E5E5Eu /* what sources hold */
#define BLANK 0x11111111u  /* what targets hold at first */
#define SIDE 4             /* of every image */
#define BYTES (SIDE * SIDE * 4)
#define FORMAT VK_FORMAT_R8G8B8A8_UNORM
#define GENERAL VK_IMAGE_LAYOUT_GENERAL
#define LENGTH(array) (sizeof(array) / sizeof *(array))

#define INFO(Type, TYPE, ...) (&(Type){.sType = VK_STRUCTURE_TYPE_##TYPE, __VA_ARGS__})
#define OK(call) require((call) == VK_SUCCESS, #call)
#define FUNCTION(name) ((PFN_##name)vkGetDeviceProcAddr(device, #name))
#define SAY(...) (fprintf(stderr, __VA_ARGS__), fputc('\n', stderr))

/* Has an object destroyed when the scenario ends. */
#define LATER(destroy, handle) later((PFN_vkVoidFunction)destroy, handle)
#define CREATE(Name, info) \
    ({ \
        Vk##Name created; \
        OK(vkCreate##Name(device, info, NULL, &created)); \
        LATER(vkDestroy##Name, created); \
        created; \
    })

typedef struct {
    const char *name;
    void (*act)(void);
} Scenario;

typedef struct {
    VkBuffer buffer;
    VkImage image;
    VkImageView view;
    VkDeviceMemory memory;
    bool protected;
} Thing;

extern VkInstance instance;
extern VkPhysicalDevice physical;
extern VkDevice device;
extern VkQueue protected_queue, plain_queue;
extern const char *scenario, *argument;
extern bool commands_side, source_side, target_side;

void require(bool condition, const char *what);
bool variant(const char *word); /* whether the scenario's name contains it */
void later(PFN_vkVoidFunction destroy, void *handle);
size_t objects_so_far(void);
void destroy_since(size_t count);
void destroy_all(void);

void open_instance(void);
void close_instance(void);
VkResult open_device(bool with_features, uint32_t protected_queues, uint32_t plain_queues);
void close_device(void);

void name(VkObjectType type, void *handle, const char *text);
uint32_t memory_type(uint32_t bits, bool protected, VkMemoryPropertyFlags flags);
VkResult allocate(VkDeviceSize size, uint32_t type, const void *chain, VkDeviceMemory *memory);
VkDeviceMemory memory_for(VkMemoryRequirements needs, bool protected, const void *chain);
VkBufferCreateInfo buffer_info(bool protected);
VkImageCreateInfo image_info(bool protected, VkFormat format);
Thing make_buffer(bool protected, uint32_t value);
Thing make_image_from(VkImageCreateInfo info, uint32_t value);
Thing make_image(bool protected, uint32_t value);
Thing make_multisampled(bool protected, uint32_t value);
Thing make_zero_layout_image(void);
VkImageView make_view(VkImage image, VkFormat format, VkImageAspectFlags aspect);
Thing make_exportable(bool protected);
Thing make_imported(Thing exportable, bool protected); /* with no memory if it is refused */
VkDeviceAddress address_of(Thing thing);
uint32_t first_word(Thing unprotected);
void show(Thing target); /* prints what an unprotected target holds */

VkCommandBuffer begin_level(bool protected, const VkCommandBufferInheritanceInfo *inherited);
VkCommandBuffer begin(bool protected);
void transition(VkCommandBuffer commands, VkImage image, VkImageAspectFlags aspect,
                VkImageLayout from, VkImageLayout to);
void barrier(VkCommandBuffer commands);
void end(VkCommandBuffer commands);
VkResult submit(VkQueue queue, bool protected, VkCommandBuffer commands, VkFence fence);
void run(VkCommandBuffer commands, bool protected);

/* A layout of two bindings, for the source and the target. */
typedef struct {
    VkDescriptorSetLayout set_layout;
    VkPipelineLayout layout;
    VkDescriptorSet set;
} Inputs;

Inputs make_inputs(VkDescriptorType source, VkDescriptorType target);
VkDescriptorSet make_set(VkDescriptorSetLayout layout, const VkDescriptorType types[2]);
void write_buffers(VkDescriptorSet set, Thing source, Thing target);
void write_buffer_at(VkDescriptorSet set, uint32_t binding, uint32_t element, Thing thing);
VkPipelineShaderStageCreateInfo stage(VkShaderStageFlagBits kind, const char *file);
VkResult make_compute(const char *file, VkPipelineLayout layout, VkPipelineCreateFlags flags,
                      const void *chain, VkPipeline *pipeline);
void record_dispatch(VkCommandBuffer commands, VkPipeline pipeline, Inputs inputs, uint64_t pushed);

/* The members of a VkGraphicsPipelineCreateInfo that draw triangles over a whole image. */
#define TRIANGLE_STATE \
    .pInputAssemblyState = \
        INFO(VkPipelineInputAssemblyStateCreateInfo, PIPELINE_INPUT_ASSEMBLY_STATE_CREATE_INFO, \
             .topology = VK_PRIMITIVE_TOPOLOGY_TRIANGLE_LIST), \
    .pViewportState = \
        INFO(VkPipelineViewportStateCreateInfo, PIPELINE_VIEWPORT_STATE_CREATE_INFO, \
             .viewportCount = 1, .pViewports = &(VkViewport){0, 0, SIDE, SIDE, 0, 1}, \
             .scissorCount = 1, .pScissors = &(VkRect2D){{0, 0}, {SIDE, SIDE}}), \
    .pRasterizationState = INFO(VkPipelineRasterizationStateCreateInfo, \
                                PIPELINE_RASTERIZATION_STATE_CREATE_INFO, .lineWidth = 1), \
    .pMultisampleState = INFO(VkPipelineMultisampleStateCreateInfo, \
                              PIPELINE_MULTISAMPLE_STATE_CREATE_INFO, .rasterizationSamples = 1)

/* A null pass stands for dynamic rendering. */
void begin_pass(VkCommandBuffer commands, VkRenderPass pass, Thing target);
VkPipeline make_graphics(VkRenderPass pass, VkPipelineLayout layout,
                         VkPipelineCreateFlags library_flags, VkPipelineCreateFlags flags);

/* P is PROTECTED_ACCESS_ONLY, U is NO_PROTECTED_ACCESS, B is both, and anything else is neither. */
static inline VkPipelineCreateFlags access_flags(char side)
{
    return (strchr("PB", side) ? VK_PIPELINE_CREATE_PROTECTED_ACCESS_ONLY_BIT_EXT : 0) |
           (strchr("UB", side) ? VK_PIPELINE_CREATE_NO_PROTECTED_ACCESS_BIT_EXT : 0);
}
