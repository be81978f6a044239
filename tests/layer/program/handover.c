/* A decoder process hands a video plane to a compositor process, as a secure video path does.
 *
 * The second side is that of the exported image, and the third that of the imported one. */
#include <fcntl.h>
#include <unistd.h>

#include "rig.h"

#define OPAQUE VK_EXTERNAL_MEMORY_HANDLE_TYPE_OPAQUE_FD_BIT
#define DMA_BUF VK_EXTERNAL_MEMORY_HANDLE_TYPE_DMA_BUF_BIT_EXT
#define OPAQUE_SEMAPHORE VK_EXTERNAL_SEMAPHORE_HANDLE_TYPE_OPAQUE_FD_BIT
#define ANY_STAGE VK_PIPELINE_STAGE_ALL_COMMANDS_BIT

static const VkImageSubresourceRange whole = {VK_IMAGE_ASPECT_COLOR_BIT, 0, 1, 0, 1};

static VkImageCreateInfo plane_info(bool protected)
{
    VkImageCreateInfo info = image_info(protected, variant("rg16")  ? VK_FORMAT_R16G16_UNORM
                                                   : variant("r16") ? VK_FORMAT_R16_UNORM
                                                   : variant("rg8") ? VK_FORMAT_R8G8_UNORM
                                                                    : VK_FORMAT_R8_UNORM);
    info.usage = VK_IMAGE_USAGE_TRANSFER_SRC_BIT | VK_IMAGE_USAGE_TRANSFER_DST_BIT |
                 VK_IMAGE_USAGE_SAMPLED_BIT;
    return info;
}

/* Returns what the device can do with the handle type, or 0 if it does not support the image. */
static VkExternalMemoryFeatureFlags image_features(VkImageCreateInfo info,
                                                   VkExternalMemoryHandleTypeFlagBits type)
{
    VkExternalImageFormatProperties *external =
        INFO(VkExternalImageFormatProperties, EXTERNAL_IMAGE_FORMAT_PROPERTIES);
    VkResult result = vkGetPhysicalDeviceImageFormatProperties2(
        physical,
        INFO(VkPhysicalDeviceImageFormatInfo2, PHYSICAL_DEVICE_IMAGE_FORMAT_INFO_2,
             .pNext = INFO(VkPhysicalDeviceExternalImageFormatInfo,
                           PHYSICAL_DEVICE_EXTERNAL_IMAGE_FORMAT_INFO, .handleType = type),
             .format = info.format, .type = info.imageType, .usage = info.usage,
             .flags = info.flags),
        INFO(VkImageFormatProperties2, IMAGE_FORMAT_PROPERTIES_2, .pNext = external));
    return result == VK_SUCCESS ? external->externalMemoryProperties.externalMemoryFeatures : 0;
}

/* The plane has no memory if the allocation is refused. */
static Thing make_plane(bool protected, VkExternalMemoryFeatureFlags needed, const void *sharing,
                        VkDeviceSize extra_bytes)
{
    VkImageCreateInfo info = plane_info(protected);
    require(image_features(info, OPAQUE) & needed, "a format that can be shared");
    info.pNext = INFO(VkExternalMemoryImageCreateInfo, EXTERNAL_MEMORY_IMAGE_CREATE_INFO,
                      .handleTypes = OPAQUE);
    Thing plane = {.image = CREATE(Image, &info), .protected = protected};
    VkMemoryRequirements needs;
    vkGetImageMemoryRequirements(device, plane.image, &needs);
    const void *dedicated = INFO(VkMemoryDedicatedAllocateInfo, MEMORY_DEDICATED_ALLOCATE_INFO,
                                 .pNext = sharing, .image = plane.image);
    if (allocate(needs.size + extra_bytes, memory_type(needs.memoryTypeBits, protected, 0),
                 variant("dedicated") ? dedicated : sharing, &plane.memory) == VK_SUCCESS)
        OK(vkBindImageMemory(device, plane.image, plane.memory, 0));
    return plane;
}

