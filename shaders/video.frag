#version 450
// The planes video path: scales and converts an image of luma and one of chroma.
// See render/video/fragment_pass.py.

// These are addressed in texels.
layout(binding = 0) uniform sampler2D luma;
layout(binding = 1) uniform sampler2D chroma; // Cb and Cr
layout(binding = 2) uniform sampler2D pattern;

vec3 bilinear(sampler2D plane, vec2 texels)
{
    return textureLod(plane, texels, 0.0).rgb;
}

#include "sampling.glsl"

vec3 read(sampler2D plane, vec2 position, ivec2 radius, vec2 slope)
{
    if (radius.x == 0)
        return texelFetch(plane, ivec2(position), 0).rgb;
    return filtered(plane, position, radius, slope);
}

void main()
{
    write_pixel(vec3(read(luma, luma_position, LUMA_RADIUS, luma_slope).r,
                     read(chroma, chroma_position(), CHROMA_RADIUS, chroma_slope).rg),
                pattern);
}
