"""SRT files, in which each cue is a line of times and then its text. WebVTT extends this reader."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from player.captions.cues import LONGEST_MARKUP, MOST_AT_ONCE, ActiveCues, Cue
from player.captions.parsing.cue_index import (
    CLOCK,
    CueIndex,
    Integers,
    Template,
    chunks,
    line_at,
    milliseconds,
)
from player.captions.parsing.markup import subrip_cues
from player.captions.parsing.problems import Problems

_TEMPLATES = (Template("hh:mm:ss.fff --> HH:MM:SS.FFF"), Template("mm:ss.fff --> MM:SS.FFF"))
_SPACE = rb"(?:\s|\xc2\xa0)*"
_ARROW = rb"(?:(?:-|\xe2\x80[\x93\x94]){1,3} ?>|\xe2\x86\x92)"  # word processors "correct" it
_TIMES = re.compile(rb"(?:\d+\s)??" + _SPACE + CLOCK + _SPACE + _ARROW + _SPACE + CLOCK + rb"(.*)")
_MEANT_AS_TIMES = re.compile(
    rb"\d:\w\w.*-->|-->\s*\d+:\d|^\s*\d+:\d\d:\d\d[,.]\d{3}\b(?! *[A-Za-z])"
)
_LONGEST_TIMES = 500
_NUMBER = re.compile(rb"\s*\d+\.?\s*")
_NUMBERED_BLOCK = re.compile(rb"\n[ \t]*\n[ \t]*\d+[ \t]*\n(?=[ \t]*\S)")
_ADJACENT_LINES = re.compile(rb"\S[ \t]*\n[ \t]*\S")


class SubRipFile:
    """Indexes the times of a file's cues, and parses a cue when it is due."""

    def __init__(self, data: bytes, problems: Problems) -> None:
        if not _ADJACENT_LINES.search(re.sub(rb"[ \t]+", b"", data[:4096])):
            data = data.replace(b"\n\n", b"\n")  # its line ends were converted twice
        self._data, self._problems = data, problems
        self.index = CueIndex(data, _find_times(data), problems)

    def at(self, time: int) -> ActiveCues:
        rows, start, end = self.index.due(time, MOST_AT_ONCE)
        return ActiveCues(tuple(cue for row in rows for cue in self._cues(row)), start, end)

    def _cues(self, row: int) -> tuple[Cue, ...]:
        return subrip_cues(self._text(row).decode(errors="replace"))

    def _settings(self, row: int) -> str:
        match = _TIMES.match(line_at(self._data, int(self.index.offsets[row]), _LONGEST_TIMES))
        return match[9].decode(errors="replace") if match else ""

    def _text(self, row: int) -> bytes:
        """Return the text between this cue's line of times and the next cue."""
        offsets = self.index.offsets
        start = int(offsets[row])
        is_last = row + 1 == len(offsets)
        end = len(self._data) if is_last else int(offsets[row + 1])
        block = self._data[start : min(end, start + LONGEST_MARKUP)]
        lines = block.removesuffix(b"\n").split(b"\n")
        if not is_last and len(lines) > 1 and self._is_label(lines[-1], not lines[-2].strip()):
            lines.pop()
        block = self._without_comments(b"\n".join(lines).rstrip())
        if orphan := _NUMBERED_BLOCK.search(block):
            self._problems.skip_line(self._data, start + orphan.end(), "it has no line of times")
            block = block[: orphan.start()]
        *text, last = block.split(b"\n")[1:] or [b""]
        # A number after a blank line is the next cue's, even if its times do not follow at once.
        stray = any(map(bytes.strip, text)) and not text[-1].strip() and _NUMBER.fullmatch(last)
        return b"\n".join(text if stray else [*text, last])

    def _is_label(self, line: bytes, after_blank: bool) -> bool:
        """Whether the line just above a cue's times is that cue's number or identifier."""
        return bool(_NUMBER.fullmatch(line))

    def _without_comments(self, block: bytes) -> bytes:
        return block


def _find_times(data: bytes) -> Iterator[Integers]:
    for chunk in chunks(data):
        part, lines = chunk.bytes, chunk.lines
        arrows = np.flatnonzero((part[1:] == ord(">")) & (part[:-1] == ord("-")))
        colon = (part[lines + 1] == ord(":")) | (part[lines + 2] == ord(":"))
        likely = colon & (part[lines] - np.uint8(ord("0")) <= 9)
        likely[np.searchsorted(lines, arrows, side="right") - 1] = True
        positions = lines[likely]

        table = np.full((len(positions), 3), -1, np.int64)
        table[:, 0] = positions + chunk.offset
        odd = np.arange(len(positions))
        for template in _TEMPLATES:
            matched, times = template.read(chunk, positions[odd])
            table[odd[matched], 1:] = times[matched]
            odd = odd[~matched]
        text_rows = []
        for row in odd.tolist():
            line = line_at(data, int(table[row, 0]), _LONGEST_TIMES)
            if match := _TIMES.match(line):
                groups = match.groups()
                table[row, 1:] = milliseconds(*groups[:4]), milliseconds(*groups[4:8])
            elif _MEANT_AS_TIMES.search(line):
                table[row, 1] = 0
            else:
                text_rows.append(row)
        yield np.delete(table, text_rows, axis=0)
