"""Movie fragments: moof boxes and the runs of samples in them."""

import struct
from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import NamedTuple

from player.drm.fields import Malformed, OverLimit
from player.drm.pssh import DrmSystem
from player.model.events import Emit, Event, EventKind, discard
from player.source import limits
from player.source.demux.mp4.boxes import Box, Children, box_at
from player.source.demux.mp4.entries import Entry
from player.source.demux.mp4.movie import Movie, MovieTrack, SampleDefaults, drm_systems
from player.source.demux.mp4.sample_encryption import SampleProtection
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


class _Run(NamedTuple):
    offset: int
    durations: tuple[int, ...]
    sizes: tuple[int, ...]
    flags: tuple[int, ...]
    delays: tuple[int, ...]


class Fragment:
    """One traf box."""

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
            # For sound, FFmpeg's muxer repeats the entries of all earlier fragments first.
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
    """From tfdt, or from the box that Smooth Streaming has in its place."""
    smooth = (b for b in traf.all(b"uuid") if b.data.read(b.body - 16, 16) == _SMOOTH_TIME)
    if not (box := traf.find(b"tfdt") or next(smooth, None)):
        return None
    fields = box.fields()
    return fields.number(8, signed=True) if fields.version_and_flags()[0] else fields.number(4)


def parse_moof(moof: Box, movie: Movie, track: MovieTrack) -> list[Fragment]:
    """The track's own. Another's is read only if it says where this one's data begins."""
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
