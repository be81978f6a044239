"""Where a live presentation has got to, also between two looks at its manifest."""

from collections import deque
from typing import NamedTuple

from player.errors import InputError
from player.host.timing import Now

_SIGHTINGS_KEPT = 16


class FellBehind(InputError):
    """What was to be read next has left the live window."""

    def __init__(self) -> None:
        super().__init__("playback fell out of the live window")


class Window(NamedTuple):
    """What can be played now. All in seconds of the presentation."""

    start: float
    end: float
    live: float  # the place at the proper distance from the end
    step: float  # a segment's length, which is how well the end is known
    has_ended: bool = False

    def shifted(self, by: float) -> "Window":
        return self._replace(start=self.start + by, end=self.end + by, live=self.live + by)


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

    def window(self) -> Window:
        start, lead, delay, step, has_ended = self._state
        end = self.published if has_ended else self._now() + lead
        return Window(start, end, max(end - delay, start), step, has_ended)
