"""The menu of quality, sound, captions and speed: its state, its keys and its look."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from player.model.drawlist import Rect
from player.model.input_events import KeyPress
from player.model.user_commands import Action, Command
from player.ui.painting import theme
from player.ui.painting.painter import CENTRE, RIGHT, Font, Painter
from player.ui.status import MenuItem, MenuTab

_TABS = tuple(MenuTab)
# With the `g` that opens the menu, these are mpv's g-v, g-a and g-s.
_TAB_KEYS = {"v": MenuTab.QUALITY, "a": MenuTab.AUDIO, "s": MenuTab.CAPTIONS}
_TAB_STEPS = {"LEFT": -1, "RIGHT": 1, "Shift+TAB": -1, "TAB": 1}
_WIDTH, _WIDEST = 320, 480
_PADDING, _ROW, _TAB_HEIGHT, _SCROLL_BAR = 6, 28, 32, 14
_MOST_ROWS = 10
_LABEL, _DETAIL, _TAB = Font(13), Font(12), Font(12, bold=True)


class MenuView(NamedTuple):
    """All that painting the menu needs."""

    tab: MenuTab
    items: tuple[MenuItem, ...]
    focus: int
    first: int  # the first item that shows
    rows: int  # how many show


class Menu:
    """Shows one tab's items at a time. It asks `items_of` for them only while it is open."""

    def __init__(self) -> None:
        self.items_of: Callable[[MenuTab], Sequence[MenuItem]] = lambda _: ()
        self._tab = _TABS[0]
        self._items: tuple[MenuItem, ...] = ()
        self._focus = self._first = 0
        self._rows = _MOST_ROWS

    def show_tab(self, tab: MenuTab | None = None) -> None:
        """Put the focus on the current choice of that tab, or of the one that showed last."""
        self._tab = tab or self._tab
        self._items = tuple(self.items_of(self._tab))
        self._first = 0
        self.focus(next((row for row, item in enumerate(self._items) if item.is_current), 0))

    def focus(self, row: int) -> None:
        """Move the focus, and scroll so that it shows."""
        self._focus = max(min(row, len(self._items) - 1), 0)
        first = min(max(self._first, self._focus - self._rows + 1), self._focus)
        self._first = max(min(first, len(self._items) - self._rows), 0)

    def scroll(self, rows: int) -> None:
        self._first = max(min(self._first + rows, len(self._items) - self._rows), 0)
        self.focus(min(max(self._focus, self._first), self._first + self._rows - 1))

    def view(self, height: float) -> MenuView:
        """Bring the items up to date, and show as many as fit in `height` units."""
        self._items = tuple(self.items_of(self._tab))
        self._rows = max(min(int(height - _TAB_HEIGHT - 3 * _PADDING) // _ROW, _MOST_ROWS), 2)
        self.focus(self._focus)
        return MenuView(self._tab, self._items, self._focus, self._first, self._rows)

    def press(self, key: KeyPress) -> list[Command] | None:
        """Return None for a key that means nothing to the menu, and so keeps its usual meaning."""
        count = max(len(self._items), 1)
        rows = {
            "UP": (self._focus - 1) % count,
            "DOWN": (self._focus + 1) % count,
            "PGUP": self._focus - self._rows,
            "PGDWN": self._focus + self._rows,
            "HOME": 0,
            "END": count,
        }
        if key.name in rows:
            self.focus(rows[key.name])
        elif key.name in _TAB_STEPS:
            self.show_tab(_TABS[(_TABS.index(self._tab) + _TAB_STEPS[key.name]) % len(_TABS)])
        elif key.name in _TAB_KEYS:
            self.show_tab(_TAB_KEYS[key.name])
        elif key.name in ("ENTER", "KP_ENTER"):
            return [] if key.repeat else self._choose(self._focus)
        else:
            return None
        return []

    def click(self, command: Command) -> list[Command]:
        """Act on one of the click targets that `paint_menu` made."""
        if command.action is Action.CHOOSE_MENU_ROW:
            return self._choose(int(command.amount))
        if command.action is Action.SCROLL_MENU:
            self.scroll(int(command.amount))
        else:
            self.show_tab(_TABS[int(command.amount)])
        return []

    def _choose(self, row: int) -> list[Command]:
        item = self._items[row] if row < len(self._items) else MenuItem("")
        if item.locked:  # the row may have had room for only part of the reason
            return [Command(Action.SHOW_MESSAGE, value=f"{item.label} is locked: {item.locked}")]
        return [item.command, Command(Action.TOGGLE_MENU)] if item.command else []


def paint_menu(painter: Painter, area: Rect, view: MenuView) -> None:
    """The tabs are at the bottom, where they hold still as the list above them changes length."""
    shown = view.items[view.first : view.first + view.rows]
    needed = (
        painter.width_in_units(item.label, _LABEL)
        + painter.width_in_units(item.locked or item.detail, _DETAIL)
        for item in view.items[:64]  # measuring hundreds would delay the picture
    )
    width = min(max(max(needed, default=0) + 80, _WIDTH), _WIDEST)
    tabs_top = len(shown) * _ROW + 2 * _PADDING
    rect, px = painter.centred_card(area, width, tabs_top + _TAB_HEIGHT + _PADDING), painter.px
    inner = Rect(rect.x + px(_PADDING), rect.y + px(_PADDING), rect.width - 2 * px(_PADDING), 0)
    if len(shown) < len(view.items):
        inner = inner._replace(width=inner.width - px(_SCROLL_BAR))
        track = Rect(inner.right, inner.y, px(_SCROLL_BAR), px(len(shown) * _ROW))
        _paint_scroll_bar(painter, track, view)
    for row, item in enumerate(shown):
        cell = inner._replace(y=rect.y + px(_PADDING + row * _ROW), height=px(_ROW))
        if item.command:
            painter.clickable(cell, Command(Action.CHOOSE_MENU_ROW, view.first + row), hover=False)
            if view.first + row == view.focus:
                painter.fill(cell, theme.HIGHLIGHT, 7)
        _paint_item(painter, cell, item)
    painter.fill(rect._replace(y=rect.y + px(tabs_top - 2), height=1), theme.HIGHLIGHT)
    tab_width = px((_WIDTH - 2 * _PADDING) / len(_TABS))
    for index, tab in enumerate(_TABS):
        x = rect.right - px(_PADDING) - (len(_TABS) - index) * tab_width
        cell = Rect(x, rect.y + px(tabs_top + 2), tab_width, px(_TAB_HEIGHT - 2))
        painter.clickable(cell, Command(Action.SHOW_MENU_TAB, index))
        colour = theme.ACCENT if tab is view.tab else theme.MUTED_TEXT
        used = painter.text(tab.value, _TAB, cell, colour, CENTRE)
        if tab is view.tab:
            painter.pill(
                Rect(x + (tab_width - used) // 2, cell.bottom - px(4), used, px(2)), colour
            )


def _paint_item(painter: Painter, cell: Rect, item: MenuItem) -> None:
    px = painter.px
    sign = cell._replace(x=cell.x + px(6), width=px(18))
    if item.locked:
        painter.icon("blocked", sign, 15, theme.CAUTION)
    elif item.is_current:
        painter.icon("tick", sign, 16, theme.ACCENT)
    text = cell._replace(x=cell.x + px(30), width=cell.width - px(40))
    colour = theme.TEXT if item.command and not item.locked else theme.MUTED_TEXT
    detail = item.locked or item.detail
    for_detail = min(painter.measure(detail, _DETAIL) + px(12), text.width // 2) if detail else 0
    used = painter.text(item.label, _LABEL, text._replace(width=text.width - for_detail), colour)
    rest = text._replace(x=text.x + used + px(12), width=text.width - used - px(12))
    if detail:
        colour = theme.CAUTION if item.locked else theme.MUTED_TEXT
        painter.text(detail, _DETAIL, rest, colour, RIGHT)


def _paint_scroll_bar(painter: Painter, track: Rect, view: MenuView) -> None:
    """A click above or below the thumb turns a page."""
    length = max(track.height * view.rows // len(view.items), painter.px(8))
    offset = (track.height - length) * view.first // (len(view.items) - view.rows)
    above = track._replace(height=offset)
    below = track._replace(y=above.bottom + length, height=track.height - offset - length)
    painter.clickable(above, Command(Action.SCROLL_MENU, -view.rows), hover=False)
    painter.clickable(below, Command(Action.SCROLL_MENU, view.rows), hover=False)
    line = track._replace(x=track.x + painter.px(6), width=painter.px(4))
    painter.pill(line, theme.HIGHLIGHT)
    painter.pill(line._replace(y=above.bottom, height=length), theme.MUTED_TEXT)
