"""ASS and SSA files. libass is given the header, and then each event only while it is due."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from player.captions.cues import CUT_MARKUP, LINE_HEIGHT, LONGEST_MARKUP, ActiveCues, AssEvent
from player.captions.parsing.ass_resolution import play_resolution, resolutions
from player.captions.parsing.cue_index import (
    CLOCK,
    CueIndex,
    Integers,
    Template,
    chunks,
    line_at,
    milliseconds,
)
from player.captions.parsing.problems import Problems

MOST_EVENTS_AT_ONCE = 512
_MOST_STYLES = 4096
_FIELDS = ("layer", "style", "name", "marginl", "marginr", "marginv", "effect", "text")
_USUAL_FORMAT = "Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text"
_USUAL_STYLE = (
    "Fontname,Fontsize,PrimaryColour,SecondaryColour,OutlineColour,BackColour,Bold,Italic,"
    "Underline,StrikeOut,ScaleX,ScaleY,Spacing,Angle,BorderStyle,Outline,Shadow,Alignment,"
    "MarginL,MarginR,MarginV,Encoding"
)
_SECTIONS = ("[script info]", "[v4 styles]", "[v4+ styles]", "[events]", "[fonts]")
_TEMPLATE = Template(",h:mm:ss.cc,H:MM:SS.CC")
_DIALOGUE = re.compile(rb"[ \t]*dialogue[ \t]*:", re.IGNORECASE)
_CLOCK = re.compile(CLOCK)
_EVENTS = re.compile(rb"\[events\]", re.IGNORECASE)
_FORMAT = re.compile(rb"^[ \t]*format[ \t]*:(.{0,500})", re.IGNORECASE | re.MULTILINE)
_LATER_SECTION = re.compile(rb"\n\[(?:Fonts|V4\+? Styles)\]")
_KEYWORD = re.compile(r"(format|style)[ \t]*:", re.IGNORECASE)


class AssFile:
    """Indexes the times of a script's events, and reads an event when it is due."""

    def __init__(self, data: bytes, problems: Problems) -> None:
        self._data, self._problems = data, problems
        events = _EVENTS.search(data)
        if not events:
            raise problems.refusal("the script has no [Events] section; check that it is complete")
        declared = _FORMAT.search(data[events.end() : events.end() + 4096].split(b"\n[")[0])
        self._columns = _names(declared[1].decode(errors="replace") if declared else _USUAL_FORMAT)
        self._columns[-1] = "text"  # only the last column may hold commas, so it is the text
        if not {"start", "end"} <= set(self._columns):
            raise problems.refusal(
                "the Format line of [Events] must name Start and End before Text; correct it"
            )
        self.index = CueIndex(data, self._find_times(), problems)
        later = _LATER_SECTION.search(data, events.end())
        header = data[: events.start()]
        if later:
            header += data[later.start() :]
        self._header, self._not_drawn = script_header(header)

    def at(self, time: int) -> ActiveCues:
        rows, start, end = self.index.due(time, MOST_EVENTS_AT_ONCE)
        return ActiveCues(tuple(map(self._event, rows)), start, end)

    def _event(self, row: int) -> AssEvent:
        offset = int(self.index.offsets[row])
        if len(line_at(self._data, offset, LONGEST_MARKUP + 1)) > LONGEST_MARKUP:
            self._problems.not_drawn([CUT_MARKUP])
        self._problems.not_drawn(self._not_drawn)
        values = self._values(offset)
        fields = b",".join(values.get(name, b"").strip() for name in _FIELDS)
        start, end = int(self.index.starts[row]), int(self.index.ends[row])
        return AssEvent(start, end, f"{row},{fields.decode(errors='replace')}", self._header)

    def _values(self, offset: int) -> dict[str, bytes]:
        line = line_at(self._data, offset, LONGEST_MARKUP).partition(b":")[2]
        return dict(zip(self._columns, line.split(b",", len(self._columns) - 1), strict=False))

    def _find_times(self) -> Iterator[Integers]:
        column = self._columns.index("start")
        in_usual_order = column > 0 and self._columns[column + 1] == "end"
        for chunk in chunks(self._data):
            part, lines = chunk.bytes, chunk.lines
            line_ends = np.append(lines[1:], len(part))
            usual = np.ones(len(lines), np.bool_)
            for place, letter in enumerate(b"Dialogue:"):
                usual &= part[lines + place] == letter
            commas = np.flatnonzero(part == ord(","))
            first_comma = np.searchsorted(commas, lines)
            usual &= np.searchsorted(commas, line_ends) - first_comma >= len(self._columns) - 1
            rows = np.flatnonzero(usual & in_usual_order)
            matched, times = _TEMPLATE.read(chunk, commas[first_comma[rows] + column - 1])
            read = rows[matched]

            odd = np.isin(part[lines], list(b"Dd \t"))
            odd[read] = False
            offsets = (lines[odd] + chunk.offset).tolist()
            slow = [self._times(at) for at in offsets if _DIALOGUE.match(self._data, at)]
            quick = np.column_stack([lines[read] + chunk.offset, times[matched]])
            table = np.concatenate([quick, np.array(slow, np.int64).reshape(-1, 3)])
            yield table[np.argsort(table[:, 0])]

    def _times(self, offset: int) -> tuple[int, int, int]:
        values = self._values(offset)
        start, end = (_CLOCK.fullmatch(values.get(name, b"").strip()) for name in ("start", "end"))
        if not (start and end and "text" in values):
            return offset, 0, -1
        return offset, milliseconds(*start.groups()), milliseconds(*end.groups())


