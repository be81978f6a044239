#version 450
#extension GL_EXT_buffer_reference : require
layout(binding = 0) buffer Source { uint source; };
layout(buffer_reference) buffer Word { uint value; };
layout(push_constant) uniform Pushed { Word target; };
void main() { target.value = source; }
