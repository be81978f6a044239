"""Turns the plain text of the interface and the overlays into bitmaps."""

from __future__ import annotations

import math
import re
from collections import OrderedDict
from dataclasses import dataclass

from player.captions.drawing.canvas import MONO, SANS, WIDEST, Canvas, merge
from player.captions.drawing.escape import escape
from player.captions.parsing.problems import Problems
from player.errors import Notify
from player.model.drawlist import Colour, Sprite

_BLACK = Colour(0.0, 0.0, 0.0)
_CACHED_BLOCKS = 512
_CACHED_BYTES = 16 << 20
# libass drops the spaces at a line's ends, and halves the height of an empty line.
_OUTER_SPACES = re.compile(r"^ +| +$|^$", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class TextBlock:
    """The bitmaps of some text, ready to be placed and coloured.

    Its size is that of the lines and their outline, not of the visible pixels. The baselines of
    blocks therefore align, whatever letters they hold.
    """

    width: int
    height: int
    fill: Sprite | None = None
    outline: Sprite | None = None

    def sprites(
        self, x: float, y: float, colour: Colour, outline_colour: Colour = _BLACK
    ) -> list[Sprite]:
        """Return the sprites, with the block's top left corner at (`x`, `y`)."""
        return [
            Sprite(layer.bitmap, round(x) + layer.x, round(y) + layer.y, tint)
            for layer, tint in ((self.outline, outline_colour), (self.fill, colour))
            if layer
        ]

    @property
    def bytes_used(self) -> int:
        return sum(layer.bitmap.pixels.size for layer in (self.fill, self.outline) if layer)


class Typesetter:
    """Lays out plain text, and caches the blocks that were used most recently."""

    def __init__(self, notify: Notify = lambda _: None) -> None:
        self._problems = Problems("on-screen text", notify)
        self._canvas: Canvas | None = None  # made on first use, since finding fonts is slow
        self._blocks: OrderedDict[tuple[object, ...], TextBlock] = OrderedDict()
        self._bytes_used = 0

    def close(self) -> None:
        if self._canvas:
            self._canvas.release()
        self._canvas = None
        self._blocks.clear()
        self._bytes_used = 0

    def text(
        self,
        text: str,
        size: float,
        *,
        bold: bool = False,
        mono: bool = False,
        outline: float = 0.0,
        max_width: int | None = None,
        angle: float = 0.0,
    ) -> TextBlock:
        """Lay out `text` literally, in lines `size` pixels high that wrap at `max_width`.

        `angle` is in degrees, anticlockwise. With an angle, the block is the bounding box of the
        rotated text.
        """
        key = (text, size, bold, mono, outline, max_width, angle)
        if block := self._blocks.get(key):
            self._blocks.move_to_end(key)
            return block
        font = rf"\fn{MONO if mono else SANS}\b{bold:d}"
        block = self._set(text, font, max(size, 1.0), outline, max_width, angle % 360)
        while self._blocks and (
            len(self._blocks) >= _CACHED_BLOCKS or self._bytes_used > _CACHED_BYTES
        ):
            self._bytes_used -= self._blocks.popitem(last=False)[1].bytes_used
        self._blocks[key] = block
        self._bytes_used += block.bytes_used
        return block

    def _set(
        self, text: str, font: str, size: float, outline: float, max_width: int | None, angle: float
    ) -> TextBlock:
        if not text:
            return TextBlock(0, math.ceil(size) + 2 * int(outline + 0.5))
        self._canvas = self._canvas or Canvas.acquire()
        border = int(outline + 0.5)
        room = WIDEST if max_width is None else max_width - 2 * border
        text = _OUTER_SPACES.sub(lambda spaces: "\xa0" * max(len(spaces[0]), 1), text)
        # A fill that is not quite opaque makes the outline hollow, as translucent text needs.
        tags = rf"{{{font}\fs{size:.3f}\bord{outline:.3f}\1a&H01&\q1}}"
        box, runs = self._canvas.text(tags + escape(text), room, angle=angle)
        # libass wraps by the visible pixels, so the last character's advance may stick out.
        widest = room + 2 * border
        if box.width > widest + size / 2:
            box, runs = self._canvas.text(tags + escape(text, break_words=True), room, angle=angle)

        self._problems.not_drawn(self._canvas.take_missing_fonts())
        if box.width <= widest + size / 2:
            box = box._replace(width=min(box.width, widest))

        lines = max(round((box.height - 2 * border) / size), 1)
        width, height = box.width, math.ceil(lines * size) + 2 * border
        left, top = box.x, box.y
        if angle:
            cos, sin = abs(math.cos(math.radians(angle))), abs(math.sin(math.radians(angle)))
            turned = round(width * cos + height * sin), round(width * sin + height * cos)
            left, top = left + (width - turned[0]) // 2, top + (height - turned[1]) // 2
            width, height = turned
        return TextBlock(
            width,
            height,
            merge((run for run in runs if run.colour.red), left, top),
            merge((run for run in runs if not run.colour.red), left, top),
        )
