// The forensic mark, which every video pass adds as its last step. See docs/forensic-mark.md.

// Code values, of 255, to add to each of R, G and B. `pattern` is a wave whose RMS is 4, and
// `detail` the change in `luma` to the next pixel across, plus that to the next one down.
float mark_offset(float pattern, float luma, float detail)
{
    // Strengths are an RMS in code values. Grain shows most on a flat, dark grey.
    const float FAINTEST = 0.7, DARK_GREY = 48.0;
    const float STRONGEST = 1.72; // with rounding, this leaves any picture above 43 dB
    float on_flat = FAINTEST + 0.003 * abs(luma - DARK_GREY);
    return pattern * 0.25 * clamp(0.4 + 0.2 * detail, on_flat, STRONGEST);
}
