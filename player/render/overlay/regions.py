"""Turns overlapping rectangles into a few that do not overlap, by rounding them out to tiles."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from player.model.drawlist import Rect

_TILE = 8  # pixels; coarser tiles mean fewer rectangles and more wasted blending


class _Tiles(NamedTuple):
    """The tiles that one rectangle touches."""

    top: int
    bottom: int  # the first row below them
    columns: int  # a bit for each column


@lru_cache(maxsize=1024)  # most items keep their place from one draw list to the next
def _tiles_under(rect: Rect, size: tuple[int, int]) -> _Tiles | None:
    """None if the rectangle has no pixel inside an image of that size."""
    if (rect := rect.intersection(Rect(0, 0, *size))).is_empty:
        return None
    columns = (1 << -(-rect.right // _TILE)) - (1 << rect.x // _TILE)
    return _Tiles(rect.y // _TILE, -(-rect.bottom // _TILE), columns)


def disjoint_cover(rects: Iterable[Rect], size: tuple[int, int]) -> tuple[Rect, ...]:
    """Rectangles inside `size` that hold each pixel of `rects` exactly once."""
    return _cover(frozenset(filter(None, (_tiles_under(rect, size) for rect in rects))), size)


@lru_cache(maxsize=4)  # an overlay that changes mostly stays on the same tiles
def _cover(areas: frozenset[_Tiles], size: tuple[int, int]) -> tuple[Rect, ...]:
    rows = [0] * (max((area.bottom for area in areas), default=0) + 1)  # the last stays empty
    for top, bottom, columns in areas:
        rows[top:bottom] = [row | columns for row in rows[top:bottom]]
    bounds = Rect(0, 0, *size)
    cover = []
    tops: dict[tuple[int, int], int] = {}  # the row where each unfinished run began
    previous = 0
    for row, bits in enumerate(rows):
        if bits != previous:
            continuing = {run: tops.pop(run, row) for run in _runs(bits)}
            for (start, end), top in tops.items():
                x, y, right, bottom = _TILE * start, _TILE * top, _TILE * end, _TILE * row
                cover.append(Rect(x, y, right - x, bottom - y).intersection(bounds))
            tops, previous = continuing, bits
    return tuple(cover)


def _runs(bits: int) -> Iterator[tuple[int, int]]:
    """The start and end of each run of ones."""
    while bits:
        lowest = bits & -bits
        carried = bits + lowest
        yield lowest.bit_length() - 1, (carried & -carried).bit_length() - 1
        bits &= carried
