#version 450
layout(binding = 0) readonly buffer Source { uint source; };
void main() { gl_Position = vec4(gl_VertexIndex / 2 * 4 - 1, gl_VertexIndex % 2 * 4 - 1, 0, min(source, 1)); }
