// What the packed pass's last steps share: their inputs, and the way from samples to a pixel.

#include "resample.glsl"
#include "display.glsl"

layout(constant_id = 5) const int LUMA_FILTER = EXACT;
layout(constant_id = 6) const int CHROMA_FILTER = EXACT;
layout(constant_id = 7) const bool BLUE_FIRST = true;

const bool MATRIX_ONLY = TRANSFER == SDR && PRIMARIES == BT709 && !ADJUST_GAMMA;

struct Colour {
    mat3x4 to_rgb; // a column for each of R, G, B from 0 to 255; applied to (sums, 1)
    float gamma_exponent;
    float peak_nits;
    float black; // the grey, from 0 to 255, of a luma of 0
};

layout(push_constant) uniform Constants {
    Colour colour;
    Axis luma_axis;
    Axis chroma_axis;
    ivec2 blocks; // one for each invocation
    int pitch;    // of the picture, in pixels
    int last_chroma; // the last column that is picture, not padding
} pushed;

layout(binding = 0) uniform usamplerBuffer luma;
layout(binding = 1) uniform usamplerBuffer blue_difference;
layout(binding = 2) uniform usamplerBuffer red_difference;
layout(binding = 3) uniform usamplerBuffer pattern; // laid out as luma is, once scaled; signed

// Every YCbCr matrix weighs luma alike, with no Cb in red and no Cr in blue.
// The half is for rounding.
vec3 chroma_part(Colour colour, float cb, float cr)
{
    mat3x4 m = colour.to_rgb;
    vec3 zero = vec3(m[0].w, m[1].w, m[2].w) + 0.5;
    return zero + vec3(cr * m[0].z, cb * m[1].y + cr * m[1].z, cb * m[2].y);
}

// Two pixels side by side. They share the mark's strength, as under a GPU's coarse derivatives.
struct Pair {
    vec2 y; // sums
    vec3 chroma[2];
    vec2 mark;
    vec3 corner; // of their 2x2 square: one pixel's luma, then its neighbours' across and down
};

vec3 mapped(Colour colour, vec3 rgb)
{
    rgb = clamp(rgb * (1.0 / 255.0) - 0.5 / 255.0, 0.0, 1.0);
    return 255.0 * to_display(rgb, colour.peak_nits, colour.gamma_exponent) + 0.5;
}

// The same as clamping the colour, adding `mark`, and clamping again.
uint pack_pixel(float y, vec3 chroma, float mark)
{
    int top = MARKED ? int(mark + 255.5) : 255;
    vec3 rgb = (MARKED ? y + mark : y) + chroma;
    uvec3 bytes = uvec3(clamp(ivec3(BLUE_FIRST ? rgb.bgr : rgb), max(top - 255, 0), min(top, 255)));
    return bytes.x | bytes.y << 8 | bytes.z << 16 | 0xFF000000u;
}

uvec2 display_pair(Colour colour, Pair pair)
{
    float gain = colour.to_rgb[0].x;
    vec2 y = pair.y * gain;
    vec3 corner = pair.corner;
    float detail = gain * (abs(corner.x - corner.y) + abs(corner.x - corner.z));
    float luma = clamp(corner.x * gain + colour.black, 0.0, 255.0);
    vec3 first = pair.chroma[0], second = pair.chroma[1];
    if (!MATRIX_ONLY) {
        first = mapped(colour, y.x + first);
        second = mapped(colour, y.y + second);
        luma = luma_of(first);
        y = vec2(0.0);
    }
    vec2 mark = pair.mark * mark_offset(1.0, luma, detail);
    return uvec2(pack_pixel(y.x, first, mark.x), pack_pixel(y.y, second, mark.y));
}

// Eight pixels, as the picture's buffer takes them.
u64vec4 widen(uvec2 pairs[4])
{
    return u64vec4(widen(uvec4(pairs[0], pairs[1])), widen(uvec4(pairs[2], pairs[3])));
}

float sum_at(Sums sums, int index)
{
    uint word = (index % 2 == 0 ? sums.even : sums.odd)[index / PER_WORD];
    return float(int(BITS == 16 ? word : index % 4 < 2 ? word & 0xFFFFu : word >> 16));
}

float signed_at(uvec4 texel, int index)
{
    return float(int(texel[index / PER_WORD]) << 24 - index % PER_WORD * BITS >> 24);
}
