"""Groups the sprites of a caption, and moves the groups up to clear the controls."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from player.captions.drawing.canvas import bounds, merge
from player.captions.drawing.libass import GlyphRun
from player.model.drawlist import Rect, Sprite


class CaptionView(NamedTuple):
    """The window, the video's rectangle in it, and the user's scale for captions."""

    window: Rect
    video: Rect
    scale: float


class SpriteGroup(NamedTuple):
    """Sprites that move together, and the rectangle that they take up."""

    rect: Rect
    sprites: tuple[Sprite, ...]

    def moved(self, across: int, down: int) -> SpriteGroup:
        if not (across or down):
            return self
        sprites = (Sprite(s.bitmap, s.x + across, s.y + down, s.colour) for s in self.sprites)
        return SpriteGroup(
            self.rect._replace(x=self.rect.x + across, y=self.rect.y + down), (*sprites,)
        )


def sprites_of(runs: Iterable[GlyphRun], left: int, top: int) -> tuple[Sprite, ...]:
    """Merge neighbouring runs of one colour into sprites, with (`left`, `top`) as the origin."""
    groups: list[list[GlyphRun]] = []
    reach = Rect(0, 0, 0, 0)
    for run in runs:
        if groups and groups[-1][0].colour == run.colour and _side_by_side(reach, run.rect):
            groups[-1].append(run)
            reach = bounds((reach, run.rect))
        else:
            groups.append([run])
            reach = run.rect
    return tuple(filter(None, (merge(group, left, top) for group in groups)))


def _side_by_side(first: Rect, second: Rect) -> bool:
    shared = min(first.bottom, second.bottom) - max(first.y, second.y)
    gap = max(first.x, second.x) - min(first.right, second.right)
    return shared * 2 > min(first.height, second.height) and gap < max(first.height, second.height)


def lifted(blocks: list[SpriteGroup], floor: int) -> list[SpriteGroup]:
    """Raise the blocks that reach below `floor`, and those that they would then run into."""
    rises: dict[int, int] = {}
    for index in sorted(range(len(blocks)), key=lambda i: -blocks[i].rect.bottom):
        rect = blocks[index].rect
        rise = rect.bottom - floor
        for lower, lower_rise in rises.items():
            other = blocks[lower].rect
            if rect.x < other.right and other.x < rect.right:
                rise = max(rise, lower_rise - max(other.y - rect.bottom, 0))
        rises[index] = max(min(rise, rect.y), 0)
    return [block.moved(0, -rises[index]) for index, block in enumerate(blocks)]
