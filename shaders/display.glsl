// From a stream's R'G'B' to the display's: gamut, tone mapping and the viewer's gamma.
// A software renderer pays about 35 operations for each pow(), so polynomials stand in for the
// fixed curves. They work on the square root of light, where 1.0 is SDR white: 203 nits, by
// ITU-R BT.2408. tests/render/video/test_colour.py holds them to the standards' equations.

#include "mark.glsl"

const int SDR = 0, PQ = 1, HLG = 2;
const int BT709 = 0, BT2020 = 1, P3 = 2;

layout(constant_id = 0) const int TRANSFER = SDR;
layout(constant_id = 1) const int PRIMARIES = BT709;
layout(constant_id = 2) const bool ADJUST_GAMMA = false;
layout(constant_id = 3) const bool MARKED = false;

const float WHITE_NITS = 203.0;

// SMPTE ST 2084, within 0.1% at white.
vec3 pq_to_root(vec3 s)
{
    vec3 square = s * s;
    vec3 low = 0.32209499 + 0.17753442 * s + square * (7.79429404 - 23.31225171 * s);
    vec3 high = 48.18327754 - 44.87758412 * s + 18.73599903 * square;
    return s * (low + square * square * high);
}

// Its inverse, from 20 nits up.
float root_to_pq(float root)
{
    float stops = log2(root);
    return 0.58071915 + stops * (0.14480987 + stops * (0.00468395 - 0.00111969 * stops));
}

// Gamma 2.2, within half of an 8-bit code.
vec3 root_to_display(vec3 r)
{
    return r * (1.374577 + r * (-1.578310 + r * (3.176907 + r * (-3.083678 + r * 1.110504))));
}

// ITU-R BT.2100, on its 1000-nit reference display.
vec3 hlg_to_light(vec3 signal)
{
    const float A = 0.17883277, B = 0.28466892, C = 0.55991073;
    vec3 bright = (exp((signal - C) / A) + B) / 12.0;
    vec3 scene = mix(signal * signal / 3.0, bright, greaterThan(signal, vec3(0.5)));
    return scene * (1000.0 / WHITE_NITS * pow(dot(scene, vec3(0.2627, 0.6780, 0.0593)), 0.2));
}

vec3 to_bt709(vec3 light)
{
    const mat3 FROM_BT2020 = mat3(1.660491, -0.587641, -0.072850,
                                  -0.124550, 1.132900, -0.008349,
                                  -0.018151, -0.100579, 1.118730);
    const mat3 FROM_P3 = mat3(1.224940, -0.224940, 0.0,
                              -0.042057, 1.042057, 0.0,
                              -0.019638, -0.078636, 1.098274);
    return PRIMARIES == BT709 ? light : max(light * (PRIMARIES == P3 ? FROM_P3 : FROM_BT2020), 0.0);
}

// ITU-R BT.2390's roll-off, on the brightest channel so that hue is kept.
vec3 tone_map(vec3 light, float peak_nits)
{
    float peak = root_to_pq(sqrt(max(peak_nits, WHITE_NITS + 1.0) / WHITE_NITS));
    float top = root_to_pq(1.0), knee = 1.5 * top - 0.5 * peak;
    vec3 root = sqrt(to_bt709(light));
    float brightest = max(max(root.r, root.g), max(root.b, 0.32)); // no knee is lower
    float left = max(peak - root_to_pq(brightest), 0.0) * (1.0 / (peak - knee));
    float rolled = pq_to_root(vec3(top - (top - knee) * left * left * left)).r;
    return root_to_display(root * (left < 1.0 ? rolled / brightest : 1.0));
}

// From 0 to 1, in and out; the result may be a little over.
vec3 to_display(vec3 rgb, float peak_nits, float gamma_exponent)
{
    if (TRANSFER == PQ)
        rgb = tone_map(pq_to_root(rgb) * pq_to_root(rgb), peak_nits);
    else if (TRANSFER == HLG)
        rgb = tone_map(hlg_to_light(rgb), 1000.0);
    else if (PRIMARIES != BT709)
        rgb = pow(to_bt709(pow(rgb, vec3(2.4))), vec3(1.0 / 2.4));
    return ADJUST_GAMMA ? pow(rgb, vec3(gamma_exponent)) : rgb;
}

float luma_of(vec3 rgb)
{
    return dot(rgb, vec3(0.2126, 0.7152, 0.0722));
}
