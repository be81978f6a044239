#version 450
// An image for each plane, to display pixels. See render/video/fragment_pass.py.

layout(constant_id = 5) const int CHROMA_FILTER = 0;

// Addressed in texels.
layout(binding = 0) uniform sampler2D plane0;
layout(binding = 1) uniform sampler2D plane1;
layout(binding = 2) uniform sampler2D plane2;
layout(binding = 3) uniform sampler2D pattern;

vec3 bilinear(sampler2D plane, vec2 texels)
{
    return textureLod(plane, texels, 0.0).rgb;
}

#include "sampling.glsl"

float read(sampler2D plane, int method, vec2 position, vec2 covered)
{
    if (method == EXACT)
        return texelFetch(plane, ivec2(position), 0).r;
    return (method == BILINEAR ? bilinear(plane, position) : shrink(plane, position, covered)).r;
}

void main()
{
    vec2 luma = to_luma * gl_FragCoord.xy + luma_origin;
    vec2 chroma = luma * chroma_scale + chroma_origin;
    finish(vec3(read(plane0, LUMA_FILTER, luma, footprint),
                read(plane1, CHROMA_FILTER, chroma, footprint * chroma_scale),
                read(plane2, CHROMA_FILTER, chroma, footprint * chroma_scale)),
           pattern);
}
