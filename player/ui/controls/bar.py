"""What the control bar looks like."""

from typing import NamedTuple

from player.model.drawlist import Colour, Rect
from player.ui.controls.bar_layout import BarElement, BarLayout
from player.ui.painting import theme
from player.ui.painting.painter import CENTRE, Font, Painter

_LABEL = Font(13)
_TIP = Font(12)
TIP_REACH = 32  # units from the top of a tooltip to the bar
_LIVE = Font(11.5, bold=True)

TIPS = {
    BarElement.PLAY: "Pause or play (Space)",
    BarElement.MUTE: "Mute (m)",
    BarElement.LIVE: "Go to the live edge (End)",
    BarElement.LICENCE: "Licence panel (k)",
    BarElement.CAPTURE: "Capture view (c)",
    BarElement.CAPTIONS: "Captions (v)",
    BarElement.MENU: "Quality, sound, captions, speed (g)",
    BarElement.HELP: "Keys (?)",
    BarElement.FULLSCREEN: "Fullscreen (f)",
}


class Buttons(NamedTuple):
    """The state that the buttons show."""

    paused: bool
    volume: float
    muted: bool
    fullscreen: bool
    captions_on: bool
    capture_view: bool
    licence_panel: bool
    menu: bool
    at_live_edge: bool


def paint_buttons(
    painter: Painter, layout: BarLayout, opacity: float, state: Buttons, hovered: BarElement | None
) -> None:
    painter.opacity = opacity
    painter.fill(layout.rect, theme.GLASS, 14)
    silent = state.muted or state.volume <= 0
    faces = {
        BarElement.PLAY: ("play" if state.paused else "pause", False),
        BarElement.MUTE: ("muted" if silent else "quiet" if state.volume < 50 else "loud", False),
        BarElement.LICENCE: ("key", state.licence_panel),
        BarElement.CAPTURE: ("split", state.capture_view),
        BarElement.CAPTIONS: ("captions", state.captions_on),
        BarElement.MENU: ("sliders", state.menu),
        BarElement.HELP: ("help", False),
        BarElement.FULLSCREEN: (
            "leave-fullscreen" if state.fullscreen else "enter-fullscreen",
            False,
        ),
    }
    for element, (name, lit) in faces.items():
        if cell := layout.elements.get(element):
            if element is hovered:
                painter.fill(cell, theme.HIGHLIGHT, 8)
            size = 24 if element is BarElement.PLAY else 20
            painter.icon(name, cell, size, theme.ACCENT if lit else theme.TEXT)
    if cell := layout.elements.get(BarElement.LIVE):
        _live_button(painter, cell, state.at_live_edge, hovered is BarElement.LIVE)
    if BarElement.VOLUME in layout.elements:
        track = layout.track(BarElement.VOLUME)
        filled = round(track.width * min(state.volume / 100, 1))
        colour = theme.MUTED_TEXT if silent else theme.TEXT
        _slider(painter, track, filled, colour, 4, 12 if hovered is BarElement.VOLUME else 10)


def paint_seek_bar(
    painter: Painter, layout: BarLayout, opacity: float, played: int | None, hovered: bool
) -> None:
    """`played` is in pixels, or None when the duration is unknown."""
    painter.opacity = opacity
    thickness, knob = (6, 16) if hovered else (4, 12)
    _slider(painter, layout.track(BarElement.SEEK), played, theme.ACCENT, thickness, knob)


def paint_label(
    painter: Painter,
    layout: BarLayout,
    opacity: float,
    time: str,
    length: str,
    speed: float,
    title: str,
) -> None:
    painter.opacity = opacity
    pieces = [(time, theme.TEXT, 4 if length else 16)] if time else []
    if length:
        pieces.append((f"/ {length}", theme.MUTED_TEXT, 16))
    if round(speed, 2) != 1:
        pieces.append((f"{round(speed, 2):g}\N{MULTIPLICATION SIGN}", theme.ACCENT, 16))
    cell = layout.label
    for text, colour, gap in pieces:
        if painter.measure(text, _LABEL) > cell.width:
            return
        used = painter.text(text, _LABEL, cell, colour) + painter.px(gap)
        cell = cell._replace(x=cell.x + used, width=cell.width - used)
    if cell.width > painter.px(64):
        painter.text(title, _LABEL, cell, theme.TEXT)


def paint_tip(painter: Painter, bar: Rect, x: int, text: str) -> None:
    width, height = painter.measure(text, _TIP) + painter.px(18), painter.px(26)
    left = max(min(x - width // 2, bar.right - width), bar.x)
    rect = Rect(left, bar.y - painter.px(TIP_REACH), width, height)
    painter.fill(rect, theme.PANEL, 7)
    painter.text(text, _TIP, rect, align=CENTRE)


def _live_button(painter: Painter, cell: Rect, lit: bool, hovered: bool) -> None:
    px = painter.px
    if hovered:
        painter.fill(cell, theme.HIGHLIGHT, 8)
    dot = Rect(cell.x + px(10), cell.y + (cell.height - px(8)) // 2, px(8), px(8))
    painter.pill(dot, theme.DANGER if lit else theme.TRACK)
    word = cell._replace(x=cell.x + px(23), width=cell.width - px(23))
    painter.text("LIVE", _LIVE, word, theme.TEXT if lit else theme.MUTED_TEXT)


def _slider(
    painter: Painter, track: Rect, filled: int | None, colour: Colour, thickness: int, knob: int
) -> None:
    # Even sizes keep the knob centred on the line.
    middle, half, radius = (
        track.y + track.height // 2,
        painter.px(thickness / 2),
        painter.px(knob / 2),
    )
    line = Rect(track.x, middle - half, track.width, 2 * half)
    painter.pill(line, theme.TRACK)
    if filled is not None:
        painter.pill(line._replace(width=filled), colour)
        x = track.x + filled - radius
        painter.pill(Rect(x, middle - radius, 2 * radius, 2 * radius), theme.TEXT)
