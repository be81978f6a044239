"""Loads every segment of a stream, or every sample of a file, and reports what does not arrive.

It uses playback's tracker, scheduler and downloader. It does not use playback's error policy,
which hides a fault by changing rendition or ends the run. A check names the fault and goes on.
"""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field

from player.checker.findings import Findings, Place
from player.drm.fields import Malformed, OverLimit
from player.drm.pssh import DrmSystem
from player.errors import DecryptionError, InputError
from player.host.text_files import decode_text
from player.model.events import Event, EventKind
from player.source import limits
from player.source.clock import Clock
from player.source.demux.container import open_file
from player.source.demux.segments import Init, is_media
from player.source.manifest.hls import HlsRepresentation
from player.source.manifest.model import (
    LENGTH_SLACK,
    BaseUrl,
    Period,
    Representation,
    Segment,
    index_at,
)
from player.source.net.addresses import printable_url, resolve
from player.source.net.byte_access import Data
from player.source.net.failures import Backoff, Cancelled, FetchError, cause_of
from player.source.net.fetcher import Fetcher
from player.source.presentation import BehindLiveWindow
from player.source.samples import TOLERANCE, Kind, Sample, Track, preferred
from player.source.secure.keyring import Keyring
from player.source.streaming.downloader import Chunk, SegmentDownloader, real_key_id
from player.source.streaming.error_policy import NotMedia
from player.source.streaming.loader import with_whole_samples
from player.source.streaming.scheduler import Gap, SegmentRequest, SegmentScheduler, Step
from player.source.streaming.selector import BandwidthMeter
from player.source.streaming.tracker import SHORTEST_RELOAD, ManifestTracker, SegmentIndex

_BATCH_SECONDS = 1.0  # a whole file is cut at the first keyframe after this
_SLOWEST_ANSWER = 1.0  # seconds that any segment may take, however short it is
_LATE_SEGMENTS = 2  # for how many segment durations a live segment is waited for
_FAILURES_RETRIED = 3  # segments in a row, after which each gets one attempt
_FAILURES_BEFORE_STOPPING = 10  # segments in a row that the server does not answer for
_HISTORY_COMPARED = 256  # the newest segments of a live manifest
_ROUNDING = 0.01  # seconds


@dataclass
class CheckRun:
    """What all the threads of one check share."""

    url: str  # of the source
    findings: Findings
    fetcher: Fetcher
    keyring: Keyring
    clock: Clock
    origin: float = 0.0  # the time on the manifest's timeline that findings count from
    start: float = 0.0  # where a live stream is joined, on that timeline
    end: float = math.inf  # where the check stops, on that timeline
    deadline: float = math.inf  # when a live stream is no longer waited for, by `clock`


@dataclass
class LoadedSegment:
    """A demuxed segment, or a second or so of a whole file. Its samples keep their timestamps."""

    place: Place
    duration: float  # by the manifest
    request: SegmentRequest | None = None  # None if there is no manifest
    tracks: Sequence[Track] = ()  # empty if the segment could not be loaded
    samples: list[Sample] = field(default_factory=list)
    format: str = ""
    systems: Sequence[DrmSystem] = ()
    init: Init = b""
    size: int = 0  # in bytes
    has_timestamps: bool = True
    is_damaged: bool = False  # that has been reported, so its times need not be
    file_offset: float | None = None  # only in a whole file: from its timestamps to `place.time`
    target_duration: float | None = None
    key_error: DecryptionError | None = None  # why a segment that is encrypted whole is empty

    @property
    def time(self) -> float:
        return self.place.time or 0.0


