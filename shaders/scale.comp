#version 450
#extension GL_EXT_control_flow_attributes : require
#extension GL_EXT_shader_explicit_arithmetic_types_int64 : require
// Scales the columns of an 8-bit picture, with video.frag's filters.
// See render/video/scaler.py.
// One invocation makes four by four pixels, and each read brings it four.

layout(local_size_x = 64) in;

layout(constant_id = 0) const bool TRANSPOSE = true;
layout(constant_id = 1) const bool SHRINK = false;
layout(constant_id = 2) const bool ADJUST_GAMMA = false;

layout(push_constant) uniform Constants {
    ivec2 blocks;
    int source_pitch;   // in texels of four pixels
    int result_pitch;
    int last_row;
    float first_position; // the source row under the result's first
    float row_step;       // negative to mirror
    float gamma_exponent;
};

layout(binding = 0) uniform usamplerBuffer source;
layout(binding = 1, std430) writeonly buffer Result { u64vec2 result[]; }; // as in packed.comp

uvec4 to_bytes(vec4 codes)
{
    return uvec4(ivec4((ADJUST_GAMMA ? 255.0 * pow(codes / 255.0, vec4(gamma_exponent)) : codes) + 0.5));
}

uvec4 four_pixels(int column, int row)
{
    float position = first_position + float(row) * row_step, covered = abs(row_step);
    float radius = SHRINK ? max(covered, min(2.0 * covered - 1.0, 2.0)) : 1.0;
    int first = int(floor(position - radius)) + 1, taps = int(ceil(2.0 * radius));
    vec4 low = vec4(0.0), middle = vec4(0.0), high = vec4(0.0);
    float total = 0.0;
    for (int tap = 0; tap < taps; tap++) {
        float weight = max(1.0 - abs(float(first + tap) - position) / radius, 0.0);
        weight = SHRINK ? smoothstep(0.0, 1.0, weight) : weight;
        ivec4 pixels = ivec4(texelFetch(source, clamp(first + tap, 0, last_row) * source_pitch + column));
        low += weight * vec4(pixels & 0xFF);
        middle += weight * vec4(pixels >> 8 & 0xFF);
        high += weight * vec4(pixels >> 16 & 0xFF);
        total += weight;
    }
    float share = 1.0 / total;
    return to_bytes(low * share) | to_bytes(middle * share) << 8 | to_bytes(high * share) << 16
         | 0xFF000000u;
}

void main()
{
    ivec2 block = ivec2(gl_GlobalInvocationID.xy);
    if (any(greaterThanEqual(block, blocks)))
        return;
    uvec4 a = four_pixels(block.x, 4 * block.y), b = four_pixels(block.x, 4 * block.y + 1);
    uvec4 c = four_pixels(block.x, 4 * block.y + 2), d = four_pixels(block.x, 4 * block.y + 3);
    ivec2 place = TRANSPOSE ? block.yx : block;
    [[unroll]] for (int i = 0; i < 4; i++) {
        uvec4 row = TRANSPOSE ? uvec4(a[i], b[i], c[i], d[i]) : i == 0 ? a : i == 1 ? b : i == 2 ? c : d;
        result[(4 * place.y + i) * result_pitch + place.x] = u64vec2(packUint2x32(row.xy), packUint2x32(row.zw));
    }
}
