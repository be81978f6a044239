"""Playback on an injected clock: a made-up source and audio device, and a loop without sleeps."""

import math
import threading
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np

from player.model.frames import AudioChunk, PictureFormat, Plane, VideoFrame
from player.playback.audio.feeder import AudioFeeder
from player.playback.decode_thread import DecodeThread
from player.playback.time.transport import PlayRange, Transport
from player.source.net.cancel import CancelToken

RATE = AudioChunk.RATE
_FORMAT = PictureFormat(2, 2, grey=True)
_PLANES = (Plane(memoryview(bytes(4)), 2),)


def steady(seconds, rate=25):
    return [number / rate for number in range(round(seconds * rate))]


class MadeUpSource:
    """Frames at `times`. Each audio sample holds its own time, so a listener can tell the time."""

    def __init__(self, times, audio=None, audio_lag=0.0, chunk_seconds=0.02, failure=None):
        self.times = times
        self.duration = 2 * times[-1] - times[-2]
        self.audio = audio  # (start, end) in seconds
        self.audio_lag = audio_lag
        self.chunk = round(chunk_seconds * RATE)
        self.failure = failure
        self.stall_at = math.inf
        self.stalled, self.go_on = threading.Event(), threading.Event()
        self.token = CancelToken()
        self.stall_reason = nullcontext  # or `token.waiting`
        self.presentation = SimpleNamespace()
        self.reads = []
        self.closed = False

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.closed = True

    @property
    def is_waiting(self):
        return self.token.is_waiting

    def interrupt(self):
        pass

    def resume(self):
        pass

    def cancel(self):
        self.go_on.set()

    def read_with_gaps(self, start):
        return self.read(start)

    def read(self, start):
        self.reads.append(start)
        first = max(np.searchsorted(self.times, start, "right") - 1, 0)
        ends = [*self.times[1:], self.duration]
        sample, last = (round(time * RATE) for time in self.audio or (0, 0))
        sample = max(sample, round(start * RATE))
        for time, end in zip(self.times[first:], ends[first:], strict=True):
            while sample < last and sample / RATE + self.audio_lag < time:
                yield self._chunk(sample)
                sample += self.chunk
            if time >= self.stall_at:
                with self.stall_reason():
                    self.stalled.set()
                    self.go_on.wait()
            yield VideoFrame(_FORMAT, _PLANES, time, end - time)
        for rest in range(sample, last, self.chunk):
            yield self._chunk(rest)
        if self.failure:
            raise self.failure

    def _chunk(self, sample):
        times = np.arange(sample, sample + self.chunk) / RATE
        return AudioChunk(np.repeat(times.astype(np.float32)[:, None], 2, axis=1), sample / RATE)


class DriftingDevice:
    """Its crystal runs `drift` too fast, and its calls come up to `jitter` seconds late."""

    latency = 0.05

    def __init__(self, now, drift=0.0, jitter=0.0, period=0.02):
        self._now, self._jitter = now, jitter
        self._count = round(period * RATE)
        self._pace = 1 + drift
        self._random = np.random.default_rng(1)
        self._slot = self.next_call = math.inf
        self.pull = None
        self.calls = self.silent_calls = 0
        self._latest = (0.0, 0.0)

    def start(self, pull):
        if not self.pull:
            self.pull, self._slot, self.next_call = pull, self._now(), self._now()

    def stop(self):
        self.pull, self.next_call = None, math.inf

    close = stop

    def call(self):
        samples = self.pull(self._count)
        self.calls += 1
        self.silent_calls += not samples[-1, 0]
        self._latest = (float(samples[0, 0]), self._slot + self.latency)
        self._slot += self._count / RATE / self._pace
        self.next_call = self._slot + self._jitter * self._random.random()

    def heard(self):
        """The media time leaving the loudspeaker, read from the samples themselves."""
        time, audible_at = self._latest
        return time + (self._now() - audible_at) * self._pace


class Simulation:
    """The decoder is infinitely fast, and showing a frame takes `show_seconds`."""

    def __init__(
        self,
        source,
        *,
        start=0.0,
        end=math.inf,
        show_seconds=0.0,
        device=None,
        live=False,
        **options,
    ):
        self.now = 0.0
        self.source = source
        self.shown = []
        self._show_seconds = show_seconds
        self._news = threading.Event()
        self.decoder = DecodeThread(source, start, end)
        self.decoder.wake = self._news.set
        self.device = DriftingDevice(self._clock, **(device or {}))
        self.audio = AudioFeeder(self.device, self._clock) if source.audio else None
        play_range = PlayRange(start, end, source.duration, live)
        self.transport = Transport(
            self.decoder, play_range, self._clock, audio=self.audio, **options
        )

    @property
    def times(self):
        return [frame.time for frame in self.shown]

    def run(self, seconds=math.inf):
        """Until the end, for `seconds`, or until a paused player has nothing to do."""
        until, transport = self.now + seconds, self.transport
        while not transport.finished and self.now < until:
            self._settle()
            if transport.advance():
                heard = self.device.heard()
                self.shown.append(
                    SimpleNamespace(time=transport.frame.time, at=self.now, heard=heard)
                )
                self._pass(self._show_seconds)
            self._settle()
            wait = min(transport.next_wakeup(), until - self.now)
            if wait == math.inf:
                break
            self._pass(max(wait, 1e-7))
        return self

    def _clock(self):
        return self.now

    def _settle(self):
        source = self.source
        while not self.decoder.is_primed():
            if source.stalled.is_set() and not source.go_on.is_set():
                return
            self._news.wait(0.01)
            self._news.clear()

    def _pass(self, seconds):
        until = self.now + seconds
        while self.device.next_call <= until:
            self.now = max(self.now, self.device.next_call)
            self.device.call()
        self.now = until
