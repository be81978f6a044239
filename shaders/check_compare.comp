#version 450
// Counts the texels of a protected test pattern that are as expected. The count stays protected.

layout(local_size_x = 64) in;
layout(push_constant) uniform Constants { float tolerance; };
layout(binding = 0) uniform sampler2D actual;
layout(binding = 1) uniform sampler2D expected;
layout(binding = 2, std430) buffer Counters { uint matches; };

void main()
{
    ivec2 texel = ivec2(gl_GlobalInvocationID.xy);
    if (texel.x >= textureSize(expected, 0).x)
        return;
    vec4 error = abs(texelFetch(actual, texel, 0) - texelFetch(expected, texel, 0));
    if (all(lessThanEqual(error, vec4(tolerance))))
        atomicAdd(matches, 1u);
}
