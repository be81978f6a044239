"""Decides which frame belongs on screen: pacing, drops, pause, seeks, steps, speed and loops."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from player.host.timing import Now
from player.model.frames import VideoFrame
from player.playback.decode_thread import DecodeThread
from player.playback.time.clock import MediaClock
from player.playback.time.refresh_pacing import RefreshPacer

if TYPE_CHECKING:
    from player.playback.audio.feeder import AudioFeeder

_EPSILON_SECONDS = 0.002  # less than any frame lasts
_AUDIO_LEAD_SECONDS = 0.25
_LONGEST_WAIT_SECONDS = 0.1  # while playing: audio must be topped up and captions may change
_STALL_SECONDS = 0.5  # the clock stops once it is this far ahead of the decoder
_GAP_SECONDS = 1.0  # with this much read ahead, playback goes on however few frames are queued
_CATCH_UP_SECONDS = 0.05
_LONGEST_INTERLEAVE = 2.0  # seconds between audio and video that are decoded together
_SEEK_TIMEOUT_SECONDS = 0.3
# A new picture format may need a pipeline compiled. The frames that this delays are still shown.
_GRACE_SECONDS, _LATEST_IN_GRACE = 0.75, 0.25


@dataclass(frozen=True)
class PlayRange:
    """The part of the media to play."""

    start: float = 0.0
    end: float = math.inf
    duration: float | None = None
    is_at_edge: bool = False  # it starts at a live stream's usual distance from the edge


class Transport:
    """Takes frames from the decoder as the clock reaches them. It does not draw them.

    Call `advance`, show `frame`, and call `advance` again within `next_wakeup` seconds. It belongs
    to the main thread, and never waits for the decoder.
    """

    def __init__(
        self,
        decoder: DecodeThread,
        play_range: PlayRange,
        now: Now,
        *,
        audio: AudioFeeder | None = None,
        speed: float = 1.0,
        repeats: float = 0,
        untimed: bool = False,
    ) -> None:
        self.frame: VideoFrame | None = None
        self.paused = False
        self.finished = False
        self.keeps_last_frame = False  # if set, it pauses at the end and is never `finished`
        self.is_at_end = False  # it has paused for that reason
        self.before_seek: Callable[[], None] | None = None  # called while the old audio remains
        self.repeats = repeats  # how often playback is still to start over
        self.dropped = 0
        self.seeks = 0
        self.due_at: float | None = None  # when `frame` was due; None after a seek or step
        self._decoder = decoder
        self.play_range = play_range
        self._now = now
        self._audio: AudioFeeder | None = None
        self._untimed = untimed
        self._speed, self._trim = speed, 1.0
        self._clock = MediaClock(now, speed)
        self._clock.stop_at(play_range.start)
        self.pacer = RefreshPacer(self._clock, now)
        self._least_position = play_range.start  # even if steering takes the clock back
        self._seeking_since: float | None = now()
        self._next_seek: float | None = None
        self._land_on_frame = False
        self._steps = 0
        self._grace_until = -math.inf
        self._catching_up_since: float | None = None
        if audio:
            self.attach_audio(audio)

    @property
    def position(self) -> float:
        if self._next_seek is not None:
            return self._next_seek
        return self.clock_position

    @property
    def clock_position(self) -> float:
        """The position, ignoring a seek that has not begun yet."""
        return max(self._clock.position, self._least_position)

    @property
    def upcoming(self) -> VideoFrame | None:
        return self._decoder.peek()

    @property
    def speed(self) -> float:
        """The speed that the viewer set, without any trim."""
        return self._speed

    @property
    def is_seeking(self) -> bool:
        return self._seeking_since is not None

    @property
    def is_moving(self) -> bool:
        """Whether a seek or a step has been asked for, and has not ended."""
        return self.is_seeking or self._next_seek is not None or self._steps != 0

    @property
    def is_running(self) -> bool:
        """Whether the position is moving on."""
        if self._untimed:
            return not (self.paused or self.is_seeking or self.finished)
        return self._clock.running

    @property
    def played_until(self) -> float:
        """The media time up to which audio counts as played.

        Untimed playback jumps from frame to frame, so there it is the next frame's time, provided
        that the audio has been decoded that far.
        """
        position, decoder = self.clock_position, self._decoder
        if not (self._untimed and self.is_running):
            return position
        upcoming = decoder.peek()
        until = upcoming.time if upcoming else self._end_position - _LONGEST_INTERLEAVE
        if self._audio:
            return min(until, max(decoder.audio_end, position - _LONGEST_INTERLEAVE))
        return until if upcoming else position

    @property
    def is_starved(self) -> bool:
        """Whether it should be playing, but the decoder has nothing for it."""
        clock, decoder = self._clock, self._decoder
        if self.paused or self.is_seeking:
            return False
        if self._untimed:
            return decoder.is_waiting_for_server()
        return (not clock.running or clock.position > decoder.horizon) and not decoder.is_primed()

    def attach_audio(self, audio: AudioFeeder) -> None:
        self._audio = audio
        self._decoder.attach_audio(audio)
        if self._clock.running:
            self._hold(self.position)

    def set_speed(self, speed: float) -> None:
        self._speed = speed
        self._clock.set_speed(speed * self._trim)
        if self._audio:
            self._audio.set_speed(speed * self._trim)

    def trim_speed(self, factor: float) -> None:
        """Run a little faster or slower than `speed`."""
        if factor != self._trim:
            self._trim = factor
            self.set_speed(self._speed)

    def set_paused(self, paused: bool) -> None:
        self.paused = paused
        if paused:
            self._hold(self.position)
            if self._audio:
                self._audio.suspend()
        else:
            self._steps = 0
            if self.is_at_end and self._next_seek is None:
                self.seek(self.play_range.start)

    def hold_at_frame(self) -> None:
        """Take a running clock back to the frame on screen. It runs again once frames are ready."""
        if self.frame and self._clock.running:
            self._hold(max(self.frame.time, self._least_position))

    def seek(self, position: float) -> None:
        last = min(self.play_range.end - _EPSILON_SECONDS, self.play_range.duration or math.inf)
        self._next_seek = max(min(position, last), 0.0)
        self.finished = False
        self._steps = 0

    def replace_frame(self, time: float, shown: VideoFrame | None) -> None:
        """Read again from `time`, in another rendition. `shown` stays on screen meanwhile."""
        self.frame, self.due_at = shown, None
        self._begin_seek(time)

    def step(self, frames: int) -> None:
        """Pause, and move by whole frames in either direction."""
        self.set_paused(True)
        self._steps += frames

    def advance(self) -> bool:
        """Catch up with the clock. Return whether `frame` is a new one."""
        if self._next_seek is not None and self._may_seek():
            self._begin_seek(self._next_seek)
        if self._seeking_since is not None:
            return self._finish_seek()
        if self._steps:
            return self._take_step()
        if self.paused:
            return False
        if self._untimed:
            return not self._awaits_audio() and (self._take_next() or self._check_end())
        return self._play()

    def next_wakeup(self) -> float:
        """Return the seconds until `advance` has work, unless the decoder wakes the caller."""
        decoder = self._decoder
        if self.finished or (self._next_seek is not None and self._may_seek()):
            return 0.0
        if self._seeking_since is not None or self._steps or (self._untimed and not self.paused):
            ready = self._steps < 0 and self._seeking_since is None
            return 0.0 if ready or decoder.peek() or decoder.is_primed() else _LONGEST_WAIT_SECONDS
        if self.paused:  # this frame's caption may be still to come
            return math.inf if decoder.is_primed() else _LONGEST_WAIT_SECONDS
        if not self._clock.running:
            return 0.0 if decoder.is_primed() else _LONGEST_WAIT_SECONDS
        if self._catching_up_since is not None:
            waited = self._now() - self._catching_up_since
            return 0.0 if decoder.peek(1) else max(_CATCH_UP_SECONDS - waited, 0.0)
        if upcoming := decoder.peek():
            due = self.pacer.wait_for(upcoming.time)
        else:
            due = (
                self._clock.seconds_until(self._end_position) if decoder.is_drained() else math.inf
            )
        return min(max(due, 0.0), _LONGEST_WAIT_SECONDS)

    @property
    def _end_position(self) -> float:
        return min(self._decoder.horizon, self.play_range.end)

    def _hold(self, position: float) -> None:
        """Stop the clock and the audio at that position."""
        self._clock.stop_at(position)
        self._least_position = position
        self._catching_up_since = None
        if self._audio:
            self._audio.hold()

    def _may_seek(self) -> bool:
        """While the seek bar is dragged, let each seek show its picture before the next."""
        since = self._seeking_since
        return since is None or self.frame is None or self._now() - since > _SEEK_TIMEOUT_SECONDS

    def _begin_seek(self, position: float, *, land_on_frame: bool = False) -> None:
        if self.before_seek:
            self.before_seek()
        self._hold(position)
        self._next_seek, self.is_at_end = None, False
        self._seeking_since = self._now()
        self._land_on_frame = land_on_frame
        self.seeks += 1
        self._decoder.seek(position)

    def _finish_seek(self) -> bool:
        left, frame = self.frame, self._await_frame()
        if frame:
            self._hold(frame.time if self._land_on_frame else self._least_position)
        if frame or self._decoder.is_drained():
            self._seeking_since = None
            if self._land_on_frame and not (frame and left and frame.time < left.time):
                self._steps = max(self._steps, 0)  # there is no earlier frame
        return frame is not None

    def _take_step(self) -> bool:
        if self._steps < 0:
            self._steps += 1
            position = self.frame.time if self.frame else self._least_position
            self._begin_seek(max(position - _EPSILON_SECONDS, 0.0), land_on_frame=True)
            return False
        if self._take_next():
            self._steps -= 1
            return True
        if self._decoder.is_drained():
            self._steps = 0
        return False

    def _awaits_audio(self) -> bool:
        """Untimed playback has audio only to record it. No frame may then overtake the audio.

        It asks for a little at a time, since a still picture may have more than the buffer holds.
        """
        decoder, upcoming = self._decoder, self._decoder.peek()
        if not self._audio or (upcoming and upcoming.time <= decoder.audio_end):
            return False
        decoder.want_audio_until(decoder.audio_end + _AUDIO_LEAD_SECONDS)
        return not decoder.is_primed()

    def _take_next(self) -> bool:
        if frame := self._await_frame():
            self._hold(frame.time)
        return frame is not None

    def _await_frame(self) -> VideoFrame | None:
        if self._decoder.peek():
            self.frame, self.due_at = self._decoder.take(), None
            return self.frame
        if self._audio:  # a still picture may have minutes of audio before the next one
            self._decoder.want_audio_until(self._decoder.horizon)
        return None

    def _play(self) -> bool:
        clock, decoder = self._clock, self._decoder
        if self._audio:
            if reading := self._audio.take_reading():
                clock.steer(*reading)
            decoder.want_audio_until(self.position + _AUDIO_LEAD_SECONDS * clock.speed)
        if not clock.running:
            # The queue never fills while a live stream has no pictures.
            if not decoder.is_primed() and decoder.horizon < self.position + _GAP_SECONDS:
                return False
            self._resume()
        position = clock.position
        if (frame := decoder.peek()) and self._take_due(frame, self.pacer.horizon(frame.time)):
            return True
        overrun = position - decoder.horizon
        if overrun > _STALL_SECONDS * clock.speed and not decoder.is_primed():
            self._hold(decoder.horizon)
        elif decoder.is_waiting_for_server() and self.frame:
            # Stop at once for a slow server, so that its late frames are not dropped.
            due = max(self.frame.time + self.frame.duration, decoder.horizon - _AUDIO_LEAD_SECONDS)
            if position > due:
                self._hold(max(due, self._least_position))
        return position >= self._end_position and self._check_end()

    def _resume(self) -> None:
        position, speed = self._least_position, self._clock.speed
        if self._audio:
            self._audio.play(position, speed)
        latency = self._audio.latency if self._audio else self.pacer.latency()
        self._clock.run_from(position - latency * speed)

    def _take_due(self, frame: VideoFrame, position: float) -> bool:
        decoder = self._decoder
        if frame.time > position:
            return False
        if self.frame and frame.format != self.frame.format:
            self._grace_until = self._now() + _GRACE_SECONDS
        if self._now() < self._grace_until:
            position = max(position - _LATEST_IN_GRACE * self.speed, frame.time)
        while (successor := decoder.peek(1)) and successor.time <= position:
            decoder.take()
            self.dropped += 1
            frame = successor
        if successor is None and position > frame.time + frame.duration and self._may_catch_up():
            return False
        self._catching_up_since = None
        self.frame = decoder.take()
        self.due_at = self._now() + self._clock.seconds_until(frame.time)
        self._least_position = max(self._least_position, frame.time)
        return True

    def _may_catch_up(self) -> bool:
        """Whether to wait briefly for a newer frame, since the only queued one is already late."""
        if self._decoder.is_primed():
            return False
        if self._catching_up_since is None:
            self._catching_up_since = self._now()
        return self._now() - self._catching_up_since < _CATCH_UP_SECONDS

    def _check_end(self) -> bool:
        if self._decoder.is_drained():
            self._hold(self._end_position)
            if self.repeats > 0:
                self.repeats -= 1
                self._begin_seek(self.play_range.start)
            else:
                if self.keeps_last_frame:
                    self.set_paused(True)
                self.is_at_end, self.finished = self.keeps_last_frame, not self.keeps_last_frame
        return False
