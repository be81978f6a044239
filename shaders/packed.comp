#version 450
#extension GL_EXT_control_flow_attributes : require
#extension GL_EXT_shader_explicit_arithmetic_types_int64 : require
// 4:2:0 planes to display pixels, reading many samples with each fetch.
// See render/video/packed_pass.py.
// One invocation makes two rows of one luma texel's width. They lie between two chroma rows.

layout(local_size_x = 64) in;

layout(constant_id = 0) const int BITS = 8;            // that each sample occupies: 8 or 16
layout(constant_id = 1) const bool CENTRED = false;    // chroma lies between columns, not on one
layout(constant_id = 2) const bool BLUE_FIRST = true;

const int PER_WORD = 32 / BITS;
const int PIXELS = 4 * PER_WORD;
const int CHROMA = PIXELS / 2;
const int WINDOW = 10; // CHROMA + 2 at most; glslc -O miscompiles arrays of a specialised size

layout(push_constant) uniform Constants {
    mat3x4 to_rgb;      // a column for each of R, G, B from 0 to 255; applied to (planes, 1)
    vec2 lower_share;   // of the lower chroma row, in each of the two rows
    ivec2 size;         // in luma texels
    int last_chroma;    // the last column that is picture, not padding
};

layout(binding = 0) uniform usampler2D luma;
layout(binding = 1) uniform usampler2D blue_difference;
layout(binding = 2) uniform usampler2D red_difference;
// lavapipe stores one component at a time, so each holds two pixels.
layout(binding = 3, std430) writeonly buffer Picture { u64vec4 pixels[]; };

float code(uint word, int index)
{
    return float(int(word >> index * BITS & (1u << BITS) - 1u));
}

// One texel's samples, with a neighbour on each side.
void read_chroma(usampler2D plane, int x, int y, out float samples[WINDOW])
{
    uvec2 words = texelFetch(plane, ivec2(x, y), 0).xy;
    [[unroll]] for (int i = 0; i < CHROMA; i++)
        samples[i + 1] = code(words[i / PER_WORD], i % PER_WORD);
    samples[CHROMA + 1] = code(texelFetch(plane, ivec2(min(x + 1, size.x - 1), y), 0).x, 0);
    samples[0] = samples[1];
    if (CENTRED) {
        float left = code(texelFetch(plane, ivec2(max(x - 1, 0), y), 0).y, PER_WORD - 1);
        samples[0] = x > 0 ? left : samples[1];
    }
}

uint display_pixel(float y, vec2 chroma)
{
    // Every YCbCr matrix weighs luma alike, with no Cb in red and no Cr in blue.
    vec3 rgb = y * to_rgb[0].x + vec3(to_rgb[0].w + chroma.y * to_rgb[0].z,
                                      to_rgb[1].w + dot(chroma, to_rgb[1].yz),
                                      to_rgb[2].w + chroma.x * to_rgb[2].y);
    uvec3 bytes = uvec3(clamp(ivec3(BLUE_FIRST ? rgb.bgr : rgb), 0, 255));
    return bytes.x | bytes.y << 8 | bytes.z << 16 | 0xFF000000u;
}

void main()
{
    int x = int(gl_GlobalInvocationID.x), pair = int(gl_GlobalInvocationID.y);
    if (x >= size.x || 2 * pair > size.y)
        return;
    int upper = max(pair - 1, 0), lower = min(pair, (size.y - 1) / 2);
    float cb[2][WINDOW], cr[2][WINDOW];
    read_chroma(blue_difference, x, upper, cb[0]);
    read_chroma(blue_difference, x, lower, cb[1]);
    read_chroma(red_difference, x, upper, cr[0]);
    read_chroma(red_difference, x, lower, cr[1]);

    [[unroll]] for (int row = 0; row < 2; row++) {
        // At the top and bottom both rows may be the same one, made twice alike.
        int y = clamp(2 * pair - 1 + row, 0, size.y - 1);
        float share = row == 0 ? lower_share.x : lower_share.y;
        vec2 chroma[WINDOW];
        [[unroll]] for (int i = 0; i < CHROMA + 2; i++) {
            vec2 above = vec2(cb[0][i], cr[0][i]);
            chroma[i] = above + share * (vec2(cb[1][i], cr[1][i]) - above);
            if (i > 1)
                chroma[i] = x * CHROMA + i - 1 > last_chroma ? chroma[i - 1] : chroma[i];
        }
        uvec4 words = texelFetch(luma, ivec2(x, y), 0);
        [[unroll]] for (int group = 0; group < PIXELS / 8; group++) {
            uvec2 pairs[4];
            [[unroll]] for (int member = 0; member < 8; member++) {
                int i = 8 * group + member;
                vec2 own = chroma[i / 2 + 1], neighbour = chroma[i / 2 + 2 * (i % 2)];
                vec2 sited = CENTRED ? 0.75 * own + 0.25 * neighbour
                           : i % 2 == 1 ? 0.5 * (own + neighbour) : own;
                float y_code = code(words[i / PER_WORD], i % PER_WORD);
                pairs[member / 2][member % 2] = display_pixel(y_code, sited);
            }
            pixels[(y * size.x + x) * (PIXELS / 8) + group] =
                u64vec4(packUint2x32(pairs[0]), packUint2x32(pairs[1]), packUint2x32(pairs[2]), packUint2x32(pairs[3]));
        }
    }
}
