"""Loads one track's segments in order, ahead of its reader, on a thread of its own."""

from __future__ import annotations

import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from player.drm.fields import Malformed
from player.drm.key_formats import format_key_id
from player.errors import DecryptionError
from player.model.events import Emit
from player.source import limits
from player.source.clock import Clock
from player.source.demux.segments import Media, hold_back, unwrapped
from player.source.manifest.model import (
    LENGTH_SLACK,
    BaseUrl,
    Period,
    Representation,
    Segment,
    index_after,
)
from player.source.net.cancel import CancelToken
from player.source.net.failures import Cancelled, FetchError, cause_of
from player.source.samples import TOLERANCE, Kind
from player.source.secure.keyring import Keyring
from player.source.streaming.downloader import Chunk, SegmentDownloader, facts_of
from player.source.streaming.error_policy import LoadErrorPolicy, NotMedia, Recovery
from player.source.streaming.scheduler import Gap, SegmentRequest, SegmentScheduler, Step
from player.source.streaming.selector import RenditionSelector, TrackSelector
from player.source.streaming.timestamps import ROUGH, TimestampAdjuster
from player.source.streaming.tracker import ManifestTracker, SegmentIndex

_LOW_BUFFER = 1.5  # segments
_MOST_SEGMENTS_AHEAD = 32
_IDLE_SECONDS = 0.25  # between looks at a live manifest while the queue is full, as in a pause
_MANIFEST_EXPIRY = "urn:mpeg:dash:event:2012"

Loaded = Chunk | Gap


class Anchor(NamedTuple):
    """The segment that a track loaded last, by which another live playlist can be lined up."""

    request: SegmentRequest
    leads: dict[Kind, float]  # how far each kind's timestamps are ahead of the playlist's times


