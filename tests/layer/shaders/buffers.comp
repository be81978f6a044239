#version 450
// The source is not declared readonly: only what the code does may count.
layout(binding = 0) buffer Source { uint source; };
layout(binding = 1) buffer Target { uint target; };
void store() { target = source; }
void main() { store(); }
