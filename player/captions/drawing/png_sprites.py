"""Draws captions that are pictures."""

from __future__ import annotations

import io

import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngImageFile

from player.captions.cues import ImageCue
from player.captions.drawing.blocks import SpriteGroup
from player.model.drawlist import Bitmap, Rect, Sprite


def image_sprites(cue: ImageCue, root: Rect) -> SpriteGroup | None:
    """None if the file is damaged."""
    rect = cue.area.within(root)
    try:
        # Premultiplied before it is scaled, or the colour of clear pixels would bleed in.
        image = PngImageFile(io.BytesIO(cue.png)).convert("RGBA").convert("RGBa")
    except (OSError, SyntaxError, ValueError):
        return None
    if cue.keeps_aspect:
        rect = rect.fitted(*image.size)
    pixels = np.asarray(image.resize((rect.width, rect.height), Image.Resampling.BILINEAR))
    return SpriteGroup(rect, (Sprite(Bitmap(pixels), rect.x, rect.y),))
