/* Answers the queries about which resources are supported, and which memory types they can use. */
#include "memory/resources.h"

/* Host memory cannot be imported as protected (VUID-VkMemoryAllocateInfo-memoryTypeIndex-01744). */
#define HOST_HANDLE_TYPES \
    (VK_EXTERNAL_MEMORY_HANDLE_TYPE_HOST_ALLOCATION_BIT_EXT | \
     VK_EXTERNAL_MEMORY_HANDLE_TYPE_HOST_MAPPED_FOREIGN_MEMORY_BIT_EXT)

static void translate(const Device *device, bool protected, uint32_t *type_bits)
{
    const MemoryTypes *types = &device->memory;
    *type_bits = offered_type_bits(types, *type_bits);
    /* RADV leaves it to the program to match the protected bit. */
    if (!has_profile(device->instance, PROFILE_RADV_MEMORY) || !device->enabled.protected_memory)
        *type_bits &= protected ? types->protected_bits : ~types->protected_bits;
}

static void GetBufferMemoryRequirements(VkDevice handle, VkBuffer buffer,
                                        VkMemoryRequirements *needs)
{
    Device *device = device_of(handle);
    device->next.GetBufferMemoryRequirements(handle, buffer, needs);
    translate(device, is_protected(FIND(device, BUFFER, buffer)), &needs->memoryTypeBits);
}

static void GetImageMemoryRequirements(VkDevice handle, VkImage image, VkMemoryRequirements *needs)
{
    Device *device = device_of(handle);
    device->next.GetImageMemoryRequirements(handle, image, needs);
    translate(device, is_protected(FIND(device, IMAGE, image)), &needs->memoryTypeBits);
}

static void GetBufferMemoryRequirements2(VkDevice handle,
                                         const VkBufferMemoryRequirementsInfo2 *info,
                                         VkMemoryRequirements2 *needs)
{
    Device *device = device_of(handle);
    device->next.GetBufferMemoryRequirements2(handle, info, needs);
    translate(device, is_protected(FIND(device, BUFFER, info->buffer)),
              &needs->memoryRequirements.memoryTypeBits);
}

static void GetImageMemoryRequirements2(VkDevice handle, const VkImageMemoryRequirementsInfo2 *info,
                                        VkMemoryRequirements2 *needs)
{
    Device *device = device_of(handle);
    device->next.GetImageMemoryRequirements2(handle, info, needs);
    translate(device, is_protected(FIND(device, IMAGE, info->image)),
              &needs->memoryRequirements.memoryTypeBits);
}

static void GetDeviceBufferMemoryRequirements(VkDevice handle,
                                              const VkDeviceBufferMemoryRequirements *info,
                                              VkMemoryRequirements2 *needs)
{
    Device *device = device_of(handle);
    VkBufferCreateInfo buffer = buffer_info_for_driver(info->pCreateInfo);
    VkDeviceBufferMemoryRequirements for_driver = {info->sType, info->pNext, &buffer};
    device->next.GetDeviceBufferMemoryRequirements(handle, &for_driver, needs);
    translate(device, info->pCreateInfo->flags & VK_BUFFER_CREATE_PROTECTED_BIT,
              &needs->memoryRequirements.memoryTypeBits);
}

static void GetDeviceImageMemoryRequirements(VkDevice handle,
                                             const VkDeviceImageMemoryRequirements *info,
                                             VkMemoryRequirements2 *needs)
{
    Device *device = device_of(handle);
    VkImageCreateInfo image = image_info_for_driver(device, info->pCreateInfo);
    VkDeviceImageMemoryRequirements for_driver = {info->sType, info->pNext, &image,
                                                  info->planeAspect};
    device->next.GetDeviceImageMemoryRequirements(handle, &for_driver, needs);
    translate(device, info->pCreateInfo->flags & VK_IMAGE_CREATE_PROTECTED_BIT,
              &needs->memoryRequirements.memoryTypeBits);
}

static void GetDeviceImageSparseMemoryRequirements(VkDevice handle,
                                                   const VkDeviceImageMemoryRequirements *info,
                                                   uint32_t *count,
                                                   VkSparseImageMemoryRequirements2 *needs)
{
    Device *device = device_of(handle);
    VkImageCreateInfo image = image_info_for_driver(device, info->pCreateInfo);
    VkDeviceImageMemoryRequirements for_driver = {info->sType, info->pNext, &image,
                                                  info->planeAspect};
    device->next.GetDeviceImageSparseMemoryRequirements(handle, &for_driver, count, needs);
}

static void GetDeviceImageSubresourceLayoutKHR(VkDevice handle,
                                               const VkDeviceImageSubresourceInfoKHR *info,
                                               VkSubresourceLayout2EXT *layout)
{
    Device *device = device_of(handle);
    VkImageCreateInfo image = image_info_for_driver(device, info->pCreateInfo);
    VkDeviceImageSubresourceInfoKHR for_driver = {info->sType, info->pNext, &image,
                                                  info->pSubresource};
    device->next.GetDeviceImageSubresourceLayoutKHR(handle, &for_driver, layout);
}

