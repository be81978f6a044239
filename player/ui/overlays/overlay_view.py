"""Turns one overlay into sprites for the current moment of the video."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from player.captions.drawing.typeset import Typesetter
from player.model.drawlist import WHITE, Bitmap, Colour, Rect, Sprite
from player.ui.overlays import placement
from player.ui.overlays.kinds import ImageOverlay, Overlay, TextOverlay
from player.ui.painting import theme
from player.ui.painting.wording import clock, key_id_text
from player.ui.status import Status

_FIELD = re.compile(r"\{(time|kid|session)\}")
_TILE_ANGLE = 18  # degrees


def fill_fields(text: str, status: Status) -> str:
    values = {
        "time": clock(status.position, 3600).zfill(8),
        "kid": key_id_text(status.key_id),
        "session": status.session,
    }
    return _FIELD.sub(lambda field: values[field[1]], text)


class OverlayView:
    """Draws one overlay, and keeps its sprites until its content or its place changes."""

    def __init__(self, overlay: Overlay, typesetter: Typesetter) -> None:
        self._overlay = overlay
        self._typesetter = typesetter
        self._facts: object = None
        self._pixels: NDArray[np.uint8] | None = None
        self._stamp: tuple[Sprite, ...] = ()  # one copy of the overlay, at the origin
        self._size = (0, 0)
        self._placed_for: object = None
        self._sprites: tuple[Sprite, ...] = ()

    def draw(self, status: Status, picture: Rect, badge: Rect) -> tuple[Sprite, ...]:
        overlay, time = self._overlay, max(status.position, 0.0)
        if time < overlay.start or (overlay.end is not None and time >= overlay.end):
            return ()
        if picture.is_empty or not overlay.opacity:
            return ()
        if isinstance(overlay, TextOverlay):
            text = overlay.text  # read once, since another thread may update it
            facts = (picture, text, "{time}" in text and int(time), status.key_id, status.session)
            if facts != self._facts:
                self._facts = facts
                self._set_text(overlay, fill_fields(text, status), picture)
        elif (pixels := overlay.pixels) is not self._pixels or picture[2:] != self._facts:
            self._facts, self._pixels = picture[2:], pixels
            self._set_image(overlay, pixels, picture)
        drift = time - overlay.start if overlay.motion == "drifting" else 0.0
        wanted = (self._stamp, picture, badge, drift, overlay.position)
        if wanted != self._placed_for:
            self._placed_for, self._sprites = wanted, self._place(picture, badge, drift)
        return self._sprites

    def _set_text(self, overlay: TextOverlay, text: str, picture: Rect) -> None:
        # Long text gets smaller rather than running off the picture.
        by_lines = 0.8 * picture.height / (text.count("\n") + 1)
        by_area = 0.85 * math.sqrt(picture.width * picture.height / max(len(text), 1))
        size = max(min(overlay.size * picture.height, by_lines, by_area), 6.0)
        block = self._typesetter.text(
            text,
            size,
            bold=True,
            outline=max(size / 20, 1.0),
            max_width=max(picture.width - 2 * placement.inset(picture), 1),
            angle=_TILE_ANGLE if overlay.motion == "tiled" else 0,
        )
        colour = theme.faded(theme.parse_colour(overlay.colour), overlay.opacity)
        shade = 0.0 if sum(colour[:3]) > 0.75 else 1.0  # an edge that shows on any picture
        edge = Colour(shade, shade, shade, 0.6 * overlay.opacity)
        self._stamp = tuple(block.sprites(0, 0, colour, edge))
        self._size = block.width, block.height

    def _set_image(self, overlay: ImageOverlay, pixels: NDArray[np.uint8], picture: Rect) -> None:
        height, width = pixels.shape[:2]
        scale = 1.0 if overlay.size is None else overlay.size * picture.height / height
        scale = min(scale, picture.width / width, picture.height / height)
        self._size = max(round(width * scale), 1), max(round(height * scale), 1)
        bitmap = Bitmap(_resized(_premultiplied(pixels), self._size))
        self._stamp = (Sprite(bitmap, 0, 0, theme.faded(WHITE, overlay.opacity)),)

    def _place(self, picture: Rect, badge: Rect, drift: float) -> tuple[Sprite, ...]:
        if self._overlay.motion == "tiled":
            corners = placement.tiles(picture, self._size, self._overlay.position)
        else:
            x, y = placement.corner(
                picture, self._size, self._overlay.anchor, self._overlay.position, drift
            )
            hidden = not Rect(x, y, *self._size).intersection(badge).is_empty
            lower = badge.bottom + placement.inset(picture) // 2
            if hidden and self._overlay.motion == "fixed" and not self._overlay.position:
                y = lower if lower + self._size[1] <= picture.bottom else y
            corners = [(x, y)]
        moved = (
            sprite._replace(x=sprite.x + x, y=sprite.y + y)
            for x, y in corners
            for sprite in self._stamp
        )
        return tuple(filter(None, (_cropped(sprite, picture) for sprite in moved)))


def _cropped(sprite: Sprite, picture: Rect) -> Sprite | None:
    part = sprite.rect.intersection(picture)
    if part.is_empty:
        return None
    if part == sprite.rect:
        return sprite
    x, y = part.x - sprite.x, part.y - sprite.y
    pixels = sprite.bitmap.pixels[y : y + part.height, x : x + part.width]
    return Sprite(Bitmap(pixels.copy()), part.x, part.y, sprite.colour)


def _premultiplied(pixels: NDArray[np.uint8]) -> NDArray[np.uint8]:
    product = np.multiply(pixels, pixels[..., 3:], dtype=np.uint16)
    product += 127
    product //= 255
    product[..., 3] = pixels[..., 3]
    return product.astype(np.uint8)


def _resized(pixels: NDArray[np.uint8], size: tuple[int, int]) -> NDArray[np.uint8]:
    """Scaling after premultiplying keeps the colour of invisible pixels out of the edges."""
    if pixels.shape[1::-1] == size:
        return pixels
    from PIL import Image

    image = Image.frombytes("RGBa", (pixels.shape[1], pixels.shape[0]), pixels.tobytes())
    scaled: NDArray[np.uint8] = np.asarray(image.resize(size, Image.Resampling.BICUBIC))
    return scaled.clip(max=scaled[..., 3:])  # the filter's overshoot must not exceed alpha
