/* What the layer prints: always one whole line on standard error. */
#pragma once

#include "core/objects.h"

#define EXPORT __attribute__((visibility("default")))

/* What a refused call returns, if it returns anything. */
#define REFUSED VK_ERROR_VALIDATION_FAILED_EXT

__attribute__((format(printf, 1, 2))) void say(const char *format, ...);

/* Reports a broken rule: a VUID, or a name of ours where the specification gives none.
 * The arguments after `problem` are the records of the objects involved; NULL ones are left out. */
#define VIOLATION(device, rule, problem, ...) \
    report_violation(device, rule, problem, (const void *[]){__VA_ARGS__}, \
                     LENGTH(((const void *[]){__VA_ARGS__})))

void report_violation(Device *device, const char *rule, const char *problem,
                      const void *const *objects, size_t object_count);

/* For programs in the same process. The second works like snprintf. */
EXPORT uint64_t pplay_layer_violation_count(void);
EXPORT size_t pplay_layer_last_violation(char *text, size_t capacity);
