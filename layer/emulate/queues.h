/* The queues that a program sees. Several of them may share one of the driver's queues. */
#pragma once

#include "core/layer.h"

typedef struct {
    VkQueue handle;
    uint32_t family;
    VkQueueFlags capabilities;
    bool shared;
    pthread_mutex_t lock; /* the program cannot know that two of its queues share this one */
} DriverQueue;

typedef struct {
    VkPrivateDataSlot slot;
    uint64_t value;
} PrivateData;

typedef struct {
    Object object;
    VkQueue handle;
    Device *device;
    DriverQueue *driver;
    uint32_t index;
    VkDeviceQueueCreateFlags flags;
    PrivateData *private_data;
    uint32_t private_count;
    struct HeldSubmit *held; /* oldest first; see held_submits.c */
} Queue;

typedef struct Queues {
    Queue **offered;
    DriverQueue *driver;
    uint32_t offered_count, driver_count;
    bool any_shared;
    pthread_mutex_t held_lock;
    pthread_cond_t held_released;
} Queues;

/* Replaces the queue requests in `info` with one unprotected request for each family, for no more
 * queues than the driver has. */
VkResult merge_queue_requests(Device *device, Scratch *scratch, VkDeviceCreateInfo *info);
VkQueueFamilyProperties driver_family(const Device *device, uint32_t family);

void queues_create(Device *device, const VkDeviceCreateInfo *asked,
                   const VkDeviceCreateInfo *merged);
void queues_destroy(Device *device);
Queue *queue_of(VkQueue handle);

/* Returns a queue for the layer's own work, or NULL if the device has none with such a flag. */
DriverQueue *find_driver_queue(Device *device, VkQueueFlags any_of);

/* With null `commands`, this waits for the work that is already on the queue. */
VkResult submit_and_wait(Device *device, DriverQueue *queue, VkCommandBuffer commands,
                         uint64_t timeout_ns);
VkResult wait_for_device(Device *device);

/* Runs a statement that calls the driver's queue, with that queue's lock held. */
#define WITH_QUEUE(driver_queue, statement) \
    do { \
        pthread_mutex_lock(&(driver_queue)->lock); \
        statement; \
        pthread_mutex_unlock(&(driver_queue)->lock); \
    } while (0)
