/* A GPU to measure where there is none. It stands between the layer and the driver, in place of
 * some of the driver's functions. */
#pragma once

#include "core/layer.h"

#define IMITATED_TIMESTAMP_BITS 36 /* the fewest that Vulkan allows */

static inline bool imitates_gpu(const Instance *instance)
{
    return instance->settings.gpu_batch_us || instance->settings.gpu_protected_us;
}

/* These do nothing unless the settings ask for it. */
void imitated_gpu_create(Device *device);
void imitated_gpu_destroy(Device *device);

/* Each of these counts a chance for its fault. */
bool drops_batch(const Device *device, bool protected, uint32_t command_buffers);
const VkBufferImageCopy *perhaps_corrupted(Scratch *scratch, VkCommandBuffer handle, VkImage image,
                                           uint32_t count, const VkBufferImageCopy *regions);

/* The rest is shared by imitated_gpu.c and imitated_gpu_timestamps.c. */

typedef struct ImitatedGpu {
    DeviceDispatch driver;
    pthread_mutex_t lock;
    int64_t idle_ns;        /* when all that was submitted will have finished */
    struct Signal *signals; /* earliest first */
    struct Recorded *recorded;
    struct Written *written;
    uint32_t signal_count, recorded_count, written_count;
    double tick_ns;
    int64_t first_stamp_ns;
} Gpu;

void timestamps_create(Device *device);

/* Writes a command buffer's timestamps, before its work and after. The caller has the lock. */
void stamp(Gpu *gpu, VkCommandBuffer commands, int64_t before_ns, int64_t after_ns);

/* Puts the file's own function in place of the driver's. */
#define STAND_IN(name) device->next.name = device->next.name ? name : NULL;

/* Takes each element, seen as `each`, for which `unwanted` is true out of an array. */
#define REMOVE_IF(array, count, unwanted) \
    do { \
        uint32_t kept = 0; \
        for (uint32_t index = 0; index < (count); index++) { \
            const __typeof__(*(array)) each = (array)[index]; \
            if (!(unwanted)) \
                (array)[kept++] = each; \
        } \
        (count) = kept; \
    } while (0)
