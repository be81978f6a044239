#version 450
layout(binding = 0) buffer Source { uint source; };
layout(binding = 1) buffer Target { uint target; };
void main() { target = source; gl_Position = vec4(0, 0, 0, 1); }
