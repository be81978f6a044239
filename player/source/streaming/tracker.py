"""What streaming asks of a manifest, in either format, and how the live edge is estimated."""

from __future__ import annotations

import math
import re
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from player.model.events import Emit
from player.source.clock import Clock
from player.source.manifest.model import Period, Representation, Segment, with_query
from player.source.net.cancel import CancelToken
from player.source.net.failures import FetchError
from player.source.net.fetcher import Fetcher
from player.source.net.http import Response
from player.source.presentation import LiveWindow
from player.source.samples import TimedMetadata
from player.source.streaming.steering import Steering

SHORTEST_RELOAD = 0.25  # seconds between two requests for an unchanged manifest
LOW_LATENCY_RATES = (0.95, 1.1)  # the playback rates that hold the target, if none are stated
_SHORTEST_TIMEOUT = 10.0
_TIMEOUT_IN_SEGMENTS = 4
_OBSERVATIONS_KEPT = 16


class SegmentIndex(NamedTuple):
    """The segments of one representation that are available now."""

    segments: Sequence[Segment]
    may_grow: bool = False
    next_available: float = math.inf  # on `Clock.now`, if the manifest says when another will be
    is_provisional: bool = False  # its times are a guess, until `ManifestTracker.confirm`
    sidx_end: int | None = None  # for a single file: its index lies within so many bytes
    target_duration: float | None = None  # of an HLS playlist


class LiveEdge:
    """Estimates where a live stream has got to, also between two reloads of its manifest.

    Any thread may read it.
    """

    def __init__(self, clock: Clock) -> None:
        self.published = 0.0  # the end of the media, as the manifest last gave it
        self._now = clock.now
        self._leads: deque[float] = deque(maxlen=_OBSERVATIONS_KEPT)  # of the media over the clock
        self._state = LiveWindow(0.0, 0.0, 0.0, 1.0), 0.0

    def observe(self, window: LiveWindow, encoder_delay: float = 0.0) -> None:
        """Take the window that a manifest gives. Its `live` is ignored, and follows from `target`.

        `encoder_delay` is how long before it was published the media is known to have been
        captured. Latency then counts from the capture.
        """
        if window.end != self.published or not self._leads:
            self._leads.append(window.end - self._now())
        self.published = window.end
        # Each observation is some part of a segment late, so the earliest is nearest the truth.
        self._state = window, max(list(self._leads)) + encoder_delay

    def window(self) -> LiveWindow:
        window, lead = self._state
        end = window.end if window.has_ended else self._now() + lead
        return window._replace(end=end, live=max(end - window.target, window.start))


class ManifestAddress:
    """Where a manifest is reloaded from.

    That is where its redirect led, because the first address may open a session and work only
    once. If that fails, the first is tried again, because a signed address runs out.
    """

    def __init__(self, first: str, current: str | None = None) -> None:
        self.first, self.current = first, current or first

    def fetch(
        self,
        fetcher: Fetcher,
        token: CancelToken,
        directives: str = "",
        *,
        timeout: float | None = None,
    ) -> Response:
        """`directives` is a query of HLS delivery directives, for this request alone."""
        failure = None
        for address in dict.fromkeys([self.current, self.first]):
            try:
                url = with_query(address, directives)
                answer = fetcher.document(url, token, retry=False, timeout=timeout)
            except FetchError as error:
                failure = failure or error
            else:
                self.current = re.sub(r"[?&]_HLS_(msn|part|skip)=\w*", "", answer.url)
                return answer
        assert failure
        raise failure


