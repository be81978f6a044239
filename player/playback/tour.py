"""Views that switch themselves on and off at set media times."""

from collections.abc import Sequence
from typing import NamedTuple

from player.model.user_commands import Action


class TourStop(NamedTuple):
    toggle: Action
    start: float
    end: float


# The demo's captions describe these.
DEMO_TOUR = (
    TourStop(Action.TOGGLE_LICENCE_PANEL, 5.0, 16.0),
    TourStop(Action.TOGGLE_CAPTURE_VIEW, 16.0, 21.0),
    TourStop(Action.TOGGLE_AMPLIFIED_MARK, 21.0, 23.5),
)


class Tour:
    """Switches a view only as playback enters or leaves its stop, so the viewer may overrule it."""

    def __init__(self, stops: Sequence[TourStop]) -> None:
        self._stops = stops
        self._inside: set[TourStop] = set()

    def changes(self, position: float) -> list[tuple[Action, bool]]:
        """Return each view that must be switched, and whether to switch it on."""
        if not self._stops:
            return []
        inside = {stop for stop in self._stops if stop.start <= position < stop.end}
        crossed, self._inside = inside ^ self._inside, inside
        return [(stop.toggle, stop in inside) for stop in crossed]
