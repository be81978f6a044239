"""Draws captions that are pictures."""

from __future__ import annotations

import io

import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngImageFile

from player.captions.cues import Picture
from player.captions.drawing.blocks import Block
from player.model.drawlist import Bitmap, Rect, Sprite


def picture_block(picture: Picture, root: Rect) -> Block | None:
    """None if the file is damaged."""
    rect = picture.area.within(root)
    try:
        # Premultiplied before it is scaled, or the colour of clear pixels would bleed in.
        image = PngImageFile(io.BytesIO(picture.png)).convert("RGBA").convert("RGBa")
    except (OSError, SyntaxError, ValueError):
        return None
    if picture.keeps_shape:
        rect = rect.fitted(*image.size)
    pixels = np.asarray(image.resize((rect.width, rect.height), Image.Resampling.BILINEAR))
    return Block(rect, (Sprite(Bitmap(pixels), rect.x, rect.y),))
