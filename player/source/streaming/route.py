"""One track's way through the timeline: period by period, segment by segment."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence

from player.errors import DecryptionError
from player.source.choice.offers import Choice
from player.source.manifest.segments import Segment, index_after, index_at
from player.source.manifest.timeline import LENGTH_SLACK, Offer, Period
from player.source.net.cancel import CancelToken
from player.source.net.failures import FetchError
from player.source.presentation import BehindLiveWindow
from player.source.reading import Context
from player.source.samples import TOLERANCE, Kind
from player.source.schedule.listing import SHORTEST_RELOAD, Listing, Schedule
from player.source.streaming.detours import Detours
from player.source.streaming.playlist_alignment import misplacement
from player.source.streaming.segment_loading import Loader, Lull, Piece
from player.source.streaming.segment_needs import obstacle

_LEAST_GAP = 0.5  # seconds that count as missed
_ROUNDING = 2 * TOLERANCE
_LOW_BUFFER = 1.5  # segments


class _NotYet(Exception):
    """A live origin has nothing more for now."""


class Route:
    """Blocks while it downloads, and while a live origin has nothing new."""

    def __init__(
        self,
        context: Context,
        schedule: Schedule,
        choice: Choice,
        loader: Loader,
        cancel: CancelToken,
        read_up_to: Callable[[], float] = lambda: math.inf,
    ) -> None:
        self._context, self._schedule, self._choice = context, schedule, choice
        self._loader, self._cancel, self._read_up_to = loader, cancel, read_up_to
        self._offer: Offer | None = None
        self._time = -math.inf  # up to which all has been given
        self._is_seeking, self._is_skipping = True, False
        self._earlier = 0
        self._finished = -math.inf  # the start of the latest period that has no more to give
        self._step = 1.0
        self._detours = Detours(context, schedule, choice, loader, cancel)

    def pieces(self, time: float, *, seek: bool = True, earlier: int = 0) -> Iterator[Piece | Lull]:
        """From the segment that holds `time`, or `earlier` ones before it. Without `seek`,
        `time` is where the last segment ended."""
        self._time, self._is_seeking, self._earlier = time, seek, earlier
        while True:
            self.keep_current()
            try:
                if not (period := self._period()):
                    return
                found = self._next_in(period)
            except _NotYet:
                if self._schedule.is_frozen:
                    return
                self._detours.note_waiting()
                if self._detours.waited > self._schedule.patience:
                    yield self._overdue()
                    self._detours.start_afresh()
                self._wait()
                continue
            if found:
                self._detours.start_afresh()
                self._is_seeking = self._is_skipping = False
                yield found

    def segments(self, period: Period) -> Sequence[Segment]:
        while offer := self._choice.choose(period):
            if listing := self._listing(period, offer):
                return listing.segments
        return []

    def keep_current(self) -> None:
        self._schedule.reload(self._offer, self._cancel)

    def _period(self) -> Period | None:
        periods = self._schedule.periods
        index = bisect_right(periods, self._finished, key=lambda period: period.start)
        if self._is_seeking:
            holding = bisect_right(periods, self._time, key=lambda period: period.start) - 1
            index = max(index, holding)
        if index < len(periods):
            self._finished = periods[index - 1].start if index else self._finished
            return periods[index]
        if self._schedule.is_complete:
            return None
        raise _NotYet

    def _next_in(self, period: Period) -> Piece | Lull | None:
        """None when something has changed, and it should be asked again."""
        offer = self._offer = self._choice.choose(period, self._buffered(), self._cancel)
        if offer is None:
            return self._lull(period)
        listing = None
        try:
            listing = self._listing(period, offer)
            if listing and (index := self._index(period, listing)) is not None:
                return self._fetch(period, offer, listing, index)
        except DecryptionError as error:
            reason = str(error).partition("; ")[0]
            if not (self._choice.adapts and self._choice.leave_out(period, offer, reason)):
                raise
        except FetchError as error:
            if not listing or not self._detours.after_lost_segment(
                period, offer, error, self._time
            ):
                if self._schedule.edge and (error.missing or error.passing):
                    raise _NotYet from None
                raise
        except _NotYet:
            if not self._detours.after_waiting(period, offer):
                raise
        return None

    def _listing(self, period: Period, offer: Offer) -> Listing | None:
        """None if another offer takes its place."""
        schedule, cancel = self._schedule, self._cancel
        try:
            listing = schedule.listing(offer, cancel)
        except FetchError as error:
            if self._detours.after_lost_listing(period, offer, error):
                return None
            raise
        if not listing.is_guess:
            return listing
        shift = 0.0
        if played := self._loader.latest:
            shift = misplacement(
                self._context, self._loader, played, offer, listing.segments, cancel
            )
        schedule.settle(offer, shift)
        return schedule.listing(offer, cancel)

    def _buffered(self) -> float:
        """In segments."""
        return max(self._time - self._read_up_to(), 0.0) / self._step

    def _is_running_out(self) -> bool:
        return self._is_skipping or self._buffered() < _LOW_BUFFER

    def _index(self, period: Period, listing: Listing) -> int | None:
        """Of the next segment. None if the period has no more."""
        segments, end = listing.segments, self._schedule.end_of(period)
        if self._is_seeking and segments:
            time = min(max(self._time, period.start), end - TOLERANCE)
            return max(index_at(segments, time) - self._earlier, 0)
        index = index_after(segments, max(self._time, period.start))
        if index < len(segments):
            segment = segments[index]
            is_inside = max(segment.start, self._time) < end - TOLERANCE
            if is_inside or self._may_overrun(period, segments):
                self._check_window(period, segment, index)
                return index
        elif listing.may_grow and self._time < end - LENGTH_SLACK:
            window = self._schedule.edge and self._schedule.edge.window()
            published = self._schedule.edge.published if self._schedule.edge else 0.0
            if not window or published <= end + window.step:
                raise _NotYet
        self._finished = period.start
        return None

    def _may_overrun(self, period: Period, segments: Sequence[Segment]) -> bool:
        if period.start != self._schedule.periods[-1].start:
            return False
        last = segments[-1]
        return last.computed or last.end < self._schedule.end_of(period) + 2 * LENGTH_SLACK

    def _check_window(self, period: Period, segment: Segment, index: int) -> None:
        edge = self._schedule.edge
        if edge and index == 0 and segment.start > self._time + _LEAST_GAP > -math.inf:
            is_oldest = period.start == self._schedule.periods[0].start
            if is_oldest or self._time < edge.window().start:
                raise BehindLiveWindow

    def _fetch(self, period: Period, offer: Offer, listing: Listing, index: int) -> Piece | None:
        segments = listing.segments
        segment = segments[index]
        is_again = offer.name in self._detours.failures
        is_pressing = is_again and (self._is_running_out() or self._detours.is_stuck)
        is_past = is_pressing and self._detours.is_past(period, offer, listing, index)
        try:
            piece = self._loader.piece(period, offer, segment, self._cancel)
        except FetchError as error:
            is_final = not listing.may_grow or (is_past and period.end - segment.start < _LEAST_GAP)
            if index > 0 and is_final and _never_existed(period, segment, error):
                self._finished = period.start
                return None
            if not is_past:
                raise
            self._context.say_once(f"a live segment is skipped, since {error.cause}")
            self._context.count_damage()
            self._time, self._is_seeking, self._is_skipping = segment.end, False, True
            return None
        is_empty = piece.data and not piece.size and offer.kind is not Kind.TEXT
        if is_empty and self._detours.after_empty_segment(period, offer):
            return None
        reason = obstacle(self._context, piece, self._choice.adapts, self._cancel)
        if reason and self._choice.leave_out(period, offer, reason):
            return None
        piece = self._loader.latest = piece._replace(
            may_overrun=self._may_overrun(period, segments)
        )
        self._time, self._step = piece.end, segment.duration or self._step
        if not segment.duration:  # one file, of unknown length
            self._finished = period.start
        return piece

    def _lull(self, period: Period) -> Lull | None:
        edge = self._schedule.edge
        start = max(self._time, period.start)
        end = min(period.end, edge.published) if edge else period.end
        if edge and end < period.end and not edge.window().has_ended:
            if end <= start:
                raise _NotYet
        else:
            self._finished = period.start
        self._time = max(end, start)
        return Lull(start, end) if start < end < math.inf else None

    def _overdue(self) -> Lull:
        """Captions may have nothing to say for as long as they like."""
        schedule, failures = self._schedule, self._detours.failures
        if self._choice.kind is Kind.TEXT and schedule.edge and not failures:
            return Lull(self._time, schedule.edge.window().end)
        cause = schedule.failure(self._offer) or next(iter(failures.values()), None)
        if not cause and (offer := self._offer) and schedule.lists_renditions:
            cause = f"{offer.label} stands still"
        raise self._context.error(
            f"the live stream has had no new segment for {schedule.patience:g} s"
            f"{f' ({cause})' if cause else ''}; check the origin and its encoder"
        )

    def _wait(self) -> None:
        schedule, clock = self._schedule, self._context.clock
        before = schedule.edge and (schedule.edge.published, schedule.periods)
        is_urgent = bool(self._detours.failures) or self._is_running_out()
        starved = is_urgent and self._choice.kind is not Kind.TEXT
        wait = schedule.reload(self._offer, self._cancel, starved)
        if self._detours.failures:
            wait = max(min(wait, self._step / 4), SHORTEST_RELOAD)
        elif schedule.edge and before != (schedule.edge.published, schedule.periods):
            wait = 0.0
        clock.pause(wait, self._cancel)


def _never_existed(period: Period, segment: Segment, error: FetchError) -> bool:
    """For a last segment. S3 answers 403 for what it lacks, but so does an expired token."""
    inside = period.end - segment.start
    is_doubtful = inside < TOLERANCE or (segment.computed and inside < segment.duration + _ROUNDING)
    return is_doubtful and (error.missing or (error.status == 403 and inside < _LEAST_GAP))