static void transfer_ownership(VkCommandBuffer commands, Thing plane, uint32_t from, uint32_t to)
{
    bool releases = to == VK_QUEUE_FAMILY_EXTERNAL;
    vkCmdPipelineBarrier(commands, ANY_STAGE, ANY_STAGE, 0, 0, NULL, 0, NULL, 1,
                         INFO(VkImageMemoryBarrier, IMAGE_MEMORY_BARRIER,
                              .srcAccessMask = releases ? VK_ACCESS_MEMORY_WRITE_BIT : 0,
                              .dstAccessMask = releases ? 0 : VK_ACCESS_MEMORY_READ_BIT,
                              .oldLayout = GENERAL, .newLayout = GENERAL,
                              .srcQueueFamilyIndex = from, .dstQueueFamilyIndex = to,
                              .image = plane.image, .subresourceRange = whole));
}

/* The semaphores may be null. */
static void submit_between(VkSemaphore wait, VkCommandBuffer commands, bool protected,
                           VkSemaphore signal)
{
    end(commands);
    OK(vkQueueSubmit(protected_queue, 1,
                     INFO(VkSubmitInfo, SUBMIT_INFO,
                          .pNext = INFO(VkProtectedSubmitInfo, PROTECTED_SUBMIT_INFO,
                                        .protectedSubmit = protected),
                          .waitSemaphoreCount = !!wait, .pWaitSemaphores = &wait,
                          .pWaitDstStageMask = &(VkPipelineStageFlags){ANY_STAGE},
                          .commandBufferCount = 1, .pCommandBuffers = &commands,
                          .signalSemaphoreCount = !!signal, .pSignalSemaphores = &signal),
                     VK_NULL_HANDLE));
}

static int export_memory(VkDeviceMemory memory, VkExternalMemoryHandleTypeFlagBits type)
{
    int fd;
    OK(FUNCTION(vkGetMemoryFdKHR)(
        device,
        INFO(VkMemoryGetFdInfoKHR, MEMORY_GET_FD_INFO_KHR, .memory = memory, .handleType = type),
        &fd));
    return fd;
}

/* The decoder. It waits for its own work, or with "+semaphore" leaves that to the compositor. With
 * "+freed" it frees the plane before the compositor starts. */
static void hand_over(void)
{
    Thing plane = make_plane(
        source_side, VK_EXTERNAL_MEMORY_FEATURE_EXPORTABLE_BIT,
        INFO(VkExportMemoryAllocateInfo, EXPORT_MEMORY_ALLOCATE_INFO, .handleTypes = OPAQUE),
        variant("larger") ? 4096 : 0);
    int memory_fd = export_memory(plane.memory, OPAQUE), semaphore_fd = -1;
    VkSemaphore decoded = VK_NULL_HANDLE;
    if (variant("semaphore"))
        decoded = CREATE(
            Semaphore, INFO(VkSemaphoreCreateInfo, SEMAPHORE_CREATE_INFO,
                            .pNext = INFO(VkExportSemaphoreCreateInfo, EXPORT_SEMAPHORE_CREATE_INFO,
                                          .handleTypes = OPAQUE_SEMAPHORE)));
    VkCommandBuffer commands = begin(source_side);
    transition(commands, plane.image, whole.aspectMask, VK_IMAGE_LAYOUT_UNDEFINED, GENERAL);
    const float level = (SECRET & 255) / 255.0f;
    if (!variant("unwritten"))
        vkCmdClearColorImage(commands, plane.image, GENERAL, &(VkClearColorValue){{level, level}},
                             1, &whole);
    transfer_ownership(commands, plane, 0, VK_QUEUE_FAMILY_EXTERNAL);
    submit_between(VK_NULL_HANDLE, commands, source_side, decoded);
    if (decoded)
        OK(FUNCTION(vkGetSemaphoreFdKHR)(device,
                                         INFO(VkSemaphoreGetFdInfoKHR, SEMAPHORE_GET_FD_INFO_KHR,
                                              .semaphore = decoded, .handleType = OPAQUE_SEMAPHORE),
                                         &semaphore_fd));
    else
        OK(vkDeviceWaitIdle(device));
    if (variant("freed"))
        destroy_all();

    char command[256];
    fcntl(memory_fd, F_SETFD, 0);
    fcntl(semaphore_fd, F_SETFD, 0);
    snprintf(command, sizeof command,
             "FDS='%d %d' ./scenarios take-over%s:%s 2>&1 | grep -v ^== >&2", memory_fd,
             semaphore_fd, strchrnul(scenario, '+'), argument);
    require(system(command) == 0, "the compositor");
    close(memory_fd);
    close(semaphore_fd);
    OK(vkDeviceWaitIdle(device));
}

