// The push constants of the planes and ycbcr video paths. See render/video/fragment_pass.py.
// Mesa 22's lavapipe reloads a push constant for every pixel that reads it, at a cost of several
// arithmetic operations. So in the usual cases the fragment shaders read few of these, or none.

layout(push_constant) uniform Constants {
    mat3x4 adjusted_to_rgb; // replaces the stream's matrix while the viewer adjusts the picture
    mat2 to_luma;           // the target, from 0 to 1, to luma texels ...
    vec2 luma_origin;       // ... from this origin
    vec2 luma_slope;        // 1 / the radius of the downscaling filter, in texels
    vec2 chroma_slope;
    vec2 picture_corner;    // in the target
    float gamma_exponent;
};
