"""The reader's side of one track, where its chunks become one sequence of samples."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace

from player.drm import sample_aes
from player.drm.encryption import Scheme
from player.drm.fields import Malformed, OverLimit
from player.drm.pssh import DrmSystem
from player.errors import Unplayable
from player.model.events import Emit, Event, EventKind
from player.source.clock import Clock
from player.source.demux.container import open_file
from player.source.manifest.model import LENGTH_SLACK, Representation
from player.source.net.byte_access import Data
from player.source.net.cancel import CancelToken
from player.source.net.fetcher import Fetcher
from player.source.samples import TOLERANCE, Demuxer, Kind, Sample, Track, preferred
from player.source.secure.keyring import Keyring
from player.source.streaming.downloader import Chunk, SegmentDownloader, real_key_id
from player.source.streaming.loader import ChunkQueue, Loaded, SegmentLoader
from player.source.streaming.metadata import MetadataQueue
from player.source.streaming.scheduler import Gap, SegmentRequest, SegmentScheduler
from player.source.streaming.selector import TrackSelector
from player.source.streaming.timestamps import (
    SILENCE_MARGIN,
    AudioFollower,
    TimestampAdjuster,
    audio_skipped,
)
from player.source.streaming.tracker import ManifestTracker

# All in seconds.
_LONGEST_OVERLAP = 0.25  # of two periods, that reordered pictures or audio frames can explain
_PAST_THE_CUT = 2.0  # after which no sample can be one that an earlier picture needs
_AUDIBLE_OVERLAP, _CORRUPT_OVERLAP = 0.045, 60.0


class TrackStream(Demuxer):
    """Reads the segments of the video, or of one separate audio or caption track.

    Its `tracks` stand for whatever each period and rendition has of their kind. Each call of
    `samples` is a seek, and starts a new loader. The reader's thread owns it, but any thread may
    call `stop` and read `queue`, `switches` and `representations_read`.
    """

    format = "unknown"

    def __init__(
        self,
        tracker: ManifestTracker,
        selector: TrackSelector,
        leader: TrackStream | None,
        fetcher: Fetcher,
        keyring: Keyring,
        clock: Clock,
        emit: Emit,
        token: CancelToken,
    ) -> None:
        """`leader` is the video, unless this is the video. `token` is the reader's."""
        self.tracks: list[Track] = []
        self.systems: list[DrmSystem] = []
        self.tracker, self.selector, self.leader, self.token = tracker, selector, leader, token
        self.downloader = SegmentDownloader(fetcher, keyring, clock, selector.meter, token)
        self.adjuster: TimestampAdjuster = leader.adjuster if leader else TimestampAdjuster(emit)
        self.metadata: MetadataQueue = leader.metadata if leader else MetadataQueue(tracker, emit)
        self.queue: ChunkQueue | None = None
        self.switches = 0
        self.representations_read: deque[tuple[float, Representation]] = deque(maxlen=16)
        self.is_one_file = False
        self._keyring, self._clock, self._emit = keyring, clock, emit
        self._drift = 0.0  # of the samples that were read last from the manifest's times
        self._previous: SegmentRequest | None = None
        self._file: tuple[Data, Demuxer] | None = None
        self._file_resources = ExitStack()

    def load(
        self,
        time: float,
        *,
        token: CancelToken | None = None,
        is_seek: bool = True,
        earlier: int = 0,
        loads_ahead: bool = True,
        frontier: float = -math.inf,
        wake: Callable[[], None] = lambda: None,
    ) -> ChunkQueue:
        """Start to load from a time on the manifest's timeline, in place of the current queue."""
        self.stop()
        loader = SegmentLoader(
            SegmentScheduler(self.tracker, time, is_seek=is_seek, earlier=earlier),
            self.tracker,
            self.selector,
            self.downloader,
            None if self.leader else self.adjuster,
            self._keyring,
            self._clock,
            self._emit,
            (token or self.token).child(),
            self.queue.loader.anchor if self.queue else None,
        )
        self.queue = ChunkQueue(
            loader, self.tracker, self._clock, loads_ahead=loads_ahead, frontier=frontier, wake=wake
        )
        return self.queue

    def stop(self) -> None:
        if self.queue:
            self.queue.close()

    def close(self) -> None:
        self.stop()
        self.downloader.close()
        self._file = None
        self._file_resources.close()

    def earliest(self) -> float:
        return self.tracker.edge.window().start if self.tracker.edge else self.start

    def frontier(self) -> float:
        return self.queue.frontier if self.queue else math.inf

    def wait_past(self, frontier: float) -> None:
        if self.queue:
            self.queue.wait_past(frontier, self.token)

    def demuxer_of(self, file: Data) -> Demuxer:
        if not self._file or self._file[0] is not file:
            self._file = None
            self._file_resources.close()
            self._file = file, open_file(file, self._emit, self._file_resources)
        return self._file[1]

    def follower(self, track: Track) -> AudioFollower | None:
        if not self.leader:
            return None
        return AudioFollower(track, self.leader, self._peek, self._drift, self._emit)

    def samples(self, tracks: Sequence[Track], near: float | None = None) -> Iterator[Sample]:
        follower, trimmer = self.follower(tracks[0]), _Trimmer(self._next_picture, self._emit)
        if not self.leader:
            self.metadata.restart(-math.inf if near is None else near)
        queue = self.load(-math.inf if near is None else near - self._drift * bool(follower))
        requests, rest = self.selector.requests, deque[Loaded]()
        losses = _Losses(
            self._emit,
            preferred(tracks, Kind.VIDEO) or tracks[0],
            is_live=self.tracker.edge is not None,
        )
        self.representations_read.clear()
        try:
            while item := rest.popleft() if rest else queue.take(self.token):
                if isinstance(item, Gap):
                    yield from self._gap(item, tracks, losses)
                    continue
                losses.on_chunk(item)
                self._note_rendition(item.request)
                segment, lead = item.request.segment, None
                try:
                    for sample in self._read(item, tracks, near, follower, trimmer):
                        if lead is None and sample.data:
                            lead = sample
                            offset = follower.offset if follower else item.offset
                            self.metadata.add(item.media.metadata, offset)
                            if item.is_first and not item.file:
                                self._drift = sample.time - segment.start
                        if not self.leader:
                            self.metadata.advance(sample.time, self._drift)
                        queue.loader.read_up_to = time = sample.time - self._drift
                        # There is still time to load the next segment in another rendition.
                        is_due = requests != self.selector.requests and time < _middle(item.request)
                        if is_due and (later := self._switch_after(item, queue, rest)) is not queue:
                            queue, requests = later, self.selector.requests
                        yield sample
                except OverLimit:
                    raise
                except Malformed:
                    losses.on_truncation()
            losses.on_end()
            if not self.leader:
                self.metadata.finish()
        finally:
            queue.close()

    def _gap(self, gap: Gap, tracks: Sequence[Track], losses: _Losses) -> Iterator[Sample]:
        start, end = gap.start + self._drift, gap.end + self._drift
        if gap.fault:
            losses.on_lost_segment(start, end)
        elif gap.is_announced:
            what = "picture" if self.selector.kind is Kind.VIDEO else "sound"
            message = f"its manifest announces a gap in the {what}"
            self._emit(Event(EventKind.GAP, message, self.selector.kind, None, start, end - start))
        if self.queue:
            self.queue.loader.read_up_to = gap.start
        yield from _nothing(tracks, start, end, ends_video=not gap.fault)

    def _switch_after(self, chunk: Chunk, queue: ChunkQueue, rest: deque[Loaded]) -> ChunkQueue:
        """Load anew from the end of this segment, once all of it has been loaded."""
        request, place = chunk.request, 0
        while not chunk.is_last:
            after = queue.peek(place)
            if not isinstance(after, Chunk) or after.request is not request:
                return queue
            chunk, place = after, place + 1
        if request.segment.is_part or chunk.file or rest:
            return queue  # its loader is so near the live edge that it switches soon anyway
        rest.extend(filter(None, (queue.take() for _ in range(place))))
        return self.load(request.end, is_seek=False, frontier=request.end + self._drift)

    def _note_rendition(self, request: SegmentRequest) -> None:
        previous, self._previous = self._previous, request
        representation = request.representation
        is_other = (
            previous is not None and previous.representation.identity != representation.identity
        )
        if is_other or not self.representations_read:
            self.representations_read.append((request.segment.start + self._drift, representation))
        is_same_period = previous is not None and previous.period.start == request.period.start
        if is_other and is_same_period and representation.kind is Kind.VIDEO:
            self.switches += 1
            name, time = representation.rendition.id, request.segment.start + self._drift
            self._emit(Event(EventKind.RENDITION_CHANGE, None, Kind.VIDEO, name, time))

    def _read(
        self,
        chunk: Chunk,
        tracks: Sequence[Track],
        near: float | None,
        follower: AudioFollower | None,
        trimmer: _Trimmer,
    ) -> Iterator[Sample]:
        request, media = chunk.request, chunk.media
        self.is_one_file = chunk.file is not None
        if chunk.file:
            demuxer, offset = (
                self.demuxer_of(chunk.file),
                request.representation.media_offset or 0.0,
            )
            ours = self._counterparts(tracks, demuxer.tracks, request, demuxer.format)
            first = request.period.start if request.representation.trims_start else -math.inf
            own_time = max(near or -math.inf, first) - offset
            found = demuxer.samples(list(ours), own_time if own_time > demuxer.start else None)
            present, reached = set(ours), (demuxer.end or math.inf) + offset
            samples: Iterator[Sample] = (
                s.shift(offset) for s in _as_ours(_with_real_key_ids(found, request), ours)
            )
        else:
            ours = self._counterparts(tracks, media.tracks, request, media.format)
            yield from follower.enter(chunk) if follower else ()
            offset = follower.offset if follower else chunk.offset
            present = {own for own in ours if own.kind in media.extents}
            reached = max((sample.time for sample in media.samples), default=-math.inf) + offset
            found = _as_ours(media.samples, ours)
            samples = follower.place(found) if follower else (s.shift(offset) for s in found)
        if chunk.is_first and not chunk.is_arriving:
            absent = [track for track in tracks if track not in map(ours.get, present)]
            end = max(request.segment.end + self._drift, reached - 1.0)
            yield from _nothing(absent, request.segment.start + self._drift, end)
        cut = self.tracker.end_of(request.period)
        if request.may_overrun and reached < cut + LENGTH_SLACK:
            cut = math.inf
        yield from trimmer.trimmed(chunk, samples, cut)

    def _counterparts(
        self,
        tracks: Sequence[Track],
        own: Sequence[Track],
        request: SegmentRequest,
        format_name: str,
    ) -> dict[Track, Track]:
        """Map a segment's tracks to ours by kind and order, as a container's numbers may change."""
        found = {}
        key = request.segment.key
        is_sample_aes = key and key.scheme is Scheme.SAMPLE_AES and format_name != "mp4"
        for track in tracks:
            if not (alike := [other for other in own if other.kind is track.kind]):
                continue
            place = [each for each in self.tracks if each.kind is track.kind].index(track)
            other = alike[place if place < len(alike) else 0]
            if track.kind is Kind.TEXT:
                found[other] = track
            elif not other.codec and track.kind is Kind.AUDIO:
                message = f"there is no decoder for its {other.codec_name} sound"
                self._emit(Event(EventKind.TRACK_DROPPED, message, Kind.AUDIO))
            elif not other.codec:
                raise Unplayable(
                    f"there is no decoder for its {other.codec_name} video; convert it"
                )
            elif is_sample_aes and other.codec_name not in sample_aes.CODECS:
                raise Unplayable(
                    f"SAMPLE-AES is not defined for {other.codec_name} outside MP4; "
                    "package it as fragmented MP4"
                )
            else:
                found[other] = track
        return found

    def _peek(self, place: int) -> Loaded | None:
        return self.queue.peek(place, self.token) if self.queue else None

    def _next_picture(self) -> float:
        after = self._peek(0)
        if isinstance(after, Chunk) and after.is_first and after.media.format == "mp4":
            extent = after.media.extents.get(Kind.VIDEO)
            return extent.first + after.offset if extent else math.inf
        return math.inf


