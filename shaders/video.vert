#version 450
// One quad over the whole target, with the place in the luma plane that lies under each corner.
// The scissor picks the part that is drawn.

#include "video_constants.glsl"

layout(location = 0) noperspective out vec2 luma_position;

void main()
{
    vec2 corner = vec2(gl_VertexIndex & 1, gl_VertexIndex >> 1);
    gl_Position = vec4(corner * 2.0 - 1.0, 0.0, 1.0);
    luma_position = to_luma * corner + luma_origin;
}
