"""Feeds the sound device, and tells from its appetite what is being heard."""

from __future__ import annotations

import threading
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


class AudioFeeder:
    """Used from three threads: the decoder adds, the device pulls, the loop does the rest."""

    def __init__(self, device: AudioDevice, now: Now) -> None:
        self.muted_spans: MutedSpans | None = (
            None  # asked as late as possible, so queued audio obeys
        )
        self._device = device
        self._now = now
        self._lock = threading.Lock()
        self._track = AudioBuffer()
        self._gain = 1.0
        self._playing = False
        self._speed = 1.0
        self._next_time = 0.0  # media time of the next sample that the device gets
        self._cursor = 0  # the next sample to read from the track
        self._tempo: Tempo | None = None
        self._stretched = silence(0)
        self._reading: tuple[float, float] | None = None

    @property
    def latency(self) -> float:
        return self._device.latency

    def add(self, chunk: AudioChunk) -> None:
        with self._lock:
            self._track.add(chunk)

    def clear(self) -> None:
        with self._lock:
            self._track = AudioBuffer()

    def set_volume(self, per_cent: float) -> None:
        self._gain = (per_cent / 100) ** 3  # mpv's curve

    def play(self, position: float, speed: float) -> None:
        with self._lock:
            self._restart(position, speed)
            self._playing = True
        self._device.start(self._pull)

    def set_speed(self, speed: float) -> None:
        with self._lock:
            self._restart(self._next_time, speed)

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
        """The media time being heard and the wall time of that, if there is news."""
        with self._lock:
            reading, self._reading = self._reading, None
        return reading

    def close(self) -> None:
        self._device.close()

    def _restart(self, position: float, speed: float) -> None:
        self._next_time, self._speed = position, speed
        self._cursor = round(position * _RATE)
        self._stretched = silence(0)
        self._reading = None
        self._tempo = None
        if speed != 1:
            from player.source.tempo import Tempo

            self._tempo = Tempo(speed)

    def _pull(self, count: int) -> NDArray[np.float32]:
        with self._lock:
            if not self._playing:
                return silence(count)
            self._reading = (self._next_time - self.latency * self._speed, self._now())
            history = _HISTORY_SECONDS * self._speed
            self._track.forget_before(round((self._next_time - history) * _RATE))
            self._next_time += count * self._speed / _RATE
            samples = self._stretch(self._tempo, count) if self._tempo else self._read(count)
        if self._gain == 1:
            return samples
        return (samples * np.float32(self._gain)).clip(-1, 1)

    def _read(self, count: int) -> NDArray[np.float32]:
        self._cursor += count
        return self._track.read(self._cursor - count, count, self.muted_spans)

    def _stretch(self, tempo: Tempo, count: int) -> NDArray[np.float32]:
        while len(self._stretched) < count:
            time = self._cursor / _RATE
            original = self._read(round(_STRETCH_SAMPLES * max(self._speed, 1)))
            chunks = tempo.process(AudioChunk(original, time))
            self._stretched = np.concatenate([self._stretched, *(c.samples for c in chunks)])
        samples: NDArray[np.float32] = self._stretched[:count]
        self._stretched = self._stretched[count:]
        return samples
