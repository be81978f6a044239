#version 450
// One quad for each item of a draw list.

layout(push_constant) uniform Constants { vec2 target_size; };

layout(location = 0) in vec4 rect;
layout(location = 1) in vec4 colour;
layout(location = 2) in vec4 source;

layout(location = 0) flat out vec4 item_rect;
layout(location = 1) flat out vec4 item_colour;
layout(location = 2) flat out vec4 item_source;

void main()
{
    vec2 corner = rect.xy + rect.zw * vec2(gl_VertexIndex & 1, gl_VertexIndex >> 1);
    gl_Position = vec4(clamp(corner / target_size, 0.0, 1.0) * 2.0 - 1.0, 0.0, 1.0);
    item_rect = rect;
    item_colour = vec4(colour.rgb * colour.a, colour.a);
    item_source = source;
}
