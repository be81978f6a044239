#version 450
layout(binding = 0) uniform Source { uint source; };
layout(binding = 1) buffer Target { uint target; };
void main() { atomicExchange(target, source); }
