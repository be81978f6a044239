// Adds the forensic mark in a fragment shader. Include display.glsl first.

// `corner` is the picture's, in the target.
vec3 with_mark(vec3 rgb, sampler2D pattern, vec2 corner)
{
    if (!MARKED)
        return rgb;
    // Clamped, since helper invocations lie outside the picture.
    ivec2 pixel = clamp(ivec2(gl_FragCoord.xy - corner), ivec2(0), textureSize(pattern, 0) - 1);
    float luma = 255.0 * luma_of(rgb);
    return rgb + mark_offset(127.0 * texelFetch(pattern, pixel, 0).r, luma, fwidth(luma)) / 255.0;
}
