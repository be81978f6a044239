"""Reads the sample tables of a progressive file, and turns table entries into samples."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import chain, count, islice, pairwise, repeat
from typing import NamedTuple

from player.drm.encryption import Encryption
from player.drm.fields import Malformed, OverLimit
from player.model.events import Emit, Event, EventKind
from player.model.timedtext import TextCodec
from player.source import limits
from player.source.demux.mp4.boxes import Table
from player.source.demux.mp4.movie import Edit, MovieTrack
from player.source.demux.mp4.sample_encryption import SampleProtection
from player.source.net.byte_access import Data
from player.source.samples import TOLERANCE, DamageCounter, Kind, Sample

EDIT_MARGIN = 1.0  # seconds read beyond an edit, for reordered pictures and audio priming
_MOST_REORDERED = 16
_OPENING_SAMPLES = 3 * _MOST_REORDERED


class Entry(NamedTuple):
    """Where one sample lies and when it plays. Times are in the track's timescale."""

    decode_time: int
    composition_offset: int
    duration: int
    offset: int
    size: int
    keyframe: bool
    description: int
    encryption: Encryption | None


def first_time(track: MovieTrack, entries: Iterable[Entry]) -> float | None:
    """When a track's first sample is presented. It also sets the track's frame rate."""
    opening = list(islice(entries, _OPENING_SAMPLES))
    if not opening:
        return None
    if track.track.kind is Kind.VIDEO and (ticks := sum(entry.duration for entry in opening)):
        track.track.frame_rate = len(opening) * track.timescale / ticks
    edit = track.edits[0]
    first = min(entry.decode_time + entry.composition_offset for entry in opening)
    time = first / track.timescale + edit.shift
    return max(time, edit.start) if edit.cuts_start else time


def read_samples(
    data: Data, track: MovieTrack, edit: Edit, entries: Iterable[Entry], emit: Emit
) -> Iterator[Sample]:
    """Read the data of these entries, and place each sample in time by the edit."""
    tick, shift = 1 / track.timescale, edit.shift
    begin, end = edit.start + TOLERANCE, edit.end - TOLERANCE / 10
    cuts = edit.cuts_start
    is_video = track.track.kind is Kind.VIDEO
    reordered = _MOST_REORDERED if is_video else 0
    is_text = track.track.kind is Kind.TEXT
    is_document = track.track.text_codec is TextCodec.TTML_FILE
    damage = DamageCounter(emit)
    try:
        for entry in entries:
            margin = max(EDIT_MARGIN, reordered * entry.duration * tick)
            if entry.decode_time * tick + shift > end + margin:
                return
            if entry.offset + entry.size > data.end:
                emit(Event(EventKind.TRUNCATED))
                return
            if entry.size > limits.SAMPLE_BYTES or not (entry.size or (is_text and entry.duration)):
                damage.add(track.track.kind, entry.decode_time * tick + shift)
                continue
            damage.reset()
            time = (entry.decode_time + entry.composition_offset) * tick + shift
            sample = Sample(
                track.track,
                time,
                entry.duration * tick,
                data.read(entry.offset, entry.size),
                entry.keyframe or not is_video,
                track.codec(entry.description),
                entry.encryption,
                cue_offset=shift if is_document else None,
            )
            if time >= end:
                sample.hidden, sample.keyframe = True, False
            elif cuts and time < begin:
                if is_video:
                    sample.hidden, sample.time = time < edit.start - TOLERANCE, edit.start
                else:
                    sample.hidden = time + sample.duration < begin
            yield sample
    except OverLimit:
        raise
    except Malformed as fault:
        kind = track.track.kind
        damage.add(kind, why=f"part of the {kind} track is skipped: {fault}")


