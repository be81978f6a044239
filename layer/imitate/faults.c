#include "imitate/faults.h"

#include <errno.h>
#include <time.h>

#include "emulate/held_submits.h"

#define SECOND_NS 1000000000
#define SPIN_NS 200000 /* a sleep overshoots by less than this */
#define DRAIN_NS (10ull * SECOND_NS)

static const char *const site_names[] = {
    [SITE_SUBMIT] = "a protected submit",
    [SITE_ALLOCATION] = "an allocation",
    [SITE_ACQUIRE] = "an acquire",
    [SITE_PRESENT] = "a present",
    [SITE_COPY] = "a protected copy to an image",
    [SITE_SCISSOR] = "a protected scissor",
};

/* The counts belong to the process, so that a new device or instance does not restart them. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct {
    uint32_t opportunities, injected;
} counts[FAULT_KINDS];

bool inject(const Device *device, Fault fault, Site site)
{
    FaultPlan plan = device->instance->settings.fault_plans[fault];
    if (!plan.every)
        return false;
    pthread_mutex_lock(&lock);
    uint32_t injected = counts[fault].injected;
    /* Swapchain faults take turns between acquire and present. */
    bool counted = site != (injected % 2 ? SITE_ACQUIRE : SITE_PRESENT) &&
                   (!plan.times || injected < plan.times);
    bool due = counted && ++counts[fault].opportunities >= plan.every;
    if (due) {
        counts[fault].opportunities = 0;
        counts[fault].injected++;
    }
    pthread_mutex_unlock(&lock);
    if (due)
        say("injected %s #%u at %s", fault_names[fault], injected + 1, site_names[site]);
    return due;
}

int64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * SECOND_NS + now.tv_nsec;
}

void sleep_until(int64_t end)
{
    struct timespec wake = {(end - SPIN_NS) / SECOND_NS, (end - SPIN_NS) % SECOND_NS};
    while (end - now_ns() > SPIN_NS &&
           clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &wake, NULL) == EINTR)
        continue;
    while (now_ns() < end)
        continue;
}

/* The driver's device is not really lost. Its work must finish before the program is told otherwise
 * and destroys what that work uses. */
static void drain(Device *device)
{
    Queues *queues = device->queues;
    for (uint32_t i = 0; i < queues->driver_count; i++)
        submit_and_wait(device, &queues->driver[i], VK_NULL_HANDLE, DRAIN_NS);
}

static void lose(Device *device)
{
    drain(device);
    device->lost = true;
    discard_held(device);
    drain(device); /* again, for what other threads submitted meanwhile */
}

void before_protected_submit(Device *device)
{
    if (device->submit_delay_us)
        sleep_until(now_ns() + 1000ll * device->submit_delay_us);
    if (!device->lost && inject(device, FAULT_DEVICE_LOST, SITE_SUBMIT))
        lose(device);
}