static VkResult GetMemoryHostPointerPropertiesEXT(VkDevice handle,
                                                  VkExternalMemoryHandleTypeFlagBits type,
                                                  const void *pointer,
                                                  VkMemoryHostPointerPropertiesEXT *properties)
{
    Device *device = device_of(handle);
    VkResult result =
        device->next.GetMemoryHostPointerPropertiesEXT(handle, type, pointer, properties);
    if (result == VK_SUCCESS)
        properties->memoryTypeBits =
            offered_type_bits(&device->memory, properties->memoryTypeBits) &
            ~device->memory.protected_bits;
    return result;
}

/* An image that the layer would refuse later must not be reported as supported. */
static bool is_possible(VkImageCreateFlags flags, VkImageUsageFlags usage)
{
    return !(flags & VK_IMAGE_CREATE_PROTECTED_BIT &&
             (usage & VK_IMAGE_USAGE_HOST_TRANSFER_BIT_EXT || flags & SPARSE_FLAGS));
}

static void remove_host_handle_types(VkExternalMemoryProperties *properties)
{
    properties->compatibleHandleTypes &= ~HOST_HANDLE_TYPES;
    properties->exportFromImportedHandleTypes &= ~HOST_HANDLE_TYPES;
}

static VkResult unsupported(VkImageFormatProperties *properties)
{
    *properties = (VkImageFormatProperties){0};
    return VK_ERROR_FORMAT_NOT_SUPPORTED;
}

static VkResult GetPhysicalDeviceImageFormatProperties(VkPhysicalDevice physical, VkFormat format,
                                                       VkImageType type, VkImageTiling tiling,
                                                       VkImageUsageFlags usage,
                                                       VkImageCreateFlags flags,
                                                       VkImageFormatProperties *properties)
{
    if (!is_possible(flags, usage))
        return unsupported(properties);
    return instance_of(physical)->next.GetPhysicalDeviceImageFormatProperties(
        physical, format, type, tiling, usage, flags & ~VK_IMAGE_CREATE_PROTECTED_BIT, properties);
}

static VkResult
GetPhysicalDeviceImageFormatProperties2(VkPhysicalDevice physical,
                                        const VkPhysicalDeviceImageFormatInfo2 *info,
                                        VkImageFormatProperties2 *properties)
{
    const VkImageStencilUsageCreateInfo *stencil =
        CHAIN_FIND(info, IMAGE_STENCIL_USAGE_CREATE_INFO);
    const VkPhysicalDeviceExternalImageFormatInfo *external =
        CHAIN_FIND(info, PHYSICAL_DEVICE_EXTERNAL_IMAGE_FORMAT_INFO);
    bool protected = info->flags & VK_IMAGE_CREATE_PROTECTED_BIT;
    if (!is_possible(info->flags, info->usage | (stencil ? stencil->stencilUsage : 0)) ||
        (protected && external && external->handleType & HOST_HANDLE_TYPES))
        return unsupported(&properties->imageFormatProperties);
    VkPhysicalDeviceImageFormatInfo2 for_driver = *info;
    for_driver.flags &= ~VK_IMAGE_CREATE_PROTECTED_BIT;
    VkResult result = instance_of(physical)->next.GetPhysicalDeviceImageFormatProperties2(
        physical, &for_driver, properties);
    VkExternalImageFormatProperties *sharing =
        CHAIN_FIND(properties, EXTERNAL_IMAGE_FORMAT_PROPERTIES);
    if (protected && sharing)
        remove_host_handle_types(&sharing->externalMemoryProperties);
    return result;
}

static void
GetPhysicalDeviceExternalBufferProperties(VkPhysicalDevice physical,
                                          const VkPhysicalDeviceExternalBufferInfo *info,
                                          VkExternalBufferProperties *properties)
{
    VkPhysicalDeviceExternalBufferInfo for_driver = *info;
    for_driver.flags &= ~VK_BUFFER_CREATE_PROTECTED_BIT;
    instance_of(physical)->next.GetPhysicalDeviceExternalBufferProperties(physical, &for_driver,
                                                                          properties);
    if (!(info->flags & VK_BUFFER_CREATE_PROTECTED_BIT))
        return;
    if (info->handleType & HOST_HANDLE_TYPES)
        properties->externalMemoryProperties =
            (VkExternalMemoryProperties){.compatibleHandleTypes = info->handleType};
    else
        remove_host_handle_types(&properties->externalMemoryProperties);
}

const Hook requirement_hooks[] = {
    HOOK(GetBufferMemoryRequirements),
    HOOK(GetBufferMemoryRequirements2),
    HOOK(GetImageMemoryRequirements),
    HOOK(GetImageMemoryRequirements2),
    HOOK(GetDeviceBufferMemoryRequirements),
    HOOK(GetDeviceImageMemoryRequirements),
    HOOK(GetDeviceImageSparseMemoryRequirements),
    HOOK(GetDeviceImageSubresourceLayoutKHR),
    HOOK(GetMemoryHostPointerPropertiesEXT),
    END_OF_HOOKS,
};

const Hook resource_support_hooks[] = {
    HOOK(GetPhysicalDeviceImageFormatProperties),
    HOOK(GetPhysicalDeviceImageFormatProperties2),
    HOOK(GetPhysicalDeviceExternalBufferProperties),
    END_OF_HOOKS,
};
