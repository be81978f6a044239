"""Where on the picture an overlay of a given size goes."""

import math

from player.model.drawlist import Rect
from player.ui.overlays.kinds import Anchor, Position

_INSET = 0.035  # of the picture's shorter side
_DRIFT = (0.047, 0.029)  # picture heights a second, chosen so that the path seldom repeats
_MOST_TILES_A_SIDE = 8


def _shares(anchor: Anchor) -> tuple[float, float]:
    across = 0.0 if "left" in anchor else 1.0 if "right" in anchor else 0.5
    down = 0.0 if "top" in anchor else 1.0 if "bottom" in anchor else 0.5
    return across, down


def inset(picture: Rect) -> int:
    return round(min(picture.width, picture.height) * _INSET)


def corner(
    picture: Rect, size: tuple[int, int], anchor: Anchor, position: Position | None, drift: float
) -> tuple[int, int]:
    """The top left corner, after `drift` seconds of bouncing between the picture's edges."""

    def along(start: int, extent: int, axis: int) -> int:
        share = _shares(anchor)[axis]
        margin = 0 if position else min(inset(picture), (extent - size[axis]) // 2)
        travel = extent - size[axis] - 2 * margin
        if travel <= 0:
            return start + margin
        distance = share * travel
        if position:  # it is kept inside the picture
            distance = min(max(position[axis] * extent - share * size[axis], 0), travel)
        distance += drift * _DRIFT[axis] * picture.height
        return start + margin + round(travel - abs(distance % (2 * travel) - travel))

    return along(picture.x, picture.width, 0), along(picture.y, picture.height, 1)


def tiles(picture: Rect, size: tuple[int, int], position: Position | None) -> list[tuple[int, int]]:
    """Top left corners in staggered rows, with one tile centred on `position` or on the picture."""
    gap = picture.height // 8 + 1
    across = max(size[0] + gap, picture.width // _MOST_TILES_A_SIDE)
    down = max(size[1] + gap, picture.height // _MOST_TILES_A_SIDE)
    x, y = corner(picture, size, "centre", position, 0)
    columns, rows = math.ceil(picture.width / across / 2) + 1, math.ceil(picture.height / down / 2)
    if position:
        columns, rows = 2 * columns, 2 * rows
    corners = (
        (x + column * across + row % 2 * across // 2, y + row * down)
        for row in range(-rows, rows + 1)
        for column in range(-columns, columns + 1)
    )
    return [at for at in corners if not Rect(*at, *size).intersection(picture).is_empty]
