"""The matrix from stored code values to R'G'B', with the viewer's adjustments folded in."""

from player.model.frames import Matrix, PictureFormat
from player.render.scene import Adjustments

Row = tuple[float, float, float, float]

_RED_AND_BLUE_WEIGHTS = {
    Matrix.BT601: (0.299, 0.114),
    Matrix.BT709: (0.2126, 0.0722),
    Matrix.BT2020: (0.2627, 0.0593),
    Matrix.RGB: (0.2126, 0.0722),  # only for saturation
}


def _plane_weights(matrix: Matrix, saturation: float) -> list[tuple[float, float, float]]:
    """For R, G and B, the share of each normalised plane."""
    red, blue = _RED_AND_BLUE_WEIGHTS[matrix]
    green = 1 - red - blue
    if matrix is Matrix.RGB:
        g, b, r = (weight * (1 - saturation) for weight in (green, blue, red))
        return [(g, b, r + saturation), (g + saturation, b, r), (g, b + saturation, r)]
    from_cb, from_cr = 2 * (1 - blue) * saturation, 2 * (1 - red) * saturation
    return [(1, 0, from_cr), (1, -from_cb * blue / green, -from_cr * red / green), (1, from_cb, 0)]


def _plane_ranges(format: PictureFormat) -> list[tuple[float, float]]:
    """For each plane, the code value of zero and the span of one unit (ITU-T H.273)."""
    step, most = 2 ** (format.bit_depth - 8), 2**format.bit_depth - 1
    luma = (0, most) if format.full_range else (16 * step, 219 * step)
    chroma = (128 * step, most if format.full_range else 224 * step)
    return [luma] * 3 if format.matrix is Matrix.RGB else [luma, chroma, chroma]


def expanded_matrix(format: PictureFormat, adjustments: Adjustments) -> list[Row]:
    """Rows for R, G and B from 0 to 1, to multiply by (three normalised samples, 1)."""
    contrast, brightness = 1 + adjustments.contrast / 100, adjustments.brightness / 100
    weights = _plane_weights(format.matrix, 1 + adjustments.saturation / 100)
    if format.grey:
        weights = [(1, 0, 0)] * 3
    return [(contrast * a, contrast * b, contrast * c, brightness) for a, b, c in weights]


def rgb_matrix(format: PictureFormat, adjustments: Adjustments) -> list[Row]:
    """Like `expanded_matrix`, but to multiply by (three code values, 1)."""
    zeros, spans = zip(*_plane_ranges(format), strict=True)
    rows = []
    for *shares, brightness in expanded_matrix(format, adjustments):
        a, b, c = (share / span for share, span in zip(shares, spans, strict=True))
        rows.append((a, b, c, brightness - a * zeros[0] - b * zeros[1] - c * zeros[2]))
    return rows


def adjusting_matrix(format: PictureFormat, adjustments: Adjustments) -> list[Row]:
    """Only the adjustments, to multiply by (R, G, B, 1) once a sampler has applied the matrix."""
    red, blue = _RED_AND_BLUE_WEIGHTS[format.matrix]
    rows = []
    for y, cb, cr, brightness in expanded_matrix(format, adjustments):
        of_red, of_blue = cr / (2 - 2 * red), cb / (2 - 2 * blue)
        luma = y - of_red - of_blue
        rows.append(
            (luma * red + of_red, luma * (1 - red - blue), luma * blue + of_blue, brightness)
        )
    return rows


def gamma_exponent(adjustments: Adjustments) -> float:
    return float(8 ** (-adjustments.gamma / 100))  # mpv's scale
