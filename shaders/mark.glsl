// The forensic mark, which every video pass adds as its last step. See docs/forensic-mark.md.

// Code values, of 255, to add to each of R, G and B. `pattern` is a wave whose RMS is 4, and
// `detail` the change in brightness to the next pixel across, plus that to the next one down.
float mark_offset(float pattern, float luma, float detail)
{
    // The RMS in code values. With rounding, BUSY leaves any picture above 43 dB.
    const float FLAT = 0.9, BUSY = 1.72;
    return pattern * clamp(detail * (BUSY - FLAT) / 16.0 + 0.7 / 4.0, FLAT / 4.0, BUSY / 4.0);
}
