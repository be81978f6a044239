"""What streaming asks of a manifest of either kind."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from player.source.manifest.segments import Segment
from player.source.manifest.timeline import Offer, Period
from player.source.net.cancel import CancelToken
from player.source.schedule.live_edge import LiveEdge

SHORTEST_RELOAD = 0.25  # seconds
_LEAST_PATIENCE = 10.0
_SEGMENTS_OF_PATIENCE = 4


class Listing(NamedTuple):
    """An offer's segments, as they stand."""

    segments: Sequence[Segment]
    may_grow: bool = False
    is_guess: bool = False  # its times are, until `Schedule.settle`


class Schedule(ABC):
    """Threads share one. On-demand is a live presentation that has ended."""

    format: str
    title: str | None = None
    periods: Sequence[Period]
    edge: LiveEdge | None = None  # if it was live when it was opened
    lateness = 0.0  # by which the first picture follows the start of the only period
    lists_renditions = True
    is_frozen = False
    entry: float | None = None  # where the manifest asks to be joined, if not near a live edge

    @abstractmethod
    def listing(self, offer: Offer, cancel: CancelToken) -> Listing: ...

    @abstractmethod
    def reload(self, offer: Offer | None, cancel: CancelToken, starved: bool = False) -> float:
        """If that is due. `starved` is for a reader that is about to run out of segments.
        Gives the seconds to wait before asking again."""

    @abstractmethod
    def failure(self, offer: Offer | None) -> str | None:
        """Why its latest reload failed."""

    def settle(self, offer: Offer, shift: float) -> None:  # noqa: B027 - only HLS guesses
        """End a listing's guess, by moving it later by `shift`."""

    def freeze(self) -> None:
        """Keep to what is listed now: nothing is added, and nothing slides out."""
        self.is_frozen = True

    @property
    def is_complete(self) -> bool:
        """Whether no period will be added."""
        return True

    @property
    def patience(self) -> float:
        """How long an origin may publish nothing before the run is ended."""
        step = self.edge.window().step if self.edge else 0.0
        return math.ceil(max(_LEAST_PATIENCE, _SEGMENTS_OF_PATIENCE * step))

    def end_of(self, period: Period) -> float:
        return period.end + self.lateness
