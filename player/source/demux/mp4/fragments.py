"""Movie fragments: reading moof boxes, and finding the fragment that holds a given time."""

from __future__ import annotations

import struct
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, repeat, takewhile
from typing import NamedTuple

from player.drm.fields import Malformed, OverLimit
from player.drm.pssh import DrmSystem
from player.model.events import Emit, Event, EventKind, discard
from player.source import limits
from player.source.demux.mp4.boxes import Box, Children, box_at, walk
from player.source.demux.mp4.movie import Movie, MovieTrack, SampleDefaults, drm_systems
from player.source.demux.mp4.sample_encryption import SampleProtection
from player.source.demux.mp4.sample_tables import Entry
from player.source.net.byte_access import Data
from player.source.samples import DamageCounter

_BASE_OFFSET_GIVEN = 0x1
_DEFAULT_FLAGS = {"description": 0x2, "duration": 0x8, "size": 0x10, "flags": 0x20}
_BASE_IS_MOOF = 0x20000
_DATA_OFFSET_GIVEN = 0x1
_FIRST_FLAGS_GIVEN = 0x4
_COLUMNS = ((0x100, "I"), (0x200, "I"), (0x400, "I"), (0x800, "i"))
_NOT_A_KEYFRAME = 0x01010000  # is not a sync sample, or depends on others
_SMOOTH_TIME = bytes.fromhex("6d1d9b0542d544e680e2141daff757b2")
_SEARCH_STEP = 64 << 10
_SKIPPED = "a damaged fragment is skipped"
_FEW_FRAGMENTS = 16  # are cheaper to step over than to search, as they may be huge
_SHORT_WALK = 32 << 10  # bytes


class _Run(NamedTuple):
    """One trun box: where its data begins, and a column for each field of its samples."""

    offset: int
    durations: tuple[int, ...]
    sizes: tuple[int, ...]
    flags: tuple[int, ...]
    delays: tuple[int, ...]


class Fragment:
    """One traf box: the samples of one track in one movie fragment."""

    def __init__(self, traf: Children, movie: Movie, moof_start: int, previous_end: int) -> None:
        self._boxes = traf
        self.moof_start = moof_start
        self.damage_before: tuple[int, str] | None = None  # the samples lost, and a notice
        fields = traf.need(b"tfhd").fields()
        _, flags = fields.version_and_flags()
        track_id = fields.number(4)
        self._base = moof_start if flags & _BASE_IS_MOOF else previous_end
        if flags & _BASE_OFFSET_GIVEN:
            self._base = fields.number(8)
        given = {name: fields.number(4) for name, flag in _DEFAULT_FLAGS.items() if flags & flag}
        defaults = movie.fragment_defaults.get(track_id, SampleDefaults())._replace(**given)
        self._description = defaults.description

        stated = _decode_time(traf)
        self.has_time, self.time = stated is not None, stated or 0
        self.samples = self.duration = 0
        self.data_end = self._base
        self._runs: list[_Run] = []
        for box in traf.all(b"trun"):
            run = self._parse_run(box, defaults)
            self._runs.append(run)
            self.duration += sum(run.durations)
            self.data_end = run.offset + sum(run.sizes)

    @property
    def end_time(self) -> int:
        """When the track ends. None if finding out might take a download of the whole file."""
        return self.time + self.duration

    def _parse_run(self, box: Box, defaults: SampleDefaults) -> _Run:
        fields = box.fields()
        _, flags = fields.version_and_flags()
        count = fields.number(4)
        offset = self.data_end
        if flags & _DATA_OFFSET_GIVEN:
            offset = self._base + fields.number(4, signed=True)
        first_flags = fields.number(4) if flags & _FIRST_FLAGS_GIVEN else None
        layout = "".join(code for flag, code in _COLUMNS if flags & flag)
        table = fields.take(4 * len(layout) * count)  # a count that does not fit is damage
        self.samples += count
        _check_count(self.samples)
        listed = zip(*struct.iter_unpack(">" + layout, table), strict=True) if table else repeat(())
        fallbacks = (defaults.duration, defaults.size, defaults.flags, 0)
        durations, sizes, sample_flags, delays = (
            next(listed) if flags & flag else (fallback,) * count
            for (flag, _), fallback in zip(_COLUMNS, fallbacks, strict=True)
        )
        if first_flags is not None:
            sample_flags = (first_flags, *sample_flags[1:])
        return _Run(offset, durations, sizes, sample_flags, delays)

    def key_ids(self, track: MovieTrack) -> tuple[list[bytes], bool]:
        """The keys used here, and whether the fragment names them itself."""
        default = track.descriptions[track.description_index(self._description)].protection
        if not default:
            return [], False
        protection = SampleProtection(self._boxes, default, track.groups)
        return protection.key_ids(default, self.samples), protection.changes_keys

    def entries(self, data: Data, track: MovieTrack) -> Iterator[Entry]:
        description = track.description_index(self._description)
        default = track.descriptions[description].protection
        reader = None
        if default:
            protection = SampleProtection(self._boxes, default, track.groups)
            # For audio, FFmpeg's muxer repeats the entries of all earlier fragments first.
            stale = min(max(protection.listed - self.samples, 0), limits.SAMPLES_IN_FRAGMENT)
            reader = protection.reader(data, self._base, stale)
        time = self.time
        for index, run in enumerate(self._runs):
            if reader:
                reader.start_run(index)
            offset, columns = run.offset, run[1:]
            for duration, size, flags, delay in zip(*columns, strict=False):
                encryption = reader.next(default) if reader else None
                is_key = not flags & _NOT_A_KEYFRAME
                yield Entry(time, delay, duration, offset, size, is_key, description, encryption)
                time += duration
                offset += size


