#version 450
layout(binding = 0) uniform sampler2D source;
layout(binding = 1, rgba8) uniform image2D target;
vec4 first(sampler2D image) { return texelFetch(image, ivec2(0), 0); }
void main() { imageStore(target, ivec2(0), first(source)); }
