#include "memory/resources.h"

typedef struct {
    Object object;
    Reference resource;
} View;

/* The usages that VUID-VkBufferCreateInfo-flags-09641 allows for a protected buffer. */
static const VkFlags64 protected_buffer_usages =
    VK_BUFFER_USAGE_TRANSFER_SRC_BIT | VK_BUFFER_USAGE_TRANSFER_DST_BIT |
    VK_BUFFER_USAGE_UNIFORM_TEXEL_BUFFER_BIT | VK_BUFFER_USAGE_STORAGE_TEXEL_BUFFER_BIT |
    VK_BUFFER_USAGE_UNIFORM_BUFFER_BIT | VK_BUFFER_USAGE_STORAGE_BUFFER_BIT |
    VK_BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT | VK_BUFFER_USAGE_VIDEO_DECODE_SRC_BIT_KHR |
    0x8000 /* video encode destination */ | 0x10000000 /* descriptor heap */;

static void release_resource(Device *device, Object *object)
{
    const Resource *resource = (Resource *)object;
    for (size_t i = 0; i < LENGTH(resource->substitutes); i++)
        if (resource->substitutes[i])
            device->next.FreeMemory(device->handle, resource->substitutes[i], NULL);
}

static Resource *add_resource(Device *device, VkObjectType type, uint64_t handle, bool protected)
{
    Resource *resource = object_add(device, type, handle, sizeof *resource, NULL);
    resource->object.protected = protected;
    resource->object.release = release_resource;
    return resource;
}

VkBufferCreateInfo buffer_info_for_driver(const VkBufferCreateInfo *info)
{
    VkBufferCreateInfo for_driver = *info;
    for_driver.flags &= ~VK_BUFFER_CREATE_PROTECTED_BIT;
    return for_driver;
}

static bool admit_buffer(Device *device, const VkBufferCreateInfo *info)
{
    const VkBufferUsageFlags2CreateInfoKHR *wide =
        CHAIN_FIND(info, BUFFER_USAGE_FLAGS_2_CREATE_INFO_KHR);
    bool protected = info->flags & VK_BUFFER_CREATE_PROTECTED_BIT;
    if (protected && !device->enabled.protected_memory)
        return VIOLATION(device, "VUID-VkBufferCreateInfo-flags-01887",
                         "a protected buffer needs the protectedMemory feature", NULL);
    if (protected && info->flags & SPARSE_FLAGS)
        return VIOLATION(device, "VUID-VkBufferCreateInfo-None-01888",
                         "a protected buffer cannot be sparse", NULL);
    if (protected && (wide ? wide->usage : info->usage) & ~protected_buffer_usages)
        return VIOLATION(
            device, "VUID-VkBufferCreateInfo-flags-09641",
            "a protected buffer serves only transfers and shaders, not vertices, indices "
            "or indirect commands",
            NULL);
    return true;
}

static VkResult CreateBuffer(VkDevice handle, const VkBufferCreateInfo *info,
                             const VkAllocationCallbacks *allocator, VkBuffer *buffer)
{
    Device *device = device_of(handle);
    bool protected = info->flags & VK_BUFFER_CREATE_PROTECTED_BIT;
    *buffer = VK_NULL_HANDLE;
    if (!admit_buffer(device, info))
        return REFUSED;

    VkBufferCreateInfo for_driver = buffer_info_for_driver(info);
    VkResult result = device->next.CreateBuffer(handle, &for_driver, allocator, buffer);
    if (result == VK_SUCCESS)
        add_resource(device, VK_OBJECT_TYPE_BUFFER, ID(*buffer), protected)->size = info->size;
    return result;
}

static bool is_compressed(VkFormat format)
{
    return (VK_FORMAT_BC1_RGB_UNORM_BLOCK <= format && format <= VK_FORMAT_ASTC_12x12_SRGB_BLOCK) ||
           (VK_FORMAT_ASTC_4x4_SFLOAT_BLOCK <= format &&
            format <= VK_FORMAT_ASTC_12x12_SFLOAT_BLOCK);
}

/* The formats from BC1 on that are not compressed are nearly all YCbCr, which cannot be cleared. */
static bool has_zeroable_format(const VkImageCreateInfo *info)
{
    return is_compressed(info->format) ||
           (info->format != VK_FORMAT_UNDEFINED && info->format < VK_FORMAT_BC1_RGB_UNORM_BLOCK);
}

