"""The licence and statistics panels."""

from collections.abc import Sequence
from typing import NamedTuple

from player.forensic.pattern import ForensicMark
from player.model.drawlist import Colour, Rect
from player.model.key_status import KeyStatus, StatusChange
from player.model.protection import Protection
from player.model.user_commands import Action, Command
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
_KEY_ID, _KEY_STATUS = Font(10.5, mono=True), Font(11.5)
_KEYS_SHOWN = 5
_KEYS_TOP, _BUTTONS = 12, 36  # the room above and below the list of keys
_STATUS_STYLES = {
    KeyStatus.USABLE: ("Usable", theme.TEXT),
    KeyStatus.EXPIRED: ("Expire", theme.DANGER),
    KeyStatus.RELEASED: ("Release", theme.DANGER),
    KeyStatus.OUTPUT_RESTRICTED: ("Restrict", theme.DANGER),
    KeyStatus.OUTPUT_DOWNSCALED: ("To SD", theme.CAUTION),
}


class _KeyRow(NamedTuple):
    label: str
    key_id: bytes | None  # what a click selects
    status: KeyStatus | None  # None for a row that stands for several keys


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
    keys: tuple[tuple[bytes | None, KeyStatus], ...] = ()
    selected: bytes | None = None  # the key that the buttons act on; None for every key
    expires_at: float | None = None  # in media time, by the policy
    sandbox: tuple[str, ...] | None = None  # None unless the decoder is isolated


def paint_licence(painter: Painter, area: Rect, licence: Licence, is_compact: bool) -> None:
    """A compact panel, for a low window, keeps only the expiry and the keys."""
    level, left = LEVELS[licence.protection], licence.seconds_left
    if licence.key_id:
        key_row = _Row("Key ID", key_id_text(licence.key_id), _CODE)
    elif licence.is_encrypted:
        key_row = _Row("Key ID", "none: the playlist names the key")
    else:
        key_row = _Row("Key ID", "none: this frame is not encrypted")
    if (licence.key_id, KeyStatus.EXPIRED) in licence.keys:
        left = 0
    if left is None and licence.expires_at is not None:
        expiry_row = _Row("Expires", f"at {clock(licence.expires_at)} of the video")
    elif left is None:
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
        _Row("Decoder", _decoder_text(licence.sandbox)),
        *([_Row("Session", licence.session, _CODE)] if licence.session else []),
        *([_Row("Mark", licence.mark.description)] if licence.mark else []),
        expiry_row,
    ]
    listed = _listed_keys(licence)
    rows = [expiry_row] if is_compact and listed else rows
    spare = _KEYS_TOP + _ROW * len(listed) + _BUTTONS if listed else 0
    rest = _table(painter, area, RIGHT, "key", "Licence", rows, spare)
    if listed:
        _paint_keys(painter, rest, licence, listed)


def _listed_keys(licence: Licence) -> list[_KeyRow]:
    """A long list shows the page with the selected key, and a row that leads to the next page."""
    keys = [
        _KeyRow(key_id_text(key_id) if key_id else _unnamed(licence), key_id, status)
        for key_id, status in licence.keys
    ]
    if len(keys) < 2:
        return keys
    every = _KeyRow("Every key", None, None)
    if len(keys) <= _KEYS_SHOWN + 1:
        return [every, *keys]
    ids, wanted = [key.key_id for key in keys], licence.selected or licence.key_id
    first = ids.index(wanted) // _KEYS_SHOWN * _KEYS_SHOWN if wanted in ids else 0
    page = keys[first : first + _KEYS_SHOWN]
    following = ids[(first + len(page)) % len(ids)]
    return [
        every,
        *page,
        _KeyRow(f"{len(keys) - len(page)} more\N{HORIZONTAL ELLIPSIS}", following, None),
    ]


def _unnamed(licence: Licence) -> str:
    return "The key with no ID" if licence.scheme else "A pretend key"


def _paint_keys(painter: Painter, area: Rect, licence: Licence, keys: list[_KeyRow]) -> None:
    """A click on a row selects its key, and the buttons below set that key's status."""
    px = painter.px
    painter.fill(area._replace(y=area.y + px(_KEYS_TOP / 2), height=1), theme.HIGHLIGHT)
    for index, key in enumerate(keys):
        cell = area._replace(y=area.y + px(_KEYS_TOP + index * _ROW), height=px(_ROW))
        if len(keys) > 1 and (key.key_id or index == 0):
            row = cell._replace(x=cell.x - px(6), width=cell.width + px(12))
            if key.key_id == licence.selected:
                painter.fill(row, theme.faded(theme.ACCENT, 0.22), 5)
            painter.clickable(row, Command(Action.SELECT_KEY, value=key.key_id))
        used = 0
        if key.status:
            colour = _STATUS_STYLES[key.status][1]
            used = painter.text(key.status.value, _KEY_STATUS, cell, colour, RIGHT) + px(4)
        font = _KEY_ID if key.key_id and key.status else _PLAIN
        painter.text(key.label, font, cell._replace(width=cell.width - used))
    chosen = {status for key_id, status in licence.keys if licence.selected in (None, key_id)}
    top, pitch = (
        area.y + px(_KEYS_TOP + len(keys) * _ROW + 6),
        (area.width + px(4)) / len(KeyStatus),
    )
    for index, (status, (label, _)) in enumerate(_STATUS_STYLES.items()):
        rect = Rect(area.x + round(index * pitch), top, round(pitch) - px(4), px(26))
        command = Command(Action.SET_KEY_STATUS, value=StatusChange(status, licence.selected))
        painter.button(rect, label, command, lit=chosen == {status})


def _decoder_text(sandbox: tuple[str, ...] | None) -> str:
    if sandbox is None:
        return "in the player's process"
    return f"own process: {', '.join(sandbox)}" if sandbox else "own process, with no sandbox"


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
    """Paint a panel at the top of `area`. Return the room, `spare` units high, below its rows."""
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
