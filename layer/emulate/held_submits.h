/* Keeps queues independent when they share one of the driver's.
 *
 * A batch may wait for a timeline value that another queue will signal later. On a shared queue it
 * would block that signal for ever, so it is held here until the signal has been submitted. */
#pragma once

#include "emulate/queues.h"

/* The arguments of vkQueueSubmit, or with `second` of vkQueueSubmit2. */
typedef struct {
    bool second;
    uint32_t count;
    const void *batches;
    VkFence fence;
} Submit;

typedef enum { WAITS, SIGNALS } Side;

/* Gives a batch's `index`th semaphore of one side; returns false after the last. */
bool point_at(Submit submit, uint32_t batch, Side side, uint32_t index,
              VkSemaphoreSubmitInfo *point);

VkResult submit_or_hold(Queue *queue, Submit submit);

/* Notes a signal that does not come from a submit. */
void promise_value(Device *device, VkSemaphore semaphore, uint64_t value);

/* Returns once nothing is held for the queue, or for any queue if it is NULL. */
void wait_for_held(Device *device, const Queue *queue);

/* For a device that is lost or about to be destroyed. */
void discard_held(Device *device);
