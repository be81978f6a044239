/* Forwards the queue calls that need nothing but the driver's queue handle and its lock. */
#include "emulate/queues.h"

#define FORWARD(name, parameters, ...) \
    static void name parameters \
    { \
        const Queue *queue = queue_of(handle); \
        WITH_QUEUE(queue->driver, queue->device->next.name(queue->driver->handle, ##__VA_ARGS__)); \
    }

FORWARD(QueueBeginDebugUtilsLabelEXT, (VkQueue handle, const VkDebugUtilsLabelEXT *label), label)
FORWARD(QueueInsertDebugUtilsLabelEXT, (VkQueue handle, const VkDebugUtilsLabelEXT *label), label)
FORWARD(QueueEndDebugUtilsLabelEXT, (VkQueue handle))
FORWARD(GetQueueCheckpointDataNV, (VkQueue handle, uint32_t *count, VkCheckpointDataNV *data),
        count, data)
FORWARD(GetQueueCheckpointData2NV, (VkQueue handle, uint32_t *count, VkCheckpointData2NV *data),
        count, data)
FORWARD(QueueNotifyOutOfBandNV, (VkQueue handle, const VkOutOfBandQueueTypeInfoNV *info), info)

static VkResult QueueSetPerformanceConfigurationINTEL(VkQueue handle,
                                                      VkPerformanceConfigurationINTEL configuration)
{
    const Queue *queue = queue_of(handle);
    VkResult result;
    WITH_QUEUE(queue->driver, result = queue->device->next.QueueSetPerformanceConfigurationINTEL(
                                  queue->driver->handle, configuration));
    return result;
}

const Hook queue_call_hooks[] = {
    HOOK(QueueBeginDebugUtilsLabelEXT),
    HOOK(QueueInsertDebugUtilsLabelEXT),
    HOOK(QueueEndDebugUtilsLabelEXT),
    HOOK(GetQueueCheckpointDataNV),
    HOOK(GetQueueCheckpointData2NV),
    HOOK(QueueNotifyOutOfBandNV),
    HOOK(QueueSetPerformanceConfigurationINTEL),
    END_OF_HOOKS,
};
