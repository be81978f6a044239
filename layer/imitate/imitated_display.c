/* Each present goes to the driver at once, and is assigned the refresh at which it counts as shown.
 * Acquire and present-wait then sleep until the times that follow from that. Refreshes fall on
 * whole periods of CLOCK_MONOTONIC. */
#include "imitate/imitated_display.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

#define SECOND 1000000000ull
#define SLOWEST_HZ 0.001
#define REMEMBERED 64 /* more than any swapchain has images */

typedef struct {
    uint64_t id, refresh, shown;
} Picture;

typedef struct DisplayedSwapchain {
    struct DisplayedSwapchain *next;
    VkSwapchainKHR handle;
    bool fifo;
    uint32_t images, acquired;
    uint64_t presents;
    Picture pictures[REMEMBERED];
} DisplayedSwapchain;

typedef struct {
    Object object;
    const Settings *settings;
    DeviceDispatch driver;
    PFN_vkGetDeviceProcAddr driver_address;
    FILE *record;
    pthread_mutex_t lock;
    pthread_cond_t presented;
    DisplayedSwapchain *swapchains;
} Display;

/* Counted for the whole process, as faults are. */
static _Atomic uint64_t fifo_presents;

static Display *display_of(const void *dispatchable)
{
    return object_find(device_of(dispatchable), VK_OBJECT_TYPE_DISPLAY_KHR, 0);
}

static uint64_t now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

static uint64_t after(uint64_t timeout)
{
    uint64_t start = now();
    return timeout < UINT64_MAX - start ? start + timeout : UINT64_MAX;
}

/* Sleeps until `moment`, or until the next present. The caller holds the lock. */
static void sleep_unless_presented(Display *display, uint64_t moment)
{
    uint64_t soon = after(3600 * SECOND), end = moment < soon ? moment : soon;
    struct timespec time = {(time_t)(end / SECOND), (long)(end % SECOND)};
    pthread_cond_timedwait(&display->presented, &display->lock, &time);
}

static DisplayedSwapchain **link_to(Display *display, VkSwapchainKHR handle)
{
    DisplayedSwapchain **link = &display->swapchains;
    while (*link && (*link)->handle != handle)
        link = &(*link)->next;
    return link;
}

static VkResult create_swapchain(VkDevice handle, const VkSwapchainCreateInfoKHR *info,
                                 const VkAllocationCallbacks *allocator, VkSwapchainKHR *swapchain)
{
    Display *display = display_of(handle);
    VkResult result = display->driver.CreateSwapchainKHR(handle, info, allocator, swapchain);
    if (result != VK_SUCCESS)
        return result;
    DisplayedSwapchain *displayed = allocate_zeroed(sizeof *displayed);
    displayed->handle = *swapchain;
    displayed->fifo = info->presentMode == VK_PRESENT_MODE_FIFO_KHR ||
                      info->presentMode == VK_PRESENT_MODE_FIFO_RELAXED_KHR;
    display->driver.GetSwapchainImagesKHR(handle, *swapchain, &displayed->images, NULL);
    pthread_mutex_lock(&display->lock);
    displayed->next = display->swapchains;
    display->swapchains = displayed;
    pthread_mutex_unlock(&display->lock);
    return result;
}

static void destroy_swapchain(VkDevice handle, VkSwapchainKHR swapchain,
                              const VkAllocationCallbacks *allocator)
{
    Display *display = display_of(handle);
    pthread_mutex_lock(&display->lock);
    DisplayedSwapchain **link = link_to(display, swapchain), *displayed = *link;
    if (displayed)
        *link = displayed->next;
    pthread_mutex_unlock(&display->lock);
    free(displayed);
    display->driver.DestroySwapchainKHR(handle, swapchain, allocator);
}

/* Returns when an image next becomes free. The display holds each image until the next one is
 * shown. */
static uint64_t time_of_free_image(const DisplayedSwapchain *displayed, uint64_t unused)
{
    (void)unused;
    uint32_t room =
        displayed->images > displayed->acquired ? displayed->images - displayed->acquired - 1 : 0;
    if (displayed->presents <= room || !displayed->presents)
        return 0;
    return room ? displayed->pictures[(displayed->presents - room) % REMEMBERED].shown : UINT64_MAX;
}

static uint64_t time_of_picture(const DisplayedSwapchain *displayed, uint64_t id)
{
    uint64_t oldest = displayed->presents > REMEMBERED ? displayed->presents - REMEMBERED : 0;
    for (uint64_t i = oldest; i < displayed->presents; i++)
        if (displayed->pictures[i % REMEMBERED].id >= id)
            return displayed->pictures[i % REMEMBERED].shown;
    return UINT64_MAX;
}

/* A swapchain from vkCreateSharedSwapchainsKHR has no record here, and is never waited for. */
static bool wait_until(Display *display, VkSwapchainKHR swapchain,
                       uint64_t (*time_of)(const DisplayedSwapchain *, uint64_t), uint64_t id,
                       uint64_t timeout)
{
    uint64_t deadline = after(timeout), moment = 0;
    pthread_mutex_lock(&display->lock);
    const DisplayedSwapchain *displayed = *link_to(display, swapchain);
    while (displayed && (moment = time_of(displayed, id)) > now() && deadline > now())
        sleep_unless_presented(display, moment < deadline ? moment : deadline);
    pthread_mutex_unlock(&display->lock);
    return moment <= now();
}

static VkResult count_acquire(Display *display, VkSwapchainKHR swapchain, VkResult result)
{
    pthread_mutex_lock(&display->lock);
    DisplayedSwapchain *displayed = *link_to(display, swapchain);
    if (displayed && (result == VK_SUCCESS || result == VK_SUBOPTIMAL_KHR))
        displayed->acquired++;
    pthread_mutex_unlock(&display->lock);
    return result;
}

