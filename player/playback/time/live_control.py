"""Keeps playback inside a live stream's window, and at its target latency."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING

from player.host.timing import Now
from player.model.events import Emit, Event, EventKind
from player.playback.report.distribution import Distribution
from player.playback.report.meter import Latency
from player.ui.status import SeekableRange

if TYPE_CHECKING:
    from player.playback.decode_thread import DecodeThread
    from player.playback.time.transport import Transport
    from player.source.presentation import LiveWindow
    from player.ui.status import Status

# All in seconds, unless they are rates.
_OPENING = 2.0  # the live edge moves on while the player starts
_NOT_WORTH_A_SEEK = 0.5
_JOINING = 0.15  # about what the last seek of a low-latency join takes
_MEASURE_EVERY, _REPORT_EVERY = 0.1, 1.0
# How far from the target playback may drift before its rate is changed.
_TOLERANCE, _LOW_LATENCY_TOLERANCE = 1.0, 0.1
_GENTLE_RATES = (0.97, 1.03)
_FAR = 0.3  # beyond this, a low-latency stream's whole range of rates is used
_LEAST_BUFFER = 0.3  # catching up with less than this would only end in another stall


def seekable_range(window: LiveWindow) -> SeekableRange:
    """Return where a seek may go. The oldest segment may be gone by the time it is asked for."""
    if window.has_ended:
        return SeekableRange(window.start, window.end)
    is_sliding = window.start > 0
    return SeekableRange(min(window.start + window.step * is_sliding, window.live), window.live)


def is_near_edge(window: LiveWindow, position: float) -> bool:
    return window.live - position <= _OPENING + (0.0 if window.rates else window.step)


class LiveControl:
    """Limits seeks to the live window, and steers the playback rate towards the target latency.

    For a source that is not live, it only passes seeks on. It belongs to the main thread, but any
    thread may call `latency`.
    """

    def __init__(
        self, decoder: DecodeThread, transport: Transport, emit: Emit, now: Now = time.monotonic
    ) -> None:
        self._decoder, self._transport, self._emit, self._now = decoder, transport, emit, now
        self._window = decoder.source.presentation.live_window
        self._follows_edge = transport.play_range.is_at_edge  # until the viewer leaves it
        self._direction = 0  # 1 while catching up, and -1 while dropping back
        self._latencies, self._target = Distribution(), 0.0
        self._measured_at = self._reported_at = -math.inf
        # Opening the window takes longer than a low-latency stream can spare, so it joins again.
        window = self._window()
        is_late = window and window.rates and window.live - transport.position > _JOINING
        if window and is_late and self._follows_edge and not transport.paused:
            transport.seek(window.live + min(_JOINING, window.target / 4))

    def seek(self, position: float) -> None:
        if window := self._window():
            seekable, current = seekable_range(window), self._transport.position
            self._follows_edge = position >= seekable.end
            if position > seekable.end and current > seekable.end - _NOT_WORTH_A_SEEK:
                return
            position = min(max(position, seekable.start), seekable.end)
        self._transport.seek(position)

    def seek_in_place(self) -> None:
        """Start reading again from the present position, as a change of track needs."""
        window, position = self._window(), self._transport.position
        self._transport.seek(max(position, seekable_range(window).start) if window else position)

    def go_live(self) -> str | None:
        """Return a message for the viewer if that cannot be done."""
        window = self._window()
        if not window or window.has_ended:
            return "The live stream has ended" if window else "Not a live stream"
        self.seek(window.end + 1)
        self._transport.set_paused(False)
        return None

    def update(self, status: Status) -> None:
        if not (window := self._window()):
            return
        transport, seekable = self._transport, seekable_range(window)
        if self._decoder.take_fell_behind():
            self._rejoin(window, "fell out of the live window")
        if transport.repeats:  # the place to go back to may be gone by then
            transport.repeats = 0
            self._announce("a live stream does not loop")
        status.live_range, status.behind = seekable, None
        behind = window.live - transport.position
        if not window.has_ended:
            status.behind = 0.0 if is_near_edge(window, transport.position) else behind
            if behind < 0 and transport.speed > 1:
                transport.set_speed(1.0)
                self._announce("playback has reached the live edge, and goes on at normal speed")
                self._follows_edge = True
            self._measure(window)
        self._steer(window, behind)

    def latency(self) -> Latency | None:
        if not (summary := self._latencies.summary()):
            return None
        median, longest = summary["median_ms"] / 1000, summary["max_ms"] / 1000
        return Latency(
            target=round(self._target, 3), median=round(median, 3), max=round(longest, 3)
        )

    def _announce(self, message: str) -> None:
        self._emit(Event(EventKind.NOTICE, message, may_repeat=True))

    def _measure(self, window: LiveWindow) -> None:
        transport, now = self._transport, self._now()
        if transport.paused or transport.is_moving or now < self._measured_at + _MEASURE_EVERY:
            return
        latency = max(window.end - transport.position, 0.0)
        self._measured_at, self._target = now, window.target
        self._latencies.add(latency)
        if now >= self._reported_at + _REPORT_EVERY:
            self._reported_at, details = now, {"target": round(window.target, 3)}
            self._emit(
                Event(
                    EventKind.LATENCY,
                    time=transport.position,
                    duration=round(latency, 3),
                    details=details,
                )
            )

    def _steer(self, window: LiveWindow, behind: float) -> None:
        """Trim the speed to make up for stalls, and for the audio clock's drift."""
        transport = self._transport
        if transport.paused or transport.speed < 1:
            self._follows_edge = False
        if window.has_ended or not self._follows_edge or transport.speed != 1:
            self._direction = 0
        elif abs(behind) > (_LOW_LATENCY_TOLERANCE if window.rates else _TOLERANCE):
            self._direction = 1 if behind > 0 else -1
        elif behind * self._direction <= 0:
            self._direction = 0
        slowest, fastest = window.rates or _GENTLE_RATES
        if abs(behind) < _FAR:
            slowest, fastest = max(slowest, _GENTLE_RATES[0]), min(fastest, _GENTLE_RATES[1])
        if window.rates and self._direction > 0:
            stream = self._decoder.source.presentation.status(transport.position)
            if not stream or stream.buffer < _LEAST_BUFFER or transport.is_moving:
                fastest = 1.0
            elif window.max_latency and behind + window.target > window.max_latency:
                self._rejoin(window, "is further behind than the stream allows")
        transport.trim_speed((slowest, 1.0, fastest)[self._direction + 1])

    def _rejoin(self, window: LiveWindow, cause: str) -> None:
        place = window.start if window.has_ended else window.live
        skipped = max(place - self._transport.position, 0.0)
        self._follows_edge = True
        message = f"playback {cause}, and skips {skipped:.0f} s to rejoin"
        details = {"skipped": round(skipped, 3)}
        self._emit(Event(EventKind.REJOIN, message, details=details, may_repeat=True))
        self._transport.seek(place)
