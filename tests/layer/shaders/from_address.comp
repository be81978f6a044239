#version 450
#extension GL_EXT_buffer_reference : require
layout(binding = 1) buffer Target { uint target; };
layout(buffer_reference) buffer Word { uint value; };
layout(push_constant) uniform Pushed { Word source; };
void main() { Word copy = source; target = copy.value; }
