#version 450
layout(binding = 0) uniform usamplerBuffer source;
layout(binding = 1, r32ui) uniform uimageBuffer target;
void main() { imageStore(target, 0, texelFetch(source, 0)); }
