// What the fragment passes share: geometry, scaling, and the way from samples to a pixel.
// The includer defines `vec3 bilinear(sampler2D, vec2 texels)`.

#include "display.glsl"
#include "marked_pixel.glsl"

const int EXACT = 0, BILINEAR = 1, DOWNSCALE = 2;

layout(constant_id = 4) const int LUMA_FILTER = EXACT;

layout(push_constant) uniform Constants {
    mat3x4 to_rgb;      // a column for each of R, G, B; applied to (samples, 1)
    mat2 to_luma;       // target pixels to luma texels ...
    vec2 luma_origin;   // ... from this origin
    vec2 chroma_scale;  // from there to where chroma is read
    vec2 chroma_origin;
    vec2 footprint;     // luma texels under one target pixel
    vec2 corner;        // of the picture, in the target
    float gamma_exponent;
    float peak_nits;
};

layout(location = 0) out vec4 result;

// Hermite along an axis that shrinks, and linear along one that does not.
vec2 weigh(vec2 distance, vec2 radius)
{
    vec2 linear = max(1.0 - abs(distance) / radius, 0.0);
    return mix(linear, smoothstep(0.0, 1.0, linear), greaterThan(radius, vec2(1.0)));
}

// A filter as wide as the footprint. Each bilinear read takes two texels along each axis.
vec3 shrink(sampler2D image, vec2 position, vec2 covered)
{
    const float MOST_READS = 32.0; // along an axis; beyond that, texels are skipped
    // A radius under 2 lets alternate lines through, and takes as many reads.
    vec2 radius = max(covered, clamp(2.0 * covered - 1.0, 1.0, 2.0));
    vec2 reads = min(ceil(radius), MOST_READS);
    vec2 stride = 2.0 * ceil(radius / MOST_READS);
    vec2 first = floor(position - radius + 0.5) + 0.5;
    vec4 sum = vec4(0.0);
    for (float y = 0.0; y < reads.y; y++) {
        for (float x = 0.0; x < reads.x; x++) {
            vec2 texel = first + vec2(x, y) * stride;
            vec2 near = weigh(texel - position, radius), far = weigh(texel + 1.0 - position, radius);
            vec2 weight = near + far;
            vec2 between = texel + far / max(weight, 1e-6);
            sum += weight.x * weight.y * vec4(bilinear(image, between), 1.0);
        }
    }
    return sum.rgb / sum.a;
}

void finish(vec3 samples, sampler2D pattern)
{
    vec3 rgb = to_display(clamp(vec4(samples, 1.0) * to_rgb, 0.0, 1.0), peak_nits, gamma_exponent);
    result = vec4(with_mark(rgb, pattern, corner), 1.0);
}
