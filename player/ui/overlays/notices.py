"""What the player tells the viewer: the badge, messages, expiry and the capture view's label."""

from player.model.drawlist import Colour, Rect
from player.model.protection import Protection
from player.ui.painting import theme
from player.ui.painting.painter import CENTRE, Font, Painter
from player.ui.painting.wording import LEVELS, clock

BADGE_HEIGHT = 28
CAPTURE_LABEL_HEIGHT = 76
_BADGE_NAME = Font(11.5, bold=True)
_SMALL = Font(12)
_BODY = Font(13)
_MESSAGE = Font(14)
_MESSAGE_LINES = 4


def paint_badge(painter: Painter, area: Rect, protection: Protection) -> None:
    level, name, px = LEVELS[protection], protection.value.upper(), painter.px
    name_width = painter.measure(name, _BADGE_NAME)
    short = px(30) + name_width + px(12)
    long = short + painter.measure(level.verdict, _SMALL) + px(7)
    width = long if long <= area.width else short
    rect = Rect(area.right - width, area.y, width, px(BADGE_HEIGHT))
    painter.pill(rect, theme.GLASS)
    painter.icon(level.icon, rect._replace(x=rect.x + px(10), width=px(15)), 15, level.colour)
    painter.text(name, _BADGE_NAME, rect._replace(x=rect.x + px(30)), level.colour)
    if width == long:
        painter.text(level.verdict, _SMALL, rect._replace(x=rect.x + short - px(5)))


def paint_message(painter: Painter, area: Rect, badge: Rect, text: str) -> None:
    """At the top left, as in mpv; under the badge if it would run into it."""
    padding, pitch = painter.px(12), painter.px(20)
    lines = _wrapped(painter, text, area.width - 2 * padding)
    width = min(max(painter.measure(line, _MESSAGE) for line in lines) + 2 * padding, area.width)
    top = area.y if area.x + width + padding <= badge.x else badge.bottom + painter.px(8)
    inset = (painter.px(BADGE_HEIGHT) - pitch) // 2
    painter.box(Rect(area.x, top, width, pitch * len(lines) + 2 * inset), theme.PANEL, 8)
    for row, line in enumerate(lines):
        cell = Rect(area.x + padding, top + inset + row * pitch, width - 2 * padding, pitch)
        painter.text(line, _MESSAGE, cell)


def _wrapped(painter: Painter, text: str, width: int) -> list[str]:
    if painter.measure(text, _MESSAGE) <= width:
        return [text]
    lines = [""]
    for word in text.split():
        longer = f"{lines[-1]} {word}".lstrip()
        if lines[-1] and len(lines) < _MESSAGE_LINES and painter.measure(longer, _MESSAGE) > width:
            lines.append(word)
        else:
            lines[-1] = longer
    return lines


def paint_expiry_warning(painter: Painter, area: Rect, seconds: int) -> None:
    text, px = f"Licence expires in {clock(seconds)}", painter.px
    width = min(painter.measure(text, _SMALL) + px(42), area.width)
    rect = Rect(area.right - width, area.y, width, px(BADGE_HEIGHT))
    painter.pill(rect, theme.GLASS)
    painter.icon("clock", rect._replace(x=rect.x + px(10), width=px(15)), 15, theme.CAUTION)
    painter.text(text, _SMALL, rect._replace(x=rect.x + px(30), width=width - px(36)))


def paint_expired(painter: Painter, area: Rect) -> None:
    card, px = painter.centred_card(area, 340, 148), painter.px
    painter.icon("clock", card._replace(y=card.y + px(22), height=px(40)), 40, theme.DANGER)
    lines: tuple[tuple[str, Font, Colour, int], ...] = (
        ("Licence expired", Font(20, bold=True), theme.TEXT, 72),
        ("The picture stays blank for the rest of this run.", _BODY, theme.MUTED_TEXT, 100),
    )
    for text, font, colour, top in lines:
        painter.text(text, font, card._replace(y=card.y + px(top), height=px(28)), colour, CENTRE)


def paint_capture_label(painter: Painter, area: Rect, protection: Protection) -> None:
    """Both halves show this same label, so it speaks of both."""
    level, px = LEVELS[protection], painter.px
    strip = area._replace(height=min(px(CAPTURE_LABEL_HEIGHT), area.height))
    card = painter.centred_card(strip, 480, CAPTURE_LABEL_HEIGHT)
    lines = (
        ("Capture view", Font(14, bold=True), theme.TEXT),
        (
            "Left: the viewer's picture. Right: all that unprotected work may read.",
            _BODY,
            theme.TEXT,
        ),
        (level.screen_grab, _BODY, level.colour),
    )
    for row, (text, font, colour) in enumerate(lines):
        cell = card._replace(y=card.y + px(8 + 20 * row), height=px(20))
        painter.text(text, font, cell, colour, CENTRE)
