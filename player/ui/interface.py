"""Everything that is drawn over the video, and what the keyboard and mouse mean."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, count
from typing import Any

from player.captions.drawing.typeset import Typesetter
from player.errors import Notify
from player.model.drawlist import DrawList, FilledRect, Item, Rect
from player.model.input_events import (
    CloseRequest,
    Damage,
    FilesDropped,
    InputEvent,
    KeyPress,
    PointerButton,
    PointerEvent,
    PointerMove,
    Wheel,
)
from player.model.key_status import KeyStatus, StatusChange
from player.model.user_commands import Action, Command
from player.ui import layout
from player.ui.controls.bar_behaviour import ControlBar
from player.ui.controls.bar_layout import bar_layout
from player.ui.controls.help import paint_help
from player.ui.controls.key_bindings import command_for
from player.ui.controls.menu import Menu, paint_menu
from player.ui.overlays import notices, panels
from player.ui.overlays.kinds import Overlay
from player.ui.overlays.overlay_view import OverlayView
from player.ui.painting import cards, theme
from player.ui.painting.painter import ClickTarget, PaintCache
from player.ui.panel import Panel
from player.ui.status import Button, Card, Status, Viewport

_STATISTICS_SECONDS = 0.25
_NO_BADGE = Rect(0, 0, 0, 0)
_GAP = 8  # units between panels
_SMALLEST_UNIT = 0.625  # at scale 1, the least at which text can be read
_CAPTION_STRIP = 0.14  # of the window's height: two lines of captions and their margins
_COMPACT_BELOW = 280  # units of free height
_RENEW = Button("Renew", Command(Action.SET_KEY_STATUS, value=StatusChange(KeyStatus.USABLE)))
_EXPIRED = Card("clock", "Licence expired", "The picture is blank until it is renewed.", (_RENEW,))
_revisions = count(1)  # shared, because one renderer may be given several interfaces' lists
_Requests = dict[Panel[Any], layout.PanelRequest]


class Interface:
    """Turns the status into draw lists, and input events into commands. It never changes playback.

    It belongs to the main thread. `wake` is called on whichever thread updates an overlay.
    """

    def __init__(
        self,
        overlays: Sequence[Overlay],
        *,
        osd: bool,
        wake: Callable[[], None],
        statistics: Callable[[], Sequence[tuple[str, str]]],
        notify: Notify = lambda _: None,
        has_bar: bool = True,
    ) -> None:
        self.menu = Menu()
        self._typesetter = typesetter = Typesetter(notify)
        self._osd = osd
        self._bar = ControlBar(typesetter, enabled=osd and has_bar)
        self._has_bar = has_bar
        self._overlays = [OverlayView(overlay, typesetter) for overlay in overlays]
        self._unwatch = [it._watch(wake) for it in overlays]
        self._text, self._text_until = "", -math.inf
        self._ask_statistics = statistics
        self._figures: tuple[tuple[tuple[str, str], ...], tuple[float, ...]] = ((), ())
        self._figures_due, self._figures_stale = -math.inf, False
        self._badge = PaintCache(typesetter, notices.paint_badge)
        self._help = Panel(typesetter, paint_help, layout.MIDDLE, 0)
        self._menu = Panel(typesetter, paint_menu, layout.BOTTOM_RIGHT, 1)
        self._capture_label = Panel(typesetter, notices.paint_capture_label, layout.TOP, 2)
        self._licence = Panel(typesetter, panels.paint_licence, layout.TOP_RIGHT, 3)
        self._expiry_warning = Panel(typesetter, notices.paint_expiry_warning, layout.TOP_RIGHT, 3)
        self._statistics = Panel(typesetter, panels.paint_statistics, layout.TOP_LEFT, 4)
        self._card = Panel(typesetter, cards.paint_card, layout.MIDDLE, 5)
        self._message = Panel(typesetter, cards.paint_message, layout.TOP_LEFT, 6)
        self._toggled: dict[Action, Panel[Any]] = {
            Action.TOGGLE_HELP: self._help,
            Action.TOGGLE_MENU: self._menu,
            Action.TOGGLE_LICENCE_PANEL: self._licence,
            Action.TOGGLE_STATISTICS: self._statistics,
        }
        self._open: list[Panel[Any]] = []  # the newest comes first, and is the most important
        self._showing: list[Panel[Any]] = []  # those that had room in the latest picture
        self._crowded_out: list[Panel[Any]] = []
        self._latest_card: Card | None = None
        self._wheel_remainder = 0.0  # a touchpad scrolls by fractions of a step
        self._clear_captions = lru_cache(maxsize=1)(layout.clear_captions)
        self._layers: list[tuple[Item, ...]] = []
        self._list = DrawList()
        self._drawn_at = math.inf

    def close(self) -> None:
        while self._unwatch:
            self._unwatch.pop()()
        self._typesetter.close()
        # These refer back to the run, and would keep its decoders alive.
        self._ask_statistics, self.menu = list, Menu()

    @property
    def has_overlays(self) -> bool:
        return bool(self._overlays)

    def handle(
        self, event: InputEvent, status: Status, viewport: Viewport, now: float
    ) -> list[Command]:
        """Return the commands that an event stands for. The caller offers each one to `apply`."""
        if isinstance(event, Damage):
            return []
        if isinstance(event, CloseRequest):
            return [Command(Action.QUIT)]
        if isinstance(event, FilesDropped):
            return [Command(Action.OPEN_FILES, value=event.paths)]
        if isinstance(event, KeyPress):
            return self._press_key(event)
        return self._use_pointer(event, status, viewport, now)

    def _press_key(self, key: KeyPress) -> list[Command]:
        if self._menu in self._open and (commands := self.menu.press(key)) is not None:
            return commands
        if (command := command_for(key)) is None:
            return []
        if key.name == "ESC" and (closing := self._close_popup()):
            return closing
        if key.name.endswith("ENTER") and self._card in self._showing and self._card.targets:
            return [self._card.targets[0].command]
        return [command]

    def _close_popup(self) -> list[Command]:
        popups = (Action.TOGGLE_HELP, Action.TOGGLE_MENU)
        return [Command(action) for action in popups if self._toggled[action] in self._open]

    def _use_pointer(
        self, event: PointerEvent, status: Status, viewport: Viewport, now: float
    ) -> list[Command]:
        if isinstance(event, PointerButton) and event.pressed:
            self._bar.point_at(event.x, event.y, now)
            if (commands := self._press_button(event)) is not None:
                return commands
        elif isinstance(event, Wheel) and self._pointed_at()[0] is self._menu:
            rows, self._wheel_remainder = divmod(self._wheel_remainder - event.steps, 1)
            self.menu.scroll(int(rows))
            return []
        commands = self._bar.handle(event, status, viewport, now)
        target = self._pointed_at()[1] if isinstance(event, PointerMove) else None
        if target and target.command.action is Action.CHOOSE_MENU_ROW:
            self.menu.focus(int(target.command.amount))
        return commands

    def _press_button(self, event: PointerButton) -> list[Command] | None:
        """Return None if the press is for the bar or the picture."""
        panel, target = self._pointed_at()
        if panel is not self._menu and (closing := self._close_popup()):
            return closing
        if panel is None:
            return None
        if target is None or event.name != "MBTN_LEFT":
            return []
        return self.menu.click(target.command) if panel is self._menu else [target.command]

    def _pointed_at(self) -> tuple[Panel[Any] | None, ClickTarget | None]:
        if pointer := self._bar.pointer:
            for panel in self._showing:
                if panel.rect.contains(*pointer):
                    under = (target for target in panel.targets if target.rect.contains(*pointer))
                    return panel, next(under, None)
        return None, None

    def apply(self, command: Command) -> bool:
        """Carry out a command that opens or closes a panel. Return False for any other."""
        if (panel := self._toggled.get(command.action)) is None:
            return False
        # The key of a panel that had no room brings it forward, since it does not look open.
        self.set_open(command.action, panel not in self._open or panel in self._crowded_out)
        return True

    def set_open(self, toggle: Action, is_open: bool) -> None:
        panel = self._toggled[toggle]
        # Help and the menu both take over keys and clicks, so only one of them is open at a time.
        is_popup = is_open and panel in (self._help, self._menu)
        closed = (self._help, self._menu) if is_popup else (panel,)
        for each in (self._open, self._showing, self._crowded_out):
            each[:] = [other for other in each if other not in closed]
        if is_open:
            self._open.insert(0, panel)
            if panel is self._menu:
                self.menu.show_tab()
        self._bar.is_pinned = self._menu in self._open

    def message(self, text: str, now: float) -> None:
        """Show a notice for about as long as it takes to read."""
        if self._osd and text.strip():
            self._text, self._text_until = text[:400], now + min(1.0 + len(text) / 25, 6.0)

    def reveal(self, now: float) -> None:
        """Show the control bar for a while."""
        self._bar.reveal(now)

    def controls_top(self, status: Status, viewport: Viewport, now: float) -> int | None:
        """Return the height that captions must stay above, or None while the bar is hidden."""
        bar = self._bar.showing(status, viewport, now)
        return self._bar.top(bar) if bar and self._help not in self._open else None

    def pointer_hidden(self, now: float) -> bool:
        return not self._bar.opacity(now) and self._pointed_at()[0] is None

    def draw(
        self, status: Status, viewport: Viewport, captions: tuple[Item, ...], now: float
    ) -> DrawList:
        """Return the very same list as last time, unless something has changed."""
        self._drawn_at = now
        unit, area = _safe_area(viewport)
        badge = self._badge(unit, area, status.protection) if self._osd else ()
        badge_rect = badge[0].rect if badge else _NO_BADGE
        layers: list[tuple[Item, ...]] = [
            overlay.draw(status, viewport.video, badge_rect)
            for overlay in (self._overlays if status.overlays_on else ())
        ]
        self._place_panels(status, viewport, badge_rect, now)
        rects = tuple(panel.rect for panel in self._showing)
        bar: tuple[Item, ...] = ()
        if self._help not in self._open:
            bar = self._bar.draw(status, viewport, self._licence in self._open, rects, now)
        if captions:
            fixtures = [badge_rect]
            if bar and rects:
                top = self.controls_top(status, viewport, now) or 0
                fixtures.append(Rect(0, top, viewport.width, viewport.height - top))
            window = Rect(0, 0, viewport.width, viewport.height)
            layers.append(self._clear_captions(captions, window, rects, tuple(fixtures)))
        layers += [panel.items for panel in self._showing]
        if rects and (target := self._pointed_at()[1]) and target.hover:
            layers.append(
                (FilledRect(target.rect, theme.HIGHLIGHT, min(7 * unit, target.rect.height / 2)),)
            )
        layers += [bar, badge]  # the badge is last, so that no overlay can hide it
        if layers != self._layers:
            self._layers, items = layers, tuple(chain.from_iterable(layers))
            if items != self._list.items:
                self._list = DrawList(next(_revisions), items)
        return self._list

    def next_change(self, status: Status, now: float) -> float | None:
        """Return when `draw` will next give something new without any input, if ever."""
        drawn = min(self._drawn_at, now)  # a change that fell due since then has still to be drawn
        times = [self._bar.next_change(drawn)]
        if drawn < self._text_until:
            times.append(self._text_until)
        if self._statistics in self._open and (self._figures_stale or not status.paused):
            times.append(self._figures_due)
        if (left := status.expires_in) is not None and left > 0:
            next_shown = math.ceil(left) - 1
            if self._licence not in self._open:
                next_shown = min(next_shown, panels.EXPIRY_WARNING)
            times.append(now + left - next_shown)
        return min((max(time, now) for time in times if time is not None), default=None)

    def _place_panels(self, status: Status, viewport: Viewport, badge: Rect, now: float) -> None:
        self._note_card(_EXPIRED if status.expires_in == 0 and not status.card else status.card)
        text = self._text if now < self._text_until else ""
        if not text and status.buffering and self._osd:
            text = "Buffering\N{HORIZONTAL ELLIPSIS}"
        self._showing, self._crowded_out = [], []
        if not (self._open or text or status.capture_view or status.expires_in):
            return
        unit, whole = _safe_area(viewport)
        space = self._space(status, viewport)
        requests: _Requests = {}
        if text:
            request = self._message.request(unit, whole, whole.width / unit, text)
            # A short message goes beside the badge, where it makes nothing else move.
            if request.height <= badge.height and whole.x + request.width + space.gap <= badge.x:
                rect = Rect(whole.x, whole.y, request.width, request.height)
                self._message.place(layout.PanelPlace(rect, request.unit))
                self._showing.append(self._message)
            else:
                widest = whole.width / unit
                requests[self._message] = self._message.request(unit, space.area, widest, text)
        requests.update(self._requests(status, unit, space.area, now))
        places = layout.arrange(tuple(requests.values()), space)
        for panel, place in zip(requests, places, strict=False):
            panel.place(place)
            self._showing.append(panel)
        self._crowded_out = list(requests)[len(places) :]

    def _note_card(self, card: Card | None) -> None:
        """A new card counts as the newest panel, but does not push aside help or the menu."""
        if card != self._latest_card:
            self._latest_card = card
            self._open[:] = [panel for panel in self._open if panel is not self._card]
            if card:
                self._open.insert(len(self._close_popup()), self._card)

    def _space(self, status: Status, viewport: Viewport) -> layout.PanelSpace:
        unit, area = _safe_area(viewport)
        gap, top, bottom = round(_GAP * unit), area.y, area.bottom
        bar = bar_layout(status, viewport).rect
        if self._osd:
            top += round(notices.BADGE_HEIGHT * unit) + gap
            # The bar's room is kept also while it has faded, so that nothing jumps.
            if self._has_bar and self._help not in self._open:
                bottom = bar.y - gap
        area = area._replace(y=top, height=bottom - top)
        strip = None
        if status.captions_on:
            height = round(viewport.height * _CAPTION_STRIP)
            strip = area._replace(y=area.bottom - height, height=height)
        return layout.PanelSpace(area, gap, _SMALLEST_UNIT * viewport.scale, strip, bar.right)

    def _requests(
        self, status: Status, unit: float, area: Rect, now: float
    ) -> Iterator[tuple[Panel[Any], layout.PanelRequest]]:
        """Measure each panel that should show, the most important first."""
        left = None if status.expires_in is None else max(math.ceil(status.expires_in), 0)
        is_compact = area.height / unit < _COMPACT_BELOW
        for panel in self._open:
            if panel is self._help:
                yield panel, self._help.request(unit, area)
            elif panel is self._menu:
                yield panel, self._menu.request(unit, area, self.menu.view(area.height / unit))
            elif panel is self._card and self._latest_card:
                yield panel, self._card.request(unit, area, self._latest_card, is_compact)
            elif panel is self._statistics:
                self._refresh_figures(status, now)
                yield panel, self._statistics.request(unit, area, *self._figures)
            else:
                facts = (status.scheme, status.key_id, status.protection, status.session, left)
                mark = status.mark if status.mark_on else None
                licence = panels.Licence(
                    *facts,
                    mark,
                    status.is_encrypted,
                    status.keys,
                    status.selected_key,
                    status.expires_at,
                    status.sandbox,
                )
                yield panel, self._licence.request(unit, area, licence, is_compact)
        if status.capture_view:
            yield self._capture_label, self._capture_label.request(unit, area, status.protection)
        if left and left <= panels.EXPIRY_WARNING and self._licence not in self._open:
            yield self._expiry_warning, self._expiry_warning.request(unit, area, left)

    def _refresh_figures(self, status: Status, now: float) -> None:
        self._figures_stale = now < self._figures_due
        if not self._figures_stale:
            intervals = tuple(status.frame_intervals)[-panels.GRAPH_FRAMES :]
            self._figures = tuple(self._ask_statistics()), intervals
            self._figures_due = now + _STATISTICS_SECONDS


@lru_cache(maxsize=4)
def _safe_area(viewport: Viewport) -> tuple[float, Rect]:
    """Return the layout unit, and the window without its margins."""
    unit = theme.unit_for(viewport)
    margin = round(theme.MARGIN * unit)
    return unit, Rect(margin, margin, viewport.width - 2 * margin, viewport.height - 2 * margin)
