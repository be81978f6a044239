"""Stalls and changes of key, for the report and the timeline."""

from __future__ import annotations

from typing import NamedTuple

from player.host.timing import Now
from player.model.events import Emit, Event, EventKind, discard
from player.model.frames import VideoFrame
from player.playback.report.meter import Stalls

_SHORTEST_STALL = 0.1  # seconds
_LONG_WAIT = 0.5


class _Wait(NamedTuple):
    since: float
    position: float
    is_starved: bool  # it began because the queue ran out, and not because of a seek
    is_stall: bool = False  # it was still going on 0.1 s later, so it was no mere slow present


class Incidents:
    """Watches the frame on screen, and emits an event for each stall and each change of key."""

    def __init__(self, now: Now, emit: Emit = discard) -> None:
        self._now, self._emit = now, emit
        self._frame: VideoFrame | None = None
        self._wait: _Wait | None = None
        self._past = (0, 0.0, 0.0)  # count, seconds, longest

    @property
    def is_long_wait(self) -> bool:
        return self._wait is not None and self._now() - self._wait.since > _LONG_WAIT

    def watch(self, frame: VideoFrame | None, is_starved: bool, is_seeking: bool) -> None:
        """Call this in each round of the loop, with the frame that is on screen."""
        if frame is not self._frame:
            self._note_key(frame)
            self._frame = frame
            self.end_wait()
        elif wait := self._wait:
            if not (is_starved if wait.is_starved else is_seeking):
                self.end_wait()
            elif wait.is_starved and self._now() - wait.since >= _SHORTEST_STALL:
                self._wait = wait._replace(is_stall=True)
        if not self._wait and (is_starved or is_seeking):
            self._wait = _Wait(self._now(), frame.time if frame else 0.0, is_starved)

    def end_wait(self) -> None:
        wait, totals = self._wait, self._totals()
        self._wait = None
        if wait and wait.is_stall:
            self._past = totals
            length = round(self._now() - wait.since, 3)
            self._emit(
                Event(EventKind.STALL, time=wait.position, duration=length, since=wait.since)
            )

    def stalls(self) -> Stalls:
        """The totals, including a stall that has not ended yet."""
        count, seconds, longest = self._totals()
        return Stalls(count=count, seconds=round(seconds, 3), longest_seconds=round(longest, 3))

    def _totals(self) -> tuple[int, float, float]:
        (count, seconds, longest), wait = self._past, self._wait
        if not (wait and wait.is_stall):
            return count, seconds, longest
        length = self._now() - wait.since
        return count + 1, seconds + length, max(longest, length)

    def _note_key(self, frame: VideoFrame | None) -> None:
        if frame and self._frame and frame.provenance.key != self._frame.provenance.key:
            key_id = frame.key_id.hex() if frame.key_id else None
            self._emit(Event(EventKind.KEY_CHANGE, time=frame.time, details={"key_id": key_id}))
