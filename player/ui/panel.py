"""A panel, card or menu that floats over the video: how it is measured, placed and painted."""

from collections.abc import Callable
from typing import Concatenate, Generic, ParamSpec

from player.captions.drawing.typeset import Typesetter
from player.model.drawlist import Item, Rect
from player.ui.layout import Alignment, PanelPlace, PanelRequest, moved, moved_rect
from player.ui.painting.painter import ClickTarget, PaintCache, Painter

_Content = ParamSpec("_Content")


class Panel(Generic[_Content]):
    """For each picture, call `request` with the content, and then `place` with the layout's answer.

    `paint` may draw anywhere, but must draw the panel's background first, which gives its size.
    """

    def __init__(
        self,
        typesetter: Typesetter,
        paint: Callable[Concatenate[Painter, _Content], None],
        alignment: Alignment,
        order: int,
    ) -> None:
        self.items: tuple[Item, ...] = ()
        self.targets: tuple[ClickTarget, ...] = ()
        self._alignment, self._order = alignment, order
        self._full_size = PaintCache(typesetter, paint)
        self._shrunk = PaintCache(typesetter, paint)
        self._paint_shrunk: Callable[[float], object] = lambda _: None
        self._placed: object = None

    @property
    def rect(self) -> Rect:
        return self.items[0].rect

    def request(
        self, unit: float, /, *content: _Content.args, **named: _Content.kwargs
    ) -> PanelRequest:
        self._paint_shrunk = lambda smaller: self._shrunk(smaller, *content, **named)
        _, _, width, height = self._full_size(unit, *content, **named)[0].rect
        return PanelRequest(width, height, self._full_size.unit, self._alignment, self._order)

    def place(self, place: PanelPlace) -> None:
        painted = self._full_size
        if place.unit != painted.unit:
            painted = self._shrunk
            self._paint_shrunk(place.unit)
        if (painted.items, place) != self._placed:
            self._placed, rect = (painted.items, place), painted.items[0].rect
            by = place.rect.x - rect.x, place.rect.y - rect.y
            self.items = tuple(moved(item, *by) for item in painted.items)
            self.targets = tuple(
                target._replace(rect=moved_rect(target.rect, *by)) for target in painted.targets
            )
