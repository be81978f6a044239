/* Each picture reaches the driver at once, and is given the refresh at which it counts as shown.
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

typedef struct Chain {
    struct Chain *next;
    VkSwapchainKHR handle;
    bool fifo;
    uint32_t images, acquired;
    uint64_t presents;
    Picture pictures[REMEMBERED];
} Chain;

typedef struct {
    Object object;
    const Settings *settings;
    DeviceDispatch driver;
    PFN_vkGetDeviceProcAddr driver_address;
    FILE *record;
    pthread_mutex_t lock;
    pthread_cond_t presented;
    Chain *chains;
} Display;

/* Of the process, as the counts of faults are. */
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

/* With the lock held. Returns at `moment`, or after a present. */
static void doze(Display *display, uint64_t moment)
{
    uint64_t soon = after(3600 * SECOND), end = moment < soon ? moment : soon;
    struct timespec time = {(time_t)(end / SECOND), (long)(end % SECOND)};
    pthread_cond_timedwait(&display->presented, &display->lock, &time);
}

static Chain **link_to(Display *display, VkSwapchainKHR handle)
{
    Chain **link = &display->chains;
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
    Chain *chain = allocate_zeroed(sizeof *chain);
    chain->handle = *swapchain;
    chain->fifo = info->presentMode == VK_PRESENT_MODE_FIFO_KHR ||
                  info->presentMode == VK_PRESENT_MODE_FIFO_RELAXED_KHR;
    display->driver.GetSwapchainImagesKHR(handle, *swapchain, &chain->images, NULL);
    pthread_mutex_lock(&display->lock);
    chain->next = display->chains;
    display->chains = chain;
    pthread_mutex_unlock(&display->lock);
    return result;
}

static void destroy_swapchain(VkDevice handle, VkSwapchainKHR swapchain,
                              const VkAllocationCallbacks *allocator)
{
    Display *display = display_of(handle);
    pthread_mutex_lock(&display->lock);
    Chain **link = link_to(display, swapchain), *chain = *link;
    if (chain)
        *link = chain->next;
    pthread_mutex_unlock(&display->lock);
    free(chain);
    display->driver.DestroySwapchainKHR(handle, swapchain, allocator);
}

/* When an image is free: the display holds each picture until the next is shown. */
static uint64_t time_of_free_image(const Chain *chain, uint64_t unused)
{
    (void)unused;
    uint32_t room = chain->images > chain->acquired ? chain->images - chain->acquired - 1 : 0;
    if (chain->presents <= room || !chain->presents)
        return 0;
    return room ? chain->pictures[(chain->presents - room) % REMEMBERED].shown : UINT64_MAX;
}

static uint64_t time_of_picture(const Chain *chain, uint64_t id)
{
    uint64_t oldest = chain->presents > REMEMBERED ? chain->presents - REMEMBERED : 0;
    for (uint64_t i = oldest; i < chain->presents; i++)
        if (chain->pictures[i % REMEMBERED].id >= id)
            return chain->pictures[i % REMEMBERED].shown;
    return UINT64_MAX;
}

/* Shared swapchains have no Chain, and are never waited for. */
static bool wait_until(Display *display, VkSwapchainKHR swapchain,
                       uint64_t (*time_of)(const Chain *, uint64_t), uint64_t id, uint64_t timeout)
{
    uint64_t deadline = after(timeout), moment = 0;
    pthread_mutex_lock(&display->lock);
    const Chain *chain = *link_to(display, swapchain);
    while (chain && (moment = time_of(chain, id)) > now() && deadline > now())
        doze(display, moment < deadline ? moment : deadline);
    pthread_mutex_unlock(&display->lock);
    return moment <= now();
}

static VkResult count_acquire(Display *display, VkSwapchainKHR swapchain, VkResult result)
{
    pthread_mutex_lock(&display->lock);
    Chain *chain = *link_to(display, swapchain);
    if (chain && (result == VK_SUCCESS || result == VK_SUBOPTIMAL_KHR))
        chain->acquired++;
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

/* As in a window that a Wayland compositor has hidden. */
static void block_if_asked(Display *display)
{
    const Settings *settings = display->settings;
    if (++fifo_presents != settings->display_block_at)
        return;
    say("injected a present that blocks");
    uint64_t length = settings->display_block_ms * (SECOND / 1000);
    for (uint64_t end = length ? after(length) : UINT64_MAX; now() < end;)
        doze(display, end);
}

static void queue_picture(Display *display, Chain *chain, uint64_t id)
{
    if (chain->fifo)
        block_if_asked(display);
    double hz = display->settings->display_hz, period = SECOND / (hz > SLOWEST_HZ ? hz : SLOWEST_HZ);
    uint64_t ready = now();
    Picture picture = {id, (uint64_t)(ready / period), ready};
    if (chain->fifo) {
        uint64_t last = chain->pictures[(chain->presents - 1) % REMEMBERED].refresh;
        picture.refresh = 1 + (last > picture.refresh ? last : picture.refresh);
        picture.shown = (uint64_t)(picture.refresh * period);
    }
    chain->pictures[chain->presents++ % REMEMBERED] = picture;
    chain->acquired -= chain->acquired > 0;
    if (display->record)
        fprintf(display->record, "%" PRIu64 " %" PRIu64 " %" PRIu64 " %" PRIu64 "\n", id, ready,
                picture.shown, picture.refresh);
}

static VkResult present(VkQueue queue, const VkPresentInfoKHR *info)
{
    Display *display = display_of(queue);
    const VkPresentIdKHR *ids = CHAIN_FIND(info, PRESENT_ID_KHR);
    SCRATCH(scratch);
    VkPresentInfoKHR plain = *info;
    CHAIN_REMOVE(&scratch, &plain, PRESENT_ID_KHR);
    VkResult result = display->driver.QueuePresentKHR(queue, &plain);
    pthread_mutex_lock(&display->lock);
    for (uint32_t i = 0; i < info->swapchainCount; i++) {
        Chain *chain = *link_to(display, info->pSwapchains[i]);
        if (chain)
            queue_picture(display, chain, ids && ids->pPresentIds ? ids->pPresentIds[i] : 0);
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
    for (Chain *chain; (chain = display->chains); free(chain))
        display->chains = chain->next;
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
