"""Keeps playback inside a live stream's window."""

from __future__ import annotations

from typing import TYPE_CHECKING

from player.model.events import Emit, Event, EventKind
from player.ui.status import SeekableRange

if TYPE_CHECKING:
    from player.playback.decode_thread import Decoder
    from player.playback.time.transport import Transport
    from player.source.presentation import LiveWindow
    from player.ui.status import Status

_OPENING_SECONDS = 2.0  # the edge moves on while the window opens
_NOT_WORTH_A_SEEK = 0.5  # seconds
_MOST_DRIFT = 1.0  # seconds from the proper distance, before the speed is trimmed
_TRIM = 0.03


def reach_of(window: LiveWindow) -> SeekableRange:
    """The oldest segment may be gone by the time that it is asked for."""
    if window.has_ended:
        return SeekableRange(window.start, window.end)
    is_sliding = window.start > 0
    return SeekableRange(min(window.start + window.step * is_sliding, window.live), window.live)


def is_near_edge(window: LiveWindow, position: float) -> bool:
    return window.live - position <= window.step + _OPENING_SECONDS


class LiveControl:
    """Does nothing but pass seeks on, for a source that is not live."""

    def __init__(self, decoder: Decoder, transport: Transport, emit: Emit) -> None:
        self._decoder, self._transport, self._emit = decoder, transport, emit
        self._window = decoder.source.presentation.live_window
        self._follows_edge = transport.play_range.is_at_edge  # until the viewer leaves it
        self._direction = 0  # 1 while catching up, and -1 while dropping back

    def seek(self, position: float) -> None:
        if window := self._window():
            reach, current = reach_of(window), self._transport.position
            self._follows_edge = position >= reach.end
            if position > reach.end and current > reach.end - _NOT_WORTH_A_SEEK:
                return
            position = min(max(position, reach.start), reach.end)
        self._transport.seek(position)

    def seek_in_place(self) -> None:
        """So that reading starts again."""
        window, position = self._window(), self._transport.position
        self._transport.seek(max(position, reach_of(window).start) if window else position)

    def go_live(self) -> str | None:
        window = self._window()
        if not window or window.has_ended:
            return "The live stream has ended" if window else "Not a live stream"
        self.seek(window.end + 1)
        self._transport.set_paused(False)
        return None

    def update(self, status: Status) -> None:
        if not (window := self._window()):
            return
        transport, reach = self._transport, reach_of(window)
        if self._decoder.take_lapse():
            self._rejoin(window)
        if transport.repeats:  # the place to go back to may be gone by then
            transport.repeats = 0
            self._announce("a live stream does not loop")
        status.live_range, status.behind = reach, None
        behind = window.live - transport.position
        if not window.has_ended:
            status.behind = 0.0 if is_near_edge(window, transport.position) else behind
            if behind < 0 and transport.speed > 1:
                transport.set_speed(1.0)
                self._announce("playback has reached the live edge, and goes on at normal speed")
                self._follows_edge = True
        self._keep_distance(window, behind)

    def _announce(self, message: str) -> None:
        self._emit(Event(EventKind.NOTICE, message, may_repeat=True))

    def _keep_distance(self, window: LiveWindow, behind: float) -> None:
        """Stalls lose time, and a sound card's clock loses or gains it."""
        transport = self._transport
        if transport.paused or transport.speed < 1:
            self._follows_edge = False
        if window.has_ended or not self._follows_edge or transport.speed != 1:
            self._direction = 0
        elif abs(behind) > _MOST_DRIFT:
            self._direction = 1 if behind > 0 else -1
        elif behind * self._direction <= 0:
            self._direction = 0
        transport.trim_speed(1 + _TRIM * self._direction)

    def _rejoin(self, window: LiveWindow) -> None:
        place = window.start if window.has_ended else window.live
        skipped = max(place - self._transport.position, 0.0)
        self._follows_edge = True
        message = f"playback fell out of the live window, and skips {skipped:.0f} s to rejoin"
        details = {"skipped": round(skipped, 3)}
        self._emit(Event(EventKind.REJOIN, message, details=details, may_repeat=True))
        self._transport.seek(place)
