"""Draws the cues of every format except ASS. libass lays out the text, and this places it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from player.captions.cues import (
    LINE_HEIGHT,
    AnyCue,
    AssEvent,
    Cue,
    CuePosition,
    ImageCue,
    TextStyle,
)
from player.captions.drawing.blocks import CaptionView, SpriteGroup, sprites_of
from player.captions.drawing.canvas import MONO, SANS, WIDEST, Canvas
from player.captions.drawing.escape import escape
from player.captions.parsing.problems import Problems
from player.model.drawlist import Bitmap, Colour, Rect, Sprite

# These four are measured in line heights.
_OUTLINE = 0.05
_MARGIN = 0.45
_BACKGROUND_PADDING = 0.15
_NARROWEST = 3
_SMALLEST_PIXELS = 6
_MOST_LINES = 24
_MOST_PICTURE_PIXELS = 4096 * 2304  # in all the images that show at once
_MOST_SCREENS = 8  # how many times over the cues may cover the window


class PlainPainter:
    """Turns text and image cues into sprites, and stacks the cues that would overlap."""

    def __init__(self, problems: Problems) -> None:
        self.is_animated = False
        self._problems = problems
        self._canvas = Canvas.acquire()
        self._view: CaptionView | None = None
        self._set: dict[Cue | ImageCue, SpriteGroup] = {}  # a cue that stays keeps its bitmaps

    def close(self) -> None:
        self._canvas.release()

    def paint(self, cues: Sequence[AnyCue], time: int, view: CaptionView) -> list[SpriteGroup]:
        earlier = self._set if view == self._view else {}
        self._view, self._set = view, {}
        blocks: list[SpriteGroup] = []
        stored, room = 0, _MOST_SCREENS * view.window.width * view.window.height
        for cue in cues:
            if isinstance(cue, AssEvent) or cue in self._set:
                continue
            stored += cue.size[0] * cue.size[1] if isinstance(cue, ImageCue) else 0
            if room < 0 or stored > _MOST_PICTURE_PIXELS:
                self._problems.not_drawn(["cues past the size limit"])
                break
            if isinstance(cue, ImageCue):
                block = self._set[cue] = earlier.get(cue) or self._decode(cue, view)
            else:
                block = self._set[cue] = earlier.get(cue) or self._typeset(cue, view)
                block = _clear_of(blocks, block, cue.place.anchor > 0, view.window)
            if block.sprites:
                blocks.append(block)
                room -= sum(sprite.rect.width * sprite.rect.height for sprite in block.sprites)
        return blocks

    def _decode(self, image: ImageCue, view: CaptionView) -> SpriteGroup:
        from player.captions.drawing.png_sprites import image_sprites

        block = image_sprites(image, _root(view.video, image.root_aspect))
        if block is None:
            self._problems.not_drawn(["damaged images"])
        return block or SpriteGroup(Rect(0, 0, 0, 0), ())

    def _typeset(self, cue: Cue, view: CaptionView) -> SpriteGroup:
        self._problems.not_drawn(cue.not_drawn)
        if cue.text.count("\n") >= _MOST_LINES:
            self._problems.not_drawn([f"more than {_MOST_LINES} lines in a cue"])
        place, window = cue.place, view.window
        view = view._replace(video=_root(view.video, place.root_aspect))
        if place.x_on_4_3 is not None and view.video.width < 1.5 * view.video.height:
            place = place._replace(left=place.x_on_4_3, right=place.x_on_4_3)
        size = _line_height(view.video if place.sized_to_picture else window) * view.scale
        margin = round(_line_height(window) * _MARGIN)
        left, right = _edges(place, view, margin)
        room = min(max(right - left, round(size * _NARROWEST)), window.width - 2 * margin)
        if not place.wraps:
            room = WIDEST

        tallest = window.height / 3
        rows = place.align if place.row_align is None else place.row_align
        break_words = False
        box, glyphs = self._canvas.text(_markup(cue, size, tallest), room, rows)
        if box.width > room + size * _MARGIN:
            break_words = True
            box, glyphs = self._canvas.text(_markup(cue, size, tallest, True), room, rows)

        x = round(left + (right - left - box.width) * place.align)
        y = _top(place, view, size, box.height, margin)
        if box.width <= window.width:
            x = min(max(x, 0), window.width - box.width)
        y = max(min(y, window.height - margin // 2 - box.height), margin // 2)

        seen = Rect(box.x - x, box.y - y, window.width, window.height)
        sprites = sprites_of((r for r in glyphs if _overlap(r.rect, seen)), seen.x, seen.y)
        if any(run.style.background for run in cue.runs):
            markup = _markup(cue, size, tallest, break_words, backing=True)
            glyphs = self._canvas.backing(markup, room, rows)
            sprites = (
                sprites_of((r for r in glyphs if _overlap(r.rect, seen)), seen.x, seen.y) + sprites
            )
        rect = Rect(x, y, box.width, box.height)
        if cue.fill and not (visible := rect.intersection(window)).is_empty:
            sprites = (_filled(visible, cue.fill), *sprites)
        self._problems.not_drawn(self._canvas.take_missing_fonts())
        if cue.region_background:
            area, colour = cue.region_background
            sprites = (_filled(area.within(view.video), colour), *sprites)
        return SpriteGroup(rect, sprites)


def _filled(rect: Rect, colour: Colour) -> Sprite:
    return Sprite(Bitmap(np.full((rect.height, rect.width), 255, np.uint8)), rect.x, rect.y, colour)


def _root(video: Rect, shape: float) -> Rect:
    """Return the largest rectangle of this aspect ratio in the video. With 0, that is all of it."""
    return video.fitted(round(min(max(shape, 0.01), 100) * 10_000), 10_000) if shape else video


def _line_height(area: Rect) -> float:
    """Return the line height in pixels. It is smaller in portrait, so that words still fit."""
    return min(area.height, area.width * 0.75) * LINE_HEIGHT


def _edges(place: CuePosition, view: CaptionView, margin: int) -> tuple[int, int]:
    spans_all = (place.left, place.right) == (0, 1) and not place.sized_to_picture
    area = view.window if spans_all and place.align == 0.5 else view.video
    left, right = (round(area.x + area.width * share) for share in (place.left, place.right))
    return max(left, area.x + margin), min(right, area.right - margin)


def _top(place: CuePosition, view: CaptionView, size: float, height: int, margin: int) -> int:
    video = view.video
    if place.y is not None:
        return round(video.y + video.height * place.y - height * place.anchor)
    if place.line is None:
        return view.window.height - margin - height
    edge = video.y + margin if place.line >= 0 else video.bottom - margin
    return round(min(edge + place.line * size, video.bottom - margin - height))


def _clear_of(
    others: list[SpriteGroup], block: SpriteGroup, upward: bool, window: Rect
) -> SpriteGroup:
    """Move the block until it overlaps no other. If it leaves the window, try the other way."""
    for up in (upward, not upward):
        rect = block.rect
        for other in sorted(
            (other.rect for other in others), key=lambda r: -r.bottom if up else r.y
        ):
            # Line boxes have blank space above and below, so a slight overlap is allowed.
            if (
                rect.intersection(other).width
                and rect.intersection(other).height > rect.height // 8
            ):
                rect = rect._replace(y=other.y - rect.height if up else other.bottom)
        if rect.y >= 0 and rect.bottom <= window.height:
            return block.moved(0, rect.y - block.rect.y)
    return block


def _overlap(first: Rect, second: Rect) -> bool:
    return not first.intersection(second).is_empty


def _markup(
    cue: Cue, size: float, tallest: float, break_words: bool = False, backing: bool = False
) -> str:
    # Padding would make one background cover the edge of the next.
    backgrounds = {run.style.background for run in cue.runs} - {None}
    padding = _BACKGROUND_PADDING if len(backgrounds) == 1 else 0.0
    parts = []
    for text, style in cue.runs:
        pixels = max(round(min(size * style.size, tallest)), _SMALLEST_PIXELS)
        font = rf"\fn{MONO if style.mono else SANS}\fs{pixels}\b{style.bold:d}\i{style.italic:d}"
        paint = (
            _backing_tags(style, round(pixels * padding)) if backing else _text_tags(style, pixels)
        )
        parts.append(f"{{{font}{paint}}}{escape(text, break_words=break_words)}")
    return r"\N".join("".join(parts).split(r"\N")[:_MOST_LINES])


def _text_tags(style: TextStyle, pixels: int) -> str:
    red, green, blue, alpha = style.colour
    is_dark = 0.3 * red + 0.6 * green + 0.1 * blue < 0.09
    edge = style.outline or Colour(is_dark, is_dark, is_dark, alpha)
    has_background = style.background is not None and style.background.alpha >= 0.5
    outline = 0.0 if has_background and not style.outline else max(pixels * _OUTLINE, 1.0)
    lines = rf"\u{style.underline:d}\s{style.strike:d}\bord{outline:.2f}"
    return lines + _colour_tags(1, style.colour) + _colour_tags(3, edge)


def _backing_tags(style: TextStyle, padding: int) -> str:
    # Each axis needs some border for libass to draw the rectangle.
    border = rf"\xbord{padding}.01\ybord0.01"
    return border + _colour_tags(3, style.background or Colour(0, 0, 0, 0))


def _colour_tags(slot: int, colour: Colour) -> str:
    red, green, blue, alpha = (round(part * 255) for part in colour)
    return rf"\{slot}c&H{blue:02X}{green:02X}{red:02X}&\{slot}a&H{255 - alpha:02X}&"
