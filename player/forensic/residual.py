"""Filters the content out of a picture, to leave the fine detail that holds the mark."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from PIL import Image

Grey = NDArray[np.float32]
"""A picture as rows of brightness values from 0 to 255."""

STEP = math.sqrt(2)  # the ratio between neighbouring sizes in the pyramid
_SMALLEST_SIDE = 100
_FLAT_ENERGY = 1.0  # the energy, in code values squared, below which an area counts as flat


def residual_pyramid(picture: Grey) -> list[Grey]:
    """Return the picture's residual at its own size, and then at ever smaller sizes.

    In one of those sizes, the tile is about 85 pixels wide.
    """
    return [_residual(sized) for sized in _sizes(picture)]


def _sizes(picture: Grey) -> Iterator[Grey]:
    yield picture
    height, width = picture.shape
    larger = [Image.fromarray(picture)] * 2
    shrink = STEP
    while min(width, height) / shrink >= _SMALLEST_SIDE:
        size = int(width / shrink), int(height / shrink)
        # The box keeps both axes at exactly one scale.
        source = larger.pop(0)
        ratio = STEP if shrink == STEP else 2
        box = 0, 0, min(size[0] * ratio, source.width), min(size[1] * ratio, source.height)
        larger.append(source.resize(size, Image.Resampling.LANCZOS, box))
        yield np.asarray(larger[-1])
        shrink *= STEP


def _residual(picture: Grey) -> Grey:
    """Subtract the local mean from each pixel, and weight flat areas above busy ones."""
    detail = picture - box_mean(picture, 1)
    return detail / (box_mean(detail * detail, 2) + np.float32(_FLAT_ENERGY))


def box_mean(values: Grey, radius: int) -> Grey:
    height, width = values.shape
    padded = np.pad(values, radius, mode="edge")
    rows = padded[:height].copy()
    for start in range(1, 2 * radius + 1):
        rows += padded[start : start + height]
    total = rows[:, :width].copy()
    for start in range(1, 2 * radius + 1):
        total += rows[:, start : start + width]
    total /= (2 * radius + 1) ** 2
    return total