class _Trimmer:
    """Hides the samples that lie outside their period or were presented already, for one pass.

    What it hides is still decoded, since later samples may depend on it.
    """

    def __init__(self, next_picture: Callable[[], float], emit: Emit) -> None:
        """`next_picture` gives the time of the first picture in the next segment."""
        self._next_picture, self._emit = next_picture, emit
        self._previous: SegmentRequest | None = None
        self._shown = self._heard = -math.inf  # the latest picture, and the end of the audio
        self._video_after = self._audio_from = -math.inf
        self._is_new_encode: set[Kind] = set()

    def trimmed(self, chunk: Chunk, samples: Iterable[Sample], cut: float) -> Iterator[Sample]:
        """`samples` are on the timeline, and those from `cut` on belong to the next period."""
        request = chunk.request
        start = request.period.start if request.representation.trims_start else -math.inf
        if chunk.is_first:
            self._begin(request, start)
        is_cut_known = cut != request.period.end
        for sample in samples:
            kind = sample.track.kind
            if not sample.data:
                yield sample
                continue
            if kind is Kind.VIDEO and sample.time > cut - TOLERANCE and not is_cut_known:
                # Where pictures are shown late, a period's last ones fill the next one's gap.
                first, is_cut_known = self._next_picture(), True
                cut = first if cut < first < cut + _LONGEST_OVERLAP else cut
            if sample.time > cut + _PAST_THE_CUT:
                return
            if sample.time > cut - TOLERANCE:
                sample.hidden, sample.keyframe = True, False
            elif kind is Kind.VIDEO:
                self._trim_video(sample, start)
            elif kind is Kind.AUDIO:
                self._trim_audio(sample)
            else:
                _trim_start(sample, start)
                sample.clip = start, cut
            if kind in self._is_new_encode:
                self._is_new_encode.remove(kind)
                sample.discontinuity = sample.keyframe and kind is Kind.VIDEO
            yield sample

    def _begin(self, request: SegmentRequest, start: float) -> None:
        previous, self._previous = self._previous, request
        self._audio_from = max(self._audio_from, start)
        if not previous:
            return
        if previous.encode != request.encode:
            self._is_new_encode = {Kind.VIDEO}
        is_same_period = previous.period.start == request.period.start
        is_switch = previous.representation.identity != request.representation.identity
        repeats = request.segment.start < previous.segment.end - _LONGEST_OVERLAP
        if not is_same_period or is_switch or repeats or previous.segment.is_part:
            self._video_after = self._shown
        if is_same_period and (is_switch or repeats):
            self._audio_from = self._heard
        elif not is_same_period:
            is_near = start - _LONGEST_OVERLAP < self._heard < start
            self._audio_from = self._heard if is_near else start

    def _trim_video(self, sample: Sample, start: float) -> None:
        if sample.time < start + TOLERANCE:  # a seek to the start must find the keyframe there
            sample.hidden |= sample.time < start - TOLERANCE
            sample.time = start
        sample.hidden |= sample.time < self._video_after + TOLERANCE
        if not sample.hidden:
            self._shown = max(self._shown, sample.time)

    def _trim_audio(self, sample: Sample) -> None:
        overlap = self._heard - max(sample.time, self._audio_from)
        if _AUDIBLE_OVERLAP < overlap < _CORRUPT_OVERLAP and not sample.hidden:
            self._audio_from = self._heard
            self._emit(audio_skipped(self._heard - overlap, overlap))
        _trim_start(sample, self._audio_from)
        if not sample.hidden:
            self._heard = sample.time + sample.duration