class SegmentLoader:
    """The loop that joins the parts, for one pass over one track.

    Each round asks the scheduler for a period, the selector for a representation, the tracker for
    its segments and the scheduler for the next of those. It downloads that, and has the adjuster
    place it if it is the video. Any failure goes to the error policy. The thread of a
    `ChunkQueue` runs all of this, and it blocks on servers and on a live origin.
    """

    def __init__(
        self,
        scheduler: SegmentScheduler,
        tracker: ManifestTracker,
        selector: TrackSelector,
        downloader: SegmentDownloader,
        adjuster: TimestampAdjuster | None,
        keyring: Keyring,
        clock: Clock,
        emit: Emit,
        token: CancelToken,
        anchor: Anchor | None = None,
    ) -> None:
        self.token, self.anchor = token, anchor
        self.read_up_to = scheduler.position  # by the manifest's times; the reader keeps it current
        self._scheduler, self._tracker, self._selector = scheduler, tracker, selector
        self._downloader, self._adjuster, self._keyring = downloader, adjuster, keyring
        self._clock, self._emit = clock, emit
        self.policy = LoadErrorPolicy(tracker, selector, clock, emit, self._has_media_after)
        self._representation: Representation | None = None
        self._keys_checked_in: float | None = None  # a period's start
        self._resume: tuple[object, int] = None, 0  # a download that broke off, and where
        self._held_gaps: list[Gap] = []

    @property
    def position(self) -> float:
        return self._scheduler.position

    def items(self) -> Iterator[Loaded]:
        return with_whole_samples(self._with_held_gaps(), self._downloader)

    def load_index(self, period: Period) -> None:
        """Load a playlist and no segment, on the caller's thread, before any item is read."""
        while representation := self._select(period):
            if self._index_or_retry(period, representation):
                return

    def idle(self) -> None:
        """Keep a live manifest current while there is no room for another segment."""
        self._tracker.refresh(self._representation, self.token)
        self.policy.on_progress()

    def _with_held_gaps(self) -> Iterator[Loaded]:
        """Give the gap of a live segment that is not media only once something follows it.

        If nothing ever does, the run must end with that error, and not by playing on to `--end`.
        """
        for item in self._items():
            held, self._held_gaps = self._held_gaps, []
            yield from (*held, item)
        yield from self._held_gaps

    def _items(self) -> Iterator[Loaded]:
        tracker, policy = self._tracker, self.policy
        while True:
            self.token.check()
            tracker.refresh(self._representation, self.token)
            seen, period = tracker.version, self._scheduler.period()
            step, at_most = period, math.inf
            if isinstance(period, Period):
                step, at_most = yield from self._round(period)
            if step is Step.END or (step is Step.WAIT and tracker.is_frozen):
                return
            if step is Step.WAIT:
                if policy.check_timeout(self._representation) and tracker.edge:
                    yield Gap(self.position, tracker.edge.window().end)
                is_urgent = policy.is_failing or self._is_buffer_low()
                tracker.wait_for_update(
                    self._representation,
                    self.token,
                    seen=seen,
                    is_urgent=is_urgent and self._selector.kind is not Kind.TEXT,
                    at_most=at_most,
                )

    def _round(self, period: Period) -> Generator[Loaded, None, tuple[Step, float]]:
        """Load what comes next. Return the next step, and the longest wait if that is to wait."""
        scheduler, policy = self._scheduler, self.policy
        representation = self._representation = self._select(period)
        index = self._index_or_retry(period, representation) if representation else SegmentIndex(())
        if index is None:
            return Step.AGAIN, 0.0
        found: SegmentRequest | Gap | Step
        if representation:
            found = scheduler.next(period, representation, index)
        else:
            found = scheduler.next_without_track(period)
        if isinstance(found, SegmentRequest):
            yield from self._load(found, index)
        elif isinstance(found, Gap):
            policy.on_progress()
            yield found
        elif found is Step.WAIT:
            fails_over = representation and policy.on_nothing_new(period, representation)
            return Step.AGAIN if fails_over else found, index.next_available - self._clock.now()
        return Step.AGAIN, 0.0

    def _select(self, period: Period) -> Representation | None:
        selector, edge = self._selector, self._tracker.edge
        if selector.adapts and self._keys_checked_in != period.start:
            self._keys_checked_in = period.start
            self._exclude_keyless(period)
        # A switch inside a segment would have to load its beginning again.
        begun = self._scheduler.inside_segment_of
        is_healthy = not self.policy.is_failing and begun in selector.usable(period)
        if begun and is_healthy and not self._must_abandon(period, begun):
            return begun
        return selector.select(period, self._buffered(), bool(edge and edge.window().rates))

    def _exclude_keyless(self, period: Period) -> None:
        """This covers keys that the manifest names. Any other shows in its first segment."""
        usable = self._selector.usable(period)
        named = [(each, key_id) for each in usable if (key_id := each.protection.key_id)]
        missing = self._keyring.missing((key_id for _, key_id in named), self.token)
        keyless = [(each, key_id) for each, key_id in named if key_id in missing]
        for representation, key_id in keyless if len(keyless) < len(usable) else ():
            self.policy.on_unusable(period, representation, no_key(key_id))

    def _must_abandon(self, period: Period, representation: Representation) -> bool:
        selector = self._selector
        if not isinstance(selector, RenditionSelector):
            return False
        if not selector.is_too_fast_for_line(period, representation):
            return False
        # Small chunks can make a slow line look fast, and ABR would soon go up again.
        selector.exclude(period, representation, for_good=False)
        return True

    def _index_or_retry(
        self, period: Period, representation: Representation
    ) -> SegmentIndex | None:
        base = self.policy.base_url(representation)
        try:
            return self._index(period, representation, base)
        except FetchError as error:
            self._pause(self.policy.on_index_error(period, representation, base, error).delay)
            return None

    def _index(
        self, period: Period, representation: Representation, base: BaseUrl | None
    ) -> SegmentIndex:
        tracker, token = self._tracker, self.token
        index = tracker.segment_index(representation, token)
        if index.is_provisional:
            tracker.confirm(representation, self._misplacement(period, representation, index))
            return tracker.segment_index(representation, token)
        return self._downloader.with_subsegments(representation, index, base, token)

    def _load(self, request: SegmentRequest, index: SegmentIndex) -> Iterator[Loaded]:
        period, representation, segment, _ = request
        scheduler, policy = self._scheduler, self.policy
        base = policy.base_url(representation)
        try:
            if (loaded := (yield from self._download(request, base))) is not None:
                scheduler.advance(loaded)
                if self._tracker.edge:
                    policy.check_timeout(representation)  # its segments may hold no samples
        except DecryptionError as error:
            if not (
                self._selector.adapts
                and policy.on_unusable(period, representation, cause_of(error))
            ):
                raise
        except FetchError as error:
            if segment.is_hint:  # a server may withdraw a hint, so this is no failure
                scheduler.give_up_hint(segment)
                return
            recovery, delay = policy.on_segment_error(
                request, index, base, error, self._is_buffer_low()
            )
            if recovery is Recovery.END_PERIOD:
                scheduler.end_period(period)
            elif recovery is Recovery.SKIP:
                scheduler.advance(request)
                fault = error.fault if isinstance(error, NotMedia) else Malformed(error.cause)
                gap = Gap(segment.start, request.end, fault=fault)
                if isinstance(error, NotMedia) and self._tracker.edge:
                    self._held_gaps.append(gap)
                else:
                    yield gap
            self._pause(delay)

    def _download(
        self, request: SegmentRequest, base: BaseUrl | None
    ) -> Generator[Loaded, None, SegmentRequest | None]:
        """Return the request as it turned out, or None if it must be chosen afresh."""
        period, representation, segment, _ = request
        name = representation.identity, segment.uri
        resume_at = self._resume[1] if self._resume[0] == name else 0
        is_live = self._tracker.edge is not None
        if representation.kind is Kind.VIDEO:
            self._tracker.steering.pathway = base.pathway if base else representation.pathway
            self._tracker.steering.throughput = self._selector.meter.estimate
        chunks = self._downloader.chunks(
            request, base, self.token, resume_at=resume_at, is_live=is_live
        )
        with closing(chunks):
            for chunk in chunks:
                if self._is_misnumbered(chunk) or not self._is_usable(chunk):
                    return None
                self._take_note(chunk)
                # An open-ended hint may break off after it has brought several of the next parts.
                is_open = chunk.is_arriving or (segment.is_part and segment.byte_range)
                self._resume = (name, chunk.end_offset) if is_open else (None, 0)
                yield chunk
                if (
                    chunk.is_arriving
                    and segment.is_chunked
                    and self._must_abandon(period, representation)
                ):
                    return None
        if segment.byte_range and segment.byte_range[1] is None:
            end = max(chunk.end_offset, segment.byte_range[0] + 1)
            return request._replace(
                segment=segment._replace(byte_range=(segment.byte_range[0], end))
            )
        return request

    def _is_misnumbered(self, chunk: Chunk) -> bool:
        _, representation, segment, _ = chunk.request
        extent = chunk.media.extents.get(Kind.VIDEO)
        if not (extent and chunk.is_first):
            return False
        if is_misnumbered := self._tracker.corrects_numbers(representation, segment, extent.first):
            self.policy.on_loaded()
            self.policy.on_progress()
        return is_misnumbered

    def _is_usable(self, chunk: Chunk) -> bool:
        """Start to fetch its keys. ABR waits for them, as it can take another rendition."""
        period, representation, _, _ = chunk.request
        own = [track for track in chunk.media.tracks if track.kind is representation.kind]
        if own and representation.kind is not Kind.TEXT and not any(track.codec for track in own):
            cause = f"there is no decoder for {own[0].codec_name}"
            if self.policy.on_unusable(period, representation, cause, for_good=True):
                return False
        for key_id, playlist_key in chunk.key_names:
            self._keyring.prefetch(key_id, playlist_key)
            try:
                if self._selector.adapts:
                    self._keyring.require_key(representation.kind, key_id, playlist_key, self.token)
            except DecryptionError:
                return not self.policy.on_unusable(period, representation, no_key(key_id))
        return True

    def _take_note(self, chunk: Chunk) -> None:
        self.token.check()  # a seek may have started another loader, which owns the adjuster now
        self.policy.on_loaded()
        if self._adjuster and chunk.is_first:
            _, representation, segment, _ = chunk.request
            self._tracker.note_arrival(representation, segment, self.policy.is_failing)
        if self._adjuster:
            chunk.offset = self._adjuster.place(chunk)
        if chunk.media.samples or chunk.file or self._selector.kind is Kind.TEXT:
            self.policy.on_progress()
        if chunk.is_first and chunk.media.extents and chunk.media.has_timestamps:
            self.anchor = _anchor(chunk)
        for event in chunk.media.metadata:
            if event.scheme == _MANIFEST_EXPIRY:
                offset = chunk.request.representation.media_offset or 0.0
                self._tracker.expire(event._replace(time=event.time + offset))

    def _pause(self, seconds: float) -> None:
        """Wait before another attempt. A live track may run out of time meanwhile."""
        if self._tracker.edge:
            self.policy.check_timeout(self._representation)
        if seconds:
            self._clock.sleep(seconds, self.token)

    def _buffered(self) -> float:
        """Count the segments that have been loaded and not read."""
        if self.read_up_to == -math.inf:
            return 0.0
        return max(self.position - self.read_up_to, 0.0) / self._scheduler.segment_duration

    def _is_buffer_low(self) -> bool:
        return self._buffered() < _LOW_BUFFER

    def _has_media_after(self, period: Period, representation: Representation, time: float) -> bool:
        """Try the first segment after `time`, and one near the live edge."""
        with suppress(FetchError):
            segments = self._tracker.segment_index(representation, self.token).segments
            later = _loadable(segments[max(index_after(segments, time) - 1, 0) :], time)
            for segment in later:
                if self._look_into(SegmentRequest(period, representation, segment)):
                    return True
        return False

    def _misplacement(
        self, period: Period, representation: Representation, index: SegmentIndex
    ) -> float:
        """Find by its timestamps how much later a live playlist belongs than it was put.

        Variants need not share sequence numbers (RFC 8216, 6.3.2), and their dates may be wrong.
        """
        anchor = self.anchor
        if not anchor or anchor.request.representation.identity == representation.identity:
            return 0.0
        number = anchor.request.segment.discontinuity
        alike = [segment for segment in index.segments if segment.discontinuity == number]
        first = max(min(index_after(alike, anchor.request.end), len(alike) - 1), 0)
        for segment in _loadable(alike[first : first + 3] or alike, -math.inf):
            if chunk := self._look_into(SegmentRequest(period, representation, segment)):
                leads = _anchor(chunk).leads if chunk.media.has_timestamps else {}
                if kind := next((kind for kind in leads if kind in anchor.leads), None):
                    error = unwrapped(leads[kind] - anchor.leads[kind], 0.0)
                    return error if abs(error) > min(ROUGH, segment.duration / 2) else 0.0
        return 0.0

    def _look_into(self, request: SegmentRequest) -> Chunk | None:
        """Make one attempt at a segment. Any fault in it is reported if playback gets there."""
        with suppress(FetchError, Malformed, DecryptionError):
            base = self.policy.base_url(request.representation)
            return self._downloader.first_chunk(request, base, self.token)
        return None


