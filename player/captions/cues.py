"""What every caption format is read into. Times are whole milliseconds."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from typing import NamedTuple, Protocol

from player.model.drawlist import WHITE, Colour, Rect

FOREVER = 1 << 60
LINE_HEIGHT = 48 / 720  # of ordinary captions, as a share of the picture's height
MOST_AT_ONCE = 32
LONGEST_CUE = 1000  # characters shown
LONGEST_MARKUP = 64 << 10  # bytes read of one cue
CUT_MARKUP = f"markup past {LONGEST_MARKUP >> 10} KiB in a cue"
RUBY = "ruby above or below its base"


class TextStyle(NamedTuple):
    bold: bool = False
    italic: bool = False
    underline: bool = False
    strike: bool = False
    mono: bool = False
    size: float = 1.0  # times LINE_HEIGHT
    colour: Colour = WHITE
    background: Colour | None = None
    outline: Colour | None = None  # by default, text with no background gets one that contrasts


class TextRun(NamedTuple):
    text: str
    style: TextStyle


class CuePosition(NamedTuple):
    """Where a cue goes, in shares of the picture. The default is the bottom of the window."""

    left: float = 0.0  # the text wraps between these two
    right: float = 1.0
    align: float = 0.5  # 0 left, 0.5 centre, 1 right
    y: float | None = None
    anchor: float = 1.0  # the part of the text that is at `y`: 0 top, 0.5 middle, 1 bottom
    line: int | None = None  # in place of `y`: from 0 at the top, or from -1 at the bottom
    sized_to_picture: bool = False  # rather than to the window
    wraps: bool = True
    row_align: float | None = None  # of the rows among themselves, if not as `align`
    root_aspect: float = 0.0  # if set, shares are of the largest area of this shape in the picture
    x_on_4_3: float | None = None  # replaces `left` and `right` on a picture narrower than 3:2


class Area(NamedTuple):
    left: float
    top: float
    width: float
    height: float

    def within(self, whole: Rect) -> Rect:
        x, y = whole.x + round(whole.width * self.left), whole.y + round(whole.height * self.top)
        width, height = round(whole.width * self.width), round(whole.height * self.height)
        return Rect(x, y, max(width, 1), max(height, 1))


class Cue(NamedTuple):
    runs: tuple[TextRun, ...]
    place: CuePosition
    not_drawn: frozenset[str] = frozenset()  # what else it asks for, in words for the user
    region_background: tuple[Area, Colour] | None = None
    fill: Colour | None = None  # of the rectangle around all its lines

    @property
    def text(self) -> str:
        return "".join(run.text for run in self.runs)


class ImageCue(NamedTuple):
    """A caption that was drawn in advance. It is placed in shares, as a cue is."""

    png: bytes
    area: Area
    keeps_aspect: bool  # rather than filling the area
    root_aspect: float = 0.0

    @property
    def size(self) -> tuple[int, int]:
        return int.from_bytes(self.png[16:20]), int.from_bytes(self.png[20:24])


class AssEvent(NamedTuple):
    """An ASS event, which libass interprets itself."""

    start: int
    end: int
    fields: str  # as Matroska stores them
    header: str  # of its script


AnyCue = Cue | ImageCue | AssEvent


class ActiveCues(NamedTuple):
    """What shows at some time, and an interval around that time in which it stays the same."""

    cues: tuple[AnyCue, ...]
    start: int
    end: int


class CueTimeline(Protocol):
    def at(self, time: int) -> ActiveCues: ...


def clip_milliseconds(clip: tuple[float, float] | None) -> tuple[int, int]:
    """Convert a `TextSample.clip`."""
    start, end = (round(min(max(t * 1000, -FOREVER), FOREVER)) for t in clip or (-FOREVER, FOREVER))
    return start, end


def make_cues(
    runs: Iterable[TextRun], place: CuePosition, not_drawn: Iterable[str] = ()
) -> tuple[Cue, ...]:
    """One cue of a bounded length, or none if there is nothing to read."""
    kept: list[TextRun] = []
    room = LONGEST_CUE
    for text, style in runs:
        if kept and kept[-1].style == style:
            kept[-1] = TextRun(kept[-1].text + text[:room], style)
        elif text:
            kept.append(TextRun(text[:room], style))
        room -= len(text)
        if room < 0:
            not_drawn = [*not_drawn, f"text past {LONGEST_CUE:,} characters in a cue"]
            break
    # libass picks a font for each code point, which could part an accent from its letter.
    composed = (TextRun(unicodedata.normalize("NFC", text), style) for text, style in kept)
    cue = Cue(tuple(composed), place, frozenset(not_drawn))
    return (cue,) if cue.text.strip() else ()
