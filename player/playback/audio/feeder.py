"""Feeds decoded audio to the device, and works out from the device's requests what is audible."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from player.host.timing import Now
from player.model.frames import AudioChunk
from player.playback.audio.buffer import AudioBuffer, MutedSpans, silence
from player.playback.audio.device import AudioDevice

if TYPE_CHECKING:
    from player.source.tempo import Tempo

_RATE = AudioChunk.RATE
_STRETCH_SAMPLES = 1024
_HISTORY_SECONDS = 0.3  # a pause resumes from what was heard, which is behind what was pulled
_Read = Callable[[int, int], NDArray[np.float32]]


class AudioCursor:
    """Reads audio onward from a media time, at one speed and at its original pitch."""

    def __init__(self, read: _Read, position: float, speed: float) -> None:
        self.position = position  # the media time of the next sample that `take` gives
        self.speed = speed
        self._read = read
        self._next_sample = round(position * _RATE)
        self._stretched = silence(0)
        self._tempo: Tempo | None = None
        if speed != 1:
            from player.source import tempo

            self._tempo = tempo.Tempo(speed)

    def take(self, count: int) -> NDArray[np.float32]:
        self.position += count * self.speed / _RATE
        if self._tempo is None:
            return self._take_original(count)
        while len(self._stretched) < count:
            time = self._next_sample / _RATE
            original = self._take_original(round(_STRETCH_SAMPLES * max(self.speed, 1)))
            chunks = self._tempo.process(AudioChunk(original, time))
            self._stretched = np.concatenate([self._stretched, *(c.samples for c in chunks)])
        samples: NDArray[np.float32] = self._stretched[:count]
        self._stretched = self._stretched[count:]
        return samples

    def _take_original(self, count: int) -> NDArray[np.float32]:
        self._next_sample += count
        return self._read(self._next_sample - count, count)


class AudioFeeder:
    """Holds the decoded audio, and gives it to the device at the chosen speed and volume.

    The decode thread calls `add`, the device's thread pulls samples, and the main thread calls the
    rest. Only `play`, `suspend` and `close` can block, while the device starts or stops.
    """

    def __init__(self, device: AudioDevice, now: Now) -> None:
        # It is asked as late as possible, so that audio that is already queued obeys too.
        self.muted_spans: MutedSpans | None = None
        self._keep_from = math.inf
        self._device = device
        self._now = now
        self._lock = threading.RLock()
        self._buffer = AudioBuffer()
        self._gain = 1.0
        self._playing = False
        self._cursor = AudioCursor(self._read, 0.0, 1.0)
        self._reading: tuple[float, float] | None = None

    @property
    def latency(self) -> float:
        return self._device.latency

    def add(self, chunk: AudioChunk) -> None:
        with self._lock:
            self._buffer.add(chunk)

    def clear(self) -> None:
        with self._lock:
            self._buffer = AudioBuffer()

    def set_volume(self, per_cent: float) -> None:
        self._gain = (per_cent / 100) ** 3  # mpv's curve

    def cursor_at(self, position: float, speed: float) -> AudioCursor:
        """Return a reader that is independent of the device, and of the volume."""
        return AudioCursor(self._read, position, speed)

    def keep_from(self, position: float) -> None:
        """Say from where another cursor still needs the audio; infinity if there is none."""
        with self._lock:
            self._keep_from = position
            if not self._playing and position < math.inf:  # no pull will drop the old audio
                self._buffer.forget_before(round((position - _HISTORY_SECONDS) * _RATE))

    def play(self, position: float, speed: float) -> None:
        with self._lock:
            self._cursor, self._reading = self.cursor_at(position, speed), None
            self._playing = True
        self._device.start(self._pull)

    def set_speed(self, speed: float) -> None:
        with self._lock:
            self._cursor, self._reading = self.cursor_at(self._cursor.position, speed), None

    def hold(self) -> None:
        """Go silent for a moment, as during a seek."""
        with self._lock:
            self._playing = False
            self._reading = None

    def suspend(self) -> None:
        """Go silent and let the device sleep."""
        self.hold()
        self._device.stop()

    def take_reading(self) -> tuple[float, float] | None:
        """Return an audible media time and its wall time, if the device has pulled again."""
        with self._lock:
            reading, self._reading = self._reading, None
        return reading

    def close(self) -> None:
        self._device.close()
        self.clear()  # the cursor refers back to this object, so it is not freed at once

    def _pull(self, count: int) -> NDArray[np.float32]:
        with self._lock:
            if not self._playing:
                return silence(count)
            position, speed = self._cursor.position, self._cursor.speed
            self._reading = (position - self.latency * speed, self._now())
            oldest = min(position - _HISTORY_SECONDS * speed, self._keep_from)
            self._buffer.forget_before(round(oldest * _RATE))
            samples = self._cursor.take(count)
        if self._gain == 1:
            return samples
        return (samples * np.float32(self._gain)).clip(-1, 1)

    def _read(self, start: int, count: int) -> NDArray[np.float32]:
        with self._lock:
            return self._buffer.read(start, count, self.muted_spans)