def no_key(key_id: bytes | None) -> str:
    return f"there is no key for {format_key_id(key_id)}" if key_id else "its key is missing"


def _anchor(chunk: Chunk) -> Anchor:
    start = chunk.request.segment.start
    return Anchor(chunk.request, {kind: e.first - start for kind, e in chunk.media.extents.items()})


def _loadable(segments: Sequence[Segment], time: float) -> list[Segment]:
    """Pick the first and the last but one of the segments, or parts, that begin from `time` on."""
    ends = [*segments[:3], *segments[3:][-2:]]
    found = [
        each
        for segment in ends
        for each in segment.parts or [segment]
        if each.start > time - min(each.duration / 2, 0.25) and not (each.is_gap or each.is_hint)
    ]
    return list(dict.fromkeys([*found[:1], *found[-2:-1]]))


def with_whole_samples(items: Iterator[Loaded], downloader: SegmentDownloader) -> Iterator[Loaded]:
    """A transport stream is one stream of bytes, which its segments may cut anywhere.

    So each segment's last samples wait for the next segment, and then come as a chunk of their own.
    """
    ahead: deque[Loaded] = deque()
    failure: list[Exception] = []

    def peek(place: int) -> Loaded | None:
        while place >= len(ahead) and not failure:
            try:
                ahead.append(next(items))
            except Exception as error:  # it comes out in its turn, as does the end
                failure.append(error)
        return ahead[place] if place < len(ahead) else None

    def following(chunk: Chunk) -> Iterator[Media]:
        for place in count():
            after = peek(place)
            if not isinstance(after, Chunk) or after.request.encode != chunk.request.encode:
                return
            if abs(after.request.segment.start - chunk.request.segment.end) > LENGTH_SLACK:
                return
            yield (chunk := after).media

    while item := peek(0):
        ahead.popleft()
        if isinstance(item, Gap) or not item.media.packets:
            yield item
            continue
        media, held = item.media, hold_back(item.media)
        yield replace(item, media=replace(media, packets=b""), is_last=False)
        rest = downloader.demuxer.last_samples(media, held, facts_of(item.request), following(item))
        for sample in rest.samples:
            sample.playlist_key = held[0].playlist_key if held else None
        yield replace(item, media=rest, is_first=False)
    if not isinstance(failure[0], StopIteration):
        raise failure.pop()


