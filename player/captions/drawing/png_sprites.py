"""Draws captions that come as PNG images."""

from __future__ import annotations

import io

import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngImageFile

from player.captions.cues import ImageCue
from player.captions.drawing.blocks import SpriteGroup
from player.model.drawlist import Bitmap, Rect, Sprite


def image_sprites(cue: ImageCue, root: Rect) -> SpriteGroup | None:
    """Decode the image and scale it to its area. Return None if it is damaged."""
    rect = cue.area.within(root)
    try:
        # Alpha is premultiplied before scaling, or transparent pixels would tint the edges.
        image = PngImageFile(io.BytesIO(cue.png)).convert("RGBA").convert("RGBa")
    except (OSError, SyntaxError, ValueError):
        return None
    if cue.keeps_aspect:
        rect = rect.fitted(*image.size)
    pixels = np.asarray(image.resize((rect.width, rect.height), Image.Resampling.BILINEAR))
    return SpriteGroup(rect, (Sprite(Bitmap(pixels), rect.x, rect.y),))
