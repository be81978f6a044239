"""Icons, described on a 24-unit grid and drawn at the exact size needed."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from player.model.drawlist import Bitmap

_GRID = 24
_Points = list[tuple[float, float]]


class _Shape(NamedTuple):
    """A line through the points, with round ends. A filled one must be convex and clockwise."""

    points: _Points
    weight: float = 1.9
    filled: bool = False


def _line(*numbers: float, weight: float = 1.9) -> _Shape:
    return _Shape(list(zip(numbers[::2], numbers[1::2], strict=True)), weight)


def _solid(*numbers: float, weight: float = 2.0) -> _Shape:
    return _Shape(_line(*numbers, *numbers[:2]).points, weight, filled=True)


def _block(left: float, top: float, right: float, bottom: float, weight: float = 2.0) -> _Shape:
    return _solid(left, top, right, top, right, bottom, left, bottom, weight=weight)


def _dot(x: float, y: float) -> _Shape:
    return _line(x, y, x, y + 0.01, weight=2.5)


def _arc(x: float, y: float, radius: float, start: float = 0, end: float = 360) -> _Points:
    """The angles are in degrees, clockwise from three o'clock."""
    steps = math.ceil((end - start) / 15)
    angles = [math.radians(start + (end - start) * step / steps) for step in range(steps + 1)]
    return [(x + radius * math.cos(angle), y + radius * math.sin(angle)) for angle in angles]


def _frame(left: float, top: float, right: float, bottom: float, radius: float = 2.5) -> _Shape:
    points = [
        *_arc(right - radius, bottom - radius, radius, 0, 90),
        *_arc(left + radius, bottom - radius, radius, 90, 180),
        *_arc(left + radius, top + radius, radius, 180, 270),
        *_arc(right - radius, top + radius, radius, 270, 360),
    ]
    return _Shape([*points, points[0]])


def _in_each_corner(shape: _Shape) -> list[_Shape]:
    return [
        shape._replace(points=[(abs(across - x), abs(down - y)) for x, y in shape.points])
        for across in (0, _GRID)
        for down in (0, _GRID)
    ]


_SPEAKER = [_block(3.5, 10, 7, 14), _solid(7, 10, 11.5, 6, 11.5, 18, 7, 14)]
_NEAR_WAVE = _Shape(_arc(12, 12, 4.8, -40, 40))
_PADLOCK = _block(6.5, 12, 17.5, 19.5, weight=3.5)

_ICONS: dict[str, list[_Shape]] = {
    "play": [_solid(7.5, 5, 19, 12, 7.5, 19, weight=2.5)],
    "pause": [_block(7, 5.5, 9, 18.5), _block(15, 5.5, 17, 18.5)],
    "loud": [*_SPEAKER, _NEAR_WAVE, _Shape(_arc(12, 12, 9, -45, 45))],
    "quiet": [*_SPEAKER, _NEAR_WAVE],
    "muted": [*_SPEAKER, _line(16, 9.5, 21, 14.5), _line(21, 9.5, 16, 14.5)],
    "captions": [
        _frame(2.5, 5, 21.5, 19),
        _Shape(_arc(8.8, 12, 2.5, 50, 310), 1.7),
        _Shape(_arc(15.8, 12, 2.5, 50, 310), 1.7),
    ],
    "enter-fullscreen": _in_each_corner(_line(4.5, 9, 4.5, 4.5, 9, 4.5)),
    "leave-fullscreen": _in_each_corner(_line(4.5, 9, 9, 9, 9, 4.5)),
    "split": [_frame(2.5, 5, 21.5, 19), _block(13, 6.5, 20, 17.5)],
    "key": [
        _Shape(_arc(8, 15.5, 4.3)),
        _line(11.2, 12.3, 19.5, 4),
        _line(17.8, 5.8, 20.6, 8.6),
        _line(14.8, 8.8, 16.9, 10.9),
    ],
    "help": [
        _Shape(_arc(12, 12, 9)),
        _Shape([*_arc(12, 9.8, 2.6, 190, 410), (12, 13), (12, 13.3)], 1.7),
        _dot(12, 16.6),
    ],
    "sliders": [
        *(_line(4, y, 20, y, weight=1.7) for y in (6.5, 12, 17.5)),
        *(_line(x, y, x, y + 0.01, weight=5) for x, y in ((15, 6.5), (8.5, 12), (13, 17.5))),
    ],
    "tick": [_line(4.5, 12.5, 9.5, 17.5, 19.5, 6.5, weight=2.8)],
    "blocked": [_Shape(_arc(12, 12, 9), 2.4), _line(5.7, 18.3, 18.3, 5.7, weight=2.4)],
    "chart": [_line(x, top, x, 19, weight=3) for x, top in ((6, 13), (12, 5), (18, 9))],
    "clock": [_Shape(_arc(12, 12, 9)), _line(12, 7, 12, 12, 15.5, 14)],
    "locked": [_PADLOCK, _Shape([(8, 11), *_arc(12, 7.5, 4, 180, 360), (16, 11)], 2.2)],
    "unlocked": [_PADLOCK, _Shape([(8, 11), *_arc(12, 6, 4, 180, 335)], 2.2)],
    "warning": [
        _line(12, 3.5, 22, 20.5, 2, 20.5, 12, 3.5, weight=2.2),
        _line(12, 10, 12, 13.8, weight=2.2),
        _dot(12, 17.2),
    ],
}


def _distance(shape: _Shape, x: NDArray[np.float32], y: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return the distance from each pixel to the shape's edge, which is negative inside it."""
    points = np.array(shape.points, np.float32)[:, :, None, None]
    along_x, along_y = (points[1:] - points[:-1]).swapaxes(0, 1)
    x, y = x - points[:-1, 0], y - points[:-1, 1]
    share = np.clip((x * along_x + y * along_y) / (along_x**2 + along_y**2), 0, 1)
    distance: NDArray[np.float32] = np.hypot(x - share * along_x, y - share * along_y).min(axis=0)
    if shape.filled:
        distance[(along_x * y >= along_y * x).all(axis=0)] *= -1
    return distance - np.float32(shape.weight / 2)


@lru_cache(maxsize=64)
def icon(name: str, size: int) -> Bitmap:
    centres = ((np.arange(size) + 0.5) * _GRID / size).astype(np.float32)
    distances = [_distance(shape, centres[None, :], centres[:, None]) for shape in _ICONS[name]]
    coverage = np.clip(0.5 - np.min(distances, axis=0) * size / _GRID, 0, 1)
    return Bitmap(np.rint(coverage * 255).astype(np.uint8))
