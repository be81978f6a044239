"""The display's refreshes as learnt from sightings, and which of them a frame belongs to."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise

from player.model.present_feedback import PresentFeedback

_PERIODS = (1 / 1000, 1 / 20)
_INTERVALS_NEEDED = 7
_GAP_SECONDS = 2.0  # across a longer one, refreshes cannot be counted
_JUDGED = 24
_REMEMBERED = 30  # frames; 25 a second on 144 Hz repeat their pattern after 25


class RefreshGrid:
    """Vulkan's present-wait gives no refresh rate. Pictures that queued are shown one refresh
    apart, which gives it roughly, and a line through all recent sightings makes it exact.

    A sighting is never early, but may be late by however long our thread took to wake. So the
    line runs along the earliest of them.
    """

    def __init__(self) -> None:
        self.period = 0.0  # until it is known
        self._origin = self._rough_period = 0.0
        self._previous = PresentFeedback(-1, -math.inf)
        self._intervals: deque[tuple[float, float]] = deque(
            maxlen=_INTERVALS_NEEDED
        )  # and their ends
        self._points: deque[tuple[int, float]] = deque(maxlen=120)
        self._fits: deque[bool] = deque(maxlen=_JUDGED)

    def place(self, moment: float) -> float:
        """In refreshes: a whole number is the moment of one."""
        return (moment - self._origin) / self.period

    def moment(self, place: float) -> float:
        return self._origin + place * self.period

    def add(self, feedback: PresentFeedback) -> int | None:
        """Returns the refresh that showed it, where that is known."""
        previous, self._previous = self._previous, feedback
        if not self.period:
            if feedback.queued and feedback.number == previous.number + 1:
                self._measure(feedback.at - previous.at, feedback.at)
            return None
        refresh = self._refresh_of(feedback.at)
        if feedback.at - previous.at > _GAP_SECONDS:
            self._points.clear()
        self._fits.append(-0.12 < self.place(feedback.at) - refresh < 0.25)
        if self._fits.count(False) > _JUDGED // 2:  # another monitor, or a variable rate
            self.period = 0.0
            return None
        self._points.append((refresh, feedback.at))
        self._fit()
        return refresh

    def _measure(self, interval: float, at: float) -> None:
        self._intervals.append((interval, at))
        if len(self._intervals) < _INTERVALS_NEEDED:
            return
        _, _, (low, _), (middle, origin), (high, _), _, _ = sorted(self._intervals)
        if high - low < 0.1 * middle and _PERIODS[0] <= middle <= _PERIODS[1]:
            self.period = self._rough_period = middle
            ends = [end for _, end in self._intervals]
            is_burst = ends[-1] - ends[0] < 2 * _INTERVALS_NEEDED * middle
            self._origin = origin if is_burst else at
            self._points.clear()
            self._points.extend((self._refresh_of(end), end) for end in ends if is_burst)
            self._intervals.clear()
            self._fits.clear()

    def _refresh_of(self, moment: float) -> int:
        return math.floor(self.place(moment) + 0.25)

    def _fit(self) -> None:
        points = list(self._points)
        share = max(len(points) // 3, 5)
        refresh, at = self._early_one(points[-share:])
        if len(points) >= 2 * share:
            old_refresh, old_at = self._early_one(points[:share])
            period = (at - old_at) / max(refresh - old_refresh, 1)
            if abs(period / self._rough_period - 1) < 0.05:
                self.period = period
        self._origin = at - refresh * self.period

    def _early_one(self, points: Sequence[tuple[int, float]]) -> tuple[int, float]:
        """Not the very earliest, which may be so late that it was counted to the next refresh."""
        ranked = sorted(points, key=lambda point: point[1] - point[0] * self.period)
        return ranked[len(ranked) // 4]


def _cycle(step: float) -> int:
    """After how many frames their places repeat. Times may have been rounded to milliseconds."""
    for frames in range(1, _REMEMBERED):
        if abs(step * frames - round(step * frames)) < 0.021 * step * frames:
            return frames
    return _REMEMBERED


class Rounding:
    """Rounds due times, in refreshes, to the nearest. Where frames fall halfway between two, the
    least jitter would turn 2:2 into 1:3, so the dividing line keeps clear of recent frames."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=_REMEMBERED)
        self.line = 0.5  # a frame due later than this after a refresh goes to the next

    def restart(self) -> None:
        self._recent.clear()
        self.line = 0.5

    def add(self, place: float, step: float, skipped: int) -> None:
        """A frame, and those skipped before it. Frames lie about `step` apart."""
        if not self._recent:  # or each new frame would push the line ahead of it
            cycle = _cycle(step)
            self._recent.extend(place + ahead / cycle for ahead in range(cycle))
        self._recent.extend(place - back * step for back in range(min(skipped, 4) + 1))
        low, high = self._gap(place)
        margin = min((high - low) / 2, 0.25)
        self.line = min(max(0.5, low + margin), high - margin)
        if not 0 < self.line < 1:  # the two clocks have drifted apart: slip once
            self.restart()

    def _gap(self, latest: float) -> tuple[float, float]:
        """The room between frames that the line is in. If that is a mere crack in a cluster of
        them, the nearest real room, by a way that leaves the latest frame on its side."""
        edges = sorted(self.line + (each - self.line) % 1 for each in self._recent)
        gaps = list(pairwise([*(each - 1 for each in edges), *edges]))
        widest = max(high - low for low, high in gaps)
        side = math.floor(latest - self.line)

        def cost(gap: tuple[float, float]) -> float:
            crosses = math.floor(latest - sum(gap) / 2) != side
            return max(gap[0] - self.line, self.line - gap[1], 0) + crosses / 4

        return min((gap for gap in gaps if gap[1] - gap[0] >= widest / 4), key=cost)
