"""Holds a stream's metadata events until playback gets to their time."""

import math
import threading

from player.model.events import Emit, Event, EventKind

_ROUNDING = 0.001  # seconds


class EventSchedule:
    """Stands between a source and the event bus, since the source is read ahead of the screen.

    Any thread may call `emit`. The main thread calls `advance`, which emits what is due.
    """

    def __init__(self, emit: Emit) -> None:
        self._emit = emit
        self._lock = threading.Lock()
        # A seek may read the same stretch more than once, so equal events share a key.
        self._held: dict[object, Event] = {}
        self._seeks: int | None = None

    def emit(self, event: Event) -> None:
        if event.kind is not EventKind.METADATA or event.time is None:
            self._emit(event)
            return
        with self._lock:
            self._held[round(event.time, 2), *event.details.values()] = event

    def advance(self, position: float, seeks: int) -> None:
        """Call this while no seek is under way. `seeks` counts the seeks so far."""
        landed_at = position if seeks != self._seeks and position > 0 else -math.inf
        self._seeks = seeks
        with self._lock:
            keys = [key for key, event in self._held.items() if _start(event) <= position]
            due = [self._held.pop(key) for key in keys]
        for event in sorted(due, key=_start):
            # A seek skips the events that are over, but a notice is still worth giving.
            if (
                event.message
                or (event.time or 0.0) + (event.duration or 0.0) > landed_at - _ROUNDING
            ):
                self._emit(event)


def _start(event: Event) -> float:
    return (event.time or 0.0) - _ROUNDING
