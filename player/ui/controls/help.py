"""The help panel: the key table, in as many columns as suit the window."""

import math

from player.model.drawlist import Rect
from player.ui.controls.key_bindings import SECTIONS, Binding
from player.ui.painting import theme
from player.ui.painting.painter import CENTRE, Font, Painter

_ARRANGEMENTS = (
    (("Playback",), ("Sound", "Captions", "Picture"), ("Protection", "Window")),
    (("Playback", "Sound", "Captions"), ("Picture", "Protection", "Window")),
    (tuple(SECTIONS),),
)
_COLUMN = 212
_GUTTER = 28
_PADDING = 22
_ROW = 23
_SECTION_GAP = 10
_HEADING = Font(11, bold=True)
_SUMMARY = Font(12.5)
_KEY = Font(11.5, bold=True)
_KEY_CAPS = {
    "SPACE": "Space", "LEFT": "←", "RIGHT": "→", "UP": "↑", "DOWN": "↓",
    "HOME": "Home", "END": "End", "BS": "Backspace", "ESC": "Esc",
}  # fmt: skip


def _size(columns: tuple[tuple[str, ...], ...]) -> tuple[int, int]:
    tallest = max(
        sum(_ROW * (len(SECTIONS[name]) + 1) + _SECTION_GAP for name in column)
        for column in columns
    )
    return len(columns) * (_COLUMN + _GUTTER) - _GUTTER + 2 * _PADDING, tallest + _PADDING


def paint_help(painter: Painter, area: Rect) -> None:
    # The choice must not depend on the unit, or the panel would change its shape as it shrinks.
    columns = max(_ARRANGEMENTS, key=lambda it: theme.unit_to_fit(math.inf, *_size(it), area))
    card, px = painter.centred_card(area, *_size(columns)), painter.px
    for index, column in enumerate(columns):
        x, top = card.x + px(_PADDING + index * (_COLUMN + _GUTTER)), 14
        for name in column:
            heading = Rect(x, card.y + px(top), px(_COLUMN), px(_ROW))
            painter.text(name.upper(), _HEADING, heading, theme.ACCENT)
            for row, binding in enumerate(SECTIONS[name], 1):
                _paint_row(painter, heading._replace(y=card.y + px(top + row * _ROW)), binding)
            top += _ROW * (len(SECTIONS[name]) + 1) + _SECTION_GAP


def _paint_row(painter: Painter, cell: Rect, binding: Binding) -> None:
    # Shift+LEFT and Shift+RIGHT share one Shift cap.
    caps = dict.fromkeys(_KEY_CAPS.get(cap, cap) for key in binding.keys for cap in key.split("+"))
    right, height = cell.right, painter.px(19)
    for cap in reversed(caps):
        width = max(painter.measure(cap, _KEY) + painter.px(9), painter.px(21))
        rect = Rect(right - width, cell.y + (cell.height - height) // 2, width, height)
        painter.fill(rect, theme.HIGHLIGHT, 5)
        painter.text(cap, _KEY, rect, align=CENTRE)
        right = rect.x - painter.px(4)
    painter.text(binding.summary, _SUMMARY, cell._replace(width=right - cell.x))
