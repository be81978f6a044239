"""How the control bar behaves: when it shows, and what the pointer does to it."""

import math
from collections.abc import Sequence

from player.captions.drawing.typeset import Typesetter
from player.model.drawlist import Item, Rect
from player.model.input_events import PointerButton, PointerEvent, PointerLeave, PointerMove, Wheel
from player.model.user_commands import Action, Command
from player.ui.controls import bar
from player.ui.controls.bar_layout import BarElement, BarLayout, bar_layout
from player.ui.controls.drag import Drag
from player.ui.painting.painter import PaintCache
from player.ui.painting.wording import behind_live, clock
from player.ui.status import Status, Viewport

LINGER = 2.0  # seconds without input before the bar fades
_FADE_STEPS = (0.75, 0.5, 0.25)  # each costs a redraw, so there are few
_FADE_STEP_TIME = 0.06
_DOUBLE_CLICK_TIME = 0.3

_CLICKS = {
    BarElement.PLAY: Action.TOGGLE_PAUSE,
    BarElement.MUTE: Action.TOGGLE_MUTE,
    BarElement.LIVE: Action.GO_LIVE,
    BarElement.LICENCE: Action.TOGGLE_LICENCE_PANEL,
    BarElement.CAPTURE: Action.TOGGLE_CAPTURE_VIEW,
    BarElement.CAPTIONS: Action.TOGGLE_CAPTIONS,
    BarElement.MENU: Action.TOGGLE_MENU,
    BarElement.HELP: Action.TOGGLE_HELP,
    BarElement.FULLSCREEN: Action.TOGGLE_FULLSCREEN,
}


