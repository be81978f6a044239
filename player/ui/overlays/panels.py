"""The licence and statistics panels."""

from collections.abc import Sequence
from typing import NamedTuple

from player.forensic.pattern import ForensicMark
from player.model.drawlist import Colour, Rect
from player.model.protection import Protection
from player.ui.painting import theme
from player.ui.painting.painter import LEFT, RIGHT, Font, Painter
from player.ui.painting.wording import LEVELS, clock, key_id_text

EXPIRY_WARNING = 10  # seconds
GRAPH_FRAMES = 80
_WIDTH = 384
_PADDING = 16
_HEADER = 46
_ROW = 22
_GRAPH = 80
_HEADING = Font(14, bold=True)
_PLAIN = Font(12.5)
_CODE = Font(12, mono=True)


class _Row(NamedTuple):
    label: str
    value: str
    font: Font = _PLAIN
    colour: Colour = theme.TEXT


class Licence(NamedTuple):
    """All that the panel is given. The key itself never reaches the interface."""

    scheme: str | None
    key_id: bytes | None
    protection: Protection
    session: str
    seconds_left: int | None
    mark: ForensicMark | None = None
    is_encrypted: bool = False  # the frame on screen


def paint_licence(painter: Painter, area: Rect, licence: Licence) -> None:
    level, left = LEVELS[licence.protection], licence.seconds_left
    if licence.key_id:
        key_row = _Row("Key ID", key_id_text(licence.key_id), _CODE)
    elif licence.is_encrypted:
        key_row = _Row("Key ID", "none: the playlist names the key")
    else:
        key_row = _Row("Key ID", "none: this frame is not encrypted")
    if left is None:
        expiry_row = _Row("Expires", "never")
    elif left > 0:
        colour = theme.CAUTION if left <= EXPIRY_WARNING else theme.TEXT
        expiry_row = _Row("Expires", f"in {clock(left)}", colour=colour)
    else:
        expiry_row = _Row("Expires", "expired", colour=theme.DANGER)
    rows = [
        _Row("Scheme", licence.scheme or "none: clear content"),
        key_row,
        _Row("Protection", f"{licence.protection.value}: {level.verdict}", colour=level.colour),
        *([_Row("Session", licence.session, _CODE)] if licence.session else []),
        *([_Row("Mark", licence.mark.description)] if licence.mark else []),
        expiry_row,
    ]
    _table(painter, area, RIGHT, "key", "Licence", rows)


def paint_statistics(
    painter: Painter, area: Rect, rows: Sequence[tuple[str, str]], intervals: Sequence[float]
) -> None:
    table = [_Row(label, value) for label, value in rows]
    rest = _table(painter, area, LEFT, "chart", "Statistics", table, _GRAPH)
    heading = rest._replace(y=rest.y + painter.px(6), height=painter.px(_ROW))
    painter.text("Frame time", _PLAIN, heading, theme.MUTED_TEXT)
    plot = rest._replace(y=heading.bottom + painter.px(4), height=painter.px(44))
    painter.fill(plot, theme.faded(theme.TEXT, 0.06), 3)
    if not intervals:
        return
    usual, worst = sorted(intervals)[len(intervals) // 2], max(intervals)
    summary = f"median {usual * 1000:.1f} ms, worst {worst * 1000:.1f} ms"
    painter.text(summary, _PLAIN, heading, align=RIGHT)
    ceiling = max(2 * usual, worst, 1e-6)
    pitch = plot.width / GRAPH_FRAMES
    for slot, interval in enumerate(intervals, GRAPH_FRAMES - len(intervals)):
        height = max(round(plot.height * interval / ceiling), 1)
        x, width = plot.x + round(slot * pitch), max(int(pitch * 0.7), 1)
        colour = theme.CAUTION if interval > 1.5 * usual else theme.ACCENT
        painter.fill(Rect(x, plot.bottom - height, width, height), colour)


def _table(
    painter: Painter,
    area: Rect,
    side: float,
    icon: str,
    heading: str,
    rows: Sequence[_Row],
    spare: int = 0,
) -> Rect:
    """A panel at the top of `area`. Returns the `spare` units left free under its rows."""
    height = _HEADER + _ROW * len(rows) + spare + 10
    painter.unit = theme.unit_to_fit(painter.unit, _WIDTH, height, area)
    px = painter.px
    card = Rect(area.x + round((area.width - px(_WIDTH)) * side), area.y, px(_WIDTH), px(height))
    painter.fill(card, theme.PANEL, 12)
    inner = Rect(card.x + px(_PADDING), card.y + px(9), card.width - 2 * px(_PADDING), px(_ROW))
    painter.icon(icon, inner._replace(width=px(16)), 16, theme.ACCENT)
    painter.text(heading, _HEADING, inner._replace(x=inner.x + px(24)))
    painter.fill(inner._replace(y=card.y + px(38), height=1), theme.HIGHLIGHT)
    widest = max((painter.measure(row.label, _PLAIN) for row in rows), default=0)
    indent = min(widest + px(14), inner.width // 2)
    for index, row in enumerate(rows):
        cell = inner._replace(y=card.y + px(_HEADER + index * _ROW))
        painter.text(row.label, _PLAIN, cell._replace(width=indent), theme.MUTED_TEXT)
        value_cell = cell._replace(x=cell.x + indent, width=cell.width - indent)
        painter.text(row.value, row.font, value_cell, row.colour)
    return inner._replace(y=card.y + px(_HEADER + len(rows) * _ROW), height=px(spare))
