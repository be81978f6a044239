"""Everything drawn over the video, and what the keyboard and mouse mean."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import chain

from player.captions.drawing.typeset import Typesetter
from player.errors import Notify
from player.model.drawlist import DrawList, Item, Rect
from player.model.input_events import CloseRequest, Damage, InputEvent, KeyPress, PointerButton
from player.model.user_commands import Action, Command
from player.ui.controls.bar_behaviour import Controls
from player.ui.controls.bar_layout import bar_layout
from player.ui.controls.help import paint_help
from player.ui.controls.key_bindings import command_for
from player.ui.overlays import notices, panels
from player.ui.overlays.kinds import ImageOverlay, Overlay
from player.ui.overlays.overlay_view import OverlayView
from player.ui.painting import theme
from player.ui.painting.painter import PaintCache
from player.ui.status import Status, Viewport

_STATISTICS_PERIOD = 0.25
_NO_BADGE = Rect(0, 0, 0, 0)
_PANELS = (Action.TOGGLE_HELP, Action.TOGGLE_STATISTICS, Action.TOGGLE_LICENCE_PANEL)


class Interface:
    """`wake` is called, on the caller's thread, when an image overlay is updated."""

    def __init__(
        self,
        overlays: Sequence[Overlay],
        *,
        osd: bool,
        wake: Callable[[], None],
        statistics: Callable[[], Sequence[tuple[str, str]]],
        notify: Notify = lambda _: None,
    ) -> None:
        self._typesetter = typesetter = Typesetter(notify)
        self._osd = osd
        self._controls = Controls(typesetter, enabled=osd)
        self._overlays = [OverlayView(overlay, typesetter) for overlay in overlays]
        self._unwatch = [it._watch(wake) for it in overlays if isinstance(it, ImageOverlay)]
        self._open: set[Action] = set()
        self._text, self._text_until = "", -math.inf
        self._ask_statistics = statistics
        self._figures: tuple[tuple[tuple[str, str], ...], tuple[float, ...]] = ((), ())
        self._figures_due, self._figures_stale = -math.inf, False
        self._badge = PaintCache(typesetter, notices.paint_badge)
        self._message = PaintCache(typesetter, notices.paint_message)
        self._expiry_warning = PaintCache(typesetter, notices.paint_expiry_warning)
        self._expired = PaintCache(typesetter, notices.paint_expired)
        self._capture_label = PaintCache(typesetter, notices.paint_capture_label)
        self._licence = PaintCache(typesetter, panels.paint_licence)
        self._statistics = PaintCache(typesetter, panels.paint_statistics)
        self._help = PaintCache(typesetter, paint_help)
        self._layers: list[tuple[Item, ...]] = []
        self._list = DrawList()
        self._drawn_at = math.inf

    def close(self) -> None:
        while self._unwatch:
            self._unwatch.pop()()
        self._typesetter.close()
        self._ask_statistics = list  # it refers back to the run, and would keep its decoders alive

    def handle(
        self, event: InputEvent, status: Status, viewport: Viewport, now: float
    ) -> list[Command]:
        if isinstance(event, Damage):
            return []
        if isinstance(event, CloseRequest):
            return [Command(Action.QUIT)]
        help_open = Action.TOGGLE_HELP in self._open
        if help_open and isinstance(event, PointerButton) and event.pressed:
            return [Command(Action.TOGGLE_HELP)]
        if not isinstance(event, KeyPress):
            return self._controls.handle(event, status, viewport, now)
        command = command_for(event)
        if command and event.name == "ESC" and help_open:
            command = Command(Action.TOGGLE_HELP)
        return [command] if command else []

    def apply(self, command: Command) -> bool:
        """Carry out a command that opens or closes a panel; False for any other."""
        if command.action not in _PANELS:
            return False
        self._open ^= {command.action}
        return True

    def message(self, text: str, now: float) -> None:
        """Show a notice for about as long as it takes to read."""
        if self._osd and text.strip():
            self._text, self._text_until = text[:400], now + min(1.0 + len(text) / 25, 6.0)

    def reveal(self, now: float) -> None:
        self._controls.reveal(now)

    def controls_top(self, status: Status, viewport: Viewport, now: float) -> int | None:
        layout = self._controls.showing(status, viewport, now)
        return (
            self._controls.top(layout) if layout and Action.TOGGLE_HELP not in self._open else None
        )

    def pointer_hidden(self, now: float) -> bool:
        return not self._controls.opacity(now)

    def draw(
        self, status: Status, viewport: Viewport, captions: tuple[Item, ...], now: float
    ) -> DrawList:
        """The very same list as last time, unless something changed."""
        self._drawn_at = now
        unit, area = _safe_area(viewport)
        badge = self._badge(unit, area, status.protection) if self._osd else ()
        badge_rect = badge[0].rect if badge else _NO_BADGE
        layers: list[tuple[Item, ...]] = [
            overlay.draw(status, viewport.video, badge_rect) for overlay in self._overlays
        ]
        layers.append(captions)
        licence_open = Action.TOGGLE_LICENCE_PANEL in self._open
        bar = self._controls.draw(status, viewport, licence_open, now)
        if self._open or status.capture_view or status.expires_in is not None:
            layers += self._draw_panels(status, viewport, now)
        help_open = Action.TOGGLE_HELP in self._open
        layers.append(self._help(unit, _below(area, badge, unit)) if help_open else bar)
        if now < self._text_until:
            layers.append(self._message(unit, area, badge_rect, self._text))
        elif status.buffering and self._osd:
            layers.append(self._message(unit, area, badge_rect, "Buffering\N{HORIZONTAL ELLIPSIS}"))
        layers.append(badge)  # last, so that no overlay can hide it
        if layers != self._layers:
            self._layers, items = layers, tuple(chain.from_iterable(layers))
            if items != self._list.items:
                self._list = DrawList(self._list.revision + 1, items)
        return self._list

    def next_change(self, status: Status, now: float) -> float | None:
        """When `draw` will next give something new unprompted. Playing video draws anyway."""
        drawn = min(self._drawn_at, now)  # a change that fell due since then is still owed
        times = [self._controls.next_change(drawn)]
        if drawn < self._text_until:
            times.append(self._text_until)
        if Action.TOGGLE_STATISTICS in self._open and (self._figures_stale or not status.paused):
            times.append(self._figures_due)
        if (left := status.expires_in) is not None and left > 0:
            next_shown = math.ceil(left) - 1
            if Action.TOGGLE_LICENCE_PANEL not in self._open:
                next_shown = min(next_shown, panels.EXPIRY_WARNING)
            times.append(now + left - next_shown)
        return min((max(time, now) for time in times if time is not None), default=None)

    def _draw_panels(
        self, status: Status, viewport: Viewport, now: float
    ) -> list[tuple[Item, ...]]:
        unit, whole = _safe_area(viewport)
        area, layers = whole, []
        if self._osd:  # the bar's room is kept while it is hidden, so that panels hold still
            gap = round(8 * unit)
            top = whole.y + round(notices.BADGE_HEIGHT * unit) + gap
            area = whole._replace(y=top, height=bar_layout(status, viewport).rect.y - gap - top)
        left = None if status.expires_in is None else max(math.ceil(status.expires_in), 0)
        if left == 0:
            layers.append(self._expired(unit, whole))
        if status.capture_view:
            layers.append(self._capture_label(unit, area, status.protection))
            area = _below(area, layers[-1], unit)
        licence_area = statistics_area = area
        if self._open >= {Action.TOGGLE_LICENCE_PANEL, Action.TOGGLE_STATISTICS}:
            statistics_area = area._replace(width=area.width // 2 - round(4 * unit))
            licence_area = statistics_area._replace(x=area.right - statistics_area.width)
        if Action.TOGGLE_LICENCE_PANEL in self._open:
            facts = (status.scheme, status.key_id, status.protection, status.session, left)
            licence = panels.Licence(*facts, status.mark, status.is_encrypted)
            layers.append(self._licence(unit, licence_area, licence))
        elif left and left <= panels.EXPIRY_WARNING:
            layers.append(self._expiry_warning(unit, area, left))
        if Action.TOGGLE_STATISTICS in self._open:
            self._refresh_figures(status, now)
            layers.append(self._statistics(unit, statistics_area, *self._figures))
        return layers

    def _refresh_figures(self, status: Status, now: float) -> None:
        self._figures_stale = now < self._figures_due
        if not self._figures_stale:
            intervals = tuple(status.frame_intervals)[-panels.GRAPH_FRAMES :]
            self._figures = tuple(self._ask_statistics()), intervals
            self._figures_due = now + _STATISTICS_PERIOD


@lru_cache(maxsize=4)
def _safe_area(viewport: Viewport) -> tuple[float, Rect]:
    """The layout unit, and the window less its margins."""
    unit = theme.unit_for(viewport)
    margin = round(theme.MARGIN * unit)
    return unit, Rect(margin, margin, viewport.width - 2 * margin, viewport.height - 2 * margin)


def _below(area: Rect, card: tuple[Item, ...], unit: float) -> Rect:
    """What is left of `area` under a layer whose first item is its backing."""
    top = card[0].rect.bottom + round(8 * unit) if card else area.y
    return area._replace(y=top, height=area.bottom - top)