class SampleTables:
    """Walks a track's stbl box from any sample on, without expanding its tables in memory."""

    def __init__(self, track: MovieTrack) -> None:
        self._track = track
        boxes = track.tables
        self._sizes = boxes.find(b"stsz", b"stz2")
        self.count = int.from_bytes(self._sizes.fields(12).take(12)[8:]) if self._sizes else 0
        if self.count > limits.SAMPLES_IN_TRACK:
            raise Malformed(f"a track has over {limits.SAMPLES_IN_TRACK:,} samples")
        if not self.count:
            return
        self._durations = Table(boxes.need(b"stts"), "II")
        self._chunking = Table(boxes.need(b"stsc"), "III")
        offsets = boxes.need(b"stco", b"co64")
        self._chunks = Table(offsets, "I" if offsets.type == b"stco" else "Q")
        self._offsets = Table(box, "Ii") if (box := boxes.find(b"ctts")) else None
        self._keyframes = Table(box, "I") if (box := boxes.find(b"stss")) else None
        self._protection = None
        if track.protection:
            self._protection = SampleProtection(boxes, track.protection, track.groups)

    def key_ids(self) -> list[bytes]:
        if not self.count or not self._protection:
            return []
        return [
            key_id
            for description in self._track.descriptions
            if description.protection
            for key_id in self._protection.key_ids(description.protection, self.count)
        ]

    def duration(self) -> int:
        return self._time_of(self.count) if self.count else 0

    def entries(self, near: float) -> Iterator[Entry]:
        """The entries from the last keyframe that is decoded no later than `near`."""
        if not self.count:
            return
        wanted = self._sample_at(near)
        keyframes: Iterator[int] = count(wanted + 1)
        if self._keyframes:
            index = bisect_right(self._keyframes, wanted + 1) - 1
            wanted = min(max(self._keyframes[index] - 1, 0), wanted) if index >= 0 else 0
            keyframes = self._keyframes.values(max(index, 0))
        number, chunks = self._chunks_from(wanted)

        time = self._time_of(number)
        timing = zip(
            self._sizes_from(number),
            _expanded(self._durations, number),
            _expanded(self._offsets, number),
            strict=False,
        )
        data = self._track.tables.parent.data
        reader = self._protection.reader(data, first=number) if self._protection else None
        keyframe = 0
        for chunk, offset, samples, description in chunks:
            default = self._track.descriptions[description].protection
            if reader:
                reader.start_run(chunk)
            for size, duration, delay in islice(timing, samples):
                encryption = reader.next(default) if reader else None
                number += 1
                while keyframe < number:
                    keyframe = next(keyframes, number + self.count)
                if number > wanted:
                    is_key = keyframe == number
                    yield Entry(
                        time, delay, duration, offset, size, is_key, description, encryption
                    )
                time += duration
                offset += size
            if number >= self.count:
                return

    def _time_of(self, sample: int) -> int:
        time = 0
        for samples, duration in self._durations.rows():
            time += min(samples, sample) * duration
            sample -= samples
            if sample <= 0:
                break
        return time

    def _sample_at(self, time: float) -> int:
        number = 0
        for samples, duration in self._durations.rows():
            if time < samples * duration or time <= 0:
                number += int(time // duration) if time > 0 else 0
                break
            number += samples
            time -= samples * duration
        return min(number, self.count - 1)

    def _chunks_from(self, sample: int) -> tuple[int, Iterator[tuple[int, int, int, int]]]:
        """The first sample of the chunk that holds `sample`, and the chunks from there on."""
        runs = pairwise(chain(self._chunking.rows(), [(len(self._chunks) + 1, 0, 0)]))
        first = 0
        for run in runs:
            (start, samples, _), (stop, _, _) = run
            if start < 1 or stop < start:
                raise Malformed("the stsc box is out of order")
            if sample < first + (stop - start) * samples:
                skipped = (sample - first) // samples
                chunks = self._walk_chunks(start - 1 + skipped, chain([run], runs))
                return first + skipped * samples, chunks
            first += (stop - start) * samples
        return first, iter(())

    def _walk_chunks(
        self, chunk: int, runs: Iterator[tuple[tuple[int, ...], tuple[int, ...]]]
    ) -> Iterator[tuple[int, int, int, int]]:
        offsets = self._chunks.values(chunk)
        for (_, samples, description), (stop, _, _) in runs:
            for offset in islice(offsets, max(stop - 1 - chunk, 0)):
                yield chunk, offset, samples, self._track.description_index(description)
                chunk += 1

    def _sizes_from(self, first: int) -> Iterator[int]:
        assert self._sizes
        size = int.from_bytes(self._sizes.fields(8).take(8)[4:])
        if self._sizes.type == b"stsz":
            if size:
                return repeat(size, max(self.count - first, 0))
            return Table(self._sizes, "I", skip=8).values(first)
        if size == 4:
            nibbles = chain.from_iterable(divmod(byte, 16) for byte in self._sizes.payload()[12:])
            return islice(nibbles, first, self.count)
        return Table(self._sizes, "B" if size == 8 else "H", skip=8).values(first)


def _expanded(table: Table | None, first: int) -> Iterator[int]:
    """One value for each sample from `first` on, and zeros if the table is short."""
    for samples, value in table.rows() if table else ():
        if samples > first:
            yield from repeat(value, samples - first)
        first = max(first - samples, 0)
    yield from repeat(0)