class ManifestTracker(ABC):
    """Keeps a manifest current, by merging each reload into one timeline that never moves.

    An on-demand presentation is treated as a live one that has ended. The tracker has no thread
    of its own. Each track's loader calls `refresh` and then `segment_index` before each segment,
    and `wait_for_update` when there is none; these three may block on a server. One loader at a
    time reloads, under a lock. It replaces the attributes whole, so any thread may read them.
    """

    format: str
    title: str | None = None
    periods: Sequence[Period]
    metadata: Sequence[TimedMetadata] = ()  # all that the manifest lists now
    edge: LiveEdge | None = None  # set if it was live when it was opened
    entry: float | None = None  # where the manifest asks to be joined, if not near the live edge
    audio_variants: Sequence[Representation] = ()  # HLS variants that playback leaves out
    lists_renditions = True
    is_frozen = False
    # Some manifests state the last period's length, but count it from its first segment rather
    # than from its start. The period then ends later by this much.
    end_extension = 0.0

    def __init__(
        self, fetcher: Fetcher, clock: Clock, emit: Emit, live_delay: float | None
    ) -> None:
        """`live_delay` is the user's target latency, which overrides the manifest's."""
        self.version = 0  # counts the reloads that brought something
        self.on_periods_changed: Callable[[], None] = lambda: None
        self.steering = Steering(self.format, fetcher, clock, emit, self._on_pathways_cloned)
        self._fetcher, self._clock, self._emit, self._live_delay = fetcher, clock, emit, live_delay
        self._updated = threading.Condition(threading.Lock())

    @abstractmethod
    def segment_index(self, representation: Representation, token: CancelToken) -> SegmentIndex:
        """Raises `FetchError` if the first request for its own playlist fails."""

    @abstractmethod
    def refresh(self, representation: Representation | None, token: CancelToken) -> None:
        """Reload if that is due. A failure is kept for `reload_error`, and is not raised."""

    @abstractmethod
    def wait_for_update(
        self,
        representation: Representation | None,
        token: CancelToken,
        *,
        seen: int,
        is_urgent: bool,
        at_most: float,
    ) -> None:
        """Return once there may be a new segment, or after `at_most` seconds.

        `seen` is the `version` that the caller last used. `is_urgent` says that its buffer is low.
        """

    @abstractmethod
    def reload_error(self, representation: Representation | None) -> str | None:
        """Say why the latest reload was of no use, if it was not."""

    def confirm(self, representation: Representation, shift: float) -> None:  # noqa: B027
        """Make a provisional index final, after moving it later by `shift`."""

    def expire(self, event: TimedMetadata) -> None:  # noqa: B027
        """Take an emsg box that says that the manifest is out of date."""

    def corrects_numbers(
        self, representation: Representation, segment: Segment, timestamp: float
    ) -> bool:
        """Take a video segment's first timestamp. Return True if it was the wrong segment."""
        return False

    def note_arrival(  # noqa: B027
        self, representation: Representation, segment: Segment, was_missing: bool
    ) -> None:
        """Take note that a video segment has begun to arrive, perhaps after failed requests."""

    def freeze(self) -> None:
        """Keep to what is listed now: nothing is added, and nothing slides out."""
        self.is_frozen = True

    def wake(self) -> None:
        """Make each `wait_for_update` look at the version and at its token."""
        with self._updated:
            self._updated.notify_all()

    @property
    def is_complete(self) -> bool:
        """Whether no period will be added."""
        return True

    @property
    def key_ids(self) -> Sequence[bytes]:
        """The key IDs that are named outside the representations, as far as they are loaded."""
        return ()

    @property
    def timeout(self) -> float:
        """For how many seconds a live track may get nothing before the run is ended."""
        step = self.edge.window().step if self.edge else 0.0
        return math.ceil(max(_SHORTEST_TIMEOUT, _TIMEOUT_IN_SEGMENTS * step))

    def end_of(self, period: Period) -> float:
        is_last = not self.periods or period.start >= self.periods[-1].start
        return period.end + self.end_extension * is_last

    def _on_pathways_cloned(self) -> None:  # noqa: B027
        """Called on the steering thread when its server defines new pathways."""

    def _announce_update(self) -> None:
        self.version += 1
        self.wake()

    def _sleep(self, seconds: float, seen: int, token: CancelToken) -> None:
        with self._updated:
            self._clock.wait(self._updated, lambda: self.version != seen, token, max(seconds, 0.01))
