#version 450
// The packed pass's second step: scales along the bands that bands.comp made, and converts.
// One invocation makes a few columns of one band.

#include "convert.glsl"

layout(constant_id = 8) const bool TRANSPOSE = false;
layout(constant_id = 9) const int COLUMNS = 4; // or 8, but not with TRANSPOSE

layout(binding = 4, std430) writeonly buffer Eights { u64vec4 eights[]; };
layout(binding = 4, std430) writeonly buffer Fours { u64vec2 fours[]; };

// Brings the words that hold four rows to the front.
uvec4 four_rows(uvec4 words, int group)
{
    uvec2 pair = group < SAMPLES / 8 ? words.xy : words.zw;
    return (BITS == 8 && group % 2 == 1 ? pair.yx : pair).xyxy;
}

Sums four_rows(Sums sums, int group)
{
    return Sums(four_rows(sums.even, group), four_rows(sums.odd, group));
}

ivec2 turned(int x, int y)
{
    return TRANSPOSE ? ivec2(y, x) : ivec2(x, y);
}

void main()
{
    Colour colour = pushed.colour;
    Axis across = pushed.luma_axis, chroma = pushed.chroma_axis;
    ivec2 block = invocation(pushed.blocks.x);
    int pitch = pushed.pitch, band = min(block.y, pushed.blocks.y - 1);

    Sums y[8], cb[8], cr[8];
    uvec4 marks[8];
    [[unroll]] for (int column = 0; column < COLUMNS; column++) {
        int x = COLUMNS * block.x + column;
        y[column] = resample(luma, LUMA_FILTER, across, x, band * across.pitch, 1);
        cb[column] = resample(blue_difference, CHROMA_FILTER, chroma, x, band * chroma.pitch, 1);
        cr[column] = resample(red_difference, CHROMA_FILTER, chroma, x, band * chroma.pitch, 1);
        marks[column] = MARKED ? texelFetch(pattern, COLUMNS * pushed.blocks.x * band + x) : uvec4(0);
    }
    [[dont_unroll]] for (int group = 0;; group++) {
        ivec2 corner = turned(COLUMNS * block.x, band * SAMPLES + 4 * group);
        // A line is one of the picture as it is shown.
        [[unroll]] for (int line = 0; line < FOUR; line++) {
            uvec2 made[4];
            [[unroll]] for (int number = 0; number < COLUMNS / 2; number++) {
                Pair pair;
                [[unroll]] for (int i = 0; i < 2; i++) {
                    ivec2 at = turned(2 * number + i, line);
                    pair.y[i] = sum_at(four_rows(y[at.x], group), at.y);
                    pair.chroma[i] = chroma_part(colour, sum_at(four_rows(cb[at.x], group), at.y),
                                                 sum_at(four_rows(cr[at.x], group), at.y));
                    pair.mark[i] = signed_at(four_rows(marks[at.x], group), at.y);
                }
                [[unroll]] for (int i = 0; i < 3; i++) {
                    ivec2 at = turned(2 * number + i % 2, (line & ~1) + i / 2);
                    pair.corner[i] = sum_at(four_rows(y[at.x], group), at.y);
                }
                made[number] = display_pair(colour, pair);
            }
            uint first = (corner.y + line) * pitch + corner.x;
            if (band == block.y && COLUMNS == 4)
                fours[first / 4] = widen(made).xy;
            else if (band == block.y)
                eights[first / 8] = widen(made);
        }
        if (group == SAMPLES / 4 - 1)
            break;
    }
}
