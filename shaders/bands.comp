#version 450
// The packed pass's first step: scales one plane's columns, and transposes each square.
// A texel of the result holds one column of a band of rows, so the next step can scale along rows.

#include "resample.glsl"

layout(constant_id = 5) const int FILTER = EXACT;

layout(push_constant) uniform Constants {
    Axis down;
    ivec2 squares;
};

layout(binding = 0) uniform usamplerBuffer plane;
layout(binding = 1, std430) writeonly buffer Bands { u64vec4 texel_pairs[]; };

// Two rows' samples, rounded and side by side.
uvec4 interleave(uvec4 upper, uvec4 lower)
{
    const uint HALF = (BITS == 8 ? 0x10001u : 1u) << WEIGHT_BITS - 1;
    return upper + HALF >> WEIGHT_BITS & ALTERNATE | (lower + HALF >> WEIGHT_BITS & ALTERNATE) << BITS;
}

void main()
{
    Axis axis = down;
    ivec2 square = invocation(squares.x);
    bool inside = square.y < squares.y;

    // Each round makes one word of every column. It is shifted in, which needs no index.
    uvec4 columns[16];
    [[dont_unroll]] for (int word = 0;; word++) {
        uvec4 even[2], odd[2]; // for each pair of rows
        [[unroll]] for (int pair = 0; pair < SAMPLES / 8; pair++) {
            int row = square.y * SAMPLES + word * PER_WORD + 2 * pair;
            Sums upper = resample(plane, FILTER, axis, row, square.x, axis.pitch);
            Sums lower = resample(plane, FILTER, axis, row + 1, square.x, axis.pitch);
            even[pair] = interleave(upper.even, lower.even);
            odd[pair] = interleave(upper.odd, lower.odd);
        }
        [[unroll]] for (int x = 0; x < SAMPLES; x++) {
            int from = x / PER_WORD;
            uint upper = x % 2 == 0 ? even[0][from] : odd[0][from], made = upper;
            if (BITS == 8) { // each half of these holds another column
                uint lower = x % 2 == 0 ? even[1][from] : odd[1][from];
                made = x % 4 < 2 ? upper & 0xFFFFu | lower << 16 : upper >> 16 | lower & 0xFFFF0000u;
            }
            columns[x] = uvec4(columns[x].yzw, made);
        }
        if (word == 3)
            break;
    }
    if (inside) {
        [[unroll]] for (int pair = 0; pair < SAMPLES / 2; pair++) {
            texel_pairs[int(gl_GlobalInvocationID.x) * (SAMPLES / 2) + pair] =
                u64vec4(widen(columns[2 * pair]), widen(columns[2 * pair + 1]));
        }
    }
}
