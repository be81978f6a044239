#version 450
// One multi-planar image, to display pixels. See render/video/ycbcr_pass.py.

layout(constant_id = 5) const bool CHROMA_APART = false;

layout(binding = 0) uniform sampler2D frame; // with a sampler YCbCr conversion
layout(binding = 1) uniform sampler2D pattern;

// Such a sampler allows neither texelFetch nor unnormalised coordinates.
vec3 bilinear(sampler2D image, vec2 texels)
{
    return textureLod(image, texels / vec2(textureSize(image, 0)), 0.0).rgb;
}

#include "sampling.glsl"

vec3 read(vec2 position)
{
    return LUMA_FILTER == DOWNSCALE ? shrink(frame, position, footprint) : bilinear(frame, position);
}

void main()
{
    vec2 position = to_luma * gl_FragCoord.xy + luma_origin;
    vec3 samples = read(position);
    if (CHROMA_APART)
        samples.rb = read(position + chroma_origin).rb;
    finish(samples, pattern);
}
