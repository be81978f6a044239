#version 450
// The packed pass in one step, for a picture at its own size with chroma on every other column.
// One invocation makes the pixels under one texel of chroma.

#include "convert.glsl"

layout(binding = 4, std430) writeonly buffer Picture { u64vec4 eights[]; };

void main()
{
    Colour colour = pushed.colour;
    Axis down = pushed.luma_axis, chroma = pushed.chroma_axis;
    int texels = pushed.blocks.x, last_chroma = pushed.last_chroma, pitch = pushed.pitch / 8;
    ivec2 block = invocation(texels);
    int row = min(block.y, pushed.blocks.y - 1);

    Sums y[2], below[2], cb[2], cr[2]; // the second chroma texel gives only its first sample
    uvec4 marks[2];
    [[unroll]] for (int i = 0; i < 2; i++) {
        int x = 2 * block.x + i, chroma_x = min(block.x + i, texels - 1);
        y[i] = resample(luma, EXACT, down, row, x, down.pitch);
        below[i] = MARKED ? resample(luma, EXACT, down, row ^ 1, x, down.pitch) : y[i];
        cb[i] = resample(blue_difference, CHROMA_FILTER, chroma, row, chroma_x, chroma.pitch);
        cr[i] = resample(red_difference, CHROMA_FILTER, chroma, row, chroma_x, chroma.pitch);
        marks[i] = MARKED ? texelFetch(pattern, 2 * texels * row + x) : uvec4(0);
    }
    vec3 left = chroma_part(colour, sum_at(cb[0], 0), sum_at(cr[0], 0));
    [[unroll]] for (int eight = 0; eight < SAMPLES / 4; eight++) {
        uvec2 made[4];
        [[unroll]] for (int number = 0; number < FOUR; number++) {
            int next = 4 * eight + number + 1, x = 8 * eight + 2 * number;
            vec3 right = chroma_part(colour, sum_at(cb[next / SAMPLES], next % SAMPLES),
                                     sum_at(cr[next / SAMPLES], next % SAMPLES));
            vec3 between = block.x * SAMPLES + next > last_chroma ? left : 0.5 * (left + right);
            int texel = x / SAMPLES, i = x % SAMPLES;
            vec2 own = vec2(sum_at(y[texel], i), sum_at(y[texel], i + 1));
            vec2 mark = vec2(signed_at(marks[texel], i), signed_at(marks[texel], i + 1));
            vec3 corner = vec3(own, sum_at(below[texel], i));
            made[number] = display_pair(colour, Pair(own, vec3[](left, between), mark, corner));
            left = right;
        }
        if (row == block.y)
            eights[row * pitch + block.x * (SAMPLES / 4) + eight] = widen(made);
    }
}