class ControlBar:
    """Shows and fades the bar, and turns pointer events on it or on the picture into commands."""

    def __init__(self, typesetter: Typesetter, *, enabled: bool) -> None:
        self.is_pinned = False  # keeps it from fading while the menu is open
        self._enabled = enabled
        self.pointer: tuple[float, float] | None = None
        self._drag: Drag | None = None
        self._last_click = -math.inf
        self._held = True  # the first call of `showing` releases it, which starts the fade
        self._fade_times: tuple[float, ...] = ()
        self._buttons = PaintCache(typesetter, bar.paint_buttons)
        self._seek_bar = PaintCache(typesetter, bar.paint_seek_bar)
        self._label = PaintCache(typesetter, bar.paint_label)
        self._tip = PaintCache(typesetter, bar.paint_tip)

    def reveal(self, now: float) -> None:
        steps = range(len(_FADE_STEPS) + 1)
        self._fade_times = tuple(now + LINGER + step * _FADE_STEP_TIME for step in steps)

    def point_at(self, x: float, y: float, now: float) -> None:
        self.pointer = x, y
        self.reveal(now)

    def opacity(self, now: float) -> float:
        if self._held:
            return 1.0
        if now >= self._fade_times[-1]:
            return 0.0
        return (1.0, *_FADE_STEPS)[sum(now >= time for time in self._fade_times)]

    def next_change(self, now: float) -> float | None:
        if self._held or not self._enabled:
            return None
        return next((time for time in self._fade_times if time > now), None)

    def showing(self, status: Status, viewport: Viewport, now: float) -> BarLayout | None:
        """Return the bar's layout, or None while it is hidden."""
        held = status.paused or self.is_pinned or self._drag is not None
        if self._enabled and self.pointer and not held:
            held = bar_layout(status, viewport).rect.contains(*self.pointer)
        if self._held and not held:
            self.reveal(now)
        self._held = held
        return bar_layout(status, viewport) if self._enabled and self.opacity(now) else None

    def top(self, layout: BarLayout) -> int:
        """Leave room for a tooltip anywhere on the bar, so that captions do not jump about."""
        pointed_at = self._drag or (self.pointer and layout.rect.contains(*self.pointer))
        return layout.rect.y - (round(bar.TIP_REACH * layout.unit) if pointed_at else 0)

    def handle(
        self,
        event: PointerEvent,
        status: Status,
        viewport: Viewport,
        now: float,
    ) -> list[Command]:
        if isinstance(event, PointerLeave):
            self.pointer = self.pointer if self._drag else None
            return []
        if not isinstance(event, Wheel):
            self.pointer = event.x, event.y
        self.reveal(now)
        layout = self.showing(status, viewport, now)
        if isinstance(event, Wheel):
            if self._hovered(layout) is BarElement.SEEK:
                return [Command(Action.SEEK_BY, 5 * event.steps)]
            return [Command(Action.ADD_VOLUME, 2 * event.steps)]
        if isinstance(event, PointerMove):
            return self._drag.move(event.x, status, viewport) if self._drag else []
        if event.pressed:
            return self._press(event, layout, status, viewport, now)
        if event.name != "MBTN_LEFT" or self._drag is None:
            return []
        drag, self._drag = self._drag, None
        return drag.release()

    def draw(
        self,
        status: Status,
        viewport: Viewport,
        licence_panel: bool,
        panels: Sequence[Rect],
        now: float,
    ) -> tuple[Item, ...]:
        """A tooltip that would cover one of `panels` is left out."""
        layout = self.showing(status, viewport, now)
        if layout is None:
            return ()
        unit, opacity, hovered = layout.unit, self.opacity(now), self._hovered(layout)
        position, behind, played = status.position, status.behind, None
        if self._drag and self._drag.slider is BarElement.SEEK and self._drag.value is not None:
            position = self._drag.value  # the knob does not wait for the decoder
            behind = _behind_at(position, status)
        if seekable := status.seekable:
            share = 1.0 if behind == 0 else seekable.share(position)
            played = round(layout.track(BarElement.SEEK).width * share)
        if behind is None:
            times = (
                clock(position, seekable.end if seekable else 0),
                clock(seekable.end) if seekable else "",
            )
        else:
            times = behind_live(behind) if behind else "", ""
        buttons = bar.Buttons(
            status.paused,
            status.volume,
            status.muted,
            status.fullscreen,
            status.captions_on,
            status.capture_view,
            licence_panel,
            self.is_pinned,
            behind == 0,
        )
        tip = self._tip_for(hovered, layout, status)
        tooltip = self._tip(unit, layout.rect, *tip) if tip else ()
        if tooltip and any(not rect.intersection(tooltip[0].rect).is_empty for rect in panels):
            tooltip = ()
        return (
            self._buttons(unit, layout, opacity, buttons, hovered)
            + self._seek_bar(unit, layout, opacity, played, hovered is BarElement.SEEK)
            + self._label(unit, layout, opacity, *times, status.speed, status.title)
            + tooltip
        )

    def _hovered(self, layout: BarLayout | None) -> BarElement | None:
        if layout is None or self.pointer is None:
            return None
        if self._drag and self._drag.slider in layout.elements:
            return self._drag.slider
        return layout.element_at(*self.pointer)

    def _tip_for(
        self, element: BarElement | None, layout: BarLayout, status: Status
    ) -> tuple[int, str] | None:
        if element is None or self.pointer is None:
            return None
        if element is BarElement.SEEK:
            if not (seekable := status.seekable):
                return None
            time = seekable.time_at(layout.share(element, self.pointer[0]))
            if self._drag and self._drag.value is not None:
                time = self._drag.value
            track = layout.track(element)
            x = track.x + round(track.width * seekable.share(time))
            if (behind := _behind_at(time, status)) is None:
                return x, clock(time, seekable.end)
            return x, behind_live(behind) if behind else "Live"
        cell = layout.elements[element]
        text = f"Volume {status.volume:.0f}%" if element is BarElement.VOLUME else bar.TIPS[element]
        return cell.x + cell.width // 2, text

    def _press(
        self,
        event: PointerButton,
        layout: BarLayout | None,
        status: Status,
        viewport: Viewport,
        now: float,
    ) -> list[Command]:
        if layout is None or not layout.rect.contains(event.x, event.y):
            return self._press_picture(event.name, now)
        element = layout.element_at(event.x, event.y)
        if event.name == "MBTN_RIGHT" and element is BarElement.CAPTIONS:
            return [Command(Action.CYCLE_CAPTIONS, 1)]
        if event.name != "MBTN_LEFT" or element is None:
            return []
        if element in _CLICKS:
            return [Command(_CLICKS[element])]
        self._drag = Drag(element, layout, event.x)
        unmute = (
            [Command(Action.TOGGLE_MUTE)] if element is BarElement.VOLUME and status.muted else []
        )
        return unmute + self._drag.move(event.x, status, viewport)

    def _press_picture(self, button: str, now: float) -> list[Command]:
        if button == "MBTN_RIGHT":
            return [Command(Action.TOGGLE_PAUSE)]
        if button != "MBTN_LEFT":
            return []
        double = now - self._last_click <= _DOUBLE_CLICK_TIME
        self._last_click = -math.inf if double else now
        return [Command(Action.TOGGLE_FULLSCREEN)] if double else []


def _behind_at(time: float, status: Status) -> int | None:
    """Return the whole seconds from the live edge, or None if the stream is not live."""
    if status.behind is None or not status.live_range:
        return None
    return max(round(status.live_range.end - time), 0)