static bool can_add_zeroing(const Device *device, const VkImageCreateInfo *info)
{
    /* An imageless framebuffer repeats the usage of its images, and must match it. */
    bool attachable =
        info->usage &
        (VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT | VK_IMAGE_USAGE_DEPTH_STENCIL_ATTACHMENT_BIT |
         VK_IMAGE_USAGE_INPUT_ATTACHMENT_BIT | VK_IMAGE_USAGE_FRAGMENT_DENSITY_MAP_BIT_EXT |
         VK_IMAGE_USAGE_FRAGMENT_SHADING_RATE_ATTACHMENT_BIT_KHR);
    if (!has_zeroable_format(info) || (attachable && device->imageless_framebuffers) ||
        info->usage & VK_IMAGE_USAGE_TRANSIENT_ATTACHMENT_BIT ||
        info->tiling > VK_IMAGE_TILING_LINEAR)
        return false;
    VkFormatProperties format;
    device->instance->next.GetPhysicalDeviceFormatProperties(device->physical, info->format,
                                                             &format);
    return VK_FORMAT_FEATURE_TRANSFER_DST_BIT &
           (info->tiling == VK_IMAGE_TILING_LINEAR ? format.linearTilingFeatures
                                                   : format.optimalTilingFeatures);
}

VkImageCreateInfo image_info_for_driver(Device *device, const VkImageCreateInfo *info)
{
    VkImageCreateInfo for_driver = *info;
    for_driver.flags &= ~VK_IMAGE_CREATE_PROTECTED_BIT;
    const VkImageSwapchainCreateInfoKHR *alias = CHAIN_FIND(info, IMAGE_SWAPCHAIN_CREATE_INFO_KHR);
    const Swapchain *swapchain = alias ? FIND(device, SWAPCHAIN_KHR, alias->swapchain) : NULL;
    if (swapchain && swapchain->usage_added) /* the usage must match the swapchain's */
        for_driver.usage |= VK_IMAGE_USAGE_TRANSFER_DST_BIT;
    if (info->initialLayout == VK_IMAGE_LAYOUT_ZERO_INITIALIZED_EXT) {
        for_driver.initialLayout = VK_IMAGE_LAYOUT_UNDEFINED;
        if (can_add_zeroing(device, info)) /* see clears.c */
            for_driver.usage |= VK_IMAGE_USAGE_TRANSFER_DST_BIT |
                                (is_compressed(info->format) ? VK_IMAGE_USAGE_TRANSFER_SRC_BIT : 0);
    }
    return for_driver;
}

static bool admit_image(Device *device, const VkImageCreateInfo *info)
{
    const VkImageSwapchainCreateInfoKHR *alias = CHAIN_FIND(info, IMAGE_SWAPCHAIN_CREATE_INFO_KHR);
    const Object *swapchain = alias ? FIND(device, SWAPCHAIN_KHR, alias->swapchain) : NULL;
    bool protected = info->flags & VK_IMAGE_CREATE_PROTECTED_BIT;
    if (protected && !device->enabled.protected_memory)
        return VIOLATION(device, "VUID-VkImageCreateInfo-flags-01890",
                         "a protected image needs the protectedMemory feature", NULL);
    if (protected && info->flags & SPARSE_FLAGS)
        return VIOLATION(device, "VUID-VkImageCreateInfo-None-01891",
                         "a protected image cannot be sparse", NULL);
    if (info->initialLayout == VK_IMAGE_LAYOUT_ZERO_INITIALIZED_EXT && !device->enabled.zero_init)
        return VIOLATION(device, "VUID-VkImageCreateInfo-initialLayout-10765",
                         "the zero layout needs the zeroInitializeDeviceMemory feature", NULL);
    if (swapchain && swapchain->protected != protected)
        return VIOLATION(device, "VUID-VkImageSwapchainCreateInfoKHR-swapchain-00995",
                         protected ? "a protected image is made for an unprotected swapchain"
                                   : "an unprotected image is made for a protected swapchain",
                         swapchain);
    return true;
}

/* Returns 0 for an image with disjoint planes, which has no single size. */
static VkDeviceSize size_in_memory(Device *device, const VkImageCreateInfo *info, VkImage image)
{
    VkMemoryRequirements needs = {0};
    if (!(info->flags & VK_IMAGE_CREATE_DISJOINT_BIT))
        device->next.GetImageMemoryRequirements(device->handle, image, &needs);
    return needs.size;
}

