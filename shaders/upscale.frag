#version 450
// Enlarges a picture that was reduced for the licence's sake. See render/video/downscale.py.

#include "display.glsl"
#include "marked_pixel.glsl"

layout(push_constant) uniform Constants {
    vec2 corner; // of the picture, in the target
    vec2 scale;  // texels of `reduced` to one target pixel
};
layout(binding = 0) uniform sampler2D reduced; // addressed in texels
layout(binding = 1) uniform sampler2D pattern;
layout(location = 0) out vec4 result;

void main()
{
    vec3 rgb = textureLod(reduced, (gl_FragCoord.xy - corner) * scale, 0.0).rgb;
    result = vec4(with_mark(rgb, pattern, corner), 1.0);
}
