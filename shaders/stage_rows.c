// Copies decoded rows into a staging buffer, in the layout of a two-plane video format.
// This is the one per-sample step that runs on the host. See render/video/upload.py.
//
// The compiler vectorises these loops, so they run at about the speed of memcpy. They only write
// the target, and in order, since a GPU's staging memory is often write-combined.

#include <stddef.h>
#include <stdint.h>
#include <string.h>
#ifdef __SSE2__
#include <emmintrin.h>
#endif

enum { CHUNK_COLUMNS = 256 }; // converted at a time, in a buffer that stays in the nearest cache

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

// Only the driver reads the target, so where it can, this writes past the caches. That saves reading
// each line first, and leaves the decoder's reference frames where they are.
static inline void store(uint8_t *to, const uint8_t *from, size_t bytes)
{
    size_t done = 0;
#ifdef __SSE2__
    if ((uintptr_t)to % 16 == 0) {
        for (; done + 16 <= bytes; done += 16)
            _mm_stream_si128((void *)(to + done), _mm_loadu_si128((const void *)(from + done)));
    }
#endif
    if (done < bytes)
        memcpy(to + done, from + done, bytes - done);
}

// Copies `first`, or if `second` is not NULL, the two planes' samples in turn. Strides are in
// bytes. Only samples of two bytes can be shifted.
void stage_rows(uint8_t *to, size_t to_stride, const uint8_t *first, size_t first_stride,
                const uint8_t *second, size_t second_stride, size_t width, size_t height,
                unsigned sample_bytes, unsigned up, unsigned down)
{
    const size_t target_bytes = second ? 2 * sample_bytes : sample_bytes; // for each column
    _Alignas(16) uint8_t chunk[4 * CHUNK_COLUMNS];
    for (size_t row = 0; row < height; row++) {
        for (size_t x = 0; x < width; x += CHUNK_COLUMNS) {
            const size_t count = width - x < CHUNK_COLUMNS ? width - x : CHUNK_COLUMNS;
            const void *one = first + row * first_stride + x * sample_bytes;
            const void *other = second ? second + row * second_stride + x * sample_bytes : NULL;
            const void *ready = chunk;
            if (!other && !up)
                ready = one;
            else if (!other)
                shift_16((Sample16 *)chunk, one, count, up, down);
            else if (sample_bytes == 1)
                interleave_8(chunk, one, other, count);
            else if (!up) // constants let the compiler drop the shifts
                interleave_16((Sample16 *)chunk, one, other, count, 0, 16);
            else
                interleave_16((Sample16 *)chunk, one, other, count, up, down);
            store(to + row * to_stride + x * target_bytes, ready, count * target_bytes);
        }
    }
#ifdef __SSE2__
    _mm_sfence();
#endif
}
