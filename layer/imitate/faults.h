/* Failures and delays that the user asked for. */
#pragma once

#include "core/layer.h"

typedef enum {
    SITE_SUBMIT,
    SITE_ALLOCATION,
    SITE_ACQUIRE,
    SITE_PRESENT,
    SITE_COPY,
    SITE_SCISSOR,
} Site;

/* Counts one chance for a fault. Returns true, and says so, when the fault is due. */
bool inject(const Device *device, Fault fault, Site site);

/* On CLOCK_MONOTONIC. */
int64_t now_ns(void);
void sleep_until(int64_t end);

/* Applies the delay, and perhaps loses the device. */
void before_protected_submit(Device *device);
