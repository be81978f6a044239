"""Turns rectangles, icons, buttons and text into draw-list items, and caches the result."""

from collections.abc import Callable
from typing import Concatenate, Generic, NamedTuple, ParamSpec

from player.captions.drawing.typeset import TextBlock, Typesetter
from player.model.drawlist import Colour, FilledRect, Item, Rect, Sprite
from player.model.user_commands import Command
from player.ui.painting import theme
from player.ui.painting.icons import icon

LEFT, CENTRE, RIGHT = 0.0, 0.5, 1.0
_LONGEST_LINE = 200  # characters; more never fit, and would only take long to measure
_SAMPLE, _SAMPLE_SIZE = "no real protection", 18


class Font(NamedTuple):
    size: float  # in units
    bold: bool = False
    mono: bool = False


class ClickTarget(NamedTuple):
    """A rectangle in which a click sends a command."""

    rect: Rect
    command: Command
    hover: bool  # whether it is highlighted under the pointer


_BUTTON = Font(12.5, bold=True)


class Painter:
    """Collects the items and click targets of one part of the interface.

    Positions are in pixels. The sizes of text, icons and corners are in layout units, and `unit`
    is the number of pixels in one.
    """

    def __init__(self, typesetter: Typesetter, unit: float) -> None:
        self.typesetter = typesetter
        self.unit = unit
        self.opacity = 1.0
        self.items: list[Item] = []
        self.targets: list[ClickTarget] = []

    def px(self, units: float) -> int:
        return max(round(units * self.unit), 1)

    def fill(self, rect: Rect, colour: Colour, radius: float = 0) -> None:
        if not rect.is_empty:
            corner = min(radius * self.unit, rect.width / 2, rect.height / 2)
            self.items.append(FilledRect(rect, theme.faded(colour, self.opacity), corner))

    def pill(self, rect: Rect, colour: Colour) -> None:
        self.fill(rect, colour, rect.height / self.unit)

    def centred_card(self, area: Rect, width: float, height: float, radius: float = 12) -> Rect:
        """Paint a background of that many units. If it would not fit, `unit` shrinks first."""
        self.unit = theme.unit_to_fit(self.unit, width, height, area)
        across, down = self.px(width), self.px(height)
        x, y = area.x + (area.width - across) // 2, area.y + (area.height - down) // 2
        card = Rect(x, y, across, down)
        self.fill(card, theme.PANEL, radius)
        return card

    def icon(self, name: str, cell: Rect, size: float, colour: Colour = theme.TEXT) -> None:
        side = self.px(size)
        x, y = cell.x + (cell.width - side) // 2, cell.y + (cell.height - side) // 2
        self.items.append(Sprite(icon(name, side), x, y, theme.faded(colour, self.opacity)))

    def clickable(self, rect: Rect, command: Command, *, hover: bool = True) -> None:
        self.targets.append(ClickTarget(rect, command, hover))

    def button(self, rect: Rect, label: str, command: Command, *, lit: bool = False) -> None:
        self.fill(rect, theme.ACCENT if lit else theme.HIGHLIGHT, 7)
        self.text(label, _BUTTON, rect, theme.INK if lit else theme.TEXT, CENTRE)
        self.clickable(rect, command)

    def measure(self, text: str, font: Font) -> int:
        """Return the width of a line in pixels."""
        return self._block(_one_line(text), font, self.unit).width

    def width_in_units(self, text: str, font: Font) -> int:
        """Return a width that does not depend on `unit`, so that a panel shrinks in proportion."""
        return self._block(_one_line(text), font, 1.0).width

    def wrap(self, text: str, font: Font, width: float, most_lines: int) -> list[str]:
        """Break text into lines of `width` units. The last line holds whatever is left over."""
        lines: list[str] = []
        rest = " ".join(text.split())
        while len(lines) < most_lines - 1 and (end := self._fitting(rest, font, width)) < len(rest):
            space = rest.rfind(" ", 0, end + 1)
            end = space if space > 0 else max(end, 1)  # an address may be longer than a line
            lines.append(rest[:end])
            rest = rest[end:].lstrip()
        return [*lines, rest] if rest or not lines else lines

    def _fitting(self, text: str, font: Font, width: float) -> int:
        """Return about how many of the first characters fit in `width` units, and never more."""
        length = min(len(text), _LONGEST_LINE)
        while length and (used := self.width_in_units(text[:length], font)) > width:
            length = max(min(length - 1, int(length * width / used) + 1), 0)
        return length

    def text(
        self, text: str, font: Font, cell: Rect, colour: Colour = theme.TEXT, align: float = LEFT
    ) -> int:
        """Paint one line, centred on the cell's height and cut to its width. Return its width."""
        block = self._shortened(_one_line(text), font, cell.width)
        x = cell.x + round((cell.width - block.width) * align)
        y = cell.y + (cell.height - block.height) // 2
        self.items += block.sprites(x, y, theme.faded(colour, self.opacity))
        return block.width

    def _block(self, text: str, font: Font, unit: float) -> TextBlock:
        line_height = font.size * unit * self._line_per_em(font.mono)
        return self.typesetter.text(text, line_height, bold=font.bold, mono=font.mono)

    def _line_per_em(self, mono: bool) -> float:
        """Fonts differ in leading and width, so we size each by a sample to suit the layout."""
        width = self.typesetter.text(_SAMPLE, _SAMPLE_SIZE, mono=mono).width
        ems = len(_SAMPLE) * (0.6 if mono else 0.5)
        return round(ems * _SAMPLE_SIZE / width, 2) if width else 1.0

    def _shortened(self, text: str, font: Font, width: int) -> TextBlock:
        block, length = self._block(text, font, self.unit), len(text)
        while block.width > width and length > 0:
            length = min(length - 1, length * max(width, 0) // max(block.width, 1))
            block = self._block(f"{text[:length].rstrip()}…" if length else "", font, self.unit)
        return block


def _one_line(text: str) -> str:
    return " ".join(text[:_LONGEST_LINE].splitlines())


_Content = ParamSpec("_Content")


class PaintCache(Generic[_Content]):
    """Calls a paint function only when its arguments change, and keeps what it painted."""

    def __init__(
        self, typesetter: Typesetter, paint: Callable[Concatenate[Painter, _Content], None]
    ) -> None:
        self.items: tuple[Item, ...] = ()
        self.targets: tuple[ClickTarget, ...] = ()
        self.unit = 1.0  # as painted, which may be less than was asked for
        self._typesetter = typesetter
        self._paint = paint
        self._painted: object = None

    def __call__(
        self, unit: float, /, *content: _Content.args, **named: _Content.kwargs
    ) -> tuple[Item, ...]:
        wanted = (unit, content, named)
        if wanted != self._painted:
            painter = Painter(self._typesetter, unit)
            self._paint(painter, *content, **named)
            self._painted, self.unit = wanted, painter.unit
            self.items, self.targets = tuple(painter.items), tuple(painter.targets)
        return self.items
