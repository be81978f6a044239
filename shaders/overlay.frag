#version 450
// The overlay image, pixel for pixel, for blending over the video.

layout(push_constant) uniform Constants { ivec2 origin; };
layout(binding = 0) uniform sampler2D overlay;
layout(location = 0) out vec4 result;

void main()
{
    result = texelFetch(overlay, ivec2(gl_FragCoord.xy) - origin, 0);
}
