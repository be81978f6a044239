"""Turns boxes, icons and lines of text into draw-list items, and remembers the result."""

from collections.abc import Callable
from typing import Concatenate, Generic, NamedTuple, ParamSpec

from player.captions.drawing.typeset import TextBlock, Typesetter
from player.model.drawlist import Colour, FilledRect, Item, Rect, Sprite
from player.ui.painting import theme
from player.ui.painting.icons import icon

LEFT, CENTRE, RIGHT = 0.0, 0.5, 1.0
_LONGEST_LINE = 200  # characters; more never fit, and would only take long to measure
_SAMPLE, _SAMPLE_SIZE = "no real protection", 18


class Font(NamedTuple):
    size: float  # units
    bold: bool = False
    mono: bool = False


class Painter:
    """Positions are in pixels. Sizes of text, icons and corners are in units."""

    def __init__(self, typesetter: Typesetter, unit: float) -> None:
        self.typesetter = typesetter
        self.unit = unit
        self.opacity = 1.0
        self.items: list[Item] = []

    def px(self, units: float) -> int:
        return max(round(units * self.unit), 1)

    def box(self, rect: Rect, colour: Colour, radius: float = 0) -> None:
        if not rect.is_empty:
            corner = min(radius * self.unit, rect.width / 2, rect.height / 2)
            self.items.append(FilledRect(rect, theme.faded(colour, self.opacity), corner))

    def pill(self, rect: Rect, colour: Colour) -> None:
        self.box(rect, colour, rect.height / self.unit)

    def centred_card(self, area: Rect, width: int, height: int) -> Rect:
        """A panel of that many units. The unit shrinks, from here on, if it would not fit."""
        self.unit = theme.unit_to_fit(self.unit, width, height, area)
        across, down = self.px(width), self.px(height)
        x, y = area.x + (area.width - across) // 2, area.y + (area.height - down) // 2
        card = Rect(x, y, across, down)
        self.box(card, theme.PANEL, 12)
        return card

    def icon(self, name: str, cell: Rect, size: float, colour: Colour = theme.TEXT) -> None:
        side = self.px(size)
        x, y = cell.x + (cell.width - side) // 2, cell.y + (cell.height - side) // 2
        self.items.append(Sprite(icon(name, side), x, y, theme.faded(colour, self.opacity)))

    def measure(self, text: str, font: Font) -> int:
        return self._block(_one_line(text), font).width

    def text(
        self, text: str, font: Font, cell: Rect, colour: Colour = theme.TEXT, align: float = LEFT
    ) -> int:
        """One line, centred on the cell's height and cut to its width. Returns the width used."""
        block = self._shortened(_one_line(text), font, cell.width)
        x = cell.x + round((cell.width - block.width) * align)
        y = cell.y + (cell.height - block.height) // 2
        self.items += block.sprites(x, y, theme.faded(colour, self.opacity))
        return block.width

    def _block(self, text: str, font: Font) -> TextBlock:
        line_height = font.size * self.unit * self._line_per_em(font.mono)
        return self.typesetter.text(text, line_height, bold=font.bold, mono=font.mono)

    def _line_per_em(self, mono: bool) -> float:
        """Fonts differ in leading and width. Sized by a sample, any of them fits the layout."""
        width = self.typesetter.text(_SAMPLE, _SAMPLE_SIZE, mono=mono).width
        ems = len(_SAMPLE) * (0.6 if mono else 0.5)
        return round(ems * _SAMPLE_SIZE / width, 2) if width else 1.0

    def _shortened(self, text: str, font: Font, width: int) -> TextBlock:
        block, length = self._block(text, font), len(text)
        while block.width > width and length > 0:
            length = min(length - 1, length * max(width, 0) // block.width)
            block = self._block(f"{text[:length].rstrip()}…" if length else "", font)
        return block


def _one_line(text: str) -> str:
    return " ".join(text[:_LONGEST_LINE].splitlines())


_Facts = ParamSpec("_Facts")


class PaintCache(Generic[_Facts]):
    """One part of the interface, painted again only when the facts that it shows change."""

    def __init__(
        self, typesetter: Typesetter, paint: Callable[Concatenate[Painter, _Facts], None]
    ) -> None:
        self._typesetter = typesetter
        self._paint = paint
        self._painted: object = None
        self._items: tuple[Item, ...] = ()

    def __call__(
        self, unit: float, /, *facts: _Facts.args, **named: _Facts.kwargs
    ) -> tuple[Item, ...]:
        wanted = (unit, facts, named)
        if wanted != self._painted:
            painter = Painter(self._typesetter, unit)
            self._paint(painter, *facts, **named)
            self._painted, self._items = wanted, tuple(painter.items)
        return self._items
