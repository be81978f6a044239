#version 450
// Element 2 is never touched, and neither is the second binding.
layout(binding = 0) buffer Each { uint value; } each[3];
layout(binding = 1) buffer Unused { uint unused; };
void main() { each[1].value = each[0].value; }