class ChunkQueue:
    """Runs a `SegmentLoader` on a new thread, and holds what it has loaded until that is read.

    The loader's thread only appends, and stops while the queue is full. One reader peeks and
    takes; those block only if given a token. A failure comes out in its turn, after the chunks
    that were loaded before it. Any thread may call `close`.
    """

    def __init__(
        self,
        loader: SegmentLoader,
        tracker: ManifestTracker,
        clock: Clock,
        *,
        loads_ahead: bool = True,
        frontier: float = -math.inf,
        wake: Callable[[], None] = lambda: None,
    ) -> None:
        """Without `loads_ahead`, it loads only what the reader waits for."""
        self.loader = loader
        self.loaded_until = frontier  # where the video that has been placed ends
        self._tracker, self._clock, self._loads_ahead, self._wake = (
            tracker,
            clock,
            loads_ahead,
            wake,
        )
        self._changed = threading.Condition(threading.Lock())
        self._items: deque[Loaded] = deque()
        self._size = self._segments = 0  # of the items
        self._drift = 0.0  # of the placed video from the manifest
        self._is_awaited: Callable[[], bool] | None = None  # true once the reader has its wish
        self._has_ended = False
        self._error: Exception | None = None
        clock.start_thread(self._run, "pplay-segments")

    def peek(self, place: int = 0, token: CancelToken | None = None) -> Loaded | None:
        """Return None past the end, and without a token also for what has not been loaded yet."""
        with self._changed:
            if token:
                self._await(lambda: place < len(self._items), token)
            return self._items[place] if place < len(self._items) else None

    def take(self, token: CancelToken | None = None) -> Loaded | None:
        with self._changed:
            if token:
                self._await(lambda: bool(self._items), token)
            if self._items:
                self._count(item := self._items.popleft(), -1)
                self._changed.notify_all()
                return item
        if self._error:
            raise self._error
        return None

    def wait_past(self, frontier: float, token: CancelToken) -> None:
        with self._changed:
            self._await(lambda: self.frontier > frontier, token)

    @property
    def frontier(self) -> float:
        return math.inf if self._has_ended else self.loaded_until

    @property
    def has_failed(self) -> bool:
        return self._error is not None and not self._items

    def close(self) -> None:
        self.loader.token.cancel()
        self._tracker.wake()
        with self._changed:
            self._items.clear()
            self._has_ended = True
            self._changed.notify_all()

    def _await(self, is_ready: Callable[[], bool], token: CancelToken) -> None:
        """The loader goes on meanwhile, however full the queue is."""
        if is_ready():
            return
        self._is_awaited = is_ready
        self._changed.notify_all()
        try:
            self._clock.wait(self._changed, lambda: is_ready() or self._has_ended, token)
        finally:
            self._is_awaited = None

    def _run(self) -> None:
        error, token = None, self.loader.token
        try:
            self._await_room()
            for item in self.loader.items():
                self._append(item)
                self._wake()
                if not (isinstance(item, Chunk) and item.is_arriving):
                    self._await_room()
        except Exception as failure:
            # A traceback would keep this queue, and so its media, from being freed at once.
            error = Cancelled() if token.is_cancelled else failure
        with self._changed:
            self._has_ended, self._error = True, error
            self._changed.notify_all()
        if not token.is_cancelled:
            self._wake()

    def _append(self, item: Loaded) -> None:
        with self._changed:
            self.loader.token.check()
            self._items.append(item)
            self._count(item, 1)
            if isinstance(item, Gap):
                self.loaded_until = max(self.loaded_until, item.end + self._drift)
            elif extent := next(iter(item.media.extents.values()), None):
                self.loaded_until = max(self.loaded_until, extent.end + item.offset)
                if item.is_first:
                    self._drift = extent.first + item.offset - item.request.segment.start
            elif item.file:
                self.loaded_until = item.request.end
            self._changed.notify_all()

    def _count(self, item: Loaded, sign: int) -> None:
        self._size += sign * item.size if isinstance(item, Chunk) else 0
        self._segments += sign * (isinstance(item, Gap) or item.is_first)

    def _await_room(self) -> None:
        idle = _IDLE_SECONDS if self._tracker.edge and self._loads_ahead else None
        while True:
            with self._changed:
                if self._clock.wait(self._changed, self._has_room, self.loader.token, idle):
                    return
            self.loader.idle()

    def _has_room(self) -> bool:
        if self._is_awaited and not self._is_awaited():
            return True
        if not self._items or not self._loads_ahead:
            return self._loads_ahead
        first, last = self._items[0], self._items[-1]
        if isinstance(last, Chunk) and (last.file or not last.is_remote):
            return False  # from a disk, one segment ahead is enough
        start = first.start if isinstance(first, Gap) else first.request.segment.start
        end = last.end if isinstance(last, Gap) else last.request.end
        return (
            self._segments < _MOST_SEGMENTS_AHEAD
            and end - start < limits.DOWNLOAD_AHEAD_SECONDS - TOLERANCE
            and self._size < limits.DOWNLOAD_AHEAD_BYTES
        )
