// What the packed pass's shaders share: filtering a whole texel of samples at once.
// The filters are those of sampling.glsl. See render/video/packed_pass.py.
//
// Two things are slow on lavapipe: an array whose index is not constant once loops are unrolled,
// and a push constant that is read inside a loop or branch. So each main() copies those first.
// A loop with its test at the top also runs its body one extra time, masked, so ours test at the end.

#extension GL_EXT_control_flow_attributes : require
#extension GL_EXT_shader_explicit_arithmetic_types_int64 : require

layout(local_size_x = 64) in;

const int EXACT = 0, BILINEAR = 1, DOWNSCALE = 2, DOWNSCALE_TO_HALF = 3; // to half at most

layout(constant_id = 4) const int BITS = 8; // that each sample occupies: 8 or 16
// This is never specialised. It keeps glslc from unrolling a loop, so that the driver does so after
// it has dropped the unused branches.
layout(constant_id = 10) const int FOUR = 4;

const int PER_WORD = 32 / BITS, SAMPLES = 4 * PER_WORD; // in a texel
// Every other sample of a word. Each then has room for its product with a weight.
const uint ALTERNATE = BITS == 8 ? 0x00FF00FFu : 0x0000FFFFu;
const int WEIGHT_BITS = BITS == 8 ? 8 : 15;

// One direction of a plane, in samples.
struct Axis {
    float first; // the place under the first result
    float step;  // negative to mirror
    int last;
    int pitch;   // texels in each row, or band, of the buffer that is read
};

// A texel's even and odd samples, with WEIGHT_BITS of fraction.
struct Sums {
    uvec4 even, odd;
};

// One flat index over `across` by any number, so that no lane of a vector is idle.
ivec2 invocation(int across)
{
    int index = int(gl_GlobalInvocationID.x), down = int((float(index) + 0.5) / float(across));
    return ivec2(index - down * across, down);
}

// lavapipe stores one component at a time, so they are made as wide as can be.
u64vec2 widen(uvec4 words)
{
    return u64vec2(packUint2x32(words.xy), packUint2x32(words.zw));
}

void add(inout Sums sums, usamplerBuffer plane, int texel, int weight)
{
    uvec4 words = texelFetch(plane, texel);
    sums.even += (words & ALTERNATE) * uint(weight);
    sums.odd += (words >> BITS & ALTERNATE) * uint(weight);
}

// The weights of four samples, from `first`.
vec4 hermite(int first, float place, float per_sample)
{
    vec4 near = max(1.0 - abs(float(first) - place + vec4(0, 1, 2, 3)) * per_sample, 0.0);
    return near * near * (3.0 - 2.0 * near);
}

// The result numbered `index`, from the texels at `origin` and every `stride` after it.
Sums resample(usamplerBuffer plane, int method, Axis axis, int index, int origin, int stride)
{
    const int ONE = 1 << WEIGHT_BITS;
    float place = axis.first + float(index) * axis.step;
    Sums sums = Sums(uvec4(0), uvec4(0));
    if (method == EXACT) {
        add(sums, plane, origin + clamp(int(place), 0, axis.last) * stride, ONE);
    } else if (method == BILINEAR) {
        int first = int(floor(place)), share = int(fract(place) * float(ONE) + 0.5);
        add(sums, plane, origin + clamp(first, 0, axis.last) * stride, ONE - share);
        add(sums, plane, origin + clamp(first + 1, 0, axis.last) * stride, share);
    } else {
        float radius = max(abs(axis.step), min(2.0 * abs(axis.step) - 1.0, 2.0));
        float apart = 1.0 / radius, total = 0.0;
        int first = int(floor(place - radius)) + 1;
        int last = method == DOWNSCALE_TO_HALF ? 0 : int(ceil(0.5 * radius)) - 1; // of the fours
        for (int four = 0;; four++) {
            total += dot(hermite(first + 4 * four, place, apart), vec4(1.0));
            if (four >= last)
                break;
        }
        // The running total is rounded, not each weight, so that they add up to exactly ONE.
        float running = 0.5;
        for (int four = 0;; four++) {
            vec4 weights = hermite(first + 4 * four, place, apart) * (float(ONE) / total);
            [[unroll]] for (int i = 0; i < FOUR; i++) {
                int tap = clamp(first + 4 * four + i, 0, axis.last), before = int(running);
                running += weights[i];
                add(sums, plane, origin + tap * stride, int(running) - before);
            }
            if (four >= last)
                break;
        }
    }
    return sums;
}
