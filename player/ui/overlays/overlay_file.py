"""Reads an overlay file: TOML with one `[[overlay]]` table for each text or image."""

from __future__ import annotations

import io
import re
import struct
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from player.errors import InputError, Notify, UsageError
from player.host.text_files import read_small_file
from player.host.toml_files import check_names, load_toml
from player.ui.overlays.kinds import (
    MAX_IMAGE_SIDE,
    ImageOverlay,
    Overlay,
    PngOverlay,
    TextOverlay,
    check_image_size,
)

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

MAX_OVERLAYS = 64
MAX_PNG_SIZE = 32 << 20
MAX_TOTAL_PIXELS = 2 * MAX_IMAGE_SIDE**2
_PLACEMENT = ("anchor", "opacity", "size", "start", "end", "motion", "position")
_SETTINGS = {"text": ("text", "colour", *_PLACEMENT), "image": ("image", *_PLACEMENT)}
_NUMBERS = ("opacity", "size", "start", "end")
_PNG_START = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"


def load_overlays(path: str | Path, notify: Notify | None = None) -> list[Overlay]:
    """The overlays that a file lists, back to front. Images are found relative to it."""
    folder = Path(path).parent
    return load_toml(path, "overlay file", lambda document, _: _overlays(document, folder), notify)


def _overlays(document: dict[str, Any], folder: Path) -> list[Overlay]:
    overlays: list[Overlay] = []
    pixels = 0
    for number, table in enumerate(_tables(document), 1):
        try:
            overlay = _overlay(table, folder)
        except (InputError, UsageError) as error:
            raise InputError(f"overlay {number}: {error}") from None
        pixels += overlay.pixels.size // 4 if isinstance(overlay, ImageOverlay) else 0
        if pixels > MAX_TOTAL_PIXELS:
            raise InputError(f"its images have over {MAX_TOTAL_PIXELS:,} pixels; scale them down")
        overlays.append(overlay)
    return overlays


def _tables(document: dict[str, Any]) -> list[dict[str, Any]]:
    tables = document.get("overlay")
    tables = [tables] if isinstance(tables, dict) else tables
    if not tables or not isinstance(tables, list) or any(type(it) is not dict for it in tables):
        raise InputError("lists no overlays; begin each with a line that says [[overlay]]")
    check_names(document, ("format", "overlay"))
    if len(tables) > MAX_OVERLAYS:
        raise InputError(f"lists {len(tables)} overlays; keep at most {MAX_OVERLAYS}")
    return tables


def _tidied(table: dict[str, Any]) -> dict[str, Any]:
    """Forgive what can mean only one thing: capitals, American spelling, a number in quotes."""
    settings = dict(table)
    if "color" in settings and "colour" not in settings:
        settings["colour"] = settings.pop("color")
    for name, value in settings.items():
        if isinstance(value, str) and name in ("anchor", "motion"):
            words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", value).lower())
            settings[name] = "-".join(words).replace("center", "centre")
        elif isinstance(value, str) and name in _NUMBERS:
            with suppress(ValueError):
                settings[name] = float(value)
    return settings


def _overlay(table: dict[str, Any], folder: Path) -> Overlay:
    settings = _tidied(table)
    kinds = [kind for kind in _SETTINGS if kind in settings]
    if len(kinds) != 1:
        check_names(settings, ("image", *_SETTINGS["text"]))
        raise InputError('needs either text = "..." or image = "FILE.png"; give exactly one')
    check_names(settings, _SETTINGS[kinds[0]])
    if "text" in settings:
        return TextOverlay(**settings)
    name = settings.pop("image")
    if not isinstance(name, str) or not name or not name.isprintable():
        raise InputError("its image is not a file name; put one in quotes, with / between folders")
    overlay = PngOverlay(_read_png(folder / name), **settings)
    overlay.path = folder / name
    return overlay


def _read_png(path: Path) -> NDArray[np.uint8]:
    data = read_small_file(path, MAX_PNG_SIZE, "image")
    if not data.startswith(_PNG_START) or len(data) < 24:
        raise InputError(f"{path}: is not a PNG image; convert it to one")
    check_image_size(*struct.unpack_from(">II", data, len(_PNG_START)))

    import numpy as np
    from PIL.PngImagePlugin import PngImageFile

    try:
        image = PngImageFile(io.BytesIO(data))
        check_image_size(*image.size)  # a second header would overrule the first
        if image.mode != "I;16":
            return np.asarray(image.convert("RGBA"))
        grey = np.asarray(image)  # Pillow would clip 16-bit grey rather than scale it
        alpha = np.where(grey == image.info.get("transparency"), 0, 255)
        return np.dstack([grey >> 8] * 3 + [alpha]).astype(np.uint8)
    except (OSError, SyntaxError, ValueError, EOFError, IndexError, struct.error):
        raise InputError(f"{path}: the PNG image is damaged; export it again") from None
