#version 450
// The planes video path: scales and converts an image for each plane.
// See render/video/fragment_pass.py.

// These are addressed in texels.
layout(binding = 0) uniform sampler2D plane0;
layout(binding = 1) uniform sampler2D plane1;
layout(binding = 2) uniform sampler2D plane2;
layout(binding = 3) uniform sampler2D pattern;

vec3 bilinear(sampler2D plane, vec2 texels)
{
    return textureLod(plane, texels, 0.0).rgb;
}

#include "sampling.glsl"

float read(sampler2D plane, vec2 position, ivec2 radius, vec2 slope)
{
    if (radius.x == 0)
        return texelFetch(plane, ivec2(position), 0).r;
    return filtered(plane, position, radius, slope).r;
}

void main()
{
    write_pixel(vec3(read(plane0, luma_position, LUMA_RADIUS, luma_slope),
                     read(plane1, chroma_position, CHROMA_RADIUS, chroma_slope),
                     read(plane2, chroma_position, CHROMA_RADIUS, chroma_slope)),
                pattern);
}
