"""Where a live presentation has got to, also between two looks at its manifest."""

from collections import deque

from player.host.timing import Now
from player.source.presentation import LiveWindow

_SIGHTINGS_KEPT = 16


class LiveEdge:
    """Any thread may ask."""

    def __init__(self, now: Now) -> None:
        self.published = 0.0  # the end, as last seen
        self._now = now
        self._leads: deque[float] = deque(maxlen=_SIGHTINGS_KEPT)
        self._state = (0.0, 0.0, 0.0, 1.0, False)

    def see(self, start: float, end: float, delay: float, step: float, has_ended: bool) -> None:
        if end != self.published or not self._leads:
            self._leads.append(end - self._now())
        self.published = end
        # Each sighting is late by some part of a segment, so the earliest is nearest the truth.
        self._state = (start, max(list(self._leads)), delay, step, has_ended)

    def window(self) -> LiveWindow:
        start, lead, delay, step, has_ended = self._state
        end = self.published if has_ended else self._now() + lead
        return LiveWindow(start, end, max(end - delay, start), step, has_ended)
