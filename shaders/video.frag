#version 450
// Planes to display pixels: orientation, scaling, colour matrix, tone and gamut mapping.

const int EXACT = 0, BILINEAR = 1, SHRINK = 2;
const int SDR = 0, PQ = 1, HLG = 2;
const int BT709 = 0, BT2020 = 1, P3 = 2;

layout(constant_id = 0) const int LUMA_FILTER = BILINEAR;
layout(constant_id = 1) const int CHROMA_FILTER = BILINEAR;
layout(constant_id = 2) const int TRANSFER = SDR;
layout(constant_id = 3) const int PRIMARIES = BT709;
layout(constant_id = 4) const bool ADJUST_GAMMA = false;

layout(push_constant) uniform Constants {
    mat3x4 to_rgb;      // a column for each of R, G, B; applied to (planes, 1)
    mat2 to_luma;       // target pixels to luma texels ...
    vec2 luma_origin;   // ... from this origin
    vec2 chroma_scale;  // luma texels to chroma texels
    vec2 chroma_origin;
    vec2 footprint;     // luma texels under one target pixel
    float gamma_exponent;
    float peak_nits;
};

// Addressed in texels.
layout(binding = 0) uniform sampler2D plane0;
layout(binding = 1) uniform sampler2D plane1;
layout(binding = 2) uniform sampler2D plane2;
layout(location = 0) out vec4 result;

// A Hermite filter as wide as the footprint. Each bilinear read takes two texels along each axis.
float shrink(sampler2D plane, vec2 position, vec2 radius)
{
    const float MOST_READS = 32.0; // along an axis; beyond that, texels are skipped
    vec2 reads = min(ceil(radius), MOST_READS);
    vec2 stride = 2.0 * ceil(radius / MOST_READS);
    vec2 first = floor(position - radius + 0.5) + 0.5;
    vec2 sum = vec2(0.0);
    for (float y = 0.0; y < reads.y; y++) {
        for (float x = 0.0; x < reads.x; x++) {
            vec2 texel = first + vec2(x, y) * stride;
            vec2 near = smoothstep(0.0, 1.0, 1.0 - abs(texel - position) / radius);
            vec2 far = smoothstep(0.0, 1.0, 1.0 - abs(texel + 1.0 - position) / radius);
            vec2 weight = near + far;
            vec2 between = texel + far / max(weight, 1e-6);
            sum += weight.x * weight.y * vec2(textureLod(plane, between, 0.0).r, 1.0);
        }
    }
    return sum.x / sum.y;
}

float read(sampler2D plane, int method, vec2 position, vec2 covered)
{
    if (method == EXACT)
        return texelFetch(plane, ivec2(position), 0).r;
    if (method == BILINEAR)
        return textureLod(plane, position, 0.0).r;
    // A radius under 2 lets alternate lines through, and takes as many reads.
    return shrink(plane, position, max(covered, clamp(2.0 * covered - 1.0, 1.0, 2.0)));
}

// SMPTE ST 2084.
const float M1 = 2610.0 / 16384.0, M2 = 2523.0 / 32.0;
const float C1 = 107.0 / 128.0, C2 = 2413.0 / 128.0, C3 = 2392.0 / 128.0;

vec3 pq_to_nits(vec3 signal)
{
    vec3 root = pow(signal, vec3(1.0 / M2));
    return 10000.0 * pow(max(root - C1, 0.0) / (C2 - C3 * root), vec3(1.0 / M1));
}

float nits_to_pq(float nits)
{
    float power = pow(nits / 10000.0, M1);
    return pow((C1 + C2 * power) / (1.0 + C3 * power), M2);
}

// ITU-R BT.2100, on its 1000-nit reference display.
vec3 hlg_to_nits(vec3 signal)
{
    const float A = 0.17883277, B = 0.28466892, C = 0.55991073;
    vec3 bright = (exp((signal - C) / A) + B) / 12.0;
    vec3 scene = mix(signal * signal / 3.0, bright, greaterThan(signal, vec3(0.5)));
    return 1000.0 * scene * pow(dot(scene, vec3(0.2627, 0.6780, 0.0593)), 0.2);
}

// ITU-R BT.2390's roll-off, on the brightest channel so that hue is kept. 1.0 is SDR white.
vec3 tone_map(vec3 nits)
{
    const float WHITE = 203.0; // ITU-R BT.2408
    float brightest = max(max(nits.r, nits.g), max(nits.b, 1e-6));
    float peak = nits_to_pq(max(TRANSFER == HLG ? 1000.0 : peak_nits, WHITE + 1.0));
    float level = min(nits_to_pq(brightest) / peak, 1.0);
    float top = nits_to_pq(WHITE) / peak;
    float knee = 1.5 * top - 0.5;
    float t = max(level - knee, 0.0) / (1.0 - knee);
    float rolled = top - (top - knee) * (1.0 - t) * (1.0 - t) * (1.0 - t);
    return nits / brightest * pq_to_nits(vec3(min(level, rolled) * peak)).r / WHITE;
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

void main()
{
    vec2 luma = to_luma * gl_FragCoord.xy + luma_origin;
    vec2 chroma = luma * chroma_scale + chroma_origin;
    vec4 samples = vec4(read(plane0, LUMA_FILTER, luma, footprint),
                        read(plane1, CHROMA_FILTER, chroma, footprint * chroma_scale),
                        read(plane2, CHROMA_FILTER, chroma, footprint * chroma_scale),
                        1.0);
    vec3 rgb = clamp(samples * to_rgb, 0.0, 1.0);

    if (TRANSFER == PQ)
        rgb = pow(tone_map(to_bt709(pq_to_nits(rgb))), vec3(1.0 / 2.2));
    else if (TRANSFER == HLG)
        rgb = pow(tone_map(to_bt709(hlg_to_nits(rgb))), vec3(1.0 / 2.2));
    else if (PRIMARIES != BT709)
        rgb = pow(to_bt709(pow(rgb, vec3(2.4))), vec3(1.0 / 2.4));

    result = vec4(ADJUST_GAMMA ? pow(rgb, vec3(gamma_exponent)) : rgb, 1.0);
}
