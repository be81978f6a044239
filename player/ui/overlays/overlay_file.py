"""Reads an overlay file: TOML with one `[[overlay]]` table for each text or image."""

from __future__ import annotations

import difflib
import io
import re
import struct
import tomllib
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from player.errors import InputError, Notify, UsageError
from player.host.text_files import decode_text, read_small_file, unicode_encoding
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

MAX_FILE_SIZE = 256 << 10
MAX_OVERLAYS = 64
MAX_PNG_SIZE = 32 << 20
MAX_TOTAL_PIXELS = 2 * MAX_IMAGE_SIDE**2
_MAX_DOTS = 4000  # tomllib's time and memory grow with the square of a dotted key's length
_PLACEMENT = ("anchor", "opacity", "size", "start", "end", "motion")
_SETTINGS = {"text": ("text", "colour", *_PLACEMENT), "image": ("image", *_PLACEMENT)}
_NUMBERS = ("opacity", "size", "start", "end")
# Western text has its accented letters in ones and twos. Longer runs are another script, and
# a UTF-8 sequence means a mixture.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xc5][\x80-\xbf]")
# What a copy from a web page leaves around a setting's name.
_SETTING_NAME = re.compile(r"^[ \t\xa0]*(?:\w+[ \t\xa0]*=[ \t\xa0]*)?", re.MULTILINE)
_PNG_START = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"


def load_overlays(path: str | Path, notify: Notify | None = None) -> list[Overlay]:
    """The overlays that a file lists, back to front. Images are found relative to it."""
    data = read_small_file(path, MAX_FILE_SIZE, "overlay file")
    legacy = unicode_encoding(data) is None
    if legacy and (foreign := _NOT_WESTERN.search(data)):
        line = data.count(b"\n", 0, foreign.start()) + 1
        raise InputError(f"{path}: line {line} is in an unknown encoding; save the file as UTF-8")
    try:
        overlays = _parse(decode_text(data), Path(path).parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if legacy and notify:
        notify(f"{path}: read as Windows-1252; if its text looks wrong, save it as UTF-8")
    return overlays


def _parse(text: str, folder: Path) -> list[Overlay]:
    overlays: list[Overlay] = []
    pixels = 0
    for number, table in enumerate(_tables(text), 1):
        try:
            overlay = _overlay(table, folder)
        except (InputError, UsageError) as error:
            raise InputError(f"overlay {number}: {error}") from None
        pixels += overlay.pixels.size // 4 if isinstance(overlay, ImageOverlay) else 0
        if pixels > MAX_TOTAL_PIXELS:
            raise InputError(f"its images have over {MAX_TOTAL_PIXELS:,} pixels; scale them down")
        overlays.append(overlay)
    return overlays


def _tables(text: str) -> list[dict[str, Any]]:
    if text.count(".") > _MAX_DOTS:
        raise InputError(f"has over {_MAX_DOTS} dots; check that it is an overlay file")
    try:
        document = tomllib.loads(_SETTING_NAME.sub(lambda it: it[0].replace("\xa0", " "), text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"is not valid TOML: {error}; correct it there") from None
    except (RecursionError, ValueError):
        raise InputError("has a value too long or too deeply nested; simplify it") from None
    if document.get("format", 1) not in (1, "1"):
        raise InputError("is not in the format that this version reads; write format = 1")
    tables = document.get("overlay")
    tables = [tables] if isinstance(tables, dict) else tables
    if not tables or not isinstance(tables, list) or any(type(it) is not dict for it in tables):
        raise InputError("lists no overlays; begin each with a line that says [[overlay]]")
    _check_names(document, ("format", "overlay"))
    if len(tables) > MAX_OVERLAYS:
        raise InputError(f"lists {len(tables)} overlays; keep at most {MAX_OVERLAYS}")
    return tables


def _check_names(table: Collection[str], known: Collection[str]) -> None:
    for name in table:
        if name not in known:
            close = difflib.get_close_matches(name[:40].lower(), known, 1)
            remedy = f"did you mean {close[0]}?" if close else f"use {', '.join(known)}"
            raise InputError(f"{name[:40]!a} is not a setting here; {remedy}")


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
        _check_names(settings, ("image", *_SETTINGS["text"]))
        raise InputError('needs either text = "..." or image = "FILE.png"; give exactly one')
    _check_names(settings, _SETTINGS[kinds[0]])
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
