"""The cue model that every caption format is read into. Times are whole milliseconds."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from typing import NamedTuple, Protocol

from player.model.drawlist import WHITE, Colour, Rect

FOREVER = 1 << 60
LINE_HEIGHT = 48 / 720  # of an ordinary caption, as a fraction of the picture's height
MOST_AT_ONCE = 32
LONGEST_CUE = 1000  # the most characters that one cue shows
LONGEST_MARKUP = 64 << 10  # the most bytes that are read for one cue
CUT_MARKUP = f"markup past {LONGEST_MARKUP >> 10} KiB in a cue"
RUBY = "ruby above or below its base"


class TextStyle(NamedTuple):
    bold: bool = False
    italic: bool = False
    underline: bool = False
    strike: bool = False
    mono: bool = False
    size: float = 1.0  # a multiple of LINE_HEIGHT
    colour: Colour = WHITE
    background: Colour | None = None
    outline: Colour | None = None  # by default, text with no background gets one that contrasts


class TextRun(NamedTuple):
    text: str
    style: TextStyle


class CuePosition(NamedTuple):
    """Says where a cue goes. By default, that is the bottom centre of the window.

    Positions are fractions of the picture's width and height.
    """

    left: float = 0.0  # the text wraps between `left` and `right`
    right: float = 1.0
    align: float = 0.5  # 0 left, 0.5 centre, 1 right
    y: float | None = None
    anchor: float = 1.0  # the part of the text that is at `y`: 0 top, 0.5 middle, 1 bottom
    line: int | None = None  # replaces `y`; line 0 is at the top, and line -1 at the bottom
    sized_to_picture: bool = False  # if false, the text's size follows the window's
    wraps: bool = True
    row_align: float | None = None  # aligns the rows within the cue, if not as `align` does
    # If this is set, positions refer to the picture's largest area with this aspect ratio.
    root_aspect: float = 0.0
    x_on_4_3: float | None = None  # replaces `left` and `right` on a picture narrower than 3:2


class Area(NamedTuple):
    """A rectangle, in fractions of the picture's width and height."""

    left: float
    top: float
    width: float
    height: float

    def within(self, whole: Rect) -> Rect:
        x, y = whole.x + round(whole.width * self.left), whole.y + round(whole.height * self.top)
        width, height = round(whole.width * self.width), round(whole.height * self.height)
        return Rect(x, y, max(width, 1), max(height, 1))


class Cue(NamedTuple):
    """A block of styled text, and where to draw it."""

    runs: tuple[TextRun, ...]
    place: CuePosition
    not_drawn: frozenset[str] = frozenset()  # the unsupported features it uses, for a notice
    region_background: tuple[Area, Colour] | None = None
    fill: Colour | None = None  # fills the rectangle around all its lines

    @property
    def text(self) -> str:
        return "".join(run.text for run in self.runs)


class ImageCue(NamedTuple):
    """A caption that comes as a PNG image, as in IMSC's image profile."""

    png: bytes
    area: Area
    keeps_aspect: bool  # if false, the image is stretched to fill the area
    root_aspect: float = 0.0

    @property
    def size(self) -> tuple[int, int]:
        return int.from_bytes(self.png[16:20]), int.from_bytes(self.png[20:24])


class AssEvent(NamedTuple):
    """An ASS event, which libass interprets itself."""

    start: int
    end: int
    fields: str  # the event's line without its times, as Matroska stores it
    header: str  # the header of the event's script


AnyCue = Cue | ImageCue | AssEvent


class ActiveCues(NamedTuple):
    """The cues that show at some time. They stay the same from `start` until `end`."""

    cues: tuple[AnyCue, ...]
    start: int
    end: int


class CueTimeline(Protocol):
    """A caption track in any format. It can be asked for any time, in any order."""

    def at(self, time: int) -> ActiveCues: ...


def clip_milliseconds(clip: tuple[float, float] | None) -> tuple[int, int]:
    """Convert a `TextSample.clip` to milliseconds. With no clip, the span is unbounded."""
    start, end = (round(min(max(t * 1000, -FOREVER), FOREVER)) for t in clip or (-FOREVER, FOREVER))
    return start, end


def make_cues(
    runs: Iterable[TextRun], place: CuePosition, not_drawn: Iterable[str] = ()
) -> tuple[Cue, ...]:
    """Return one cue of at most `LONGEST_CUE` characters, or none if the text is blank."""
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
    # libass picks a font for each code point, which could separate an accent from its letter.
    composed = (TextRun(unicodedata.normalize("NFC", text), style) for text, style in kept)
    cue = Cue(tuple(composed), place, frozenset(not_drawn))
    return (cue,) if cue.text.strip() else ()