def script_header(header: bytes) -> tuple[str, list[str]]:
    """Return a header for libass, and the names of anything that was cut from it.

    The player's default style fills in whatever the script's styles leave out. The header ends by
    declaring the event format that Matroska uses.
    """
    text = header.decode(errors="replace").replace("\ufeff", "")
    size = play_resolution(text)[1] * LINE_HEIGHT
    defaults = {
        "fontname": "sans-serif",
        "fontsize": f"{size:.2f}",
        "primarycolour": "&H00FFFFFF",
        "borderstyle": "1",
        "outline": f"{size / 20:.2f}",
        "alignment": "2",
        **dict.fromkeys(("marginl", "marginr", "marginv"), f"{size / 2:.0f}"),
    }
    # Among styles of the same name the last one wins, so the script's Default replaces ours.
    lines = ["[V4+ Styles]", "Format: Name," + ",".join(defaults)]
    lines += ["Style: Default," + ",".join(defaults.values())]
    lines += ["Format: Name," + _USUAL_STYLE, "[Script Info]"]
    section, missing, styles = "", [], 0
    for line in map(str.strip, text.split("\n")):
        if line.lower() in _SECTIONS:
            section = line.lower()
        keyword = _KEYWORD.match(line) if section.endswith("styles]") else None
        if keyword and keyword[1].lower() == "format":
            given = _names(line[keyword.end() :])
            missing = [name for name in defaults if name not in given]
            line = "Format: " + ",".join(missing + given)
        elif keyword:
            styles += 1
            values = [*(defaults[name] for name in missing), line[keyword.end() :].strip()]
            line = "Style: " + ",".join(values) if styles <= _MOST_STYLES else ""
        if section != "[events]":
            lines.append(line)
    # The resolutions are repeated last, so that libass uses the same ones as `AssCost`.
    lines += ["[Script Info]", *(f"{name}: {value}" for name, value in resolutions(text).items())]
    cut = [f"more than {_MOST_STYLES:,} styles"] if styles > _MOST_STYLES else []
    return "\n".join([*lines, "[Events]", f"Format: {_USUAL_FORMAT}", ""]), cut


def _names(declaration: str) -> list[str]:
    return [name.strip().lower().replace("actor", "name") for name in declaration.split(",")]