def file_segments(
    run: CheckRun, data: Data, place: Place, request: SegmentRequest | None = None
) -> Iterator[LoadedSegment]:
    """Read a whole file in batches, each of which begins with a keyframe if it can."""
    events: list[Event] = []
    with ExitStack() as resources:
        demuxer = open_file(data, events.append, resources)
        if not (tracks := demuxer.tracks):
            raise Malformed("it has no video, audio or captions")
        offset = -demuxer.start
        if request:
            offset = (request.representation.media_offset or 0.0) - run.origin
        length = max((demuxer.end or 0.0) - demuxer.start, 0.0)

        def batch(samples: list[Sample], is_last: bool) -> LoadedSegment:
            time = min((s.time for s in samples if not s.hidden), default=demuxer.start) + offset
            here = place._replace(time=time)
            loaded = LoadedSegment(here, length, request, tracks, samples, demuxer.format)
            loaded.systems, loaded.file_offset = demuxer.systems, offset
            # A track that has been cut short says so when it ends, which may be long before.
            due = [e for e in events if is_last or e.kind is not EventKind.TRUNCATED]
            loaded.is_damaged = _report_damage(run.findings, due, here, "the file")
            events[:] = [event for event in events if event not in due]
            return loaded

        lead = preferred(tracks, Kind.VIDEO) or preferred(tracks, Kind.AUDIO) or tracks[0]
        samples: list[Sample] = []
        weight, began = 0, demuxer.start
        for sample in demuxer.samples(tracks):
            is_entry = sample.track is lead and sample.keyframe
            is_due = is_entry and abs(sample.time - began) > _BATCH_SECONDS - TOLERANCE
            if samples and (is_due or weight > limits.READ_AHEAD_BYTES):
                yield batch(samples, is_last=False)
                samples, weight, began = [], 0, sample.time
                if began + offset > run.end - run.origin - TOLERANCE:
                    return
            if request and (own := sample.encryption) and own.key_id:
                sample.encryption = own._replace(key_id=real_key_id(request, own.key_id))
            samples.append(sample)
            weight += sample.weight
        yield batch(samples, is_last=True)


def _report_damage(findings: Findings, events: list[Event], place: Place, what: str) -> bool:
    """Turn the demuxer's events into findings, and return whether there were any."""
    kinds = {event.kind: event for event in reversed(events)}
    if EventKind.TRUNCATED in kinds:
        findings.add("segment-truncated", place, f"{what} is cut short")
    elif event := kinds.get(EventKind.DAMAGE):
        message = f"{what} is damaged" + (f": {event.message}" if event.message else "")
        findings.add("segment-undecodable", place, message)
    if event := kinds.get(EventKind.TRACK_DROPPED):
        findings.add("segment-undecodable", place, event.message or "a track is broken")
    return EventKind.TRUNCATED in kinds or EventKind.DAMAGE in kinds


def representations_of(
    tracker: ManifestTracker, period: Period
) -> dict[object, list[Representation]]:
    """Group a period's representations under names that hold across periods and reloads.

    HLS lists one playlist once for each audio group that it goes with, and it is read only once.
    """
    found: dict[object, list[Representation]] = {}
    seen: Counter[object] = Counter()
    for each in *period.representations, *tracker.audio_variants:
        if isinstance(each, HlsRepresentation):
            if each.uri is not None:
                found.setdefault(each.uri, []).append(each)
        else:
            seen[name := (each.kind, each.rendition.id)] += 1
            found[name, seen[name]] = [each]
    return found


