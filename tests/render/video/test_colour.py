from dataclasses import replace
from itertools import product

import numpy as np
import pytest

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


@pytest.mark.parametrize("depth", [8, 10, 12])
@pytest.mark.parametrize("shift", [(1, 1), (1, 0), (0, 0)])
def test_flat_colours_come_back(draw, depth, shift):
    for matrix, full in product(LUMA_WEIGHTS, (False, True)):
        format = replace(PLAIN, bit_depth=depth, chroma_shift=shift, matrix=matrix, full_range=full)
        assert largest_error(shown(draw, COLOURS, format), COLOURS * 255) <= 2, format


@pytest.mark.parametrize("depth", [8, 10, 12])
@pytest.mark.parametrize("full", [False, True])
def test_rgb_and_grey(draw, depth, full):
    format = replace(PLAIN, bit_depth=depth, full_range=full, chroma_shift=(0, 0))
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
    format = replace(PLAIN, bit_depth=12, primaries=primaries)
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


LUMA = COLOURS @ LUMA_WEIGHTS[Matrix.BT709]


@pytest.mark.parametrize("matrix", [Matrix.BT709, Matrix.RGB])
@pytest.mark.parametrize(
    ("adjustments", "expected"),
    [
        (Adjustments(brightness=20), COLOURS + 0.2),
        (Adjustments(contrast=-50), COLOURS / 2),
        (Adjustments(saturation=-100), LUMA[:, None].repeat(3, 1)),
        (Adjustments(gamma=-100 / 3), COLOURS**2),
    ],
)
def test_adjustments(draw, matrix, adjustments, expected):
    shift = (0, 0) if matrix is Matrix.RGB else (1, 1)
    format = replace(PLAIN, bit_depth=10, matrix=matrix, chroma_shift=shift)
    actual = shown(draw, COLOURS, format, adjustments=adjustments)
    assert largest_error(actual, expected.clip(0, 1) * 255) <= 2
