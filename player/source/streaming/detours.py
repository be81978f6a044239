"""What a track takes in place of a stream that fails, and how long it waits first."""

from collections.abc import Sequence
from contextlib import suppress

from player.source.choice.offers import Choice
from player.source.manifest.segments import Segment, index_after
from player.source.manifest.timeline import LENGTH_SLACK, Offer, Period
from player.source.net.cancel import CancelToken
from player.source.net.failures import FetchError, cause_of
from player.source.reading import Context
from player.source.schedule.listing import Listing, Schedule
from player.source.streaming.segment_loading import Loader

_STUCK = 2  # segments' length of waiting; RFC 8216, 6.2.1, allows an origin 1.5


class Detours:
    """Each `after_` method says whether another offer takes over."""

    def __init__(
        self,
        context: Context,
        schedule: Schedule,
        choice: Choice,
        loader: Loader,
        cancel: CancelToken,
    ) -> None:
        # Both are by offer, and since the last segment.
        self.failures: dict[object, str] = {}
        self._given_up: set[object] = set()
        self._context, self._schedule, self._choice = context, schedule, choice
        self._loader, self._cancel = loader, cancel
        self._waiting_since: float | None = None

    def start_afresh(self) -> None:
        self.failures.clear()
        self._given_up.clear()
        self._waiting_since = None

    def note_waiting(self) -> None:
        if self._waiting_since is None:
            self._waiting_since = self._context.clock.now()

    @property
    def waited(self) -> float:
        since = self._waiting_since
        return 0.0 if since is None else self._context.clock.now() - since

    @property
    def is_stuck(self) -> bool:
        edge = self._schedule.edge
        return edge is not None and self.waited > _STUCK * edge.window().step

    def after_lost_listing(self, period: Period, offer: Offer, error: FetchError) -> bool:
        self._note_failure(offer, cause_of(error))
        return self._to_copy(period, offer, error.cause) or self._leave_out(period, offer, error)

    def after_lost_segment(
        self, period: Period, offer: Offer, error: FetchError, time: float
    ) -> bool:
        self._note_failure(offer, cause_of(error))
        if self._to_copy(period, offer, error.cause):
            return True
        # A live one may only be late, or the whole origin down.
        if self._schedule.edge and not (self.is_stuck and self._others_pass(period, offer, time)):
            return False
        return self._leave_out(period, offer, error)

    def after_empty_segment(self, period: Period, offer: Offer) -> bool:
        return self._to_copy(period, offer, "the answer is empty")

    def after_waiting(self, period: Period, offer: Offer) -> bool:
        if failure := self._schedule.failure(offer):
            self._note_failure(offer, failure)
            return self._to_copy(period, offer, "its playlist does not load")
        is_stale = self.is_stuck and not self._choice.may_fall_silent(offer)
        return is_stale and self._to_copy(period, offer, "its playlist stands still")

    def is_past(self, period: Period, offer: Offer, listing: Listing, index: int) -> bool:
        """A live segment that is missing may only be late, until the origin has moved on."""
        if not (edge := self._schedule.edge):
            return False
        segment, later = listing.segments[index], listing.segments[index + 1 :]
        if not later and (not listing.may_grow or segment.end > period.end - LENGTH_SLACK):
            window = edge.window()
            return window.has_ended or window.end > segment.end + window.step
        return self._has_any(period, offer, later)

    def _note_failure(self, offer: Offer, cause: str) -> None:
        self.failures[offer.name] = cause
        self._choice.note_failure(offer)  # if all copies fail, they take turns

    def _to_copy(self, period: Period, offer: Offer, cause: str) -> bool:
        self._given_up.add(offer.name)
        if all(copy.name in self._given_up for copy in self._choice.copies(period, offer)):
            return False
        self._choice.note_failure(offer)
        self._context.say_once(f"going on with a redundant stream, since {cause}")
        return True

    def _leave_out(self, period: Period, offer: Offer, error: FetchError) -> bool:
        """Only `auto` may. A server that is out of reach would be so for the others too."""
        if not self._choice.adapts or not (error.missing or error.status):
            return False
        return self._choice.leave_out(period, offer, error.cause)

    def _others_pass(self, period: Period, offer: Offer, time: float) -> bool:
        for other in self._choice.alternatives(period, offer)[:1] if self._choice.adapts else ():
            with suppress(FetchError):
                segments = self._schedule.listing(other, self._cancel).segments
                return self._has_any(period, other, segments[index_after(segments, time) :])
        return False

    def _has_any(self, period: Period, offer: Offer, later: Sequence[Segment]) -> bool:
        for segment in dict.fromkeys([*later[:1], *later[-2:-1]]):
            with suppress(FetchError):
                return bool(self._loader.piece(period, offer, segment, self._cancel))
        return False
