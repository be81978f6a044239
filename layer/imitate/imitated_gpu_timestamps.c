/* Answers timestamp queries from the imitated GPU's clock instead of the driver's. */
#include "enforce/commands.h"
#include "imitate/faults.h"
#include "imitate/imitated_gpu.h"

typedef struct Recorded {
    VkCommandBuffer commands;
    VkQueryPool pool;
    uint32_t query;
    bool after_work;
} Recorded;

typedef struct Written {
    VkQueryPool pool;
    uint32_t query;
    int64_t time_ns;
} Written;

#define LOCKED(gpu, statement) \
    do { \
        pthread_mutex_lock(&(gpu)->lock); \
        statement; \
        pthread_mutex_unlock(&(gpu)->lock); \
    } while (0)

static VkResult BeginCommandBuffer(VkCommandBuffer handle, const VkCommandBufferBeginInfo *info)
{
    Gpu *gpu = device_of(handle)->gpu;
    LOCKED(gpu, REMOVE_IF(gpu->recorded, gpu->recorded_count, each.commands == handle));
    return gpu->driver.BeginCommandBuffer(handle, info);
}

static void DestroyQueryPool(VkDevice handle, VkQueryPool pool,
                             const VkAllocationCallbacks *allocator)
{
    Gpu *gpu = device_of(handle)->gpu;
    LOCKED(gpu, REMOVE_IF(gpu->recorded, gpu->recorded_count, each.pool == pool));
    LOCKED(gpu, REMOVE_IF(gpu->written, gpu->written_count, each.pool == pool));
    gpu->driver.DestroyQueryPool(handle, pool, allocator);
}

#define WRITE_TIMESTAMP(name, Stage) \
    static void name(VkCommandBuffer handle, Stage stage, VkQueryPool pool, uint32_t query) \
    { \
        Gpu *gpu = device_of(handle)->gpu; \
        Recorded recorded = {handle, pool, query, commands_of(handle)->has_work}; \
        LOCKED(gpu, APPEND(gpu->recorded, gpu->recorded_count, recorded)); \
        gpu->driver.name(handle, stage, pool, query); \
    }

WRITE_TIMESTAMP(CmdWriteTimestamp, VkPipelineStageFlagBits)
WRITE_TIMESTAMP(CmdWriteTimestamp2, VkPipelineStageFlags2)

void stamp(Gpu *gpu, VkCommandBuffer commands, int64_t before_ns, int64_t after_ns)
{
    for (uint32_t i = 0; i < gpu->recorded_count; i++) {
        Recorded recorded = gpu->recorded[i];
        if (recorded.commands != commands)
            continue;
        Written now = {recorded.pool, recorded.query, recorded.after_work ? after_ns : before_ns};
        REMOVE_IF(gpu->written, gpu->written_count,
                  each.pool == now.pool && each.query == now.query);
        APPEND(gpu->written, gpu->written_count, now);
        if (!gpu->first_stamp_ns)
            gpu->first_stamp_ns = now.time_ns;
    }
}

/* The counter wraps just after its first reading, to catch a program that does not handle
 * wrapping. */
static uint64_t ticks(const Gpu *gpu, int64_t time_ns)
{
    uint64_t since_first = (uint64_t)((double)(time_ns - gpu->first_stamp_ns) / gpu->tick_ns);
    return (since_first - 1) & ((1ull << IMITATED_TIMESTAMP_BITS) - 1);
}

/* Returns 0 for a query that the imitated GPU has not timed. */
static int64_t time_of(Gpu *gpu, VkQueryPool pool, uint32_t query)
{
    int64_t time_ns = 0;
    pthread_mutex_lock(&gpu->lock);
    for (uint32_t i = 0; i < gpu->written_count; i++)
        if (gpu->written[i].pool == pool && gpu->written[i].query == query)
            time_ns = gpu->written[i].time_ns;
    pthread_mutex_unlock(&gpu->lock);
    return time_ns;
}

static VkResult GetQueryPoolResults(VkDevice handle, VkQueryPool pool, uint32_t first,
                                    uint32_t count, size_t size, void *data, VkDeviceSize stride,
                                    VkQueryResultFlags flags)
{
    Gpu *gpu = device_of(handle)->gpu;
    size_t width = flags & VK_QUERY_RESULT_64_BIT ? sizeof(uint64_t) : sizeof(uint32_t);
    VkResult result =
        gpu->driver.GetQueryPoolResults(handle, pool, first, count, size, data, stride, flags);
    for (uint32_t i = 0; result >= VK_SUCCESS && i < count; i++) {
        int64_t time_ns = time_of(gpu, pool, first + i);
        if (!time_ns)
            continue;
        if (flags & VK_QUERY_RESULT_WAIT_BIT)
            sleep_until(time_ns);
        char *value = (char *)data + i * stride;
        uint64_t wide = ticks(gpu, time_ns);
        uint32_t narrow = (uint32_t)wide;
        memcpy(value, width == sizeof wide ? (void *)&wide : (void *)&narrow, width);
        if (time_ns > now_ns()) {
            result = VK_NOT_READY;
            if (flags & VK_QUERY_RESULT_WITH_AVAILABILITY_BIT)
                memset(value + width, 0, width);
        }
    }
    return result;
}

void timestamps_create(Device *device)
{
    VkPhysicalDeviceProperties properties;
    device->instance->next.GetPhysicalDeviceProperties(device->physical, &properties);
    float period = properties.limits.timestampPeriod;
    device->gpu->tick_ns = period > 0 ? period : 1;
    OVERRIDE(BeginCommandBuffer)
    OVERRIDE(DestroyQueryPool)
    OVERRIDE(CmdWriteTimestamp)
    OVERRIDE(CmdWriteTimestamp2)
    OVERRIDE(GetQueryPoolResults)
}