def _check_count(samples: int) -> None:
    if samples > limits.SAMPLES_IN_FRAGMENT:
        raise OverLimit(f"a fragment has over {limits.SAMPLES_IN_FRAGMENT:,} samples")


def _decode_time(traf: Children) -> int | None:
    """A fragment's decoding time, from tfdt or from Smooth Streaming's box in its place."""
    smooth = (b for b in traf.all(b"uuid") if b.data.read(b.body - 16, 16) == _SMOOTH_TIME)
    if not (box := traf.find(b"tfdt") or next(smooth, None)):
        return None
    fields = box.fields()
    return fields.number(8, signed=True) if fields.version_and_flags()[0] else fields.number(4)


def parse_moof(moof: Box, movie: Movie, track: MovieTrack) -> list[Fragment]:
    """The fragments of one track in a moof box.

    Another track's fragment is parsed only if this track's data begins where that one's ends.
    """
    trafs: list[tuple[Children, bool]] = []
    needed: list[tuple[Children, bool]] = []
    children = moof.in_memory().children()
    is_garbled = children.is_garbled
    for box in children.all(b"traf"):
        traf = box.children()
        is_garbled |= traf.is_garbled
        fields = traf.need(b"tfhd").fields(8)
        (_, flags), track_id = fields.version_and_flags(), fields.number(4)
        if movie.fragment_defaults and track_id not in movie.fragment_defaults:
            raise Malformed("it belongs to no track")
        if flags & (_BASE_IS_MOOF | _BASE_OFFSET_GIVEN):
            trafs.clear()
        trafs.append((traf, track_id == track.id))
        if track_id == track.id:
            needed += trafs
            trafs.clear()
    fragments, previous_end, samples = [], moof.start, 0
    for traf, is_own in needed:
        fragment = Fragment(traf, movie, moof.start, previous_end)
        previous_end, samples = fragment.data_end, samples + fragment.samples
        _check_count(samples)
        if is_own and fragment.samples:
            fragments.append(fragment)
    if is_garbled and not fragments:
        raise Malformed("its boxes are garbled")
    return fragments


def moofs(data: Data, offset: int, emit: Emit = discard) -> Iterator[Box | None]:
    """Every whole moof box from `offset` on. None stands for damage that was stepped over."""
    while offset < data.end:
        box = box_at(data, offset, data.end)
        if box and box.end <= data.end:
            if box.type == b"moof":
                yield box
            offset = box.end
        elif (found := find_moof(data, offset + 1, data.end)) is not None:
            yield None
            offset = found
        else:
            if not box or box.type != b"mfra":
                emit(Event(EventKind.TRUNCATED))
            return


def first_systems(data: Data, offset: int) -> list[DrmSystem]:
    """The DRM systems that the first fragment names."""
    moof = next(filter(None, moofs(data, offset)), None)
    return drm_systems(moof.children()) if moof else []


def find_moof(data: Data, offset: int, end: int) -> int | None:
    signature = b"moof\0\0\0\x10mfhd"
    for start in range(offset + 4, end, _SEARCH_STEP):
        if (found := data.read(start, _SEARCH_STEP + len(signature)).find(signature)) >= 0:
            return start + found - 4
    return None


def track_fragments(
    data: Data, movie: Movie, track: MovieTrack, offset: int, time: int | None, emit: Emit
) -> Iterator[Fragment]:
    """A track's fragments from `offset` on. `time` is where the first should begin, if known.

    Each fragment records the damage just before it, which `fragment_entries` reports.
    """
    skipped: list[str] = []
    previous = None
    for moof in moofs(data, offset, emit):
        try:
            fragments = parse_moof(moof, movie, track) if moof else []
        except OverLimit:
            raise
        except Malformed as fault:
            skipped.append(f"{_SKIPPED}: {fault}")
            continue
        if not moof:
            skipped.append(_SKIPPED)
        for fragment in fragments:
            if skipped:
                lost = len(skipped) * fragment.samples  # an estimate, unless the times tell
                if fragment.has_time and time is not None and fragment.duration:
                    gap = max(fragment.time - time, 0)
                    lost = round(gap * fragment.samples / fragment.duration)
                fragment.damage_before, skipped = (lost, skipped[0]), []
            if not fragment.has_time:
                fragment.time = time or 0
            time, previous = fragment.end_time, fragment
            yield fragment
    if skipped:
        lost = previous.samples if previous else 1
        DamageCounter(emit).add(track.track.kind, count=lost, why=skipped[0])


def fragment_entries(
    data: Data, track: MovieTrack, fragments: Iterable[Fragment], emit: Emit
) -> Iterator[Entry]:
    damage, kind = DamageCounter(emit), track.track.kind
    for fragment in fragments:
        time = fragment.time / track.timescale
        if fragment.damage_before:
            damage.add(kind, time, *fragment.damage_before)
        left = fragment.samples
        try:
            for entry in fragment.entries(data, track):
                left -= 1
                yield entry
            damage.reset()
        except OverLimit:
            raise
        except Malformed as fault:
            damage.add(kind, time, left, f"{_SKIPPED}: {fault}")


class _Mark(NamedTuple):
    """An index entry: the time and the file offset of a fragment."""

    seconds: float
    offset: int


class FragmentIndex:
    """Finds the fragment for a time, by sidx or mfra, or else by bisecting the file.

    An index is only a hint. The fragments themselves say what time they hold.
    """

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
        """The fragments from the one that holds `near`, or from the last if none does.

        Times are in the track's timescale.
        """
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
        """Walk on from the last known place before `near`.

        Fragments that state no time must have their durations added up, and this does it once.
        """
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
        """The first fragment in a byte range. Damage is left for playback to report."""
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
