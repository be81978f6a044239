"""A plain numpy reference for what a draw list looks like."""

import numpy as np

from player.model.drawlist import FilledRect, Rect


def _box_coverage(box, area):
    """One half less the signed distance from each pixel centre to the rounded rectangle."""
    rect = box.rect
    radius = min(box.radius, rect.width / 2, rect.height / 2)
    x = np.arange(area.x, area.right)[None, :] + 0.5
    y = np.arange(area.y, area.bottom)[:, None] + 0.5
    across = np.abs(x - (rect.x + rect.width / 2)) - (rect.width / 2 - radius)
    down = np.abs(y - (rect.y + rect.height / 2)) - (rect.height / 2 - radius)
    outside = np.hypot(np.maximum(across, 0), np.maximum(down, 0))
    inside = np.minimum(np.maximum(across, down), 0)
    return np.clip(0.5 - (outside + inside - radius), 0, 1)[..., None]


def _sprite_texels(sprite, area):
    rows = slice(area.y - sprite.y, area.bottom - sprite.y)
    columns = slice(area.x - sprite.x, area.right - sprite.x)
    return np.atleast_3d(sprite.bitmap.pixels[rows, columns]) / 255


def rasterise(items, width, height):
    """Premultiplied RGBA from 0 to 1, shape (height, width, 4): source-over in code values."""
    image = np.zeros((height, width, 4), np.float32)
    for item in items:
        area = item.rect.intersection(Rect(0, 0, width, height))
        if area.is_empty:
            continue
        shape = (
            _box_coverage(item, area)
            if isinstance(item, FilledRect)
            else _sprite_texels(item, area)
        )
        red, green, blue, alpha = item.colour
        source = shape * np.array([red * alpha, green * alpha, blue * alpha, alpha])
        target = image[area.y : area.bottom, area.x : area.right]
        target[:] = source + target * (1 - source[..., 3:])
    return image


def over(items, picture):
    """The items blended over an RGB picture of bytes, as bytes."""
    overlay = rasterise(items, picture.shape[1], picture.shape[0])
    blended = overlay[..., :3] * 255 + picture * (1 - overlay[..., 3:])
    return np.clip(np.rint(blended), 0, 255).astype(np.uint8)
