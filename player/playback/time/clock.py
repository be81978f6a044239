"""Media time, derived from an injected wall clock and steered by the audio device."""

from player.host.timing import Now

# An audio device's readings jitter by up to a period, so each corrects only part of the error.
_STEERING = 0.15
_JUMP_SECONDS = 0.1  # a larger error is no jitter, and is corrected at once


class MediaClock:
    """Tells the media time. The main thread changes it, and any thread may read `position`."""

    def __init__(self, now: Now, speed: float = 1.0) -> None:
        self._now = now
        self._speed = speed
        self._position = 0.0
        self._running_since: float | None = None

    @property
    def running(self) -> bool:
        return self._running_since is not None

    @property
    def position(self) -> float:
        if self._running_since is None:
            return self._position
        return self._position + (self._now() - self._running_since) * self._speed

    @property
    def speed(self) -> float:
        return self._speed

    def set_speed(self, speed: float) -> None:
        if self.running:
            self.run_from(self.position)
        self._speed = speed

    def run_from(self, position: float) -> None:
        self._position, self._running_since = position, self._now()

    def stop_at(self, position: float) -> None:
        self._position, self._running_since = position, None

    def steer(self, position: float, moment: float) -> None:
        """Follow a master clock, which read `position` at the wall time `moment`."""
        if self._running_since is None:
            return
        error = position - (self._position + (moment - self._running_since) * self._speed)
        far_off = abs(error) > _JUMP_SECONDS * self._speed
        self._position += error if far_off else error * _STEERING

    def seconds_until(self, position: float) -> float:
        return (position - self.position) / self._speed
