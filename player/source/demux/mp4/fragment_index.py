"""Finding the fragment for a time, by sidx or mfra, or else by bisecting the file."""

import struct
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, takewhile
from typing import NamedTuple

from player.drm.fields import Malformed
from player.model.events import Emit
from player.source.demux.mp4.boxes import Box, box_at, walk
from player.source.demux.mp4.fragments import Fragment, find_moof, parse_moof, track_fragments
from player.source.demux.mp4.movie import Movie, MovieTrack
from player.source.net.byte_access import Data

_FEW_FRAGMENTS = 16  # are cheaper to step over than to search, as they may be huge
_SHORT_WALK = 32 << 10  # bytes


class _Mark(NamedTuple):
    seconds: float
    offset: int


class FragmentIndex:
    """Indexes are only hints: the fragments themselves say what time they hold."""

    def __init__(self, data: Data, movie: Movie, first: int, sidx: list[Box], emit: Emit) -> None:
        self._data, self._movie, self._first, self._emit = data, movie, first, emit
        self._marks: dict[int, list[_Mark]] = {}
        self._passed: dict[int, list[tuple[int, int]]] = {}  # times and offsets met on the way
        self.promised_size = 0
        self.promised_end: float | None = None
        with suppress(Malformed):
            for box in sidx:
                self._read_sidx(box)
            if self.promised_size < data.end:
                self._read_mfra()

    def fragments(self, track: MovieTrack, start_time: int, near: float) -> Iterator[Fragment]:
        """From the one that holds `near`, or else the last. Times are in the track's timescale."""
        marks = self._marks.get(track.id) or next(iter(self._marks.values()), [])
        fragments = self._jump(track, marks, near) if near > start_time else None
        fragments = fragments or self._resume(track, start_time, near)
        is_indexed = bool(marks) and near / track.timescale < marks[-1].seconds
        held, passed = None, 0
        while following := next(fragments, None):
            held, passed = following, passed + 1
            if held.end_time > near:
                break
            if passed == _FEW_FRAGMENTS and held.has_time and not is_indexed:
                fragments = self._walk(track, self._bisect(track, held.moof_start, near), None)
        return chain([held] if held else [], fragments)

    def end_time(self, track: MovieTrack, start_time: int) -> int | None:
        """None if it might take a download of the whole file to tell."""
        if not self._marks and self._data.remote and self._data.end > 8 << 20:
            return None
        final = next(self.fragments(track, start_time, float("inf")), None)
        return final.end_time if final else start_time

    def _walk(self, track: MovieTrack, offset: int, time: int | None) -> Iterator[Fragment]:
        return track_fragments(self._data, self._movie, track, offset, time, self._emit)

    def _resume(self, track: MovieTrack, start_time: int, near: float) -> Iterator[Fragment]:
        """Fragments with no time of their own must all be added up, but only once."""
        passed = self._passed.setdefault(track.id, [(start_time, self._first)])
        time, offset = passed[max(bisect_right(passed, near, key=lambda mark: mark[0]) - 1, 0)]
        for fragment in self._walk(track, offset, time):
            if not fragment.has_time and fragment.moof_start > passed[-1][1] + _SHORT_WALK:
                passed.append((fragment.time, fragment.moof_start))
            yield fragment

    def _bisect(self, track: MovieTrack, low: int, near: float) -> int:
        """The offset of a fragment that begins shortly before `near`."""
        high = self._data.end
        while high - low > _SHORT_WALK:
            middle = (low + high) // 2
            found = self._first_between(track, middle, high)
            if found and found.has_time and found.time <= near:
                low = found.moof_start
            else:
                high = middle
        return low

    def _first_between(self, track: MovieTrack, start: int, end: int) -> Fragment | None:
        """Damage is passed over here, and reported if playback gets to it."""
        data = self._data
        boxes = walk(data, find_moof(data, start, end) or data.end, data.end)
        for box in takewhile(lambda box: box.start < end and box.end <= data.end, boxes):
            with suppress(Malformed):
                if box.type == b"moof" and (found := parse_moof(box, self._movie, track)):
                    return found[0]
        return None

    def _jump(
        self, track: MovieTrack, marks: list[_Mark], near: float
    ) -> Iterator[Fragment] | None:
        index = bisect_right(marks, near / track.timescale, key=lambda mark: mark.seconds) - 1
        step = 1
        while index > 0:
            offset = marks[index].offset
            if box_at(self._data, offset, self._data.end):
                fragments = self._walk(track, offset, None)
                first = next(fragments, None)
                if first and not first.has_time:
                    return None
                if first and first.time <= near:
                    return chain([first], fragments)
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
