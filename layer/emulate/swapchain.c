/* Emulates protected surfaces and swapchains, and injects the faults of acquire and present. */
#include "emulate/own_commands.h"
#include "imitate/capture.h"
#include "imitate/faults.h"
#include "memory/clears.h"
#include "memory/resources.h"

/* A software driver may build a swapchain from the memory of an earlier one, on any device. The
 * layer cannot wipe a protected swapchain's images, since they are not its to acquire. So once this
 * is set, each image of a new unprotected swapchain is cleared when it is first acquired. */
static atomic_bool any_protected_swapchain;

static bool is_protected_capabilities(VkStructureType type)
{
    return type == VK_STRUCTURE_TYPE_SURFACE_PROTECTED_CAPABILITIES_KHR;
}

static VkResult
GetPhysicalDeviceSurfaceCapabilities2KHR(VkPhysicalDevice physical,
                                         const VkPhysicalDeviceSurfaceInfo2KHR *info,
                                         VkSurfaceCapabilities2KHR *capabilities)
{
    const Instance *instance = instance_of(physical);
    SCRATCH(scratch);
    const HiddenLink *hidden = chain_hide(&scratch, capabilities, is_protected_capabilities);
    VkResult result =
        instance->next.GetPhysicalDeviceSurfaceCapabilities2KHR(physical, info, capabilities);
    chain_restore(hidden);
    VkSurfaceProtectedCapabilitiesKHR *protection =
        CHAIN_FIND(capabilities, SURFACE_PROTECTED_CAPABILITIES_KHR);
    if (protection)
        protection->supportsProtected = !has_profile(instance, PROFILE_NO_PROTECTED_SURFACE);
    return result;
}

static bool can_be_cleared(const Device *device, const VkSwapchainCreateInfoKHR *info)
{
    if (info->presentMode == VK_PRESENT_MODE_SHARED_DEMAND_REFRESH_KHR ||
        info->presentMode == VK_PRESENT_MODE_SHARED_CONTINUOUS_REFRESH_KHR)
        return false;
    if (info->imageUsage & VK_IMAGE_USAGE_TRANSFER_DST_BIT)
        return true;
    /* An imageless framebuffer repeats the usage of its images, so none can be added then. */
    VkSurfaceCapabilitiesKHR surface = {0};
    if (!device->imageless_framebuffers)
        device->instance->next.GetPhysicalDeviceSurfaceCapabilitiesKHR(device->physical,
                                                                       info->surface, &surface);
    return surface.supportedUsageFlags & VK_IMAGE_USAGE_TRANSFER_DST_BIT;
}

/* Edits `info` into what the driver should see. */
static bool admit_swapchain(Device *device, VkSwapchainCreateInfoKHR *info)
{
    bool protected = info->flags & VK_SWAPCHAIN_CREATE_PROTECTED_BIT_KHR;
    info->flags &= ~VK_SWAPCHAIN_CREATE_PROTECTED_BIT_KHR;
    if (protected && has_profile(device->instance, PROFILE_NO_PROTECTED_SURFACE))
        return VIOLATION(device, "VUID-VkSwapchainCreateInfoKHR-flags-03187",
                         "the surface does not support protected swapchains", NULL);
    if (protected && !device->enabled.protected_memory)
        return VIOLATION(device, "VUID-VkImageCreateInfo-flags-01890",
                         "a protected swapchain needs the protectedMemory feature", NULL);
    if (protected ? has_profile(device->instance, PROFILE_CAPTURE)
                  : any_protected_swapchain && can_be_cleared(device, info))
        info->imageUsage |= VK_IMAGE_USAGE_TRANSFER_DST_BIT;
    return true;
}

static void add_swapchain(Device *device, const VkSwapchainCreateInfoKHR *info,
                          const VkSwapchainCreateInfoKHR *for_driver, VkSwapchainKHR handle)
{
    Swapchain *record =
        object_add(device, VK_OBJECT_TYPE_SWAPCHAIN_KHR, ID(handle), sizeof *record, NULL);
    record->object.protected = info->flags & VK_SWAPCHAIN_CREATE_PROTECTED_BIT_KHR;
    record->surface = info->surface;
    record->usage_added = for_driver->imageUsage != info->imageUsage;
    if (record->object.protected)
        any_protected_swapchain = true;
    else if (any_protected_swapchain && for_driver->imageUsage & VK_IMAGE_USAGE_TRANSFER_DST_BIT &&
             can_be_cleared(device, for_driver))
        record->uncleared = UINT64_MAX;
}