class _Losses:
    """Reports damaged segments. Damage at the very end is reported as truncation instead."""

    def __init__(self, emit: Emit, track: Track, is_live: bool) -> None:
        self._emit, self._track, self._is_live = emit, track, is_live
        self._pending: list[Event] = []

    def on_chunk(self, chunk: Chunk) -> None:
        if chunk.is_first:
            self._flush()
        for event in chunk.media.events:
            if event.kind is EventKind.TRUNCATED:
                self.on_truncation(chunk.request.segment.start)
            else:
                self._emit(replace(event, time=chunk.request.segment.start))

    def on_truncation(self, time: float | None = None) -> None:
        self._pending = self._pending or [self._damage(time, 1)]

    def on_lost_segment(self, start: float, end: float) -> None:
        event = self._damage(start, max(round((end - start) * (self._track.frame_rate or 0)), 1))
        if self._is_live:
            self._emit(replace(event, message=None))  # the error policy has named the cause
        else:
            self._pending.append(event)

    def on_end(self) -> None:
        if self._pending:
            self._emit(Event(EventKind.TRUNCATED))

    def _flush(self) -> None:
        while self._pending:
            self._emit(self._pending.pop(0))

    def _damage(self, time: float | None, samples: int) -> Event:
        message, kind = "a segment is damaged or incomplete", self._track.kind
        return Event(EventKind.DAMAGE, message, kind, time=time, details={"count": samples})


