"""The binding to libass. It uses only the calls and fields that every 0.17 release has.

It is written with ctypes, which is loaded anyway. cffi would parse C declarations at every start.
"""

from __future__ import annotations

import ctypes
import unicodedata
from ctypes import POINTER, c_char_p, c_double, c_int, c_longlong, c_uint32, c_void_p
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from player.errors import PlayerError
from player.model.drawlist import Colour, Rect

_AUTODETECT_FONTS = 1
_BIDI_BRACKETS, _WHOLE_TEXT_LAYOUT = 1, 2
_CACHED_OUTLINES = 2000


class _Image(ctypes.Structure):
    _fields_ = (
        ("w", c_int),
        ("h", c_int),
        ("stride", c_int),
        ("bitmap", c_void_p),
        ("color", c_uint32),
        ("dst_x", c_int),
        ("dst_y", c_int),
        ("next", c_void_p),
    )


_MessageCallback = ctypes.CFUNCTYPE(None, c_int, c_char_p, c_void_p, c_void_p)
_NO_FONT = b"fontselect: failed to find any fallback with glyph 0x%X"
_MOST_MISSING = 256

_PROTOTYPES: dict[str, tuple[Any, ...]] = {  # the result, then the arguments
    "ass_library_init": (c_void_p,),
    "ass_library_done": (None, c_void_p),
    "ass_set_message_cb": (None, c_void_p, _MessageCallback, c_void_p),
    "ass_set_extract_fonts": (None, c_void_p, c_int),
    "ass_renderer_init": (c_void_p, c_void_p),
    "ass_renderer_done": (None, c_void_p),
    "ass_set_fonts": (None, c_void_p, c_char_p, c_char_p, c_int, c_char_p, c_int),
    "ass_set_cache_limits": (None, c_void_p, c_int, c_int),
    "ass_set_frame_size": (None, c_void_p, c_int, c_int),
    "ass_set_font_scale": (None, c_void_p, c_double),
    "ass_new_track": (c_void_p, c_void_p),
    "ass_free_track": (None, c_void_p),
    "ass_track_set_feature": (c_int, c_void_p, c_int, c_int),
    "ass_set_check_readorder": (None, c_void_p, c_int),
    "ass_process_codec_private": (None, c_void_p, c_char_p, c_int),
    "ass_process_chunk": (None, c_void_p, c_char_p, c_int, c_longlong, c_longlong),
    "ass_flush_events": (None, c_void_p),
    "ass_render_frame": (c_void_p, c_void_p, c_void_p, c_longlong, POINTER(c_int)),
}


@cache
def _load() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL("libass.so.9")
    except OSError:
        raise PlayerError(
            "libass, which draws all text, is missing; install it (Debian and Ubuntu: libass9)"
        ) from None
    for name, (result, *arguments) in _PROTOTYPES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


class GlyphRun(NamedTuple):
    """Glyphs in one colour. `coverage` is libass's memory, and is valid until the next render."""

    rect: Rect
    colour: Colour
    coverage: NDArray[np.uint8]


