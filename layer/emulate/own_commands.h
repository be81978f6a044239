/* Records and runs a command buffer for the layer's own purposes, and waits for it. */
#pragma once

#include "emulate/queues.h"

typedef struct {
    Device *device;
    DriverQueue *queue;
    VkCommandPool pool;
    VkCommandBuffer handle;
} OwnCommands;

/* If the first succeeds, the second must follow. It starts once the semaphores have signalled. */
VkResult begin_own_commands(Device *device, DriverQueue *queue, OwnCommands *own);
VkResult run_own_commands(const OwnCommands *own, uint32_t wait_count, const VkSemaphore *waits);
