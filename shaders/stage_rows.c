// Copies decoded rows into a staging buffer, in the layout of a two-plane video format.
// This is the one per-sample step that runs on the host. See render/video/upload.py.
//
// The compiler vectorises these loops, so they run at about the speed of memcpy. They only write
// the target, and in order, since a GPU's staging memory is often write-combined.

#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef uint16_t Sample16 __attribute__((aligned(1), may_alias)); // a row may start anywhere

// `up` moves a sample to the high bits. `down` moves its top bits into the spare low ones, and
// is 16 to leave those zero.
static inline uint16_t shifted(uint16_t sample, unsigned up, unsigned down)
{
    return (uint16_t)(sample << up | sample >> down);
}

static void interleave_8(uint8_t *restrict to, const uint8_t *cb, const uint8_t *cr, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        to[2 * i] = cb[i];
        to[2 * i + 1] = cr[i];
    }
}

static inline void interleave_16(Sample16 *restrict to, const Sample16 *cb, const Sample16 *cr,
                                 size_t count, unsigned up, unsigned down)
{
    for (size_t i = 0; i < count; i++) {
        to[2 * i] = shifted(cb[i], up, down);
        to[2 * i + 1] = shifted(cr[i], up, down);
    }
}

static void shift_16(Sample16 *restrict to, const Sample16 *from, size_t count, unsigned up,
                     unsigned down)
{
    for (size_t i = 0; i < count; i++)
        to[i] = shifted(from[i], up, down);
}

// Copies `first`, or if `second` is not NULL, the two planes' samples in turn. Strides are in
// bytes. Only samples of two bytes can be shifted.
void stage_rows(uint8_t *to, size_t to_stride, const uint8_t *first, size_t first_stride,
                const uint8_t *second, size_t second_stride, size_t width, size_t height,
                unsigned sample_bytes, unsigned up, unsigned down)
{
    for (size_t row = 0; row < height; row++) {
        void *target = to + row * to_stride;
        const void *one = first + row * first_stride;
        const void *other = second ? second + row * second_stride : NULL;
        if (!other && !up)
            memcpy(target, one, width * sample_bytes);
        else if (!other)
            shift_16(target, one, width, up, down);
        else if (sample_bytes == 1)
            interleave_8(target, one, other, width);
        else if (!up) // constants let the compiler drop the shifts
            interleave_16(target, one, other, width, 0, 16);
        else
            interleave_16(target, one, other, width, up, down);
    }
}
