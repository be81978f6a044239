from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from player.model.frames import Orientation, PictureFormat
from tests.support.pictures import BARS, bars, encode, frame_of, largest_error, stripe_centres


def upsampled(plane, shape, siting):
    """Linear interpolation between chroma samples at their stated sites."""
    for axis, site in ((1, siting[0]), (0, siting[1])):
        places = 2 * np.arange(plane.shape[axis]) + site
        wanted = np.arange(shape[axis])
        plane = np.apply_along_axis(lambda v, w=wanted, p=places: np.interp(w, p, v), axis, plane)
    return plane


@pytest.mark.parametrize("siting", [(0, 0.5), (0.5, 0.5), (0, 0), (0.5, 1)])
@pytest.mark.parametrize("depth", [8, 10])
def test_every_pixel_of_noise_at_odd_sizes(draw, siting, depth):
    random = np.random.default_rng(7)
    scale = 2 ** (depth - 8)
    for width, height in ((1, 1), (16, 2), (33, 17), (150, 36), (1101, 3)):
        format = PictureFormat(width, height, bit_depth=depth, chroma_siting=siting)
        y, cb, cr = (random.integers(60, 200, size[::-1]) for size in format.plane_sizes)
        luma = (y - 16) / 219
        blue, red = ((upsampled(plane * 1.0, y.shape, siting) - 128) / 224 for plane in (cb, cr))
        rgb = [luma + 1.5748 * red, luma - 0.18732 * blue - 0.46812 * red, luma + 1.8556 * blue]
        actual = draw(frame_of(format, y * scale, cb * scale, cr * scale))
        # lavapipe filters 8-bit images in 8 bits, which costs up to two codes of chroma.
        assert largest_error(actual, np.dstack(rgb).clip(0, 1) * 255) <= 4.5, (width, height)


@pytest.mark.parametrize(("transpose", "flip_x", "flip_y"), list(product((False, True), repeat=3)))
def test_orientation(draw, transpose, flip_x, flip_y):
    grey = np.random.default_rng(1).random((18, 32, 1)).repeat(3, 2)
    format = PictureFormat(32, 18, orientation=Orientation(transpose, flip_x, flip_y))
    expected = grey.transpose(1, 0, 2) if transpose else grey
    expected = expected[:: -1 if flip_y else 1, :: -1 if flip_x else 1]
    assert largest_error(draw(encode(grey, format)), expected * 255) <= 2


def test_pixel_aspect_widens_the_picture(draw):
    picture = draw(encode(np.ones((30, 30, 3)), PictureFormat(30, 30, pixel_aspect=2)), (100, 30))
    assert np.flatnonzero(picture[15, :, 0]).tolist() == list(range(20, 80))


@pytest.mark.parametrize("size", [(128, 100), (256, 200), (64, 50)])
def test_borders_are_black_and_bars_keep_their_colour(draw, size):
    picture = draw(bars(), size)
    border = size[1] * 14 // 100
    assert not picture[:border].any()
    assert not picture[-border:].any()
    assert (picture[border, 2] > 180).all()
    assert largest_error(stripe_centres(picture, 8), BARS * 255) <= 2


@pytest.mark.parametrize("width", [341, 250, 173, 101, 37, 7])
def test_shrinking_does_not_alias(draw, width):
    lines = np.broadcast_to((np.arange(512) % 2)[None, :, None], (512, 512, 3))
    for pattern in (lines, lines.transpose(1, 0, 2)):
        picture = draw(encode(pattern, PictureFormat(512, 512)), (width, width))
        assert largest_error(picture[1:-1, 1:-1], 127.5) <= 7


def scaled(plane, shape, stored, shift=(0, 0), siting=(0, 0)):
    """Linear up and Hermite down, along each axis. `stored` is the luma plane's shape."""
    for axis, share, site in zip((1, 0), np.exp2(shift), siting, strict=True):
        step = stored[axis] / shape[axis]
        places = ((np.arange(shape[axis]) + 0.5) * step - 0.5 - site * (share - 1)) / share
        step /= share
        radius = max(step, np.clip(2 * step - 1, 1, 2))
        taps = np.arange(-40, plane.shape[axis] + 40)
        near = np.maximum(1 - abs(taps - places[:, None]) / radius, 0)
        weights = near**2 * (3 - 2 * near) if step > 1 else near
        weights /= weights.sum(1, keepdims=True)
        plane = np.moveaxis(
            np.tensordot(weights, plane.take(taps, axis, mode="clip"), (1, axis)), 0, axis
        )
    return plane


@pytest.mark.parametrize("shown", [(105, 63), (50, 30), (30, 18), (10, 6)])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"bit_depth": 10, "chroma_shift": (1, 0), "chroma_siting": (0, 0)},
        {"orientation": Orientation(transpose=True, flip_x=True)},
    ],
)
def test_every_pixel_of_scaled_noise(draw, shown, changes):
    format = PictureFormat(75, 45, **changes)
    if draw.path == "ycbcr":
        format = replace(format, chroma_shift=(1, 1))
    random = np.random.default_rng(11)
    y, cb, cr = (random.integers(90, 170, size[::-1]) for size in format.plane_sizes)
    if draw.path == "ycbcr" and shown[0] < format.width:
        # Its sampler spreads chroma over the luma samples before the filter sees it.
        cb, cr = np.full_like(cb, 100), np.full_like(cr, 150)
    luma = (scaled(y, shown[::-1], y.shape) - 16) / 219
    sited = shown[::-1], y.shape, format.chroma_shift, format.chroma_siting
    blue, red = ((scaled(plane, *sited) - 128) / 224 for plane in (cb, cr))
    expected = np.dstack(
        [luma + 1.5748 * red, luma - 0.18732 * blue - 0.46812 * red, luma + 1.8556 * blue]
    )
    if format.orientation.transpose:
        expected = expected.transpose(1, 0, 2)[:, ::-1]
    frame = frame_of(format, *(plane << format.bit_depth - 8 for plane in (y, cb, cr)))
    error = draw(frame, expected.shape[1::-1]) - expected.clip(0, 1) * 255
    assert abs(error).max() <= 4.5
    assert abs(error.mean()) <= 0.6