static VkResult CreateSwapchainKHR(VkDevice handle, const VkSwapchainCreateInfoKHR *info,
                                   const VkAllocationCallbacks *allocator,
                                   VkSwapchainKHR *swapchain)
{
    Device *device = device_of(handle);
    VkSwapchainCreateInfoKHR for_driver = *info;
    if (!admit_swapchain(device, &for_driver))
        return REFUSED;
    if (device->lost)
        return VK_ERROR_DEVICE_LOST;
    VkResult result = device->next.CreateSwapchainKHR(handle, &for_driver, allocator, swapchain);
    if (result == VK_SUCCESS)
        add_swapchain(device, info, &for_driver, *swapchain);
    return result;
}

static VkResult CreateSharedSwapchainsKHR(VkDevice handle, uint32_t count,
                                          const VkSwapchainCreateInfoKHR *infos,
                                          const VkAllocationCallbacks *allocator,
                                          VkSwapchainKHR *swapchains)
{
    Device *device = device_of(handle);
    SCRATCH(scratch);
    VkSwapchainCreateInfoKHR *for_driver = SCRATCH_COPY(&scratch, infos, count);
    for (uint32_t i = 0; i < count; i++)
        if (!admit_swapchain(device, &for_driver[i]))
            return REFUSED;
    if (device->lost)
        return VK_ERROR_DEVICE_LOST;
    VkResult result =
        device->next.CreateSharedSwapchainsKHR(handle, count, for_driver, allocator, swapchains);
    for (uint32_t i = 0; result == VK_SUCCESS && i < count; i++)
        add_swapchain(device, &infos[i], &for_driver[i], swapchains[i]);
    return result;
}

DESTROY_HOOK(DestroySwapchainKHR, VkSwapchainKHR, VK_OBJECT_TYPE_SWAPCHAIN_KHR)

static VkResult GetSwapchainImagesKHR(VkDevice handle, VkSwapchainKHR swapchain, uint32_t *count,
                                      VkImage *images)
{
    Device *device = device_of(handle);
    VkResult result = device->next.GetSwapchainImagesKHR(handle, swapchain, count, images);
    Object *owner = FIND(device, SWAPCHAIN_KHR, swapchain);
    for (uint32_t i = 0; result >= 0 && images && i < *count; i++) {
        if (!FIND(device, IMAGE, images[i])) {
            Object *image =
                object_add(device, VK_OBJECT_TYPE_IMAGE, ID(images[i]), sizeof(Resource), owner);
            image->protected = is_protected(owner);
        }
    }
    return result;
}

static bool is_out_of_date(Device *device, VkSwapchainKHR handle, Site site)
{
    Swapchain *swapchain = FIND(device, SWAPCHAIN_KHR, handle);
    if (!swapchain->out_of_date)
        swapchain->out_of_date = inject(device, FAULT_OUT_OF_DATE, site);
    return swapchain->out_of_date;
}

static VkResult perhaps_suboptimal(Device *device, VkResult result, Site site)
{
    return result == VK_SUCCESS && inject(device, FAULT_SUBOPTIMAL, site) ? VK_SUBOPTIMAL_KHR
                                                                          : result;
}

/* A failed acquire never reaches the driver, so its semaphore and fence stay untouched. */
static VkResult before_acquire(Device *device, VkSwapchainKHR swapchain)
{
    if (device->lost)
        return VK_ERROR_DEVICE_LOST;
    return is_out_of_date(device, swapchain, SITE_ACQUIRE) ? VK_ERROR_OUT_OF_DATE_KHR : VK_SUCCESS;
}

/* Waits for the acquire, clears the image, and signals the program's semaphore again. */
static VkResult clear_acquired(Device *device, VkSwapchainKHR swapchain, uint32_t index,
                               VkSemaphore semaphore, VkFence fence)
{
    DriverQueue *queue = find_driver_queue(device, VK_QUEUE_GRAPHICS_BIT | VK_QUEUE_COMPUTE_BIT);
    if (!queue)
        return VK_SUCCESS;
    OwnCommands own;
    VkResult result =
        semaphore ? VK_SUCCESS
                  : device->next.WaitForFences(device->handle, 1, &fence, VK_TRUE, UINT64_MAX);
    if (result == VK_SUCCESS)
        result = begin_own_commands(device, queue, &own);
    if (result != VK_SUCCESS)
        return result;
    record_opaque_black(device, own.handle, swapchain, index);
    result = run_own_commands(&own, semaphore ? 1 : 0, &semaphore);
    VkSubmitInfo signal = {.sType = VK_STRUCTURE_TYPE_SUBMIT_INFO,
                           .signalSemaphoreCount = 1,
                           .pSignalSemaphores = &semaphore};
    if (result == VK_SUCCESS && semaphore)
        WITH_QUEUE(queue,
                   result = device->next.QueueSubmit(queue->handle, 1, &signal, VK_NULL_HANDLE));
    return result;
}

