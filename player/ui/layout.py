"""Finds a place for each panel, card, menu and caption, so that none covers another.

All that is open shrinks together until it fits. What would become too small to read is left out,
the least important first.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from player.model.drawlist import Bitmap, Item, Rect, Sprite

Alignment = tuple[float, float]
"""A place in an area, as shares of the spare width and height: (1, 0) is the top right."""

TOP_LEFT, TOP, TOP_RIGHT, MIDDLE, BOTTOM_RIGHT = (0, 0), (0.5, 0), (1, 0), (0.5, 0.5), (1, 1)
_UNIT_STEP = 1 / 16
_SMALLEST_CAPTION_SCALE = 0.5


class PanelRequest(NamedTuple):
    """What a panel would like: its size in pixels when it is painted at `unit`, and its place."""

    width: int
    height: int
    unit: float
    alignment: Alignment
    order: int  # the lowest chooses its place first


class PanelPlace(NamedTuple):
    rect: Rect
    unit: float


class PanelSpace(NamedTuple):
    """Where panels may go."""

    area: Rect
    gap: int  # between any two panels
    smallest_unit: float  # at which text can still be read
    caption_strip: Rect | None  # kept free if all panels fit without it
    bar_right: int  # a panel at the bottom right lines up with the control bar


@lru_cache(maxsize=4)
def arrange(requests: tuple[PanelRequest, ...], space: PanelSpace) -> tuple[PanelPlace, ...]:
    """Place as many of the requests as fit, which are given with the most important first."""
    for count in range(len(requests), 0, -1):
        kept = requests[:count]
        for strip in dict.fromkeys((space.caption_strip, None)):
            for unit in _units(max(each.unit for each in kept), space.smallest_unit):
                if places := _place_all(kept, unit, space, strip):
                    return places
    # The most important one shows even in a window that is too small for it.
    return tuple(PanelPlace(Rect(*space.area[:2], *each[:2]), each.unit) for each in requests[:1])


def _units(largest: float, smallest: float) -> Iterator[float]:
    yield largest
    while (largest := largest - _UNIT_STEP) >= smallest:
        yield largest


def _place_all(
    requests: Sequence[PanelRequest], largest_unit: float, space: PanelSpace, strip: Rect | None
) -> tuple[PanelPlace, ...] | None:
    area, places = space.area, dict[int, PanelPlace]()
    for index, request in sorted(enumerate(requests), key=lambda pair: pair[1].order):
        unit = min(request.unit, largest_unit)
        width, height = (math.ceil(side * unit / request.unit) for side in request[:2])
        x = area.x + round((area.width - width) * request.alignment[0])
        y = area.y + round((area.height - height) * request.alignment[1])
        taken = [_grown(place.rect, space.gap) for place in places.values()]
        if request.alignment == BOTTOM_RIGHT:
            x = space.bar_right - width
        elif strip:
            taken.append(strip)
        if not (rect := _nearest(Rect(x, y, width, height), _free_rects(area, taken))):
            return None
        places[index] = PanelPlace(rect, unit)
    return tuple(places[index] for index in range(len(requests)))


def clear_captions(
    captions: tuple[Item, ...], window: Rect, panels: Sequence[Rect], fixtures: Sequence[Rect]
) -> tuple[Item, ...]:
    """Move each block of captions off the panels and fixtures, and shrink it if that is better.

    A block that finds no room is left out for as long as the panels are open. The fixtures are
    the badge and the bar. They do not move a tall block, which is likely to be a typeset sign.
    """
    blocks, covered = _blocks(captions), []
    for indices, rect in blocks:
        is_sign = rect.height > window.height / 3
        if _touches(rect, panels) or (not is_sign and _touches(rect, fixtures)):
            covered.append((indices, rect))
    if not covered:
        return captions
    gap = window.height // 100
    taken = [_grown(rect, gap) for rect in (*panels, *fixtures) if not rect.is_empty]
    taken += [rect for indices, rect in blocks if (indices, rect) not in covered]
    items: list[Item | None] = list(captions)
    for indices, rect in covered:
        place = _place_caption(rect, _grown(window, -gap), taken)
        if place is None and not panels:
            place = rect
        taken += [place] if place else []
        for index in indices:
            items[index] = place and _mapped(captions[index], rect, place)
    return tuple(item for item in items if item)


def _place_caption(rect: Rect, area: Rect, taken: Sequence[Rect]) -> Rect | None:
    """Weigh shrinking by a tenth the same as moving by a fifth of the window's height."""
    costs: dict[Rect, float] = {}
    for free in _free_rects(area, taken):
        scale = min(free.width / rect.width, free.height / rect.height, 1)
        width, height = (max(int(side * scale), 1) for side in rect[2:])
        wanted = Rect(rect.x + (rect.width - width) // 2, rect.bottom - height, width, height)
        if scale >= _SMALLEST_CAPTION_SCALE and (place := _nearest(wanted, [free])):
            costs[place] = abs(place.y - wanted.y) / area.height + 2 * (1 - scale)
    return min(costs, key=costs.__getitem__, default=None)


def _blocks(items: Sequence[Item]) -> list[tuple[list[int], Rect]]:
    """Group the items whose lines follow one another. Give each group's indices and bounds."""
    blocks: list[tuple[list[int], Rect]] = []
    for index in sorted(range(len(items)), key=lambda index: items[index].rect.y):
        rect = items[index].rect
        if blocks and rect.y <= blocks[-1][1].bottom + rect.height:
            blocks[-1][0].append(index)
            blocks[-1] = blocks[-1][0], _bounds(blocks[-1][1], rect)
        else:
            blocks.append(([index], rect))
    return blocks


def _mapped(item: Item, source: Rect, target: Rect) -> Item:
    """Move and scale an item as `source` is moved and scaled to become `target`."""
    if source[2:] == target[2:]:
        return moved(item, target.x - source.x, target.y - source.y)
    scale, rect = min(target.width / source.width, target.height / source.height), item.rect
    x, y = target.x + int((rect.x - source.x) * scale), target.y + int((rect.y - source.y) * scale)
    size = max(int(rect.width * scale), 1), max(int(rect.height * scale), 1)
    if not isinstance(item, Sprite):
        return item._replace(rect=Rect(x, y, *size))

    from PIL import Image

    mode = "L" if item.bitmap.pixels.ndim == 2 else "RGBa"
    image = Image.frombytes(mode, item.bitmap.size, item.bitmap.pixels.tobytes())
    pixels = np.asarray(image.resize(size, Image.Resampling.HAMMING))
    return Sprite(Bitmap(pixels), x, y, item.colour)


def moved(item: Item, across: int, down: int) -> Item:
    if isinstance(item, Sprite):
        return item._replace(x=item.x + across, y=item.y + down)
    return item._replace(rect=moved_rect(item.rect, across, down))


def moved_rect(rect: Rect, across: int, down: int) -> Rect:
    return Rect(rect.x + across, rect.y + down, rect.width, rect.height)


def _free_rects(area: Rect, taken: Iterable[Rect]) -> list[Rect]:
    """The largest rectangles in `area` that touch nothing taken. They may overlap each other."""

    def split(free: list[Rect], obstacle: Rect) -> list[Rect]:
        pieces = dict.fromkeys(piece for rect in free for piece in _around(obstacle, rect))
        return [
            piece
            for piece in pieces
            if not any(other != piece == other.intersection(piece) for other in pieces)
        ]

    return reduce(split, taken, [area])


def _around(obstacle: Rect, rect: Rect) -> list[Rect]:
    if (cut := obstacle.intersection(rect)).is_empty:
        return [rect]
    sides = (
        rect._replace(width=cut.x - rect.x),
        rect._replace(height=cut.y - rect.y),
        rect._replace(x=cut.right, width=rect.right - cut.right),
        rect._replace(y=cut.bottom, height=rect.bottom - cut.bottom),
    )
    return [side for side in sides if not side.is_empty]


def _nearest(wanted: Rect, free: Iterable[Rect]) -> Rect | None:
    """Move `wanted` by as little as possible so that it lies in one of the free rectangles."""
    fits = (
        wanted._replace(
            x=min(max(wanted.x, rect.x), rect.right - wanted.width),
            y=min(max(wanted.y, rect.y), rect.bottom - wanted.height),
        )
        for rect in free
        if rect.width >= wanted.width and rect.height >= wanted.height
    )
    return min(fits, key=lambda rect: math.dist(rect[:2], wanted[:2]), default=None)


def _touches(rect: Rect, others: Iterable[Rect]) -> bool:
    return any(not rect.intersection(other).is_empty for other in others)


def _grown(rect: Rect, by: int) -> Rect:
    return Rect(rect.x - by, rect.y - by, rect.width + 2 * by, rect.height + 2 * by)


def _bounds(first: Rect, second: Rect) -> Rect:
    x, y = min(first.x, second.x), min(first.y, second.y)
    return Rect(x, y, max(first.right, second.right) - x, max(first.bottom, second.bottom) - y)
