#version 450
// Boxes and sprites into the overlay image, premultiplied. Never sees video.

const int BOX = 0, COVERAGE = 1, RGBA = 2;
const int BLOCK_WORDS = 16;

layout(binding = 0, std430) readonly buffer Bitmaps { uint words[]; };

layout(location = 0) flat in vec4 rect;
layout(location = 1) flat in vec4 colour;
layout(location = 2) flat in vec4 source; // kind, corner radius, the bitmap's first block

layout(location = 0) out vec4 result;

float box_coverage(vec2 position)
{
    vec2 half_size = rect.zw * 0.5;
    float radius = min(source.y, min(half_size.x, half_size.y));
    vec2 beyond = abs(position - half_size) - half_size + radius;
    float distance = length(max(beyond, 0.0)) + min(max(beyond.x, beyond.y), 0.0) - radius;
    return clamp(0.5 - distance, 0.0, 1.0);
}

void main()
{
    vec2 position = gl_FragCoord.xy - rect.xy;
    int kind = int(source.x);
    if (kind == BOX) {
        result = colour * box_coverage(position);
        return;
    }
    // Clamped, since helper invocations lie outside the quad.
    ivec2 pixel = clamp(ivec2(position), ivec2(0), ivec2(rect.zw) - 1);
    int index = pixel.y * int(rect.z) + pixel.x;
    uint word = words[int(source.z) * BLOCK_WORDS + (kind == RGBA ? index : index >> 2)];
    float coverage = float(word >> (index & 3) * 8 & 0xFFu) / 255.0;
    result = colour * (kind == RGBA ? unpackUnorm4x8(word) : vec4(coverage));
}
