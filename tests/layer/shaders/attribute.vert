#version 450
layout(location = 0) in vec4 given;
layout(location = 0) flat out vec4 passed;
void main() { passed = given; gl_Position = vec4(gl_VertexIndex / 2 * 4 - 1, gl_VertexIndex % 2 * 4 - 1, 0, 1); }