static VkResult after_acquire(Device *device, VkResult result, VkSwapchainKHR handle,
                              const uint32_t *index, VkSemaphore semaphore, VkFence fence)
{
    Swapchain *swapchain = FIND(device, SWAPCHAIN_KHR, handle);
    bool acquired = result == VK_SUCCESS || result == VK_SUBOPTIMAL_KHR;
    if (acquired && *index < 64 && swapchain->uncleared >> *index & 1) {
        swapchain->uncleared &= ~(1ull << *index);
        VkResult cleared = clear_acquired(device, handle, *index, semaphore, fence);
        if (cleared != VK_SUCCESS)
            return cleared;
    }
    return perhaps_suboptimal(device, result, SITE_ACQUIRE);
}

static VkResult AcquireNextImageKHR(VkDevice handle, VkSwapchainKHR swapchain, uint64_t timeout,
                                    VkSemaphore semaphore, VkFence fence, uint32_t *index)
{
    Device *device = device_of(handle);
    VkResult result = before_acquire(device, swapchain);
    if (result == VK_SUCCESS)
        result =
            device->next.AcquireNextImageKHR(handle, swapchain, timeout, semaphore, fence, index);
    return after_acquire(device, result, swapchain, index, semaphore, fence);
}

static VkResult AcquireNextImage2KHR(VkDevice handle, const VkAcquireNextImageInfoKHR *info,
                                     uint32_t *index)
{
    Device *device = device_of(handle);
    VkResult result = before_acquire(device, info->swapchain);
    if (result == VK_SUCCESS)
        result = device->next.AcquireNextImage2KHR(handle, info, index);
    return after_acquire(device, result, info->swapchain, index, info->semaphore, info->fence);
}

/* A present that fails as out of date must still wait for its semaphores and release its image. So
 * it goes to the driver, and the fault is injected afterwards. */
static VkResult QueuePresentKHR(VkQueue handle, const VkPresentInfoKHR *info)
{
    const Queue *queue = queue_of(handle);
    Device *device = queue->device;
    if (device->lost) {
        for (uint32_t i = 0; info->pResults && i < info->swapchainCount; i++)
            info->pResults[i] = VK_ERROR_DEVICE_LOST;
        return VK_ERROR_DEVICE_LOST;
    }
    VkPresentInfoKHR captured = *info;
    info = &captured;
    VkResult overall = black_out_protected(queue, &captured);
    if (overall < 0)
        return overall;
    WITH_QUEUE(queue->driver, overall = device->next.QueuePresentKHR(queue->driver->handle, info));
    if (overall < 0)
        return overall;
    for (uint32_t i = 0; i < info->swapchainCount; i++) {
        count_one(COUNT_PRESENTS);
        const Swapchain *swapchain = FIND(device, SWAPCHAIN_KHR, info->pSwapchains[i]);
        if (swapchain->object.protected) {
            count_one(COUNT_PROTECTED_PRESENTS);
            wait_until_shown_black(device, swapchain->surface);
        }
        VkResult fault = is_out_of_date(device, info->pSwapchains[i], SITE_PRESENT)
                             ? VK_ERROR_OUT_OF_DATE_KHR
                             : perhaps_suboptimal(device, VK_SUCCESS, SITE_PRESENT);
        if (fault != VK_SUCCESS && info->pResults)
            info->pResults[i] = fault;
        if (fault != VK_SUCCESS && overall >= 0)
            overall = fault;
    }
    return overall;
}

const Hook surface_hooks[] = {HOOK(GetPhysicalDeviceSurfaceCapabilities2KHR), END_OF_HOOKS};

const Hook swapchain_hooks[] = {
    HOOK(CreateSwapchainKHR),  HOOK(CreateSharedSwapchainsKHR),
    HOOK(DestroySwapchainKHR), HOOK(GetSwapchainImagesKHR),
    HOOK(AcquireNextImageKHR), HOOK(AcquireNextImage2KHR),
    HOOK(QueuePresentKHR),     END_OF_HOOKS,
};
