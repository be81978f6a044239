"""Writes composited frames as PNG files, which is possible only at level `off`."""

from __future__ import annotations

import itertools
import os
from pathlib import Path
from typing import TYPE_CHECKING

from player.host.output_files import replacing

if TYPE_CHECKING:
    from player.playback.composer import SceneComposer


def write_png(composer: SceneComposer, path: Path) -> None:
    pixels = composer.screen.read_back(composer.scene)

    from PIL import Image

    with replacing(path) as scratch, scratch.open("wb") as file:
        Image.fromarray(pixels).save(file, "PNG", compress_level=3)


def unused_screenshot_name() -> Path:
    names = (Path(f"pplay-shot{number:04}.png") for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))
