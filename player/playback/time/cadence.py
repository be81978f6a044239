"""Estimates when the display refreshes, and decides which refresh each frame belongs to."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise

from player.model.present_feedback import PresentFeedback

_PERIODS = (1 / 1000, 1 / 20)  # the shortest and longest refresh periods that are believed
_INTERVALS_NEEDED = 7
_GAP_SECONDS = 2.0  # after a longer gap in the feedback, the count of refreshes is unsure
_JUDGED = 24  # if half of this many presents miss the grid, it is measured again
_REMEMBERED = 30  # frames; the cadence of 25 fps at 144 Hz repeats only after 25 frames


class RefreshGrid:
    """Estimates the display's refresh period and phase from present feedback.

    Present-wait reports no refresh rate. Pictures that were queued are shown one refresh apart,
    which gives a rough period, and a line fitted to all recent feedback makes it exact. Feedback
    is never early, but is late by however long our thread took to wake. So the line is fitted to
    the earliest points.
    """

    def __init__(self) -> None:
        self.period = 0.0  # 0 until it has been measured
        self._origin = self._rough_period = 0.0
        self._previous = PresentFeedback(-1, -math.inf)
        # Each interval between two queued pictures, with the time at which it ended.
        self._intervals: deque[tuple[float, float]] = deque(maxlen=_INTERVALS_NEEDED)
        self._points: deque[tuple[int, float]] = deque(maxlen=120)
        self._fits: deque[bool] = deque(maxlen=_JUDGED)

    def place(self, moment: float) -> float:
        """Convert a wall time to a count of refreshes, which is whole exactly at a refresh."""
        return (moment - self._origin) / self.period

    def moment(self, place: float) -> float:
        """Convert a count of refreshes to a wall time."""
        return self._origin + place * self.period

    def add(self, feedback: PresentFeedback) -> int | None:
        """Learn from a present. Return the refresh that showed it, if that is known."""
        previous, self._previous = self._previous, feedback
        if not self.period:
            if feedback.queued and feedback.number == previous.number + 1:
                self._measure(feedback.at - previous.at, feedback.at)
            return None
        refresh = self._refresh_of(feedback.at)
        if feedback.at - previous.at > _GAP_SECONDS:
            self._points.clear()
        self._fits.append(-0.12 < self.place(feedback.at) - refresh < 0.25)
        if self._fits.count(False) > _JUDGED // 2:  # the monitor or its rate has changed
            self.period = 0.0
            return None
        self._points.append((refresh, feedback.at))
        self._fit()
        return refresh

    def _measure(self, interval: float, at: float) -> None:
        """Take the median interval as the rough period, once enough intervals agree."""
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
        """Draw the line through an early point among the oldest and one among the newest."""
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
        """Skip the very earliest points, which may be late ones counted to the next refresh."""
        ranked = sorted(points, key=lambda point: point[1] - point[0] * self.period)
        return ranked[len(ranked) // 4]


def _cycle(step: float) -> int:
    """Return after how many frames the cadence repeats, allowing for times rounded to 1 ms."""
    for frames in range(1, _REMEMBERED):
        if abs(step * frames - round(step * frames)) < 0.021 * step * frames:
            return frames
    return _REMEMBERED


class RefreshRounding:
    """Keeps the dividing line by which due times are rounded to a refresh.

    The line normally lies halfway between two refreshes. If frames fall due right there, the least
    jitter would turn a 2:2 cadence into 1:3. So the line moves away from recent frames' due times.
    """

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=_REMEMBERED)
        self.line = 0.5  # a frame due later than this after a refresh goes to the next

    def restart(self) -> None:
        self._recent.clear()
        self.line = 0.5

    def add(self, place: float, step: float, skipped: int) -> None:
        """Note a frame and those dropped before it. Frames are about `step` refreshes apart."""
        if not self._recent:
            # Predict the whole cycle, or each of its first frames would move the line again.
            cycle = _cycle(step)
            self._recent.extend(place + ahead / cycle for ahead in range(cycle))
        self._recent.extend(place - back * step for back in range(min(skipped, 4) + 1))
        low, high = self._gap(place)
        margin = min((high - low) / 2, 0.25)
        self.line = min(max(0.5, low + margin), high - margin)
        if not 0 < self.line < 1:  # the clocks have drifted apart, so slip by one refresh
            self.restart()

    def _gap(self, latest: float) -> tuple[float, float]:
        """Return the gap between frames' due times in which the line should lie.

        That is the gap that it is in now, unless that is much narrower than the widest. It is then
        the nearest wide gap, preferably one that does not change the latest frame's refresh.
        """
        edges = sorted(self.line + (each - self.line) % 1 for each in self._recent)
        gaps = list(pairwise([*(each - 1 for each in edges), *edges]))
        widest = max(high - low for low, high in gaps)
        side = math.floor(latest - self.line)

        def cost(gap: tuple[float, float]) -> float:
            crosses = math.floor(latest - sum(gap) / 2) != side
            return max(gap[0] - self.line, self.line - gap[1], 0) + crosses / 4

        return min((gap for gap in gaps if gap[1] - gap[0] >= widest / 4), key=cost)
