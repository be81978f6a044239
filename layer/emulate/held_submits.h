/* Keeps two emulated queues independent when they share one of the driver's queues.
 *
 * A batch may wait for a timeline value that the other queue will signal later. On the shared queue
 * it would block that signal for ever, so the layer holds the batch back until the signal has been
 * submitted. Any thread may call these functions; they take the device's `held_lock`. */
#pragma once

#include "emulate/queues.h"

/* The arguments of vkQueueSubmit, or of vkQueueSubmit2 if `synchronization2` is set. */
typedef struct {
    bool synchronization2;
    uint32_t count;
    const void *batches;
    VkFence fence;
} Submit;

typedef enum { WAITS, SIGNALS } Side;

/* Sets `point` to the `index`th semaphore that a batch waits for or signals, with its value.
 * Returns false after the last one. */
bool point_at(Submit submit, uint32_t batch, Side side, uint32_t index,
              VkSemaphoreSubmitInfo *point);

VkResult submit_or_hold(Queue *queue, Submit submit);

/* Records a signal that does not come from a submit, and releases the batches that waited for
 * it. */
void note_signal(Device *device, VkSemaphore semaphore, uint64_t value);

/* Blocks until no batch is held for the queue, or for any queue if `queue` is NULL. */
void wait_for_held(Device *device, const Queue *queue);

/* Discards all held batches, when the device is lost or about to be destroyed. */
void discard_held(Device *device);