def _middle(request: SegmentRequest) -> float:
    return request.segment.start + request.segment.duration / 2


def _trim_start(sample: Sample, start: float) -> None:
    if sample.time < start + TOLERANCE:
        sample.hidden |= sample.time + sample.duration < start + TOLERANCE
        sample.lead_in = start - sample.time


def _as_ours(samples: Iterable[Sample], counterparts: dict[Track, Track]) -> Iterator[Sample]:
    ours = {(own.kind, own.id): track for own, track in counterparts.items()}
    for sample in samples:
        if track := ours.get((sample.track.kind, sample.track.id)):
            sample.track = track
            yield sample


def _with_real_key_ids(samples: Iterable[Sample], request: SegmentRequest) -> Iterator[Sample]:
    for sample in samples:
        if (own := sample.encryption) and own.key_id and not any(own.key_id):
            sample.encryption = own._replace(key_id=real_key_id(request, own.key_id))
        yield sample


def _nothing(
    tracks: Sequence[Track], start: float, end: float, ends_video: bool = False
) -> Iterator[Sample]:
    """Tell the readers of the other tracks not to wait for these."""
    for track in tracks:
        if track.kind is Kind.AUDIO:
            yield Sample(track, start, keyframe=True)
        elif track.kind is Kind.VIDEO and ends_video:
            yield Sample(track, start, discontinuity=True)  # its decoder gives up what it holds
        if track.kind is not Kind.TEXT and end < math.inf:
            yield Sample(track, max(end - SILENCE_MARGIN, start))
