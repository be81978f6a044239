/* The PPLAY_LAYER_* environment variables. */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

typedef enum {
    PROFILE_EVERYTHING = 0,
    PROFILE_NO_PIPELINE_FLAGS = 1 << 0,
    PROFILE_NO_ZERO_INIT = 1 << 1,
    PROFILE_NO_PROTECTED_SURFACE = 1 << 2,
    PROFILE_VULKAN_1_1 = 1 << 3,
    PROFILE_ONE_QUEUE = 1 << 4,
    PROFILE_NO_FAULT = 1 << 5,
    PROFILE_RADV_MEMORY = 1 << 6,
    PROFILE_SMALL_HEAP = 1 << 7,
} Profile;

typedef enum {
    FAULT_DEVICE_LOST,
    FAULT_OUT_OF_MEMORY,
    FAULT_OUT_OF_DATE,
    FAULT_SUBOPTIMAL,
    FAULT_KINDS,
} Fault;

extern const char *const fault_names[FAULT_KINDS];

typedef struct {
    uint32_t every; /* 0: never */
    uint32_t times; /* 0: without end */
} FaultPlan;

typedef struct {
    unsigned profiles;
    FaultPlan faults[FAULT_KINDS];
    char log_path[PATH_MAX];
} Settings;

/* These print the reason and return false for a bad value. */
bool read_settings(Settings *settings);
bool read_submit_delay(uint32_t *microseconds);