/* The compositor. With "+peek" it reads the plane back even if that is protected. */
static void take_over(void)
{
    int memory_fd, semaphore_fd;
    require(sscanf(getenv("FDS"), "%d %d", &memory_fd, &semaphore_fd) == 2, "the descriptors");
    Thing plane = make_plane(target_side, VK_EXTERNAL_MEMORY_FEATURE_IMPORTABLE_BIT,
                             INFO(VkImportMemoryFdInfoKHR, IMPORT_MEMORY_FD_INFO_KHR,
                                  .handleType = OPAQUE, .fd = memory_fd),
                             0);
    SAY("imported=%d", plane.memory != VK_NULL_HANDLE);
    if (!plane.memory)
        return;
    VkSemaphore decoded = VK_NULL_HANDLE;
    if (semaphore_fd >= 0) {
        decoded = CREATE(Semaphore, INFO(VkSemaphoreCreateInfo, SEMAPHORE_CREATE_INFO));
        OK(FUNCTION(vkImportSemaphoreFdKHR)(
            device,
            INFO(VkImportSemaphoreFdInfoKHR, IMPORT_SEMAPHORE_FD_INFO_KHR, .semaphore = decoded,
                 .handleType = OPAQUE_SEMAPHORE, .fd = semaphore_fd)));
    }
    VkCommandBuffer commands = begin(target_side);
    transfer_ownership(commands, plane, VK_QUEUE_FAMILY_EXTERNAL, 0);
    submit_between(decoded, commands, target_side, VK_NULL_HANDLE);
    OK(vkDeviceWaitIdle(device));
    plane.protected &= !variant("peek");
    show(plane);
}

/* Exports a dma-buf and imports it again. The mock driver always exports descriptor 1. */
static void dma_buf_import(void)
{
    VkDeviceMemory exported, imported;
    OK(allocate(
        BYTES, memory_type(~0u, source_side, 0),
        INFO(VkExportMemoryAllocateInfo, EXPORT_MEMORY_ALLOCATE_INFO, .handleTypes = DMA_BUF),
        &exported));
    int output = dup(STDOUT_FILENO), fd = export_memory(exported, DMA_BUF);
    dup2(output, STDOUT_FILENO);
    close(output);

    VkMemoryFdPropertiesKHR *types =
        INFO(VkMemoryFdPropertiesKHR, MEMORY_FD_PROPERTIES_KHR, .memoryTypeBits = ~0u);
    OK(FUNCTION(vkGetMemoryFdPropertiesKHR)(device, DMA_BUF, fd, types));
    uint32_t type = memory_type(~0u, target_side, 0);
    SAY("offered=%d", types->memoryTypeBits >> type & 1);
    SAY("imported=%d", allocate(BYTES, type,
                                INFO(VkImportMemoryFdInfoKHR, IMPORT_MEMORY_FD_INFO_KHR,
                                     .handleType = DMA_BUF, .fd = fd),
                                &imported) == VK_SUCCESS);
}

/* Whether an image and a buffer can be imported from host memory. */
static void host_import(void)
{
    const VkExternalMemoryHandleTypeFlagBits type =
        VK_EXTERNAL_MEMORY_HANDLE_TYPE_HOST_ALLOCATION_BIT_EXT;
    VkExternalBufferProperties *buffer =
        INFO(VkExternalBufferProperties, EXTERNAL_BUFFER_PROPERTIES);
    vkGetPhysicalDeviceExternalBufferProperties(
        physical,
        INFO(VkPhysicalDeviceExternalBufferInfo, PHYSICAL_DEVICE_EXTERNAL_BUFFER_INFO,
             .flags = buffer_info(target_side).flags, .usage = VK_BUFFER_USAGE_TRANSFER_DST_BIT,
             .handleType = type),
        buffer);
    SAY("importable=%d", image_features(plane_info(target_side), type) != 0);
    SAY("importable=%d", buffer->externalMemoryProperties.externalMemoryFeatures != 0);
}

const Scenario handover_scenarios[] = {
    {"hand-over", hand_over},
    {"take-over", take_over},
    {"dma-buf-import", dma_buf_import},
    {"host-import", host_import},
    {0},
};
