"""Scenarist SCC files. Each line has a 29.97 Hz timecode, then one CEA-608 pair for each frame."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterator

from player.captions.cues import FOREVER, ActiveCues
from player.captions.formats.cea608 import Cea608Decoder, FieldDemuxer, is_text
from player.captions.parsing.problems import Problems

_SIGNATURE = re.compile(rb"\s*Scenarist_SCC.*", re.IGNORECASE)
_TIMECODE = rb"[ \t]*(\d{1,2}):(\d\d):(\d\d)([:;.,])(\d\d)[ \t]"
_TIMED_LINE = re.compile(rb"^" + _TIMECODE, re.MULTILINE)
_LINE = re.compile(rb"^(?:" + _TIMECODE + rb")?(.+)", re.MULTILINE)
_FRAME = 1001 / 30  # milliseconds
_REPLAY_BYTES = 8 << 10  # decoded before a seek's target; far more than fills the display
_LARGEST_FILE = 4 << 20
_LONGEST_LINE = 64 << 10
_JUMP = 10_000  # milliseconds; a longer step forward counts as a seek


class SccFile:
    """Decodes the file as time passes.

    After a seek it finds the place by bisection, and decodes the lines before it to rebuild the
    display.
    """

    _since: int  # when the last pair was taken
    _next: tuple[int, int, int, int] | None

    def __init__(self, data: bytes, problems: Problems) -> None:
        self._data, self._problems = data, problems
        if len(data) > _LARGEST_FILE:
            raise problems.refusal("it is over the limit of 4 MiB for SCC; split the file")
        first = _TIMED_LINE.search(data)
        if not first:
            raise problems.refusal("it has no line that starts with a timecode; check the file")
        signature = _SIGNATURE.match(data)
        self._body = signature.end() if signature else 0
        pairs = self._read(self._body)
        self._channel = next((c for _, c, *pair in pairs if is_text(*pair)), 1)
        hours = int(first[1])
        if hours:
            delay = _time(str(hours).encode(), b"0", b"0", first[4], b"0") / 1000
            problems.notice(
                f"its timecodes start in hour {hours}; "
                f"if the video starts at {hours:02}:00:00:00, pass --sub-delay=-{delay:.1f}"
            )
        self._restart(0)

    def at(self, time: int) -> ActiveCues:
        if time < self._since or (self._next and time > self._next[0] + _JUMP):
            self._restart(time)
        while self._next and self._next[0] <= time:
            when, channel, first, second = self._next
            if channel == self._channel:
                self._decoder.take(when, first, second)
            elif is_text(first, second):
                self._problems.not_drawn([f"its other channel, CC{channel}"])
            self._since, self._next = when, next(self._pairs, None)
        return ActiveCues(
            self._decoder.cues(), self._since, self._next[0] if self._next else FOREVER
        )

    def _restart(self, time: int) -> None:
        offset = bisect_right(range(len(self._data)), time, key=self._time_after)
        self._decoder = Cea608Decoder()
        self._pairs = self._read(max(offset - _REPLAY_BYTES, self._body))
        self._since, self._next = -FOREVER, next(self._pairs, None)

    def _time_after(self, offset: int) -> int:
        match = _TIMED_LINE.search(self._data, offset)
        return round(_time(*match.groups())) if match else FOREVER

    def _read(self, offset: int) -> Iterator[tuple[int, int, int, int]]:
        """Yield the time, the channel and the two bytes of each pair from `offset` on."""
        field, time = FieldDemuxer(1, self._problems.not_drawn), 0.0
        for line in _LINE.finditer(self._data, offset):
            words = line[6][:_LONGEST_LINE].split()
            if not words:
                continue
            if not (line[1] and all(re.fullmatch(rb"[0-9a-fA-F]{4}", word) for word in words)):
                reason = "it is not a timecode and hexadecimal words"
                self._problems.skip_line(self._data, line.start(), reason)
                continue
            time = max(time, _time(*line.groups()[:5]))
            for word in words:
                if routed := field.route(*divmod(int(word, 16), 256)):
                    yield round(time), *routed
                time += _FRAME


def _time(hours: bytes, minutes: bytes, seconds: bytes, mark: bytes, frames: bytes) -> float:
    all_minutes = int(hours) * 60 + int(minutes)
    count = (all_minutes * 60 + int(seconds)) * 30 + int(frames)
    if mark != b":":  # drop-frame timecode skips two frame numbers in nine minutes of ten
        count -= 2 * (all_minutes - all_minutes // 10)
    return count * _FRAME
