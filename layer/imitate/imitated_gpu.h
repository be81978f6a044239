/* Imitates the timing of a GPU, so that benchmarks can be tested without one. It replaces some
 * entries of the dispatch table, and so sits between the rest of the layer and the driver. */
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

/* Each of these counts one opportunity for its fault. */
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

/* Sets the timestamps that a command buffer writes before and after its work. The caller holds the
 * lock. */
void stamp(Gpu *gpu, VkCommandBuffer commands, int64_t before_ns, int64_t after_ns);

/* Replaces the driver's function with this file's, if the driver has it. */
#define OVERRIDE(name) device->next.name = device->next.name ? name : NULL;

/* Removes from an array each element for which `unwanted` is true. That expression sees the element
 * as `each`. */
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
