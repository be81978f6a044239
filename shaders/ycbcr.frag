#version 450
// The ycbcr video path: scales and converts one two-plane image.
// See render/video/ycbcr_pass.py.

layout(constant_id = 26) const bool CHROMA_APART = false;

layout(binding = 0) uniform sampler2D frame; // with a sampler YCbCr conversion
layout(binding = 1) uniform sampler2D pattern;

// Such a sampler allows neither texelFetch nor unnormalised coordinates.
vec3 bilinear(sampler2D image, vec2 texels)
{
    return textureLod(image, texels / vec2(textureSize(image, 0)), 0.0).rgb;
}

#include "sampling.glsl"

void main()
{
    vec3 samples = filtered(frame, luma_position, LUMA_RADIUS, luma_slope);
    if (CHROMA_APART)
        samples.rb = filtered(frame, chroma_position(), LUMA_RADIUS, luma_slope).rb;
    write_pixel(samples, pattern);
}
