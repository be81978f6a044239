"""What every caption format is read into. Times are whole milliseconds."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from typing import NamedTuple, Protocol

from player.model.drawlist import WHITE, Colour

FOREVER = 1 << 60
LINE_HEIGHT = 48 / 720  # of ordinary captions, as a share of the picture's height
MOST_AT_ONCE = 32
LONGEST_CUE = 1000  # characters shown
LONGEST_MARKUP = 64 << 10  # bytes read of one cue


class Look(NamedTuple):
    bold: bool = False
    italic: bool = False
    underline: bool = False
    strike: bool = False
    mono: bool = False
    size: float = 1.0  # times LINE_HEIGHT
    colour: Colour = WHITE
    background: Colour | None = None


class Span(NamedTuple):
    text: str
    look: Look


class Place(NamedTuple):
    """Where a cue goes, in shares of the picture. The default is the bottom of the window."""

    left: float = 0.0  # the text wraps between these two
    right: float = 1.0
    align: float = 0.5  # 0 left, 0.5 centre, 1 right
    y: float | None = None
    anchor: float = 1.0  # the part of the text that is at `y`: 0 top, 0.5 middle, 1 bottom
    line: int | None = None  # in place of `y`: from 0 at the top, or from -1 at the bottom
    sized_to_picture: bool = False  # rather than to the window
    is_grid: bool = False  # rows of fixed cells, which never wrap


class Cue(NamedTuple):
    spans: tuple[Span, ...]
    place: Place

    @property
    def text(self) -> str:
        return "".join(span.text for span in self.spans)


class Event(NamedTuple):
    """An ASS event, which libass interprets itself."""

    start: int
    end: int
    fields: str  # as Matroska stores them
    header: str  # of its script


class Moment(NamedTuple):
    """What shows at some time, and an interval around that time in which it stays the same."""

    cues: tuple[Cue | Event, ...]
    start: int
    end: int


class Timeline(Protocol):
    def at(self, time: int) -> Moment: ...


def make_cues(spans: Iterable[Span], place: Place) -> tuple[Cue, ...]:
    """One cue of a bounded length, or none if there is nothing to read."""
    kept: list[Span] = []
    room = LONGEST_CUE
    for text, look in spans:
        if kept and kept[-1].look == look:
            kept[-1] = Span(kept[-1].text + text[:room], look)
        elif text:
            kept.append(Span(text[:room], look))
        room -= len(text)
        if room <= 0:
            break
    # libass picks a font for each code point, which could part an accent from its letter.
    cue = Cue(tuple(Span(unicodedata.normalize("NFC", text), look) for text, look in kept), place)
    return (cue,) if cue.text.strip() else ()