static VkResult CreateImage(VkDevice handle, const VkImageCreateInfo *info,
                            const VkAllocationCallbacks *allocator, VkImage *image)
{
    Device *device = device_of(handle);
    bool protected = info->flags & VK_IMAGE_CREATE_PROTECTED_BIT;
    *image = VK_NULL_HANDLE;
    if (!admit_image(device, info))
        return REFUSED;

    VkImageCreateInfo for_driver = image_info_for_driver(device, info);
    VkResult result = device->next.CreateImage(handle, &for_driver, allocator, image);
    if (result == VK_SUCCESS) {
        Resource *resource = add_resource(device, VK_OBJECT_TYPE_IMAGE, ID(*image), protected);
        resource->format = info->format;
        resource->levels = info->mipLevels;
        resource->layers = info->arrayLayers;
        /* With maintenance9, a barrier's layers are the depth slices of such an image. */
        bool has_slices = device->maintenance9 && info->imageType == VK_IMAGE_TYPE_3D &&
                          info->flags & VK_IMAGE_CREATE_2D_ARRAY_COMPATIBLE_BIT;
        resource->barrier_layers = has_slices ? info->extent.depth : info->arrayLayers;
        resource->linear = info->tiling == VK_IMAGE_TILING_LINEAR &&
                           info->initialLayout != VK_IMAGE_LAYOUT_ZERO_INITIALIZED_EXT;
        resource->extent = info->extent;
        if (resource->linear || info->initialLayout == VK_IMAGE_LAYOUT_ZERO_INITIALIZED_EXT)
            resource->size = size_in_memory(device, info, *image);
        resource->compressed = is_compressed(info->format);
        resource->can_be_zeroed = info->initialLayout == VK_IMAGE_LAYOUT_ZERO_INITIALIZED_EXT &&
                                  has_zeroable_format(info) &&
                                  for_driver.usage & VK_IMAGE_USAGE_TRANSFER_DST_BIT;
    }
    return result;
}

static void add_view(Device *device, VkObjectType type, uint64_t handle, Reference resource)
{
    View *view = object_add(device, type, handle, sizeof *view, NULL);
    view->resource = resource;
}

Reference viewed_resource(Device *device, VkObjectType view_type, uint64_t handle)
{
    const View *view = object_find(device, view_type, handle);
    return view ? view->resource : REFERENCE(UNKNOWN, 0);
}

static VkResult CreateBufferView(VkDevice handle, const VkBufferViewCreateInfo *info,
                                 const VkAllocationCallbacks *allocator, VkBufferView *view)
{
    Device *device = device_of(handle);
    VkResult result = device->next.CreateBufferView(handle, info, allocator, view);
    if (result == VK_SUCCESS)
        add_view(device, VK_OBJECT_TYPE_BUFFER_VIEW, ID(*view), REFERENCE(BUFFER, info->buffer));
    return result;
}

static VkResult CreateImageView(VkDevice handle, const VkImageViewCreateInfo *info,
                                const VkAllocationCallbacks *allocator, VkImageView *view)
{
    Device *device = device_of(handle);
    VkResult result = device->next.CreateImageView(handle, info, allocator, view);
    if (result == VK_SUCCESS)
        add_view(device, VK_OBJECT_TYPE_IMAGE_VIEW, ID(*view), REFERENCE(IMAGE, info->image));
    return result;
}

static VkDeviceAddress GetBufferDeviceAddress(VkDevice handle,
                                              const VkBufferDeviceAddressInfo *info)
{
    Device *device = device_of(handle);
    const Object *buffer = FIND(device, BUFFER, info->buffer);
    if (is_protected(buffer))
        device->protected_address_taken = true;
    note_possible_zeros(device, buffer);
    return device->next.GetBufferDeviceAddress(handle, info);
}

DESTROY_HOOK(DestroyBuffer, VkBuffer, VK_OBJECT_TYPE_BUFFER)
DESTROY_HOOK(DestroyImage, VkImage, VK_OBJECT_TYPE_IMAGE)
DESTROY_HOOK(DestroyBufferView, VkBufferView, VK_OBJECT_TYPE_BUFFER_VIEW)
DESTROY_HOOK(DestroyImageView, VkImageView, VK_OBJECT_TYPE_IMAGE_VIEW)

const Hook resource_hooks[] = {
    HOOK(CreateBuffer),
    HOOK(DestroyBuffer),
    HOOK(CreateBufferView),
    HOOK(DestroyBufferView),
    HOOK(CreateImage),
    HOOK(DestroyImage),
    HOOK(CreateImageView),
    HOOK(DestroyImageView),
    HOOK(GetBufferDeviceAddress),
    END_OF_HOOKS,
};
