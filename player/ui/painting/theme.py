"""Colours, and how large the interface is in a given window."""

import math

from player.model.drawlist import Colour, Rect
from player.ui.status import Viewport


def parse_colour(code: str) -> Colour:
    red, green, blue = bytes.fromhex(code.removeprefix("#"))
    return Colour(red / 255, green / 255, blue / 255)


def faded(colour: Colour, opacity: float) -> Colour:
    return Colour(colour.red, colour.green, colour.blue, colour.alpha * opacity)


TEXT = parse_colour("#f4f6fa")
MUTED_TEXT = parse_colour("#aab2c0")
INK = parse_colour("#191e28")
ACCENT = parse_colour("#5aa9ff")
GOOD = parse_colour("#4ade80")
CAUTION = parse_colour("#fbbf24")
DANGER = parse_colour("#ff7b72")
GLASS = faded(INK, 0.86)
PANEL = faded(INK, 0.94)
TRACK = faded(TEXT, 0.26)
HIGHLIGHT = faded(TEXT, 0.13)

MARGIN = 12  # units between the window's edge and the interface


def _stepped(unit: float) -> float:
    """Allow few distinct sizes, so that resizing a window seldom typesets all the text again."""
    return max(math.floor(unit * 16), 4) / 16


def unit_for(viewport: Viewport) -> float:
    """Return the pixels per layout unit: the monitor's scale, unless the window is huge or tiny."""
    grown = max(viewport.scale, min(viewport.width / 1536, viewport.height / 864))
    return _stepped(min(grown, max(min(viewport.width / 280, viewport.height / 300), 0.625)))


def unit_to_fit(unit: float, width: float, height: float, area: Rect) -> float:
    """Return `unit`, or less if something of `width` by `height` units would overflow `area`."""
    return _stepped(min(unit, area.width / width, area.height / height))
