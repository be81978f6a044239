"""Lays out all text that is not ASS, one block at a time, with a shared libass renderer.

The renderer's frame never changes size, and its units are pixels. Captions and the interface can
therefore share one font set-up and one glyph cache.
"""

from __future__ import annotations

import threading
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from player.captions.drawing.libass import AssRenderer, GlyphRun
from player.model.drawlist import Bitmap, Colour, Rect, Sprite

SANS, MONO = "sans-serif", "monospace"
_SIDE = 16384
_MARGIN = 1024  # room for outlines and overhangs
WIDEST = _SIDE - 2 * _MARGIN

# BorderStyle 4 puts a rectangle behind the text, which is how libass reveals the line box.
# BorderStyle 3 draws a rectangle in the outline colour behind each run.
_HEADER = f"""[Script Info]
ScriptType: v4.00+
PlayResX: {_SIDE}
PlayResY: {_SIDE}
ScaledBorderAndShadow: yes
Kerning: yes
[V4+ Styles]
Format: Name, Fontname, Fontsize, PrimaryColour, OutlineColour, BackColour, BorderStyle, Encoding
Style: Text,{SANS},20,&H00FFFFFF,&H00000000,&H00000000,4,-1
Style: Backing,{SANS},20,&HFF000000,&HFF000000,&HFF000000,3,-1
"""


class Layout(NamedTuple):
    box: Rect  # the lines' advance and height, with the outline
    runs: list[GlyphRun]


class Canvas:
    """Turns ASS markup into glyph bitmaps.

    Each thread has its own canvas, which counts its users. Get it with `acquire`, and call
    `release` once for each `acquire`.
    """

    _local = threading.local()

    def __init__(self) -> None:
        self._script = AssRenderer(_HEADER, cache_megabytes=4, unicode_bidi=True)
        self._script.configure(_SIDE, _SIDE)
        self._users = 0

    @classmethod
    def acquire(cls) -> Canvas:
        canvas: Canvas | None = getattr(cls._local, "canvas", None)
        if canvas is None or not canvas._users:
            canvas = cls._local.canvas = cls()
        canvas._users += 1
        return canvas

    def release(self) -> None:
        self._users -= 1
        if not self._users:
            self._script.close()

    def text(self, markup: str, width: int, align: float = 0.0, angle: float = 0.0) -> Layout:
        """Lay out text that wraps at `width`, and rotate it by `angle` degrees.

        `align` is 0 for left, 0.5 for centre or 1 for right. The returned box is that of the text
        before it is rotated.
        """
        runs = self._render("Text", markup, width, align, angle)
        if not runs or runs[0].colour != Colour(0, 0, 0):
            return Layout(Rect(_MARGIN, _MARGIN, 0, 0), [])
        return Layout(runs[0].rect, runs[1:])

    def take_missing_fonts(self) -> list[str]:
        return self._script.take_missing_fonts()

    def backing(self, markup: str, width: int, align: float) -> list[GlyphRun]:
        """Return a background rectangle for each run of `text`, in the run's outline colour."""
        return self._render("Backing", markup, width, align, 0.0)

    def _render(
        self, style: str, markup: str, width: int, align: float, angle: float
    ) -> list[GlyphRun]:
        if angle:
            place = rf"\an5\pos({_SIDE // 2},{_SIDE // 2})\frz{angle:.3f}"
        else:
            # The fraction keeps libass, which truncates, from putting the box a pixel too high.
            place = (
                rf"\an{7 + round(2 * align)}\pos({_MARGIN + round(WIDEST * align)},{_MARGIN}.01)"
            )
        margin = _SIDE - min(max(width, 1), WIDEST)
        self._script.clear_events()
        self._script.add_event(f"0,0,{style},,0,{margin},0,,{{{place}}}{markup}", 0, 1)
        return self._script.render(0)[0]


def merge(runs: Iterable[GlyphRun], left: int = 0, top: int = 0) -> Sprite | None:
    """Merge runs of one colour into a sprite that is cropped to its visible pixels.

    The sprite's position is relative to (`left`, `top`).
    """
    runs = list(runs)
    if not runs:
        return None
    whole = bounds(run.rect for run in runs)
    pixels = np.zeros((whole.height, whole.width), np.uint8)
    for (x, y, width, height), _, coverage in runs:
        part = pixels[y - whole.y :, x - whole.x :][:height, :width]
        np.maximum(part, coverage, out=part)
    rows, columns = np.flatnonzero(pixels.any(axis=1)), np.flatnonzero(pixels.any(axis=0))
    if not rows.size:
        return None
    ink = pixels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].copy()
    x, y = whole.x + int(columns[0]), whole.y + int(rows[0])
    return Sprite(Bitmap(ink), x - left, y - top, runs[0].colour)


def bounds(rects: Iterable[Rect]) -> Rect:
    lefts, tops, rights, bottoms = zip(*((r.x, r.y, r.right, r.bottom) for r in rects), strict=True)
    return Rect(min(lefts), min(tops), max(rights) - min(lefts), max(bottoms) - min(tops))
