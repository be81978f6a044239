#include <stdarg.h>
#include <stdio.h>

#include "core/layer.h"

struct ScratchBlock {
    struct ScratchBlock *next;
    max_align_t data[];
};

static void *or_abort(void *block)
{
    if (!block) {
        say("out of host memory");
        abort();
    }
    return block;
}

void *allocate_zeroed(size_t size)
{
    return or_abort(calloc(1, size ? size : 1));
}

void *reallocate(void *block, size_t size)
{
    return or_abort(realloc(block, size ? size : 1));
}

void *scratch_zeroed(Scratch *scratch, size_t size)
{
    struct ScratchBlock *block = allocate_zeroed(sizeof *block + size);
    block->next = scratch->blocks;
    scratch->blocks = block;
    return block->data;
}

void *scratch_copy(Scratch *scratch, const void *source, size_t size)
{
    return size && source ? memcpy(scratch_zeroed(scratch, size), source, size) : NULL;
}

char *scratch_print(Scratch *scratch, const char *format, ...)
{
    char *text;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    char *copy = scratch_copy(scratch, or_abort(length < 0 ? NULL : text), (size_t)length + 1);
    free(text);
    return copy;
}

void scratch_free(Scratch *scratch)
{
    while (scratch->blocks) {
        struct ScratchBlock *block = scratch->blocks;
        scratch->blocks = block->next;
        free(block);
    }
}
