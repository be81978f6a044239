#version 450
layout(binding = 0) readonly buffer Each { uint value; } each[3];
layout(binding = 1) buffer Target { uint target; };
layout(push_constant) uniform Pushed { uint unused, index; };
void main() { target = each[index].value; }
