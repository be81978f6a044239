// What the planes and ycbcr video paths share: scaling, and turning samples into a pixel.
// The shader that includes this must first define `vec3 bilinear(sampler2D, vec2 texels)`.

#include "display.glsl"
#include "video_constants.glsl"

// The filter's radius in texels, rounded up. It is 1 for linear interpolation and more for
// downscaling, and 0 where each pixel lies exactly on a texel.
layout(constant_id = 4) const int LUMA_RADIUS_X = 0;
layout(constant_id = 5) const int LUMA_RADIUS_Y = 0;
layout(constant_id = 6) const int CHROMA_RADIUS_X = 0;
layout(constant_id = 7) const int CHROMA_RADIUS_Y = 0;
layout(constant_id = 8) const bool ADJUSTED = false;
layout(constant_id = 9) const float PEAK_NITS = 1000.0;
// The stream's matrix. As constants its zeros cost nothing, and nor does fetching the rest.
layout(constant_id = 10) const float R0 = 1.0;
layout(constant_id = 11) const float R1 = 0.0;
layout(constant_id = 12) const float R2 = 0.0;
layout(constant_id = 13) const float R3 = 0.0;
layout(constant_id = 14) const float G0 = 0.0;
layout(constant_id = 15) const float G1 = 1.0;
layout(constant_id = 16) const float G2 = 0.0;
layout(constant_id = 17) const float G3 = 0.0;
layout(constant_id = 18) const float B0 = 0.0;
layout(constant_id = 19) const float B1 = 0.0;
layout(constant_id = 20) const float B2 = 1.0;
layout(constant_id = 21) const float B3 = 0.0;
// From luma texels to the place where chroma is read.
layout(constant_id = 22) const float CHROMA_SCALE_X = 1.0;
layout(constant_id = 23) const float CHROMA_SCALE_Y = 1.0;
layout(constant_id = 24) const float CHROMA_ORIGIN_X = 0.0;
layout(constant_id = 25) const float CHROMA_ORIGIN_Y = 0.0;

#define LUMA_RADIUS ivec2(LUMA_RADIUS_X, LUMA_RADIUS_Y)
#define CHROMA_RADIUS ivec2(CHROMA_RADIUS_X, CHROMA_RADIUS_Y)

layout(location = 0) noperspective in vec2 luma_position; // in texels
layout(location = 0) out vec4 result;

const int MOST_READS = 32; // along an axis; a wider filter skips texels

vec2 chroma_position()
{
    return luma_position * vec2(CHROMA_SCALE_X, CHROMA_SCALE_Y) + vec2(CHROMA_ORIGIN_X, CHROMA_ORIGIN_Y);
}

// One bilinear read covers two of the filter's texels along an axis. This gives the place of the
// read with that number, and its weight. The filter is Hermite, or linear at a radius of 1.
vec2 tap(float position, int radius, float slope, int number)
{
    if (radius <= 1)
        return vec2(position, 1.0);
    int stride = 2 * ((radius + MOST_READS - 1) / MOST_READS);
    float texel = floor(position + 0.5) + (float(number * stride - radius) + 0.5);
    vec2 near = clamp(1.0 - abs(texel - position + vec2(0.0, 1.0)) * slope, 0.0, 1.0);
    vec2 weights = near * near * (3.0 - 2.0 * near);
    float both = weights.x + weights.y;
    return vec2(texel + weights.y / (both + 1e-6), both);
}

// The loops' bounds are constants, so the driver unrolls them and works out each tap only once.
vec3 filtered(sampler2D image, vec2 position, ivec2 radius, vec2 slope)
{
    if (radius.x <= 1 && radius.y <= 1)
        return bilinear(image, position);
    ivec2 reads = clamp(radius, 1, MOST_READS);
    vec4 sum = vec4(0.0);
    for (int y = 0; y < reads.y; y++) {
        vec2 down = tap(position.y, radius.y, slope.y, y);
        vec4 row = vec4(0.0);
        for (int x = 0; x < reads.x; x++) {
            vec2 across = tap(position.x, radius.x, slope.x, x);
            row += across.y * vec4(bilinear(image, vec2(across.x, down.x)), 1.0);
        }
        sum += down.y * row;
    }
    return sum.rgb / sum.a;
}

float weighted(vec3 samples, float first, float second, float third, float offset)
{
    return offset + samples.x * first + samples.y * second + samples.z * third;
}

void write_pixel(vec3 samples, sampler2D pattern)
{
    vec3 rgb = vec3(weighted(samples, R0, R1, R2, R3), weighted(samples, G0, G1, G2, G3),
                    weighted(samples, B0, B1, B2, B3));
    if (ADJUSTED)
        rgb = vec4(samples, 1.0) * adjusted_to_rgb;
    rgb = to_display(clamp(rgb, 0.0, 1.0), PEAK_NITS, gamma_exponent);
    if (MARKED) {
        // Clamped, since helper invocations lie outside the picture.
        ivec2 last = textureSize(pattern, 0) - 1;
        ivec2 pixel = clamp(ivec2(gl_FragCoord.xy - picture_corner), ivec2(0), last);
        float luma = 255.0 * luma_of(rgb);
        rgb += mark_offset(127.0 * texelFetch(pattern, pixel, 0).r, luma, fwidth(luma)) / 255.0;
    }
    result = vec4(rgb, 1.0);
}
