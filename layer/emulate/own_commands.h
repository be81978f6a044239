/* Records and runs a command buffer for the layer's own purposes, and waits for it. */
#pragma once

#include "emulate/queues.h"

typedef struct {
    Device *device;
    DriverQueue *queue;
    VkCommandPool pool;
    VkCommandBuffer handle;
} OwnCommands;

/* If begin_own_commands succeeds, run_own_commands must follow. It starts the commands once the
 * semaphores have signalled, and blocks until they finish. */
VkResult begin_own_commands(Device *device, DriverQueue *queue, OwnCommands *own);
VkResult run_own_commands(const OwnCommands *own, uint32_t wait_count, const VkSemaphore *waits);
