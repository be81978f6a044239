"""Finding the fragment for a time, with sidx or mfra where the file has one."""

import struct
from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from player.drm.fields import Malformed
from player.source.demux.mp4.boxes import Box, box_at
from player.source.demux.mp4.fragments import Fragment, moofs, track_fragments
from player.source.demux.mp4.movie import Movie, MovieTrack
from player.source.fetch.byte_access import Data
from player.source.reading import Context

_LAST_FRAGMENTS = 8


class _Mark(NamedTuple):
    seconds: float
    offset: int


class FragmentIndex:
    """Indexes are only hints: the fragments themselves say what time they hold."""

    def __init__(
        self, context: Context, data: Data, movie: Movie, first: int, sidx: list[Box]
    ) -> None:
        self._context, self._data, self._movie, self._first = context, data, movie, first
        self._marks: dict[int, list[_Mark]] = {}
        self.promised_size = 0
        self.promised_end: float | None = None
        with suppress(Malformed):
            for box in sidx:
                self._read_sidx(box)
            if self.promised_size < data.end:
                self._read_mfra()

    def fragments(self, track: MovieTrack, start_time: int, near: float) -> Iterator[Fragment]:
        """From the one that holds `near`, or else the last. Times are in the track's timescale."""
        walk = self._walk(track, self._first, start_time)
        if near > start_time:
            walk = self._jump(track, near) or walk
        held = None
        for held in walk:
            if held.end_time > near:
                break
        return chain([held] if held else [], walk)

    def end_time(self, track: MovieTrack, start_time: int) -> int | None:
        """None if only a download of the whole file would tell."""
        if not self._marks:
            if self._data.remote and self._data.end > 8 << 20:
                return None
            last = deque(moofs(self._context, self._data, self._first), _LAST_FRAGMENTS)
            tail = list(self._walk(track, last[0].start, 0)) if last else []
            if tail and tail[-1].has_time:
                return tail[-1].end_time
        final = next(self.fragments(track, start_time, float("inf")), None)
        return final.end_time if final else start_time

    def _walk(self, track: MovieTrack, offset: int, time: int) -> Iterator[Fragment]:
        return track_fragments(self._context, self._data, self._movie, track, offset, time)

    def _jump(self, track: MovieTrack, near: float) -> Iterator[Fragment] | None:
        marks = self._marks.get(track.id) or next(iter(self._marks.values()), [])
        index = bisect_right(marks, near / track.timescale, key=lambda mark: mark.seconds) - 1
        step = 1
        while index > 0:
            offset = marks[index].offset
            if box_at(self._data, offset, self._data.end):
                walk = self._walk(track, offset, 0)
                first = next(walk, None)
                if first and not first.has_time:
                    return None
                if first and first.time <= near:
                    return chain([first], walk)
            index -= step
            step *= 2
        return None

    def _read_sidx(self, box: Box) -> None:
        fields = box.fields()
        width = 8 if fields.version_and_flags()[0] else 4
        track_id, timescale = fields.number(4), fields.number(4) or 1
        time, offset = fields.number(width), box.end + fields.number(width)
        count = fields.number(4) & 0xFFFF
        marks = []
        for size, duration, _ in struct.iter_unpack(">III", fields.take(12 * count)):
            marks.append(_Mark(time / timescale, offset))
            time += duration
            offset += size & 0x7FFFFFFF
        if len(marks) > 1:
            self._marks.setdefault(track_id, marks)
        if offset > self._data.end:
            self.promised_end = max(self.promised_end or 0, time / timescale)
        self.promised_size = max(self.promised_size, offset)

    def _read_mfra(self) -> None:
        data = self._data
        tail = data.read(data.end - 12, 12)
        if tail[:4] != b"mfro":
            return
        mfra = box_at(data, data.end - int.from_bytes(tail[8:]), data.end)
        for box in mfra.children().all(b"tfra") if mfra and mfra.type == b"mfra" else ():
            fields = box.fields()
            code = "Q" if fields.version_and_flags()[0] else "I"
            track = self._movie.tracks.get(fields.number(4))
            widths, count = fields.number(4), fields.number(4)
            padding = sum((widths >> shift & 3) + 1 for shift in (0, 2, 4))
            row = struct.Struct(f">{code}{code}{padding}x")
            rows = row.iter_unpack(fields.take(count * row.size))
            if track and count > 1:
                self._marks[track.id] = [_Mark(time / track.timescale, at) for time, at in rows]
