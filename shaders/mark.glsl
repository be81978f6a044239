// The forensic mark, for every video pass to add as its last step. See docs/forensic-mark.md.
// The pattern comes as a byte for each pixel: 128, plus a wave whose RMS is 4.

// `contrast` is the sum of two differences between nearby pixels, in code values from 0 to 255.
float mark_gain(float contrast)
{
    // The RMS in code values. With rounding, BUSY leaves any picture above 43 dB.
    const float FLAT = 0.9, BUSY = 1.72;
    return mix(FLAT, BUSY, clamp((contrast - 1.0) / 4.0, 0.0, 1.0)) / 4.0;
}

// In code values, for each of R, G and B.
float mark_offset(float pattern, float gain)
{
    return (pattern - 128.0) * gain;
}
