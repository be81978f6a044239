"""The checks on the segments of one rendition: repeats, stated times, and bit rate."""

from __future__ import annotations

import zlib
from typing import NamedTuple

from player.checker.findings import Place
from player.checker.tracks import SLACK, Aliases, Tools, TrackCheck
from player.checker.walk import LoadedSegment
from player.source.bounded import BoundedDict
from player.source.manifest.model import Period, Representation
from player.source.samples import TOLERANCE, Kind, Sample

_SEGMENTS_REMEMBERED = 4096  # to recognise one that is served again


class SegmentTimes(NamedTuple):
    """What a video segment covers by its timestamps, to compare renditions by."""

    first: float
    end: float
    starts_with_keyframe: bool
    place: Place


class RenditionCheck:
    """Checks one representation or file, and has a `TrackCheck` for each track in its media.

    One thread calls `feed` with each segment, and then `finish`. Others read the results after.
    """

    def __init__(self, tools: Tools, place: Place, threads: int, aliases: Aliases) -> None:
        """`threads` is for each video decoder."""
        self.place, self._tools, self._threads, self.aliases = place, tools, threads, aliases
        self.tracks: dict[tuple[Kind, int], TrackCheck] = {}
        self.segments = self.size = 0
        self.lost = 0  # segments that are missing, in whole or in part
        self.duration = self.peak_bit_rate = 0.0
        self.reached = self.length = 0.0  # for the progress bar
        self.is_whole_file = False
        # By period, discontinuity, and the set of renditions that a player may switch among.
        self.times: dict[tuple[float, int, str], list[SegmentTimes]] = {}
        self.listed: tuple[Period, Representation] | None = None
        self.peak_place = place
        self._add = tools.findings.add
        self._encode: object = None
        self._seen: BoundedDict[object, float] = BoundedDict(_SEGMENTS_REMEMBERED)
        self._recent = (0, 0.0)  # the bytes and seconds of segments too short to judge alone
        self._longest = 0.0

    def feed(self, loaded: LoadedSegment) -> None:
        request, is_file = loaded.request, loaded.file_offset is not None
        self.reached = loaded.time + (0 if is_file else loaded.duration)
        self.length, self.is_whole_file = loaded.duration * is_file, is_file
        self.segments += not is_file or not self.segments
        if request:
            self.listed = self.listed or (request.period, request.representation)
        if not loaded.tracks and loaded.format:
            return  # an empty caption segment, or an MPEG-TS segment that only ends a frame
        if not loaded.tracks or self._is_repeat(loaded):
            self._on_lost(loaded)
            return
        self.lost += loaded.is_damaged
        encode = request and (request.period.start, request.segment.discontinuity)
        if encode != self._encode:
            self._encode = encode
            self._on_break()
        grouped = self._by_track(loaded)
        shown = ([s for s in samples if not s.hidden] for samples in grouped.values())
        offset = self._place_on_timeline(loaded, next(filter(None, shown), []))
        for check, samples in grouped.items():
            check.feed(loaded, samples, offset)
        self._measure(loaded)

    def finish(self) -> None:
        for check in self.tracks.values():
            check.finish()

    def new_track(self, place: Place) -> TrackCheck:
        return TrackCheck(self._tools, place, self._threads, self.aliases)

    def _track(self, kind: Kind, number: int = 0, count: int = 1) -> TrackCheck:
        if not (check := self.tracks.get((kind, number))):
            label = self.place.track or str(kind)
            label += f" {number + 1}" if number or (count > 1 and not self.place.track) else ""
            place = self.place._replace(track=label, kind=kind)
            check = self.tracks[kind, number] = self.new_track(place)
        return check

    def _by_track(self, loaded: LoadedSegment) -> dict[TrackCheck, list[Sample]]:
        """Match tracks by kind and order, as a container's numbers may change. Video is first."""
        grouped: dict[TrackCheck, list[Sample]] = {}
        by_id = {}
        for kind in Kind:
            alike = [track for track in loaded.tracks if track.kind is kind]
            for number, track in enumerate(alike):
                check = self._track(kind, number, len(alike))
                by_id[kind, track.id] = track, grouped.setdefault(check, [])
        for sample in loaded.samples:
            if sample.data and (found := by_id.get((sample.track.kind, sample.track.id))):
                sample.track = found[0]
                found[1].append(sample)
        return {check: samples for check, samples in grouped.items() if samples}

    def _is_repeat(self, loaded: LoadedSegment) -> bool:
        """The same content with other timestamps is no repeat: it may be silence, or a loop."""
        request, samples = loaded.request, loaded.samples
        if not (request and samples) or self.is_whole_file or self.place.kind is Kind.TEXT:
            return False
        ends = samples[0], samples[len(samples) // 2]  # the last may depend on the next segment
        content = [(round(sample.time, 4), zlib.crc32(sample.data)) for sample in ends]
        name = hash((request.period.start, request.segment.discontinuity, *content))
        if (earlier := self._seen.get(name)) is None:
            self._seen[name] = loaded.time
            return False
        self._add("segment-repeated", loaded.place, f"it repeats the segment at {earlier:.3f} s")
        return True

    def _on_lost(self, loaded: LoadedSegment) -> None:
        self.lost += 1
        self._on_break()
        if loaded.key_error and self.place.kind:
            first = next(iter(self.tracks.values()), None) or self._track(Kind(self.place.kind))
            first.on_sealed_failure(loaded, loaded.key_error)
        for check in self.tracks.values():
            check.on_lost(loaded)

    def _on_break(self) -> None:
        for check in self.tracks.values():
            check.on_break()

    def _place_on_timeline(self, loaded: LoadedSegment, lead: list[Sample]) -> float:
        """Compare the manifest's times with the media's. Return what puts those on the timeline."""
        if loaded.file_offset is not None or not loaded.request or not lead:
            return loaded.file_offset or 0.0
        period, representation, segment, _ = loaded.request
        first, end = min(s.time for s in lead), max(s.time + s.duration for s in lead)
        kind, stated = lead[0].track.kind, representation.media_offset
        place = loaded.place._replace(kind=kind)
        longest = segment.duration if kind is Kind.TEXT else max(end - first, segment.duration)
        if (target := loaded.target_duration) and longest >= target + SLACK + TOLERANCE:
            message = f"the segment lasts {longest:.3f} s; the manifest allows {target:g} s"
            self._add("target-duration", place, message)
        if kind is Kind.VIDEO and not loaded.is_damaged:
            shift = stated or 0.0
            keyframe = next(s for s in loaded.samples if s.track is lead[0].track).keyframe
            times = SegmentTimes(first + shift, end + shift, keyframe, place)
            group = min({representation.group, *representation.switches_to})
            self.times.setdefault((period.start, segment.discontinuity, group), []).append(times)
        if kind is Kind.TEXT or loaded.is_damaged:
            return loaded.time - first
        # A template's times are nominal, and either edge may be half a segment from them.
        leeway = (
            max(segment.duration / 2 + lead[0].duration, SLACK) if segment.is_computed else SLACK
        )
        error = 0.0 if stated is None else first + stated - segment.start
        excess = end - first - segment.duration
        if segment.is_computed or segment.start < period.start:
            excess = 0.0
        if abs(error) > leeway and segment.start >= period.start:
            message = f"its timestamps are {abs(error):.3f} s {'later' if error > 0 else 'earlier'}"
            self._add("timeline-mismatch", place, f"{message} than the manifest says", "start")
            error = 0.0
        elif abs(excess) > leeway and segment.duration:
            message = f"it lasts {end - first:.3f} s; the manifest says {segment.duration:.3f} s"
            self._add("timeline-mismatch", place, message, "duration")
        return loaded.time + error - first

    def _measure(self, loaded: LoadedSegment) -> None:
        """RFC 8216 takes the peak over runs of segments of at least half the target duration."""
        if self.is_whole_file:
            self.size = sum(track.size for track in self.tracks.values())
            self.duration = max((track.duration for track in self.tracks.values()), default=0.0)
            return
        self.size, self.duration = self.size + loaded.size, self.duration + loaded.duration
        self._longest = max(self._longest, loaded.target_duration or loaded.duration)
        size, seconds = self._recent = (
            self._recent[0] + loaded.size,
            self._recent[1] + loaded.duration,
        )
        if seconds and seconds >= self._longest / 2:
            self._recent = 0, 0.0
            if 8 * size / seconds > self.peak_bit_rate:
                self.peak_bit_rate, self.peak_place = 8 * size / seconds, loaded.place
