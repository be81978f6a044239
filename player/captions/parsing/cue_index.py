"""Indexes the times of a file's cues without parsing their text, so that long files open quickly.

Times in the usual notation are read in bulk with numpy. Only the others are parsed in Python.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from player.captions.cues import FOREVER
from player.captions.parsing.problems import Problems

MOST_CUES = 200_000
_CHUNK = 128 << 10
_PADDING = bytes(64)
_UNITS = {"h": 3_600_000, "m": 60_000, "s": 1000, "c": 10, "f": 1}

CLOCK = rb"(?:(\d{1,4}) ?: ?)?(\d{1,3}) ?: ?(\d{1,3})(?: ?[,.:;] ?(\d{1,9}))?(?![\d:])"

Integers = NDArray[np.int64]


def milliseconds(hours: bytes | None, minutes: bytes, seconds: bytes, part: bytes | None) -> int:
    """Convert the groups that `CLOCK` matches."""
    whole = (int(hours or 0) * 60 + int(minutes)) * 60 + int(seconds)
    return whole * 1000 + int((part or b"").ljust(3, b"0")[:3])


class LineBlock(NamedTuple):
    """A run of whole lines from a file, as an array."""

    offset: int
    bytes: NDArray[np.uint8]  # whole lines, then padding
    lines: Integers  # the position in `bytes` at which each line starts


def chunks(data: bytes) -> Iterator[LineBlock]:
    offset = 0
    while offset < len(data):
        end = data.find(b"\n", offset + _CHUNK) + 1 or len(data)
        part = np.frombuffer(data[offset : min(end, offset + 2 * _CHUNK)] + _PADDING, np.uint8)
        yield LineBlock(offset, part, np.append(0, np.flatnonzero(part == ord("\n")) + 1))
        offset = end


class Template:
    """Reads a start and an end time in one fixed notation, at many positions at once.

    In a notation such as `mm:ss.fff-MM:SS.FFF`, lower-case letters are the digits of the start and
    capitals those of the end. A dot also matches a comma.
    """

    def __init__(self, spelling: str) -> None:
        self._weights = np.zeros((len(spelling) + 1, 2), np.int64)
        for run in re.finditer(r"([a-zA-Z])\1*", spelling):
            places = 10 ** np.arange(len(run[0]))[::-1]
            column = int(run[1].isupper())
            self._weights[run.start() : run.end(), column] = places * _UNITS[run[1].lower()]
        # For each column: the lowest byte that matches, and how much higher a byte may be.
        ranges = [("0", 9) if c.isalpha() else (",", 2) if c == "." else (c, 0) for c in spelling]
        self._least = np.array([ord(least) for least, _ in ranges] + [0], np.uint8)
        self._reach = np.array([reach for _, reach in ranges] + [ord("/")], np.uint8)

    def read(self, chunk: LineBlock, positions: Integers) -> tuple[NDArray[np.bool_], Integers]:
        """Return which positions match the notation, and the start and end read at each."""
        digits = sliding_window_view(chunk.bytes, len(self._least))[positions] - self._least
        return np.asarray((digits <= self._reach).all(axis=1)), digits @ self._weights


class CueIndex:
    """Records where each cue is in a file, and when it starts and ends."""

    def __init__(self, data: bytes, parts: Iterable[Integers], problems: Problems) -> None:
        """`parts` has rows of offset, start and end. A negative end marks unreadable times."""
        self._problems = problems
        tables, count = [np.empty((0, 3), np.int64)], 0
        for part in parts:
            tables.append(part)
            count += len(part)
            if count > MOST_CUES:
                raise problems.refusal(f"it has more than {MOST_CUES:,} cues; split the file")
        self.offsets, self.starts, self.ends = np.concatenate(tables).T
        for row in np.flatnonzero(self.ends < self.starts)[:10]:
            reason = (
                "its times cannot be read" if self.ends[row] < 0 else "it ends before it starts"
            )
            problems.skip_line(data, int(self.offsets[row]), reason)
        shown = self.ends > self.starts
        self.first = int(self.starts.min(where=shown, initial=FOREVER))
        self.last = int(self.ends.max(where=shown, initial=0))

    def due(self, time: int, most: int) -> tuple[list[int], int, int]:
        """Return the rows due at `time`, earliest first, and when that set begins and ends."""
        begun, ended = self.starts <= time, self.ends <= time
        rows = np.flatnonzero(begun & ~ended)
        if len(rows) > most:
            self._problems.not_drawn([f"more than {most} cues at once"])
        rows = rows[np.argsort(self.starts[rows], kind="stable")][-most:]
        edges = ((self.starts, begun), (self.ends, ended))
        before = max(int(times.max(where=past, initial=-FOREVER)) for times, past in edges)
        after = min(int(times.min(where=~past, initial=FOREVER)) for times, past in edges)
        return rows.tolist(), before, after


def line_at(data: bytes, offset: int, longest: int) -> bytes:
    end = data.find(b"\n", offset, offset + longest)
    return data[offset : offset + longest if end < 0 else end]
