"""What the player tells the viewer: the badge, the expiry warning and the capture view's label."""

from player.model.drawlist import Rect
from player.model.protection import Protection
from player.ui.painting import theme
from player.ui.painting.painter import CENTRE, Font, Painter
from player.ui.painting.wording import LEVELS, clock

BADGE_HEIGHT = 28
CAPTURE_LABEL_HEIGHT = 76
_BADGE_NAME = Font(11.5, bold=True)
_SMALL = Font(12)
_BODY = Font(13)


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


def paint_expiry_warning(painter: Painter, area: Rect, seconds: int) -> None:
    text, px = f"Licence expires in {clock(seconds)}", painter.px
    width = min(painter.measure(text, _SMALL) + px(42), area.width)
    rect = Rect(area.right - width, area.y, width, px(BADGE_HEIGHT))
    painter.pill(rect, theme.GLASS)
    painter.icon("clock", rect._replace(x=rect.x + px(10), width=px(15)), 15, theme.CAUTION)
    painter.text(text, _SMALL, rect._replace(x=rect.x + px(30), width=width - px(36)))


def paint_capture_label(painter: Painter, area: Rect, protection: Protection) -> None:
    """The same label appears in both halves of the window, so it describes both."""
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
