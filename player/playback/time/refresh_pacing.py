"""Decides when to draw and present each frame, so that it is seen when it is due."""

import math
from collections import deque

from player.host.timing import Now
from player.model.frames import VideoFrame
from player.model.present_feedback import PresentFeedback
from player.playback.time.cadence import RefreshGrid, RefreshRounding
from player.playback.time.clock import MediaClock

_EARLY_SECONDS = 0.001  # a timed wait may end this much too soon
_PAST_SECONDS = 0.0007  # a margin after the refresh, in case the grid is a little off
_DRAWING_SECONDS = 0.01  # how long before its present a frame is drawn
_LONGEST_LATENCY = 0.1
_JUMP_SECONDS = 0.02  # more than the audio device ever steers the clock by at once
_SETTLING_SECONDS = 0.5  # an audio device's readings are unsteady while it fills its buffers
_STEERING_SLACK_SECONDS = 0.008


class RefreshPacer:
    """Gives each picture a slot, which is the refresh just after which it is presented.

    The slot is as many refreshes before the frame is due as the display has lately needed, and the
    picture is drawn shortly before it. No two pictures share a slot, so no queue builds up. Until
    the refreshes have been measured, frames are simply presented early by the measured latency.
    """

    def __init__(self, clock: MediaClock, now: Now) -> None:
        self.grid = RefreshGrid()
        self._clock = clock
        self._now = now
        self._rounding = RefreshRounding()
        self._latencies: deque[float] = deque(maxlen=15)
        self._latency = 0.0
        self._last_slot = -math.inf  # a wall time, because the grid's numbering may change
        self._frame_slot = -math.inf
        self._previous: float | None = None  # the last frame's time, unless the clock has jumped
        self._zero = self._steady_zero = -math.inf  # the wall time of media time 0
        self._settled_at = 0.0

    def latency(self) -> float:
        """Return how long a picture takes to be seen, if it is presented at the best moment."""
        return self._depth * self.grid.period if self.grid.period else self._latency

    @property
    def _depth(self) -> int:
        """How many refreshes pass between a present and its picture being seen."""
        return max(round(self._latency / self.grid.period), 1)

    def _free_slot(self, now: float) -> int:
        after_last = max(self._last_slot, now - 1.0) + 1.5 * self.grid.period
        return math.floor(self.grid.place(max(now, after_last)))

    def busy_for(self) -> float:
        """Return how long it is until the display can take another picture without queueing it."""
        if not self.grid.period:
            return 0.0
        wait = self.grid.moment(self._free_slot(now := self._now())) - now
        return wait + _PAST_SECONDS if wait > 0 else 0.0

    def _read_clock(self, now: float) -> None:
        """Follow the clock, but ignore the small corrections that would disturb the cadence."""
        before, self._zero = self._zero, now + self._clock.seconds_until(0.0)
        if abs(self._zero - before) > _JUMP_SECONDS:  # a pause, seek, stall or change of speed
            self._previous, self._settled_at = None, now + _SETTLING_SECONDS
            self._rounding.restart()
        slack = _STEERING_SLACK_SECONDS if now > self._settled_at else 0.0
        self._steady_zero = min(max(self._steady_zero, self._zero - slack), self._zero + slack)

    def _place(self, time: float) -> float:
        return self.grid.place(self._steady_zero + time / self._clock.speed)

    def _slot_for(self, time: float, now: float) -> int:
        refresh = math.ceil(self._place(time) - self._rounding.line)
        return max(refresh - self._depth, self._free_slot(now))

    def wait_for(self, time: float) -> float:
        """Return the seconds until the frame of this media time should be drawn."""
        self._read_clock(now := self._now())
        if not self.grid.period:
            return self._clock.seconds_until(time) - self._latency
        return self.grid.moment(self._slot_for(time, now)) - _DRAWING_SECONDS - now

    def horizon(self, time: float) -> float:
        """Return the latest media time that may be drawn now. `time` is the next frame's."""
        if self.wait_for(time) > _EARLY_SECONDS:
            return -math.inf
        if not self.grid.period:
            return self._clock.position + (self._latency + _EARLY_SECONDS) * self._clock.speed
        slot = self._slot_for(time, self._now())
        self._frame_slot = self.grid.moment(slot)
        last = self.grid.moment(slot + self._depth + self._rounding.line)
        return max((last - self._steady_zero) * self._clock.speed, time)

    def reserve_slot(self, is_timed: bool) -> float:
        """Return when to present the picture that is drawn now. Only a timed frame has to wait."""
        now = self._now()
        if not self.grid.period:
            return now
        if is_timed:
            self._last_slot = self._frame_slot
        else:
            self._last_slot = self.grid.moment(math.floor(self.grid.place(now)))
        return self._last_slot + _PAST_SECONDS

    def note_frame(self, frame: VideoFrame, skipped: int) -> bool:
        """Note a presented frame. Return whether the clock has run steadily since the last one."""
        previous, self._previous = self._previous, frame.time
        if self.grid.period:
            seconds = (
                frame.duration if previous is None else (frame.time - previous) / (skipped + 1)
            )
            step = seconds / self._clock.speed / self.grid.period
            self._rounding.add(self._place(frame.time), step, skipped)
        return previous is not None

    def note_latency(self, slot: float, feedback: PresentFeedback, refresh: int | None) -> None:
        seen_at = feedback.at if refresh is None else self.grid.moment(refresh)
        self._latencies.append(seen_at - slot if feedback.seen else 0.0)
        ranked = sorted(self._latencies)
        self._latency = min(ranked[(len(ranked) - 1) // 2], _LONGEST_LATENCY)
