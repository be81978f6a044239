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

// `y` is a sum, and `neighbours` are those of a pixel across and a pixel down.
uint display_pixel(Colour colour, float y, vec3 chroma, float mark, vec2 neighbours)
{
    float gain = colour.to_rgb[0].x;
    vec3 rgb = y * gain + chroma;
    if (!MATRIX_ONLY) {
        rgb = clamp(rgb * (1.0 / 255.0) - 0.5 / 255.0, 0.0, 1.0);
        rgb = 255.0 * to_display(rgb, colour.peak_nits, colour.gamma_exponent) + 0.5;
    }
    if (MARKED) {
        float detail = gain * (abs(y - neighbours.x) + abs(y - neighbours.y));
        rgb = clamp(rgb, 0.5, 255.5) + mark_offset(mark, luma_of(rgb), detail);
    }
    uvec3 bytes = uvec3(clamp(ivec3(BLUE_FIRST ? rgb.bgr : rgb), 0, 255));
    return bytes.x | bytes.y << 8 | bytes.z << 16 | 0xFF000000u;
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
