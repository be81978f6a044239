"""When to hand a frame to the display, so that it is seen when it is due."""

import math
from collections import deque

from player.host.timing import Now
from player.model.frames import VideoFrame
from player.model.present_feedback import PresentFeedback
from player.playback.time.cadence import RefreshGrid, Rounding
from player.playback.time.clock import MediaClock

_EARLY_SECONDS = 0.001  # a wait ends only about when it should
_PAST_SECONDS = 0.0007  # so that a present comes after its refresh, though the grid be a little off
_DRAWING_SECONDS = 0.01  # how long before its present a frame is drawn
_LONGEST_LATENCY = 0.1
_JUMP_SECONDS = 0.02  # more than the sound device ever steers the clock at once
_SETTLING_SECONDS = 0.5  # a sound device starts by filling its buffers
_WANDER_SECONDS = 0.008


class Pacer:
    """Once the refreshes are known, each picture gets a turn: it is drawn beforehand, and presented
    just after a refresh, as many ahead of its own as the display has lately needed. No two share a
    turn, so no queue builds up. Until then, frames are only taken early by the latency seen."""

    def __init__(self, clock: MediaClock, now: Now) -> None:
        self.grid = RefreshGrid()
        self._clock = clock
        self._now = now
        self._rounding = Rounding()
        self._latencies: deque[float] = deque(maxlen=15)
        self._latency = 0.0
        self._last_turn = -math.inf  # its moment, since the grid may be counted anew
        self._frame_turn = -math.inf
        self._previous: float | None = None  # the last frame's time, unless the clock has jumped
        self._zero = self._steady_zero = -math.inf  # the wall time of media time 0
        self._settled_at = 0.0

    def latency(self) -> float:
        """How long a picture presented at the best moment takes to be seen."""
        return self._depth * self.grid.period if self.grid.period else self._latency

    @property
    def _depth(self) -> int:
        return max(round(self._latency / self.grid.period), 1)

    def _free_turn(self, now: float) -> int:
        after_last = max(self._last_turn, now - 1.0) + 1.5 * self.grid.period
        return math.floor(self.grid.place(max(now, after_last)))

    def busy_for(self) -> float:
        """How long until the display can take another picture without queueing it."""
        if not self.grid.period:
            return 0.0
        wait = self.grid.moment(self._free_turn(now := self._now())) - now
        return wait + _PAST_SECONDS if wait > 0 else 0.0

    def _read_clock(self, now: float) -> None:
        """Sound steers the clock to and fro by milliseconds, which must not disturb the cadence."""
        before, self._zero = self._zero, now + self._clock.seconds_until(0.0)
        if abs(self._zero - before) > _JUMP_SECONDS:  # a pause, seek, stall or change of speed
            self._previous, self._settled_at = None, now + _SETTLING_SECONDS
            self._rounding.restart()
        wander = _WANDER_SECONDS if now > self._settled_at else 0.0
        self._steady_zero = min(max(self._steady_zero, self._zero - wander), self._zero + wander)

    def _place(self, time: float) -> float:
        return self.grid.place(self._steady_zero + time / self._clock.speed)

    def _turn_for(self, time: float, now: float) -> int:
        refresh = math.ceil(self._place(time) - self._rounding.line)
        return max(refresh - self._depth, self._free_turn(now))

    def wait_for(self, time: float) -> float:
        """Seconds until the frame of this media time should be drawn."""
        self._read_clock(now := self._now())
        if not self.grid.period:
            return self._clock.seconds_until(time) - self._latency
        return self.grid.moment(self._turn_for(time, now)) - _DRAWING_SECONDS - now

    def horizon(self, time: float) -> float:
        """Given the next frame's media time: up to when frames belong in the picture drawn now."""
        if self.wait_for(time) > _EARLY_SECONDS:
            return -math.inf
        if not self.grid.period:
            return self._clock.position + (self._latency + _EARLY_SECONDS) * self._clock.speed
        turn = self._turn_for(time, self._now())
        self._frame_turn = self.grid.moment(turn)
        last = self.grid.moment(turn + self._depth + self._rounding.line)
        return max((last - self._steady_zero) * self._clock.speed, time)

    def reserve_slot(self, is_timed: bool) -> float:
        """When to present the picture drawn now. Only a frame that the clock chose has to wait."""
        now = self._now()
        if not self.grid.period:
            return now
        if is_timed:
            self._last_turn = self._frame_turn
        else:
            self._last_turn = self.grid.moment(math.floor(self.grid.place(now)))
        return self._last_turn + _PAST_SECONDS

    def note_frame(self, frame: VideoFrame, skipped: int) -> bool:
        """Whether the clock has run on steadily since the frame before."""
        previous, self._previous = self._previous, frame.time
        if self.grid.period:
            seconds = (
                frame.duration if previous is None else (frame.time - previous) / (skipped + 1)
            )
            step = seconds / self._clock.speed / self.grid.period
            self._rounding.add(self._place(frame.time), step, skipped)
        return previous is not None

    def note_latency(self, turn: float, feedback: PresentFeedback, refresh: int | None) -> None:
        seen_at = feedback.at if refresh is None else self.grid.moment(refresh)
        self._latencies.append(seen_at - turn if feedback.seen else 0.0)
        ranked = sorted(self._latencies)
        self._latency = min(ranked[(len(ranked) - 1) // 2], _LONGEST_LATENCY)
