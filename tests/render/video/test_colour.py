from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from player.errors import DeviceError
from player.model.frames import Matrix, PictureFormat, Primaries, Transfer
from player.render.scene import Adjustments
from tests.support.pictures import (
    BARS,
    LUMA_WEIGHTS,
    encode,
    largest_error,
    stripe_centres,
    stripes,
)

COLOURS = np.vstack([BARS, [(1, 1, 1), (0.8, 0.6, 0.5), (0.1, 0.3, 0.6), (0.5, 0.5, 0.5)]])
PLAIN = PictureFormat(96, 8)


def shown(draw, colours, format, **scene):
    frame = encode(stripes(colours, format.width, format.height), format)
    return stripe_centres(draw(frame, **scene), len(colours))


def refuses(draw, format):
    """Decoders' formats are few. The ycbcr path must say so of any other."""
    lacks = draw.path == "ycbcr" and (format.bit_depth > 10 or format.chroma_shift != (1, 1))
    if lacks:
        with pytest.raises(DeviceError, match="use --video-path planes"):
            shown(draw, COLOURS, format)
    return lacks


@pytest.mark.parametrize("depth", [8, 10, 12])
@pytest.mark.parametrize("shift", [(1, 1), (1, 0), (0, 0)])
def test_flat_colours_come_back(draw, depth, shift):
    for matrix, full in product(LUMA_WEIGHTS, (False, True)):
        format = replace(PLAIN, bit_depth=depth, chroma_shift=shift, matrix=matrix, full_range=full)
        # Where chroma is cosited, a YCbCr sampler applies the matrix itself.
        for sited in format, replace(format, chroma_siting=(0, 0)):
            if not refuses(draw, sited):
                assert largest_error(shown(draw, COLOURS, sited), COLOURS * 255) <= 2, sited


@pytest.mark.parametrize("depth", [8, 10, 12])
@pytest.mark.parametrize("full", [False, True])
def test_rgb_and_grey(draw, depth, full):
    format = replace(PLAIN, bit_depth=depth, full_range=full, chroma_shift=(0, 0))
    if refuses(draw, replace(format, matrix=Matrix.RGB)):
        return
    rgb = shown(draw, COLOURS, replace(format, matrix=Matrix.RGB))
    assert largest_error(rgb, COLOURS * 255) <= 1.1
    greys = np.linspace(0, 1, 12)[:, None].repeat(3, 1)
    assert largest_error(shown(draw, greys, replace(format, grey=True)), greys * 255) <= 1.1


def to_xyz(chromaticities):
    columns = np.array([(x / y, 1, (1 - x - y) / y) for x, y in chromaticities]).T
    d65 = np.array([0.3127, 0.3290, 0.3583]) / 0.3290
    return columns * np.linalg.solve(columns, d65)


@pytest.mark.parametrize(
    ("primaries", "chromaticities"),
    [
        (Primaries.BT2020, [(0.708, 0.292), (0.170, 0.797), (0.131, 0.046)]),
        (Primaries.P3, [(0.680, 0.320), (0.265, 0.690), (0.150, 0.060)]),
    ],
)
def test_a_wide_gamut_is_brought_to_bt709(draw, primaries, chromaticities):
    wanted = COLOURS[-4:]
    widen = np.linalg.solve(
        to_xyz(chromaticities), to_xyz([(0.64, 0.33), (0.3, 0.6), (0.15, 0.06)])
    )
    stored = (wanted**2.4 @ widen.T) ** (1 / 2.4)
    format = replace(PLAIN, bit_depth=10 if draw.path == "ycbcr" else 12, primaries=primaries)
    assert largest_error(shown(draw, stored, format), wanted * 255) <= 2


def pq(nits):
    power = (np.asarray(nits) / 10000) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375


def hlg(nits):
    scene = (np.asarray(nits) / 1000) ** (1 / 1.2)
    upper = 0.17883277 * np.log(np.maximum(12 * scene - 0.28466892, 1e-9)) + 0.55991073
    return np.where(scene <= 1 / 12, np.sqrt(3 * scene), upper)


@pytest.mark.parametrize(("transfer", "signal"), [(Transfer.PQ, pq), (Transfer.HLG, hlg)])
def test_hdr_keeps_shadows_and_rolls_off_highlights(draw, transfer, signal):
    nits = np.array([0, 1, 10, 50, 120, 203, 400, 1000])
    format = replace(
        PLAIN, bit_depth=10, matrix=Matrix.BT2020, primaries=Primaries.BT2020, transfer=transfer
    )
    greys = shown(draw, signal(nits)[:, None].repeat(3, 1), format)
    assert np.ptp(greys, axis=1).max() <= 1
    assert largest_error(greys[:4, 1], 255 * (nits[:4] / 203) ** (1 / 2.2)) <= 2
    assert (np.diff(greys[:, 1]) > 0).all()
    assert greys[-1, 1] == 255


def rolled_off(nits, peak_nits):
    """ITU-R BT.2390's EETF to a peak of 203 nits, on the brightest channel."""
    brightest, peak = nits.max(-1, keepdims=True), pq(peak_nits)
    level, top = np.minimum(pq(brightest) / peak, 1), pq(203) / peak
    knee = 1.5 * top - 0.5
    t = np.maximum(level - knee, 0) / (1 - knee)
    spline = (2 * t**3 - 3 * t**2 + 1) * knee + (t**3 - 2 * t**2 + t) * (1 - knee)
    spline += (3 * t**2 - 2 * t**3) * top
    scale = np.geomspace(1e-4, 1e4, 20_000)
    return nits / brightest * np.interp(np.minimum(level, spline) * peak, pq(scale), scale)


@pytest.mark.parametrize("peak_nits", [400, 1000, 10_000])
def test_tone_mapping_follows_the_standards_equations(draw, peak_nits):
    random = np.random.default_rng(3)
    nits = np.geomspace(0.01, 10_000, 200)[:, None] * random.uniform(0.1, 1, (200, 3))
    format = PictureFormat(1600, 8, bit_depth=10, transfer=Transfer.PQ, peak_nits=peak_nits)
    expected = 255 * (rolled_off(nits, peak_nits) / 203) ** (1 / 2.2)
    error = np.abs(shown(draw, pq(nits), format) - expected)
    assert error.max() <= 2.5  # ten bits of PQ are themselves worth up to two codes
    assert error.mean() <= 0.5


LUMA = COLOURS @ LUMA_WEIGHTS[Matrix.BT709]


@pytest.mark.parametrize(
    "changes", [{}, {"chroma_siting": (0, 0)}, {"matrix": Matrix.RGB, "chroma_shift": (0, 0)}]
)
@pytest.mark.parametrize(
    ("adjustments", "expected"),
    [
        (Adjustments(brightness=20), COLOURS + 0.2),
        (Adjustments(contrast=-50), COLOURS / 2),
        (Adjustments(saturation=-100), LUMA[:, None].repeat(3, 1)),
        (Adjustments(gamma=-100 / 3), COLOURS**2),
    ],
)
def test_adjustments(draw, changes, adjustments, expected):
    format = replace(PLAIN, bit_depth=10, **changes)
    if refuses(draw, format):
        return
    actual = shown(draw, COLOURS, format, adjustments=adjustments)
    assert largest_error(actual, expected.clip(0, 1) * 255) <= 2
