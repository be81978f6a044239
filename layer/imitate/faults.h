/* Injects the failures and delays that the settings ask for. */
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

/* Counts one opportunity for a fault. When the fault is due, prints a line and returns true. */
bool inject(const Device *device, Fault fault, Site site);

/* On CLOCK_MONOTONIC. */
int64_t now_ns(void);
void sleep_until(int64_t end);

/* Sleeps for submit_delay_us, and loses the device if that fault is due. */
void before_protected_submit(Device *device);
