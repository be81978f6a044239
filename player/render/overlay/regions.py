"""Turning overlapping rectangles into a few that do not overlap."""

from collections.abc import Iterable, Iterator

from player.model.drawlist import Rect

_TILE = 8  # pixels; coarser tiles mean fewer rectangles and more wasted blending


def _runs(bits: int) -> Iterator[tuple[int, int]]:
    """The start and end of each run of ones."""
    while bits:
        lowest = bits & -bits
        carried = bits + lowest
        yield lowest.bit_length() - 1, (carried & -carried).bit_length() - 1
        bits &= carried


def disjoint_cover(rects: Iterable[Rect], size: tuple[int, int]) -> tuple[Rect, ...]:
    """Rectangles inside `size` that hold each pixel of `rects` exactly once."""
    bounds = Rect(0, 0, *size)
    rows = [0] * (-(-size[1] // _TILE) + 1)  # a bit for each tile; the last row stays empty
    for rect in rects:
        if not (rect := rect.intersection(bounds)).is_empty:
            bits = (1 << -(-rect.right // _TILE)) - (1 << rect.x // _TILE)
            for row in range(rect.y // _TILE, -(-rect.bottom // _TILE)):
                rows[row] |= bits
    cover = []
    tops: dict[tuple[int, int], int] = {}  # the row where each unfinished run began
    previous = 0
    for row, bits in enumerate(rows):
        if bits != previous:
            continuing = {run: tops.pop(run, row) for run in _runs(bits)}
            for (start, end), top in tops.items():
                tiles = (start, top, end - start, row - top)
                cover.append(Rect(*(_TILE * count for count in tiles)).intersection(bounds))
            tops, previous = continuing, bits
    return tuple(cover)
