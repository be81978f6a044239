/* Allocates host memory: long-lived records, and short-lived copies of the caller's const
 * structures. */
#pragma once

#include <stddef.h>

#define LENGTH(array) (sizeof(array) / sizeof *(array))

/* These abort when memory runs out, because a layer that lost track of an object would report
 * wrongly. */
void *allocate_zeroed(size_t size);
void *reallocate(void *block, size_t size);

/* Appends to an array that grows in powers of two. */
#define APPEND(array, count, ...) \
    do { \
        if (((count) & ((count) - 1)) == 0) \
            (array) = reallocate(array, ((count) ? 2 * (size_t)(count) : 1) * sizeof *(array)); \
        (array)[count] = __VA_ARGS__; \
        (count)++; \
    } while (0)

typedef struct {
    struct ScratchBlock *blocks;
} Scratch;

/* Declares a Scratch that frees all it handed out when it goes out of scope. */
#define SCRATCH(name) __attribute__((cleanup(scratch_free))) Scratch name = {0}
#define SCRATCH_ARRAY(scratch, Type, count) \
    ((Type *)scratch_zeroed(scratch, (count) * sizeof(Type)))
#define SCRATCH_COPY(scratch, array, count) scratch_copy(scratch, array, (count) * sizeof *(array))

void *scratch_zeroed(Scratch *scratch, size_t size);
void *scratch_copy(Scratch *scratch, const void *source, size_t size);
__attribute__((format(printf, 2, 3))) char *scratch_print(Scratch *scratch, const char *format,
                                                          ...);
void scratch_free(Scratch *scratch);
