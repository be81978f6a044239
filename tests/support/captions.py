"""Draws caption sprites on the CPU, and measures where they are."""

import numpy as np

from player.captions.canvas import bounds


def paint(sprites, width, height, background=(0.3, 0.4, 0.5)):
    """An RGB array of floats."""
    picture = np.full((height, width, 3), background, np.float32)
    for sprite in sprites:
        x, y = max(sprite.x, 0), max(sprite.y, 0)
        coverage = sprite.bitmap.pixels[y - sprite.y :, x - sprite.x :]
        coverage = coverage[: max(height - y, 0), : max(width - x, 0), None]
        part = picture[y : y + coverage.shape[0], x : x + coverage.shape[1]]
        part += (np.float32(sprite.colour[:3]) - part) * (coverage / 255 * sprite.colour.alpha)
    return picture


def extent(sprites):
    return bounds(sprite.rect for sprite in sprites)
