"""WebVTT: files and segments, cue settings, and the boxes in which MP4 stores cues."""

from __future__ import annotations

import re
import unicodedata
from bisect import bisect_left, bisect_right
from collections.abc import Iterator

from player.captions.cues import LONGEST_MARKUP, RUBY, Cue, CuePosition, make_cues
from player.captions.formats.subrip import SubRipFile
from player.captions.parsing.css import StyleSheet
from player.captions.parsing.markup import webvtt_runs
from player.captions.parsing.mp4_boxes import boxes
from player.captions.parsing.problems import Problems

_OTHER_BLOCK = re.compile(rb"\n[ \t]*\n[ \t]*(?:NOTE\b|(?:STYLE|REGION)[ \t]*$)", re.MULTILINE)
# The WEBVTT line of a file that was appended to another. To differ from a cue's text, it must
# follow a blank line, be the only word on its line, or have a header or a blank line below it.
_SIGNATURE = re.compile(
    rb"WEBVTT(?:(?<=\n\n.{6})(?!\S)|(?<=\n.{6})(?=[ \t]*$|[ \t].*\n(?:\n|[\w-]+[:=])))",
    re.MULTILINE,
)
_STYLE_BLOCK = re.compile(r"^[ \t]*STYLE[ \t]*\n+((?:.*\S.*\n?)+)", re.MULTILINE)
_NOT_DRAWN = {"vertical:": "vertical text", "region:": "regions"}
_TAGS_NOT_DRAWN = {r"<\d+:\d\d[:.]": "timing within a cue", r"<rt\b": RUBY}
_PERCENTAGE = re.compile(r"(\d{1,3}(?:\.\d{1,20})?)%")
_SIDES = {"left": 0.0, "line-left": 0.0, "center": 0.5, "middle": 0.5}
_SIDES |= {"right": 1.0, "line-right": 1.0, "start": 0.0, "end": 1.0}


class WebVttFile(SubRipFile):
    """Reads a WebVTT document, or several that were joined into one file."""

    def __init__(self, data: bytes, problems: Problems) -> None:
        super().__init__(data, problems)
        # Where each of several joined files starts. A header with no cues of its own, such as one
        # from an EXT-X-MAP, counts as the start of the file that follows it.
        self._parts = [0]
        offsets = self.index.offsets
        for signature in _SIGNATURE.finditer(self._data):
            if bisect_left(offsets, signature.start()) > bisect_left(offsets, self._parts[-1]):
                self._parts.append(signature.start())
        self._sheet: tuple[int, StyleSheet] | None = None

    def _sheet_at(self, offset: int) -> StyleSheet:
        """Return the styles at `offset`. Each of several joined files has its own."""
        start, offsets = self._parts[bisect_right(self._parts, offset) - 1], self.index.offsets
        if not self._sheet or self._sheet[0] != start:
            first_cue = offsets[bisect_left(offsets, start)]
            self._sheet = start, style_sheet(_SIGNATURE.sub(b"\n", self._data[start:first_cue]))
        return self._sheet[1]

    def _cues(self, row: int) -> tuple[Cue, ...]:
        offset = int(self.index.offsets[row])
        above = self._data[max(offset - 200, 0) : offset].removesuffix(b"\n").rpartition(b"\n")[2]
        text, cue_id = (part.decode(errors="replace").strip() for part in (self._text(row), above))
        return webvtt_cues(text, self._settings(row), cue_id, self._sheet_at(offset))

    def _is_label(self, line: bytes, after_blank: bool) -> bool:
        return after_blank

    def _without_comments(self, block: bytes) -> bytes:
        second_line = block.find(b"\n") + 2  # the cue's first line of text is never a signature
        if joined := _SIGNATURE.search(block + b"\n\n", second_line):
            block = block[: joined.start()]
        return _OTHER_BLOCK.split(block, maxsplit=1)[0]


def style_sheet(header: bytes) -> StyleSheet:
    text = header[:LONGEST_MARKUP].decode(errors="replace").replace("\r\n", "\n")
    text = "\n".join(line.strip() for line in text.split("\n"))
    return StyleSheet("\n".join(_STYLE_BLOCK.findall(text)))


def webvtt_cues(text: str, settings: str, cue_id: str, sheet: StyleSheet) -> tuple[Cue, ...]:
    not_drawn = sheet.not_drawn | {name for word, name in _NOT_DRAWN.items() if word in settings}
    not_drawn |= {name for tag, name in _TAGS_NOT_DRAWN.items() if re.search(tag, text)}
    cues = make_cues(webvtt_runs(text, cue_id, sheet), CuePosition(), not_drawn)
    return tuple(cue._replace(place=_place(settings, cue.text)) for cue in cues)


def boxed_cues(sample: bytes, sheet: StyleSheet) -> Iterator[Cue]:
    """Yield the cues of one ISO 14496-30 sample."""
    for kind, content in boxes(sample):
        if kind == b"vttc":
            parts = {name: value.decode(errors="replace") for name, value in boxes(content)}
            text, settings, cue_id = (parts.get(name, "") for name in (b"payl", b"sttg", b"iden"))
            yield from webvtt_cues(text.partition("\0")[0], settings, cue_id, sheet)


def _place(settings: str, text: str) -> CuePosition:
    """Compute the cue's box as section 7.2 of WebVTT does. Invalid settings are ignored."""
    values = dict(word.partition(":")[::2] for word in settings.lower().split())
    align = _SIDES.get(values.get("align", ""), 0.5)
    if values.get("align") in ("start", "end") and _is_right_to_left(text):
        align = 1 - align

    position_text, _, side_name = values.get("position", "").partition(",")
    position, side = _share(position_text), _SIDES.get(side_name, align)
    if position is None:
        position = side = align
    size = min(
        _share(values.get("size", "")) or 1.0,
        position / side if side else 1.0,
        (1 - position) / (1 - side) if side < 1 else 1.0,
    )
    left = position - size * side
    place = CuePosition(left, left + size, align)

    line, _, anchor_name = values.get("line", "").partition(",")
    if (y := _share(line)) is not None:
        return place._replace(y=y, anchor=_SIDES.get(anchor_name, 0.0))
    if re.fullmatch(r"-?\d{1,6}(\.\d+)?", line):
        return place._replace(line=round(float(line)), anchor=float(line.startswith("-")))
    return place


def _share(text: str) -> float | None:
    match = _PERCENTAGE.fullmatch(text)
    return float(match[1]) / 100 if match and float(match[1]) <= 100 else None


def _is_right_to_left(text: str) -> bool:
    strong = (kind for kind in map(unicodedata.bidirectional, text) if kind in ("L", "R", "AL"))
    return next(strong, "L") != "L"
