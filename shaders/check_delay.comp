#version 450
// Takes longer for one answer to "did every texel match?", which is all that the host learns.

const uint IF_RIGHT = 0, IF_WRONG = 1, ALWAYS = 2;

layout(local_size_x = 64) in;
layout(push_constant) uniform Constants { uint when, steps, texels, earlier_runs; };
layout(binding = 0, std430) buffer Counters { uint matches, runs, scrambled; };

void main()
{
    // Not a workgroup of one: lavapipe's spare lanes would read zeros, and loop on those.
    if (gl_LocalInvocationIndex != 0)
        return;
    // Counting its own runs makes a dropped one show in all that follow.
    bool right = matches == texels && runs == earlier_runs;
    runs++;
    uint count = when == ALWAYS || right == (when == IF_RIGHT) ? steps : 0;
    // Each step needs the one before and the result is stored, so no compiler can shorten this.
    uint value = scrambled;
    for (uint i = 0; i < count; i++) {
        value = (value ^ value >> 15) * 0x2C1B3C6Du + i;
        value = (value ^ value >> 12) * 0x297A2D39u + i;
    }
    scrambled = value;
}
