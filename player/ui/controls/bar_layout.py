"""Where the control bar's elements lie. A narrow bar leaves out the less important ones."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache

from player.model.drawlist import Rect
from player.ui.painting import theme
from player.ui.status import Status, Viewport

_WIDEST = 920
_HEIGHT = 66
_SEEK_HEIGHT = 26
_BUTTON = 34
_VOLUME_WIDTH = 76
_LIVE_WIDTH = 62


class BarElement(Enum):
    SEEK = auto()
    PLAY = auto()
    MUTE = auto()
    VOLUME = auto()
    LIVE = auto()
    LICENCE = auto()
    CAPTURE = auto()
    CAPTIONS = auto()
    MENU = auto()
    HELP = auto()
    FULLSCREEN = auto()


_BY_IMPORTANCE = (
    BarElement.FULLSCREEN,
    BarElement.MENU,
    BarElement.CAPTIONS,
    BarElement.MUTE,
    BarElement.VOLUME,
    BarElement.CAPTURE,
    BarElement.LICENCE,
    BarElement.HELP,
)
_FROM_LEFT = (BarElement.PLAY, BarElement.MUTE, BarElement.VOLUME, BarElement.LIVE)
_FROM_RIGHT = (
    BarElement.FULLSCREEN,
    BarElement.HELP,
    BarElement.MENU,
    BarElement.CAPTIONS,
    BarElement.CAPTURE,
    BarElement.LICENCE,
)


@dataclass(frozen=True, eq=False)
class BarLayout:
    unit: float
    rect: Rect
    elements: dict[BarElement, Rect]  # where each responds to the pointer
    label: Rect  # for the time and the title

    def element_at(self, x: float, y: float) -> BarElement | None:
        return next(
            (element for element, rect in self.elements.items() if rect.contains(x, y)), None
        )

    def track(self, slider: BarElement) -> Rect:
        """Return the rectangle that a slider's knob travels along."""
        rect, inset = (
            self.elements[slider],
            round((16 if slider is BarElement.SEEK else 7) * self.unit),
        )
        return Rect(rect.x + inset, rect.y, max(rect.width - 2 * inset, 1), rect.height)

    def share(self, slider: BarElement, x: float) -> float:
        track = self.track(slider)
        return min(max((x - track.x) / track.width, 0.0), 1.0)


def bar_layout(status: Status, viewport: Viewport) -> BarLayout:
    hours = (status.duration or status.position) >= 3600
    is_live = status.behind is not None
    return _layout(viewport, status.has_audio, status.has_captions, hours, is_live)


@lru_cache(maxsize=4)
def _layout(
    viewport: Viewport, has_audio: bool, has_captions: bool, hours: bool, is_live: bool
) -> BarLayout:
    unit = theme.unit_for(viewport)

    def px(units: float) -> int:
        return round(units * unit)

    margin = px(theme.MARGIN)
    width, height = max(min(viewport.width - 2 * margin, px(_WIDEST)), 1), px(_HEIGHT)
    bar = Rect((viewport.width - width) // 2, viewport.height - margin - height, width, height)

    widths = dict.fromkeys(BarElement, px(_BUTTON))
    widths |= {BarElement.VOLUME: px(_VOLUME_WIDTH), BarElement.LIVE: px(_LIVE_WIDTH)}
    absent = {
        BarElement.MUTE: not has_audio,
        BarElement.VOLUME: not has_audio,
        BarElement.CAPTIONS: not has_captions,
    }
    left, right = bar.x + px(8), bar.right - px(8)
    room = right - left - widths[BarElement.PLAY] - px(132 if hours else 104)
    shown = {BarElement.PLAY}
    if is_live:  # the button replaces the duration, which a live stream does not have
        shown.add(BarElement.LIVE)
        room -= px(_LIVE_WIDTH - 44)
    for element in _BY_IMPORTANCE:
        if not absent.get(element) and (room := room - widths[element]) >= 0:
            shown.add(element)

    elements = {BarElement.SEEK: Rect(bar.x, bar.y + px(2), bar.width, px(_SEEK_HEIGHT - 2))}
    row = elements[BarElement.SEEK].bottom
    for element in filter(shown.__contains__, _FROM_LEFT):
        elements[element] = Rect(left, row, widths[element], px(_BUTTON))
        left += widths[element]
    for element in filter(shown.__contains__, _FROM_RIGHT):
        right -= widths[element]
        elements[element] = Rect(right, row, widths[element], px(_BUTTON))
    label = Rect(left + px(8), row, right - left - px(12), px(_BUTTON))
    return BarLayout(unit, bar, elements, label)
