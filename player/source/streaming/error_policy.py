"""Decides what follows a failed segment or playlist: retry, failover, exclusion or skip.

Keys, licences, the first manifest and whole files have no alternatives, so `retrying` in
`net/http.py` only repeats those requests.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from player.drm.fields import Malformed
from player.errors import Unplayable
from player.model.events import Emit, Event, EventKind
from player.source.clock import Clock
from player.source.manifest.model import LENGTH_SLACK, BaseUrl, Period, Representation
from player.source.net.addresses import printable_url
from player.source.net.failures import Backoff, FetchError, cause_of
from player.source.samples import TOLERANCE, Kind
from player.source.streaming.scheduler import SHORTEST_GAP, SegmentRequest
from player.source.streaming.selector import TrackSelector
from player.source.streaming.tracker import SHORTEST_RELOAD, ManifestTracker, SegmentIndex

_STUCK = 2  # segments' length of waiting; RFC 8216, 6.2.1, allows an origin 1.5
_CHUNKED_RETRY = 0.1  # seconds; a low-latency origin often opens a segment a moment late


class NotMedia(FetchError):
    """A segment arrived, but is empty or cannot be demuxed."""

    def __init__(self, url: str, fault: Malformed | None = None) -> None:
        cause = "the answer is not media" if fault else "the answer is empty"
        super().__init__(printable_url(url), f"{cause}; check the origin")
        self.fault = fault or Malformed("a segment is empty")


class Recovery(Enum):
    RETRY = auto()  # choose a representation and a server again, after the delay
    SKIP = auto()  # go on to the next segment
    END_PERIOD = auto()  # the segment was only computed, and never existed


class Decision(NamedTuple):
    recovery: Recovery
    delay: float = 0.0


_AT_ONCE = Decision(Recovery.RETRY)


class LoadErrorPolicy:
    """Decides for one loader, on that loader's thread. It does no I/O of its own.

    For a segment that fails, it tries these in order:

    1. each other BaseURL;
    2. the same request again, if the failure may pass;
    3. a redundant stream;
    4. another rendition, if ABR is on, by excluding this one for a time;
    5. when live, waiting for the segment, and skipping it once the origin has moved past it.

    A missing last segment that was only computed ends its period after step 2. If no step applies,
    an on-demand segment that is not media is skipped as damage, and any other error is raised.

    A live track that has brought nothing playable for the tracker's timeout ends the run too. A gap
    that the manifest announces counts as progress.
    """

    def __init__(
        self,
        tracker: ManifestTracker,
        selector: TrackSelector,
        clock: Clock,
        emit: Emit,
        has_media_after: Callable[[Period, Representation, float], bool],
    ) -> None:
        """`has_media_after` asks the server for a representation's segments after a time."""
        self._tracker, self._selector, self._clock, self._emit = tracker, selector, clock, emit
        self._has_media_after = has_media_after
        self._failed_bases: dict[BaseUrl, FetchError] = {}  # for the current segment
        self._backoff = Backoff()
        self._origin_has_moved_on = False
        self._next_look = 0.0  # when the segments after it may next be asked for
        # These cover the time since the last progress. The first two are by representation.
        self._causes: dict[object, str] = {}
        self._given_up: set[object] = set()
        self._waiting_since: float | None = None
        self._is_skipping = False

    @property
    def is_failing(self) -> bool:
        return bool(self._causes)

    def base_url(self, representation: Representation) -> BaseUrl | None:
        """Choose the server for the next request, among those that have not just failed."""
        return self._selector.exclusions.best_base(representation, but=self._failed_bases)

    def on_loaded(self) -> None:
        """Note a request that has worked, perhaps after other servers failed."""
        for base, error in self._failed_bases.items():
            self._selector.exclusions.add(base.url)
            message = f"going on with another BaseURL, since {error.cause}"
            url, kind = printable_url(base.url), self._selector.kind
            self._emit(Event(EventKind.FAILOVER, message, kind, url=url, cause=error.cause))
        self._next_segment()

    def on_progress(self) -> None:
        """Note playable media or an announced gap, which restarts the timeout."""
        self._causes.clear()
        self._given_up.clear()
        self._waiting_since, self._is_skipping = None, False

    def on_index_error(
        self,
        period: Period,
        representation: Representation,
        base: BaseUrl | None,
        error: FetchError,
    ) -> Decision:
        """Decide about a media playlist that does not load the first time, or a file's index."""
        if decision := self._try_again(representation, base, error, None):
            return decision
        if self._fail_over(period, representation, error.cause):
            return _AT_ONCE
        if self._exclude_failing(period, representation, error):
            return _AT_ONCE
        if self._tracker.edge and error.passing:
            return Decision(Recovery.RETRY, SHORTEST_RELOAD * 2)
        raise error

    def on_segment_error(
        self,
        request: SegmentRequest,
        index: SegmentIndex,
        base: BaseUrl | None,
        error: FetchError,
        is_buffer_low: bool,
    ) -> Decision:
        period, representation, segment, _ = request
        is_repeated = representation.identity in self._causes
        if decision := self._try_again(representation, base, error, request):
            return decision
        is_final = not index.may_grow or (
            self._origin_has_moved_on and period.end - segment.start < SHORTEST_GAP
        )
        if is_final and segment.start > index.segments[0].start and _never_existed(request, error):
            self._next_segment()
            return Decision(Recovery.END_PERIOD)
        if self._origin_has_moved_on and not self._may_exclude_now(request):
            return self._skip(request, error)
        if self._fail_over(period, representation, error.cause):
            return _AT_ONCE
        if self._tracker.edge:
            return self._on_live_error(request, index, error, is_repeated, is_buffer_low)
        if self._exclude_failing(period, representation, error):
            return _AT_ONCE
        if isinstance(error, NotMedia):
            return self._skip(request, error)
        raise error

    def on_unusable(
        self, period: Period, representation: Representation, cause: str, for_good: bool = False
    ) -> bool:
        """Exclude one that has no decoder or no key. False if there is no other to play."""
        if (seconds := self._selector.exclude(period, representation, for_good)) is None:
            return False
        self._next_segment()
        self._emit(
            Event(
                EventKind.EXCLUSION,
                f"{representation.label} is left out: {cause}",
                representation.kind,
                representation.rendition.id,
                duration=None if for_good else seconds,
                cause=cause,
            )
        )
        return True

    def on_nothing_new(self, period: Period, representation: Representation) -> bool:
        """Decide about a live playlist that has not grown. True if a redundant one takes over."""
        if cause := self._tracker.reload_error(representation):
            self._causes[representation.identity] = cause
            return self._fail_over(period, representation, "its playlist does not load")
        if self._is_stuck() and not self._selector.may_stand_still(representation):
            return self._fail_over(period, representation, "its playlist stands still")
        return False

    def check_timeout(self, representation: Representation | None) -> bool:
        """Call this before each wait on a live origin. Raises once the timeout has passed.

        Captions may be silent for any time, so for them it returns True instead.
        """
        tracker = self._tracker
        if self._waiting_since is None:
            self._waiting_since = self._clock.now()
        if self._waited() <= tracker.timeout:
            return False
        if self._selector.kind is Kind.TEXT and not self._causes:
            self.on_progress()
            return True
        cause = tracker.reload_error(representation) or next(iter(self._causes.values()), None)
        if not cause and representation and tracker.lists_renditions:
            cause = f"{representation.label} stands still"
        raise Unplayable(
            f"the live stream has had no new segment for {tracker.timeout:g} s"
            f"{f' ({cause})' if cause else ''}; check the origin and its encoder"
        )

    def _try_again(
        self,
        representation: Representation,
        base: BaseUrl | None,
        error: FetchError,
        request: SegmentRequest | None,
    ) -> Decision | None:
        """Go to the next BaseURL, or else repeat the request while the failure may pass."""
        if base:
            self._failed_bases[base] = error
            if self.base_url(representation):
                return _AT_ONCE
            del self._failed_bases[base]  # the last one is the one to repeat
        # The fetcher has already retried a whole file, as it must for every later read of one.
        is_retried = (
            request and request.segment.is_whole_file and representation.kind is not Kind.TEXT
        )
        if not is_retried and (delay := self._backoff.next_delay(error)) is not None:
            self._emit(_event(EventKind.RETRY, None, representation, request, error))
            return Decision(Recovery.RETRY, delay)
        self._failed_bases.clear()
        self._causes[representation.identity] = cause_of(error)
        return None

    def _on_live_error(
        self,
        request: SegmentRequest,
        index: SegmentIndex,
        error: FetchError,
        is_repeated: bool,
        is_buffer_low: bool,
    ) -> Decision:
        """A live segment may only be late, or the whole origin may be down for a moment."""
        period, representation, segment, _ = request
        if self._may_exclude_now(request) and self._exclude_failing(period, representation, error):
            return _AT_ONCE
        if isinstance(error, NotMedia) and is_repeated:
            return self._skip(request, error)
        is_pressing = is_repeated and (is_buffer_low or self._is_skipping or self._is_stuck())
        if is_pressing and self._clock.now() >= self._next_look:
            self._next_look = self._clock.now() + SHORTEST_RELOAD * 2
            # It gets one more attempt, in case it turned up while we were asking.
            self._origin_has_moved_on = self._has_moved_past(request, index)
            if self._origin_has_moved_on:
                return _AT_ONCE
        if not (error.missing or error.passing or isinstance(error, NotMedia)):
            raise error
        delay = max(segment.duration / 4, SHORTEST_RELOAD)
        if segment.is_chunked:
            delay = min(max(self._waited() / 4, _CHUNKED_RETRY), SHORTEST_RELOAD)
        self._emit(_event(EventKind.RETRY, None, representation, request, error))
        return Decision(
            Recovery.RETRY, min(max(delay, error.retry_after or 0), self._tracker.timeout)
        )

    def _has_moved_past(self, request: SegmentRequest, index: SegmentIndex) -> bool:
        assert self._tracker.edge
        period, representation, segment, _ = request
        is_last = index.segments[-1].end < segment.end + TOLERANCE
        if is_last and (not index.may_grow or segment.end > period.end - LENGTH_SLACK):
            window = self._tracker.edge.window()
            return window.has_ended or window.end > segment.end + window.step
        return self._has_media_after(period, representation, segment.end)

    def _may_exclude_now(self, request: SegmentRequest) -> bool:
        """A live rendition is at fault only if it stays stuck while another has the segment."""
        period, representation, segment, _ = request
        if not self._selector.adapts or not (self._is_stuck() or self._origin_has_moved_on):
            return False
        others = (r for r in self._selector.usable(period) if not r.is_copy_of(representation))
        other = next(others, None)
        return other is not None and self._has_media_after(period, other, segment.start)

    def _skip(self, request: SegmentRequest, error: FetchError) -> Decision:
        message = f"a live segment is skipped, since {error.cause}" if self._tracker.edge else None
        self._emit(
            _event(EventKind.SEGMENT_SKIPPED, message, request.representation, request, error)
        )
        self._next_segment()
        self._is_skipping = True
        return Decision(Recovery.SKIP)

    def _fail_over(self, period: Period, representation: Representation, cause: str) -> bool:
        self._given_up.add(representation.identity)
        self._selector.demote(representation)  # if every copy fails, they take turns
        copies = self._selector.copies(period, representation)
        if all(copy.identity in self._given_up for copy in copies):
            return False
        self._next_segment()
        message, name = (
            f"going on with a redundant stream, since {cause}",
            representation.rendition.id,
        )
        self._emit(Event(EventKind.FAILOVER, message, representation.kind, name, cause=cause))
        return True

    def _exclude_failing(
        self, period: Period, representation: Representation, error: FetchError
    ) -> bool:
        """A server that is out of reach would be so for the other renditions too."""
        is_answered = error.missing or error.status or isinstance(error, NotMedia)
        if not (self._selector.adapts and is_answered):
            return False
        return self.on_unusable(period, representation, error.cause)

    def _is_stuck(self) -> bool:
        edge = self._tracker.edge
        return edge is not None and self._waited() > _STUCK * edge.window().step

    def _waited(self) -> float:
        return 0.0 if self._waiting_since is None else self._clock.now() - self._waiting_since

    def _next_segment(self) -> None:
        self._failed_bases.clear()
        self._backoff, self._origin_has_moved_on, self._next_look = Backoff(), False, 0.0


def _never_existed(request: SegmentRequest, error: FetchError) -> bool:
    """Judge a last segment. S3 answers 403 for what it lacks, but so does an expired token."""
    segment, inside = request.segment, request.period.end - request.segment.start
    is_last = segment.is_computed and inside < segment.duration + 2 * TOLERANCE
    is_absent = error.missing or (error.status == 403 and inside < SHORTEST_GAP)
    return (inside < TOLERANCE or is_last) and is_absent


def _event(
    kind: EventKind,
    message: str | None,
    representation: Representation,
    request: SegmentRequest | None,
    error: FetchError,
) -> Event:
    segment = request.segment if request else None
    return Event(
        kind,
        message,
        representation.kind,
        representation.rendition.id,
        segment and segment.start,
        segment and segment.duration,
        segment and printable_url(segment.resource().url),
        error.cause,
    )
