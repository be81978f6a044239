"""Paints what the player tells the viewer: a passing message, and a card that stays."""

from player.model.drawlist import Rect
from player.ui.painting import theme
from player.ui.painting.painter import CENTRE, Font, Painter
from player.ui.status import Card

_MESSAGE_HEIGHT = 28  # of a message that has one line
_MESSAGE = Font(14)
_MESSAGE_WIDTH, _MESSAGE_LINES = 640, 6
_TITLE, _BODY = Font(20, bold=True), Font(13)
_CARD_WIDTH, _WIDE_CARD_WIDTH, _CARD_LINES = 340, 480, 8
_PADDING, _LINE = 16, 20
_BUTTON_WIDTH, _BUTTON_HEIGHT, _BUTTON_GAP = 92, 30, 8


def paint_message(painter: Painter, area: Rect, widest: float, text: str) -> None:
    """`widest` is in units, so that the lines break alike at any size."""
    room = max(min(widest, _MESSAGE_WIDTH) - 24, 24)
    lines = painter.wrap(text, _MESSAGE, room, _MESSAGE_LINES)
    width = min(max(painter.width_in_units(line, _MESSAGE) for line in lines), room) + 24
    rect = painter.centred_card(area, width, _MESSAGE_HEIGHT + _LINE * (len(lines) - 1), 8)
    px = painter.px
    for row, line in enumerate(lines):
        cell = Rect(rect.x + px(12), rect.y + px(4 + row * _LINE), rect.width - px(14), px(_LINE))
        painter.text(line, _MESSAGE, cell)


def paint_card(painter: Painter, area: Rect, card: Card, is_compact: bool) -> None:
    """A compact card, for a low window, has its icon beside the title and not above it."""
    width = _CARD_WIDTH
    if len(lines := painter.wrap(card.text, _BODY, width - 2 * _PADDING, _CARD_LINES)) > 2:
        width = _WIDE_CARD_WIDTH
        lines = painter.wrap(card.text, _BODY, width - 2 * _PADDING, _CARD_LINES)
    title_top = 12 if is_compact else 72
    text_top = title_top + 32
    buttons_top = text_top + _LINE * len(lines) + 12
    height = buttons_top + (_BUTTON_HEIGHT + 4 if card.buttons else 0) + (4 if is_compact else 12)
    rect, px = painter.centred_card(area, width, height + 4 * bool(card.buttons)), painter.px

    def row(top: float, row_height: float) -> Rect:
        return Rect(rect.x + px(8), rect.y + px(top), rect.width - 2 * px(8), px(row_height))

    title = row(title_top, 28)
    if is_compact:
        title = title._replace(x=title.x + px(32), width=title.width - px(32))
        used = painter.text(card.title, _TITLE, title, align=CENTRE)
        icon = title._replace(x=title.x + (title.width - used) // 2 - px(32), width=px(24))
        painter.icon(card.icon, icon, 24, theme.DANGER)
    else:
        painter.icon(card.icon, row(22, 40), 40, theme.DANGER)
        painter.text(card.title, _TITLE, title, align=CENTRE)
    for index, line in enumerate(lines):
        painter.text(line, _BODY, row(text_top + index * _LINE, _LINE), theme.MUTED_TEXT, CENTRE)
    pitch = _BUTTON_WIDTH + _BUTTON_GAP
    left = (width - len(card.buttons) * pitch + _BUTTON_GAP) / 2
    for index, button in enumerate(card.buttons):
        cell = row(buttons_top, _BUTTON_HEIGHT)
        cell = cell._replace(x=rect.x + px(left + index * pitch), width=px(_BUTTON_WIDTH))
        painter.button(cell, button.label, button.command, lit=index == 0)
