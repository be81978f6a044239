"""What the overlay shows: rectangles and bitmaps in framebuffer pixels, back to front.

Items are values. The renderer compares one list with the last and redraws the difference.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class Rect(NamedTuple):
    x: int
    y: int
    width: int
    height: int

    @property
    def right(self) -> int:
        return self.x + self.width

    @property
    def bottom(self) -> int:
        return self.y + self.height

    @property
    def is_empty(self) -> bool:
        return self.width <= 0 or self.height <= 0

    def contains(self, x: float, y: float) -> bool:
        return self.x <= x < self.right and self.y <= y < self.bottom

    def intersection(self, other: Rect) -> Rect:
        x, y = max(self.x, other.x), max(self.y, other.y)
        right, bottom = min(self.right, other.right), min(self.bottom, other.bottom)
        return Rect(x, y, max(right - x, 0), max(bottom - y, 0))

    def fitted(self, width: int, height: int) -> Rect:
        """The largest centred rectangle inside this one with the shape of `width` by `height`."""
        scale = min(self.width / width, self.height / height)
        across, down = max(round(width * scale), 1), max(round(height * scale), 1)
        return Rect(
            self.x + (self.width - across) // 2, self.y + (self.height - down) // 2, across, down
        )


class Colour(NamedTuple):
    """sRGB code values from 0 to 1, with straight (not premultiplied) alpha."""

    red: float
    green: float
    blue: float
    alpha: float = 1.0


WHITE = Colour(1.0, 1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Bitmap:
    """Pixels that never change. Uploaded once per object, so keep and reuse the object."""

    pixels: NDArray[np.uint8]  # (height, width) coverage, or (height, width, 4) premultiplied RGBA

    @property
    def size(self) -> tuple[int, int]:
        return self.pixels.shape[1], self.pixels.shape[0]


class FilledRect(NamedTuple):
    """A filled rectangle, with anti-aliased round corners."""

    rect: Rect
    colour: Colour
    radius: float = 0.0


class Sprite(NamedTuple):
    """A bitmap, pixel for pixel, multiplied by a colour. It may reach outside the window."""

    bitmap: Bitmap
    x: int
    y: int
    colour: Colour = WHITE

    @property
    def rect(self) -> Rect:
        return Rect(self.x, self.y, *self.bitmap.size)


Item = FilledRect | Sprite


@dataclass(frozen=True)
class DrawList:
    revision: int = 0  # differs from the previous list's whenever the items do
    items: tuple[Item, ...] = ()
