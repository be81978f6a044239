"""The audio device, through miniaudio."""

from __future__ import annotations

import ctypes
import time
from collections.abc import Callable, Generator
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Protocol

from player.errors import Notify
from player.model.frames import AudioChunk

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Pull = Callable[[int], NDArray[np.float32]]

# miniaudio keeps one period queued in PulseAudio, and two to three elsewhere.
_PERIOD_MS = {"PULSEAUDIO": 60, "ALSA": 20, "NULL": 20}
_PERIODS = 3
_MOST_AHEAD_SECONDS = 0.1
_FASTEST_CRYSTAL = 1.005  # no real device's clock runs faster than this

# ALSA prints a dozen lines of its own when it finds no card. It keeps this handler's address.
_IGNORE_ALSA_ERROR = ctypes.CFUNCTYPE(None)(lambda: None)


class AudioDevice(Protocol):
    latency: float  # seconds from a pull until its first sample is heard

    def start(self, pull: Pull) -> None:
        """Call `pull(count)` for samples, from any thread, until stopped. A repeat is harmless."""

    def stop(self) -> None: ...

    def close(self) -> None: ...


class MiniaudioDevice:
    """Plays to the default output, or to miniaudio's null device if there is none or it fails.

    The main thread calls every method, and miniaudio's own thread calls `pull`.
    """

    latency = 0.05  # estimated from the periods, because miniaudio does not report it

    def __init__(self, notify: Notify) -> None:
        self._notify = notify
        self._device: Any = None  # opened on first use, so that the first picture need not wait

    def start(self, pull: Pull) -> None:
        import miniaudio

        if self._device and self._device.running:
            return
        try:
            self._device = self._device or _open_card()
            self._device.start(_primed(pull))
        except miniaudio.MiniaudioError:
            reason = "the sound card failed" if self._device else "no sound card found"
            self._notify(f"{reason}; playing silently")
            self.close()
            self._device = _open_device("NULL")
            self._device.start(_primed(pull))

    def stop(self) -> None:
        if self._device:
            import miniaudio

            with suppress(miniaudio.MiniaudioError):  # an unplugged card has stopped already
                self._device.stop()
            self._device.running = False

    def close(self) -> None:
        if self._device:
            self._device.close()
            self._device = None


def _open_card() -> Any:
    import miniaudio

    with suppress(miniaudio.MiniaudioError):
        return _open_device("PULSEAUDIO")
    with suppress(OSError):
        ctypes.CDLL("libasound.so.2").snd_lib_error_set_handler(_IGNORE_ALSA_ERROR)
    return _open_device("ALSA")


def _open_device(backend: str) -> Any:
    import miniaudio

    return miniaudio.PlaybackDevice(
        output_format=miniaudio.SampleFormat.FLOAT32,
        nchannels=AudioChunk.CHANNELS,
        sample_rate=AudioChunk.RATE,
        buffersize_msec=_PERIOD_MS[backend],
        callback_periods=_PERIODS,
        backends=[miniaudio.Backend[backend]],
        app_name="pplay",
    )


def _primed(pull: Pull) -> Generator[bytes, int, None]:
    """Wrap `pull` as the started generator to which miniaudio sends its sample counts."""

    def answer() -> Generator[bytes, int, None]:
        count = yield b""
        due = time.monotonic() - _MOST_AHEAD_SECONDS
        while True:
            # ALSA's null device, common in containers, has no clock, so we limit the pace.
            if (early := due - time.monotonic()) > 0:
                time.sleep(early)
            due += count / AudioChunk.RATE / _FASTEST_CRYSTAL
            count = yield pull(count).tobytes()

    generator = answer()
    next(generator)
    return generator
