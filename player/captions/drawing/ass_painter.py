"""Draws ASS events over the picture, with the layout and animation that their script gives."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import TypeVar

from player.captions.cues import LINE_HEIGHT, AnyCue, AssEvent
from player.captions.drawing.ass_cost import AssCost
from player.captions.drawing.blocks import CaptionView, SpriteGroup, sprites_of
from player.captions.drawing.canvas import bounds
from player.captions.drawing.libass import AssRenderer
from player.captions.parsing.problems import Problems
from player.model.drawlist import Sprite

_Item = TypeVar("_Item")

_ANIMATION = re.compile(r"\\\s*(?:t\s*\(|move|fad|[kK])|^(?:[^,]*,){7}\s*(?:Banner|Scroll)")
_MOST_ENDED = 256  # events that may stay loaded after their end
_MOST_CHARACTERS = 128 << 10  # in all the events that show at once
_MOST_SCREENS = 16  # how many times over their bitmaps may cover the picture
_MOST_PIXELS = 48 << 20  # that libass rasterises for them, at 4 to 6 bytes each


class AssPainter:
    """Gives libass the events that are due, within the size limits, and collects its bitmaps."""

    def __init__(self, header: str, problems: Problems) -> None:
        self.is_animated = False
        self._problems, self._cost = problems, AssCost(header)
        # A separate renderer keeps the file's fonts and frame size from affecting the interface.
        self._script = AssRenderer(header, cache_megabytes=24)
        self._due: Sequence[AnyCue] = ()
        self._loaded: set[AssEvent] = set()
        self._view: CaptionView | None = None
        self._blocks: list[SpriteGroup] = []

    def close(self) -> None:
        self._script.close()

    def paint(self, cues: Sequence[AnyCue], time: int, view: CaptionView) -> list[SpriteGroup]:
        is_new = cues != self._due or view != self._view
        if is_new:
            due = [cue for cue in cues if isinstance(cue, AssEvent)]
            events = _within(due, (len(event.fields) for event in due), _MOST_CHARACTERS)
            size = (view.video.width, view.video.height)
            events = self._cost.within_budget(events, size, view.scale, _MOST_PIXELS)
            self._load(self._noting_loss(due, events), time)
            self._due, self._view = cues, view
            self._script.configure(view.video.width, view.video.height, view.scale)
        runs, changed = self._script.render(time)
        if changed or is_new:
            self._problems.not_drawn(self._script.take_missing_fonts())
            room = _MOST_SCREENS * view.video.width * view.video.height
            runs = self._noting_loss(runs, _within(runs, (run.coverage.size for run in runs), room))
            sprites = sprites_of(runs, -view.video.x, -view.video.y)
            self._blocks = _bands(sprites, round(view.video.height * LINE_HEIGHT * view.scale))
        return self._blocks

    def _noting_loss(self, wanted: list[_Item], kept: list[_Item]) -> list[_Item]:
        if len(kept) < len(wanted):
            self._problems.not_drawn(["events past the size limit"])
        return kept

    def _load(self, events: list[AssEvent], time: int) -> None:
        """Give libass the new events. Those it has stay loaded, so that they keep their places."""
        gone = self._loaded.difference(events)
        # An event that is still due but no longer within the limits must be unloaded.
        if (
            gone == self._loaded
            or len(gone) > _MOST_ENDED
            or any(e.start <= time < e.end for e in gone)
        ):
            self._script.clear_events()
            self._loaded.clear()
        for event in events:
            if event not in self._loaded:
                self._script.add_event(event.fields, event.start, event.end)
                self._loaded.add(event)
        self.is_animated = any(_ANIMATION.search(event.fields) for event in events)


def _within(items: list[_Item], sizes: Iterable[int], room: int) -> list[_Item]:
    return items[: bisect_right(list(accumulate(sizes)), room)]


def _bands(sprites: Sequence[Sprite], gap: int) -> list[SpriteGroup]:
    """Group the sprites that are less than `gap` apart vertically, keeping their drawing order."""
    bands: list[list[int]] = []
    bottom = 0
    for index in sorted(range(len(sprites)), key=lambda i: sprites[i].y):
        if not bands or sprites[index].y > bottom + gap:
            bands.append([])
        bands[-1].append(index)
        bottom = max(bottom, sprites[index].rect.bottom)
    members = (tuple(sprites[index] for index in sorted(band)) for band in bands)
    return [SpriteGroup(bounds(sprite.rect for sprite in band), band) for band in members]