class AssRenderer:
    """Owns one libass track, with its own renderer and fonts. It is not thread-safe."""

    def __init__(self, header: str, *, cache_megabytes: int, unicode_bidi: bool = False) -> None:
        self._ass = ass = _load()
        self._library = ass.ass_library_init()
        if not self._library:
            raise MemoryError
        self._missing: set[int] = set()
        # With no callback, libass would print its font choices.
        self._on_message = _MessageCallback(partial(_note_missing, self._missing))
        ass.ass_set_message_cb(self._library, self._on_message, None)
        ass.ass_set_extract_fonts(self._library, 1)
        self._renderer = ass.ass_renderer_init(self._library)
        self._track = ass.ass_new_track(self._library)
        if not (self._renderer and self._track):
            self.close()
            raise MemoryError
        data = _encode(header)
        ass.ass_process_codec_private(self._track, data, len(data))
        # libass's check for duplicates allocates a bit for every ReadOrder up to the event's own.
        ass.ass_set_check_readorder(self._track, 0)
        for feature in (_BIDI_BRACKETS, _WHOLE_TEXT_LAYOUT):
            ass.ass_track_set_feature(self._track, feature, unicode_bidi)
        ass.ass_set_cache_limits(self._renderer, _CACHED_OUTLINES, cache_megabytes)
        ass.ass_set_fonts(self._renderer, None, b"sans-serif", _AUTODETECT_FONTS, None, 1)

    def close(self) -> None:
        # All three accept a null pointer, so closing twice is harmless.
        self._ass.ass_free_track(self._track)
        self._ass.ass_renderer_done(self._renderer)
        self._ass.ass_library_done(self._library)
        self._track = self._renderer = self._library = None

    def configure(self, width: int, height: int, font_scale: float = 1.0) -> None:
        self._check_open()
        self._ass.ass_set_frame_size(self._renderer, width, height)
        self._ass.ass_set_font_scale(self._renderer, font_scale)

    def add_event(self, fields: str, start: int, end: int) -> None:
        """`fields` is ReadOrder,Layer,Style,Name,MarginL,MarginR,MarginV,Effect,Text."""
        self._check_open()
        data = _encode(fields)
        self._ass.ass_process_chunk(self._track, data, len(data), start, end - start)

    def clear_events(self) -> None:
        self._check_open()
        self._ass.ass_flush_events(self._track)

    def render(self, milliseconds: int) -> tuple[list[GlyphRun], bool]:
        """Return the runs from back to front, and whether they changed since the last call."""
        self._check_open()
        changed = c_int()
        address = self._ass.ass_render_frame(self._renderer, self._track, milliseconds, changed)
        runs = []
        while address:
            image = _Image.from_address(address)
            if image.w > 0 and image.h > 0 and image.color & 0xFF != 0xFF:
                runs.append(_glyphs(image))
            address = image.next
        return runs, bool(changed.value)

    def take_missing_fonts(self) -> list[str]:
        """Describe the characters that no installed font had, since the last call."""
        scripts = set(filter(None, map(_script_of, self._missing)))
        self._missing.clear()
        return [f"{script} characters (install a font that has them)" for script in scripts]

    def _check_open(self) -> None:
        if not self._library:
            raise ValueError("the script is closed")


def _note_missing(missing: set[int], _level: int, form: bytes, arguments: int, _data: int) -> None:
    if form.startswith(_NO_FONT) and len(missing) < _MOST_MISSING:
        code = ctypes.create_string_buffer(16)
        ctypes.CDLL(None).vsnprintf(code, ctypes.c_size_t(len(code)), b"%u", c_void_p(arguments))
        missing.add(int(code.value))


def _script_of(code: int) -> str | None:
    """Name a character's script, or return None for one that needs no glyph."""
    character = chr(min(code, 0x10FFFF)) if code else "a"  # libass says 0 if it has no font at all
    category, name = unicodedata.category(character), unicodedata.name(character, "unknown")
    if category in ("Cc", "Cf") or category[0] == "Z" or "SELECTOR" in name:
        return None
    if category[0] not in "LM":
        return "emoji or symbol"
    script = name.split()[0]
    return script if script == "CJK" else script.capitalize()


def _encode(text: str) -> bytes:
    return text.replace("\0", "").encode(errors="replace")


# Wraps libass's memory without a ctypes array type for each size, which ctypes would cache.
_view = ctypes.PYFUNCTYPE(ctypes.py_object, c_void_p, ctypes.c_ssize_t, c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)
_READ_ONLY = 0x100


def _glyphs(image: _Image) -> GlyphRun:
    # The last row may end before its stride does.
    memory = _view(image.bitmap, image.stride * (image.h - 1) + image.w, _READ_ONLY)
    coverage = np.ndarray((image.h, image.w), np.uint8, memory, strides=(image.stride, 1))
    red, green, blue, transparency = (part / 255 for part in image.color.to_bytes(4))
    rect = Rect(image.dst_x, image.dst_y, image.w, image.h)
    return GlyphRun(rect, Colour(red, green, blue, 1 - transparency), coverage)