static VkResult acquire(VkDevice handle, VkSwapchainKHR swapchain, uint64_t timeout,
                        VkSemaphore semaphore, VkFence fence, uint32_t *index)
{
    Display *display = display_of(handle);
    if (!wait_until(display, swapchain, time_of_free_image, 0, timeout))
        return timeout ? VK_TIMEOUT : VK_NOT_READY;
    return count_acquire(
        display, swapchain,
        display->driver.AcquireNextImageKHR(handle, swapchain, timeout, semaphore, fence, index));
}

static VkResult acquire2(VkDevice handle, const VkAcquireNextImageInfoKHR *info, uint32_t *index)
{
    Display *display = display_of(handle);
    if (!wait_until(display, info->swapchain, time_of_free_image, 0, info->timeout))
        return info->timeout ? VK_TIMEOUT : VK_NOT_READY;
    return count_acquire(display, info->swapchain,
                         display->driver.AcquireNextImage2KHR(handle, info, index));
}

static VkResult wait_for_present(VkDevice handle, VkSwapchainKHR swapchain, uint64_t id,
                                 uint64_t timeout)
{
    return wait_until(display_of(handle), swapchain, time_of_picture, id, timeout) ? VK_SUCCESS
                                                                                   : VK_TIMEOUT;
}

/* Blocks a present as a Wayland compositor does for a window that it has hidden. */
static void block_if_asked(Display *display)
{
    const Settings *settings = display->settings;
    if (++fifo_presents != settings->display_block_at)
        return;
    say("injected a present that blocks");
    uint64_t length = settings->display_block_ms * (SECOND / 1000);
    for (uint64_t end = length ? after(length) : UINT64_MAX; now() < end;)
        sleep_unless_presented(display, end);
}

static void queue_picture(Display *display, DisplayedSwapchain *displayed, uint64_t id)
{
    if (displayed->fifo)
        block_if_asked(display);
    double hz = display->settings->display_hz,
           period = SECOND / (hz > SLOWEST_HZ ? hz : SLOWEST_HZ);
    uint64_t ready = now();
    Picture picture = {id, (uint64_t)(ready / period), ready};
    if (displayed->fifo) {
        uint64_t last = displayed->pictures[(displayed->presents - 1) % REMEMBERED].refresh;
        picture.refresh = 1 + (last > picture.refresh ? last : picture.refresh);
        picture.shown = (uint64_t)(picture.refresh * period);
    }
    displayed->pictures[displayed->presents++ % REMEMBERED] = picture;
    displayed->acquired -= displayed->acquired > 0;
    if (display->record)
        fprintf(display->record, "%" PRIu64 " %" PRIu64 " %" PRIu64 " %" PRIu64 "\n", id, ready,
                picture.shown, picture.refresh);
}

static VkResult present(VkQueue queue, const VkPresentInfoKHR *info)
{
    Display *display = display_of(queue);
    const VkPresentIdKHR *ids = CHAIN_FIND(info, PRESENT_ID_KHR);
    SCRATCH(scratch);
    VkPresentInfoKHR for_driver = *info;
    CHAIN_REMOVE(&scratch, &for_driver, PRESENT_ID_KHR);
    VkResult result = display->driver.QueuePresentKHR(queue, &for_driver);
    pthread_mutex_lock(&display->lock);
    for (uint32_t i = 0; i < info->swapchainCount; i++) {
        DisplayedSwapchain *displayed = *link_to(display, info->pSwapchains[i]);
        if (displayed)
            queue_picture(display, displayed, ids && ids->pPresentIds ? ids->pPresentIds[i] : 0);
    }
    pthread_cond_broadcast(&display->presented);
    pthread_mutex_unlock(&display->lock);
    return result;
}

static PFN_vkVoidFunction address(VkDevice handle, const char *name)
{
    const Display *display = display_of(handle);
    if (strcmp(name, "vkWaitForPresentKHR") == 0 && display->settings->display_present_wait)
        return (PFN_vkVoidFunction)wait_for_present;
    return display->driver_address(handle, name);
}

static void release_display(Device *device, Object *object)
{
    (void)device;
    Display *display = (Display *)object;
    for (DisplayedSwapchain *displayed; (displayed = display->swapchains); free(displayed))
        display->swapchains = displayed->next;
    if (display->record)
        fclose(display->record);
    pthread_cond_destroy(&display->presented);
    pthread_mutex_destroy(&display->lock);
}

void imitate_display(Device *device)
{
    const Settings *settings = &device->instance->settings;
    if (!settings->display_hz)
        return;
    Display *display = object_add(device, VK_OBJECT_TYPE_DISPLAY_KHR, 0, sizeof *display, NULL);
    display->object.release = release_display;
    display->settings = settings;
    display->driver = device->next;
    display->driver_address = device->next_address;
    if (settings->display_record[0]) {
        if ((display->record = fopen(settings->display_record, "ae")))
            setlinebuf(display->record);
        else
            say("cannot write the display's record %s: %m", settings->display_record);
    }
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&display->presented, &monotonic);
    pthread_condattr_destroy(&monotonic);
    pthread_mutex_init(&display->lock, NULL);

    device->next_address = address;
    device->next.CreateSwapchainKHR = create_swapchain;
    device->next.DestroySwapchainKHR = destroy_swapchain;
    device->next.AcquireNextImageKHR = acquire;
    device->next.AcquireNextImage2KHR = acquire2;
    device->next.QueuePresentKHR = present;
    device->next.WaitForPresentKHR = wait_for_present;
}
