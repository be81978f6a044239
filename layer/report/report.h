/* Reports violations and unchecked uses. Each message on standard error is one whole line. */
#pragma once

#include "core/objects.h"

/* What a refused call returns, if it returns anything. */
#define REFUSED VK_ERROR_VALIDATION_FAILED_EXT

__attribute__((format(printf, 1, 2))) void say(const char *format, ...);

typedef enum { BROKEN_RULE, UNCHECKED_USE } Kind;

/* Reports a broken rule: a VUID, or the layer's own name for a rule that has none. The arguments
 * after `problem` are the records of the objects involved; NULL ones are left out. It yields true
 * if the work is to be done all the same, as with drop_work=false. */
#define VIOLATION(device, rule, problem, ...) \
    REPORT(device, BROKEN_RULE, rule, problem, __VA_ARGS__)

/* Reports a use that could break a rule without the layer seeing it. The work is always done. */
#define UNCHECKED(device, rule, problem, ...) \
    REPORT(device, UNCHECKED_USE, rule, problem, __VA_ARGS__)

#define REPORT(device, kind, rule, problem, ...) \
    report(device, kind, rule, problem, (const void *[]){__VA_ARGS__}, \
           LENGTH(((const void *[]){__VA_ARGS__})))

bool report(Device *device, Kind kind, const char *rule, const char *problem,
            const void *const *records, size_t record_count);

/* The order is that of the tally's file, which emulate_tally.py reads. */
typedef enum {
    COUNT_PROTECTED_SUBMITS,
    COUNT_PRESENTS,
    COUNT_PROTECTED_PRESENTS,
    COUNTERS,
} Counter;

/* Returns false if the tally cannot be written and `pplay emulate` has no way to learn that. The
 * process must not use the layer then, since its violations would go uncounted. */
bool open_tally(void);
void count_one(Counter counter);

/* Forgets one messenger, or with a null handle all those of the instance. */
struct Instance;
void forget_messengers(const struct Instance *instance, VkDebugUtilsMessengerEXT handle);