class RepresentationWalk:
    """Goes through one representation's segments in every period that has it, on one thread."""

    def __init__(
        self,
        run: CheckRun,
        tracker: ManifestTracker,
        name: object,
        first: Representation,
        label: str,
    ) -> None:
        """`name` is from `representations_of`, and `label` is what findings call the track."""
        self.name, self.first = name, first
        uri = first.uri if isinstance(first, HlsRepresentation) else None
        url = run.url
        with suppress(InputError, Malformed):  # loading the playlist reports a bad address
            url = resolve(run.url, uri) if uri else url
        self.place = Place(label, first.kind, None, printable_url(url))
        self._run, self._tracker, self._token = run, tracker, run.fetcher.token
        self._add = run.findings.add
        self._downloader = SegmentDownloader(
            run.fetcher, run.keyring, run.clock, BandwidthMeter(), self._token
        )
        self._failures = self._unanswered = 0  # segments in a row
        self._target_duration: float | None = None
        # The live segments as last seen, with their period's start and the clock's time.
        self._listed: tuple[float, Sequence[Segment], float] = math.nan, (), 0.0
        self._lost: deque[LoadedSegment] = deque()  # until their turn comes

    def segments(self) -> Iterator[LoadedSegment]:
        """Give each segment in order. One that could not be loaded comes with no tracks."""
        items = self._live() if self._tracker.edge else self._on_demand()
        with closing(self._downloader):
            chunks: list[Chunk] = []
            for item in with_whole_samples(items, self._downloader):
                if isinstance(item, Gap):
                    yield self._lost.popleft()
                elif item.file:
                    yield from self._whole_file(item.file, item.request)
                elif item.is_last:
                    yield self._joined([*chunks, item])
                    chunks = []
                else:
                    chunks.append(item)

    def _on_demand(self) -> Iterator[Chunk | Gap]:
        periods = self._tracker.periods
        for period in periods:
            representation = self._representation(period)
            if not representation or not (index := self._index(representation)):
                continue
            if not index.segments:
                self._add("no-media", self._at(period.start), "the manifest lists no segments")
            # Several periods may share one list of segments, of which each plays a part. Audio
            # is cut a few milliseconds from where the period is.
            start = period.start + (TOLERANCE if period is periods[0] else LENGTH_SLACK)
            end = math.inf if period is periods[-1] else period.end - LENGTH_SLACK
            end = min(end, self._run.end)
            for segment in index.segments:
                if segment.start > max(end - TOLERANCE, period.start):
                    break
                if self._unanswered >= _FAILURES_BEFORE_STOPPING:
                    message = "the rest of the track was not read, as its server keeps failing"
                    self._add("not-read", self._at(segment.start), message)
                    return
                if segment.end > start or segment.start > period.start - TOLERANCE:
                    yield from self._load(SegmentRequest(period, representation, segment))

    def _live(self) -> Iterator[Chunk | Gap]:
        run, tracker, now = self._run, self._tracker, self._run.clock.now
        assert tracker.edge
        scheduler = SegmentScheduler(tracker, run.start)
        representation, progressed_at = None, now()
        while scheduler.position < run.end - TOLERANCE:
            tracker.refresh(representation, self._token)
            seen, period, index = tracker.version, scheduler.period(), SegmentIndex(())
            found: SegmentRequest | Gap | Step
            if isinstance(period, Step):
                found = period
            elif not (representation := self._representation(period)):
                found, progressed_at = scheduler.next_without_track(period), now()
            elif loaded := self._index(representation):
                index = loaded
                self._compare_history(period, index.segments)
                try:
                    found = scheduler.next(period, representation, index)
                except BehindLiveWindow:
                    message = "segments left the live window before they could be read"
                    self._add("not-read", self._at(scheduler.position), message)
                    yield self._lose(LoadedSegment(self._at(scheduler.position), 0.0))
                    scheduler = SegmentScheduler(tracker, tracker.edge.window().live)
                    continue
            else:
                return
            if isinstance(found, SegmentRequest):
                yield from self._load(found)
                scheduler.advance(found)
                progressed_at = now()
            elif isinstance(found, Gap) and found.is_announced and tracker.format == "hls":
                yield self._announced_gap(self._at(found.start), found.end - found.start)
                progressed_at = now()
            elif found is Step.END:
                return
            elif found is Step.WAIT:
                if now() - progressed_at > tracker.timeout and self.first.kind is not Kind.TEXT:
                    cause = tracker.reload_error(representation)
                    message = f"no new segment has been listed for {tracker.timeout:g} s"
                    message += f" ({cause})" if cause else ""
                    self._add("live-stalled", self._at(scheduler.position), message)
                    progressed_at = now()
                if now() >= run.deadline:
                    return
                wait = min(index.next_available, run.deadline) - now()
                tracker.wait_for_update(
                    representation, self._token, seen=seen, is_urgent=True, at_most=min(wait, 1.0)
                )

    def _representation(self, period: Period) -> Representation | None:
        return next(iter(representations_of(self._tracker, period).get(self.name, ())), None)

    def _index(self, representation: Representation) -> SegmentIndex | None:
        """List the complete segments. Return None, with a finding, if that is not possible."""
        tracker, token, backoff = self._tracker, self._token, Backoff()
        bases: list[BaseUrl | None] = [*representation.base_urls] or [None]
        if reason := representation.unplayable_reason:
            self._add("not-read", self.place, f"it cannot be played alone, since {reason}")
            return None
        while True:
            try:
                index = tracker.segment_index(representation, token)
                if index.is_provisional:  # renditions are compared by their timestamps anyway
                    tracker.confirm(representation, 0.0)
                index = self._downloader.with_subsegments(representation, index, bases[0], token)
                break
            except Cancelled:
                raise
            except (InputError, Malformed) as error:
                url = printable_url(bases[0].url) if bases[0] else self.place.url
                place, cause = self.place._replace(url=url), _cause(error)
                if bases[1:]:
                    del bases[0]
                    self._add("mirror-used", place, f"another BaseURL was tried, since {cause}")
                elif isinstance(error, FetchError) and (delay := backoff.next_delay(error)):
                    self._run.clock.sleep(delay, token)
                else:
                    self._add("playlist-unreadable", place, f"no segment can be listed: {cause}")
                    return None
        self._target_duration = index.target_duration or representation.max_segment_duration
        if index.segments and index.segments[-1].is_unfinished:
            return index._replace(segments=index.segments[:-1])
        return index

    def _compare_history(self, period: Period, segments: Sequence[Segment]) -> None:
        """A reload may only add segments at the end, and remove some from the start."""
        now, is_hls = self._run.clock.now(), self._tracker.format == "hls"
        (start, old, then), self._listed = self._listed, (period.start, segments, now)
        if start != period.start or old is segments or not (old and segments):
            return
        if segments[-1].is_computed:
            return
        if segments[-1].end < old[-1].end - old[-1].duration / 2:
            message = f"a reload ends {old[-1].end - segments[-1].end:.3g} s before the one before"
            self._add("reload-went-back", self._at(segments[-1].end), message)
        # Numbers may rightly skip ahead, if we have been too slow to see the segments between.
        skipped = segments[0].number - old[-1].number - 1
        is_apart = is_hls and segments[0].start > old[-1].end - _ROUNDING
        if is_apart and not 0 <= skipped <= (now - then) / old[-1].duration:
            message = "a reload does not follow on from the one before"
            self._add("history-rewritten", self._at(old[-1].end), message)
        for before in old[-_HISTORY_COMPARED:]:
            middle = before.start + before.duration / 2
            if not segments[0].start < middle < segments[-1].end:
                continue
            after = segments[index_at(segments, middle)]
            if change := _change(before, after, is_hls):
                message = f"a reload has changed the {change} of a segment that was listed before"
                self._add("history-rewritten", self._at(before.start), message)
                return

    def _load(self, request: SegmentRequest) -> Iterator[Chunk | Gap]:
        segment = request.segment
        try:
            place = self._at(segment.start, segment)
        except (InputError, Malformed):  # loading it reports the bad address
            place = self._at(segment.start)
        if segment.is_gap:
            yield self._announced_gap(place, segment.duration)
            return
        lost = LoadedSegment(place, segment.duration, request)
        try:
            chunks = self._download(request, place)
        except Cancelled:
            raise
        except DecryptionError as error:
            lost.key_error = None if self._report_clear(request, place) else error
        except OverLimit as error:
            self._add("not-read", place, f"a segment was not read: {error}")
        except (InputError, Malformed) as error:
            self._failures += 1
            self._unanswered += isinstance(error, FetchError) and error.passing
            self._report_failure(request, place, error)
        else:
            self._failures = self._unanswered = 0
            if self._is_usable(chunks, place):
                yield from chunks
                return
        yield self._lose(lost)

    def _download(self, request: SegmentRequest, place: Place) -> list[Chunk]:
        """Try each server, and then the last one again while its failure may pass."""
        _, representation, segment, _ = request
        clock, backoff, is_live = self._run.clock, Backoff(), self._tracker.edge is not None
        bases: list[BaseUrl | None] = [*representation.base_urls] or [None]
        failures: list[tuple[BaseUrl | None, FetchError]] = []
        first_at = clock.now()
        while True:
            began, base = clock.now(), bases[min(len(failures), len(bases) - 1)]
            try:
                chunks = list(self._downloader.chunks(request, base, self._token, is_live=is_live))
                break
            except FetchError as error:
                failures.append((base, error))
                if len(failures) < len(bases):
                    continue
                delay = backoff.next_delay(error)
                is_awaited = is_live and clock.now() - first_at < _LATE_SEGMENTS * segment.duration
                if is_awaited and error.missing:
                    delay = SHORTEST_RELOAD
                if delay is None or self._failures >= _FAILURES_RETRIED:
                    raise
                clock.sleep(delay, self._token)
        if failures:
            failed_base, failure = failures[0]
            if failed_base != base:
                message = f"it came from another BaseURL, since {failure.cause}"
                self._add("mirror-used", place, message)
            elif failure.missing and not segment.is_computed:
                message = f"it was listed {began - first_at:.2g} s before it could be fetched"
                self._add("segment-late", place, f"{message} ({failure.cause})")
            else:
                self._add("retry", place, f"it took {len(failures) + 1} attempts: {failure.cause}")
        seconds = clock.now() - began
        is_paced = segment.is_chunked and is_live  # the encoder sets the pace of the answer
        if (
            chunks[0].is_remote
            and not is_paced
            and seconds > max(segment.duration, _SLOWEST_ANSWER)
        ):
            message = f"a segment of {segment.duration:.3g} s took {seconds:.3g} s to arrive"
            self._add("slow-response", place, message)
        return chunks

    def _is_usable(self, chunks: list[Chunk], place: Place) -> bool:
        """The MP4 demuxer steps over what it cannot read, so noise gives no samples."""
        request, media = chunks[0].request, chunks[0].media
        if media.format == "text":
            if not media.samples or _is_caption_document(media.samples[0].data):
                return True
            self._add("segment-not-media", place, "it is neither WebVTT nor TTML")
            return False
        if chunks[0].file or media.format == "mpegts" or any(c.media.samples for c in chunks):
            return True
        events = [event for chunk in chunks for event in chunk.media.events]
        if request.representation.kind is Kind.TEXT and not events:
            return True
        if not self._report_clear(request, place) and not (
            self._is_media(request.segment)
            and _report_damage(self._run.findings, events, place, "the segment")
        ):
            self._add("segment-not-media", place, "it holds no samples" + _key_hint(request))
        return False

    def _report_failure(self, request: SegmentRequest, place: Place, error: Exception) -> None:
        _, representation, segment, _ = request
        what, cause = "the segment", _cause(error)
        if segment.init:
            base = representation.base_urls[-1] if representation.base_urls else None
            name = printable_url(segment.init.resource(base).url)
            is_named = str(error).startswith(f"{name}: ") and name != place.url
            if is_named or isinstance(error, Malformed):
                what, place = "the initialization segment", place._replace(url=name)
        if isinstance(error, NotMedia | Malformed) or "web page" in cause:
            if not self._report_clear(request, place):
                cause = str(error.fault) if isinstance(error, NotMedia) else cause
                message = f"{what} is not media: {cause}{_key_hint(request)}"
                self._add("segment-not-media", place, message, what)
        elif "cut short" in cause:
            self._add("segment-truncated", place, f"{what} is incomplete: {cause}", what)
        elif not self._never_existed(request):
            self._add("segment-missing", place, f"{what} cannot be fetched: {cause}", what)

    def _never_existed(self, request: SegmentRequest) -> bool:
        """A template may compute one segment more than the packager had media for."""
        period, representation, segment, _ = request
        if not segment.is_computed:
            return False
        if (tracker := self._tracker).edge:  # a stream may end long before its next update is due
            tracker.wait_for_update(
                representation, self._token, seen=tracker.version, is_urgent=True, at_most=0.0
            )
            period = next((p for p in tracker.periods if p.id == period.id), period)
        is_sliver = period.end - segment.start < min(0.5, segment.duration / 2)
        return is_sliver and segment.start > period.start

    def _report_clear(self, request: SegmentRequest, place: Place) -> bool:
        """A segment that should be encrypted whole, and is not, decrypts to noise."""
        key = request.segment.key
        if key and key.scheme.covers_segment and self._is_media(request.segment._replace(key=None)):
            message = f"the manifest says {key.scheme}, but the segment is not encrypted"
            self._add("not-encrypted", place, message)
            return True
        return False

    def _is_media(self, segment: Segment) -> bool:
        try:
            return is_media(self._downloader.content(segment, self._token).head(4096))
        except Cancelled:
            raise
        except (InputError, DecryptionError):
            return False

    def _whole_file(self, file: Data, request: SegmentRequest) -> Iterator[LoadedSegment]:
        place = self._at(request.segment.start, request.segment)
        try:
            yield from file_segments(self._run, file, place, request)
        except Malformed as fault:
            self._add("segment-not-media", place, f"the file cannot be read: {fault}")
            yield LoadedSegment(place, request.segment.duration, request)

    def _joined(self, chunks: list[Chunk]) -> LoadedSegment:
        request, media = chunks[0].request, chunks[0].media
        segment, place = request.segment, self._at(request.segment.start, request.segment)
        events = [event for chunk in chunks for event in chunk.media.events]
        is_sealed = segment.key and segment.key.scheme.covers_segment
        first_byte = segment.byte_range[0] if segment.byte_range and not is_sealed else 0
        return LoadedSegment(
            place,
            segment.duration,
            request,
            media.tracks,
            [sample for chunk in chunks for sample in chunk.media.samples],
            media.format,
            media.systems,
            chunks[0].init,
            chunks[-1].end_offset - first_byte,
            media.has_timestamps,
            _report_damage(self._run.findings, events, place, "the segment"),
            target_duration=self._target_duration,
        )

    def _announced_gap(self, place: Place, duration: float) -> Gap:
        self._add("announced-gap", place, f"the playlist has no media for {duration:.3g} s")
        return self._lose(LoadedSegment(place, duration))

    def _lose(self, lost: LoadedSegment) -> Gap:
        """A `Gap` holds its place in line, and keeps the MPEG-TS segments around it apart."""
        self._lost.append(lost)
        return Gap(lost.time, lost.time + lost.duration)

    def _at(self, time: float, segment: Segment | None = None) -> Place:
        url = printable_url(segment.resource().url) if segment else self.place.url
        return self.place._replace(time=time - self._run.origin, url=url)


def _cause(error: Exception) -> str:
    return error.cause if isinstance(error, FetchError) else cause_of(error)


def _key_hint(request: SegmentRequest) -> str:
    key = request.segment.key
    return ", or it is under another key" if key and key.scheme.covers_segment else ""


def _is_caption_document(content: bytes) -> bool:
    return decode_text(content[:64]).lstrip().startswith(("WEBVTT", "<"))


def _change(before: Segment, after: Segment, is_numbered: bool) -> str | None:
    """Name what differs. Servers put tokens that change into the query and the folders."""
    names = (s.uri.partition("?")[0].rpartition("/")[2] for s in (before, after))
    changes = {
        "time": abs(before.start - after.start) > _ROUNDING,
        "duration": abs(before.duration - after.duration) > _ROUNDING,
        "address": len(set(names)) > 1 or before.byte_range != after.byte_range,
        "sequence number": is_numbered and before.number != after.number,
        "discontinuity number": before.discontinuity != after.discontinuity,
        "encryption": (before.key and (before.key.scheme, before.key.iv, before.key.key_id))
        != (after.key and (after.key.scheme, after.key.iv, after.key.key_id)),
    }
    return next((name for name, has_changed in changes.items() if has_changed), None)
