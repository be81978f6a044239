"""Reads a leaked picture or recording as grey frames."""

import math
import os
import re
import struct
import warnings
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageSequence

from player.errors import DecryptionError, InputError, Notify
from player.host.text_files import format_size, refuse_address
from player.model.events import NoticePrinter
from player.model.frames import VideoFrame
from player.source import limits

_PICTURE_FORMATS = ("PNG", "JPEG", "GIF", "BMP", "WEBP")
_PICTURE_SIGNATURE = re.compile(rb"\x89PNG|\xff\xd8\xff|GIF8|BM|RIFF....WEBP", re.S)
_PICTURE_BYTES = 256 * limits.MIB  # Pillow may read the whole file into memory
_PILLOW_ERRORS = (OSError, SyntaxError, ValueError, EOFError, IndexError, struct.error)
_SEARCHED_PIXELS = 9e6  # a larger frame is shrunk, to bound time and memory


class LeakFrame(NamedTuple):
    grey: NDArray[np.uint8]
    time: float = 0.0
    duration: float | None = None  # of the whole recording
    pixel_aspect: float = 1.0


def read_leak(path: Path, notify: Notify) -> Generator[LeakFrame, None, None]:
    refuse_address(path, "save the picture or video, and name the copy")
    if not os.path.isfile(path):
        cause = "is not an ordinary file" if os.path.exists(path) else "no such file"
        raise InputError(f"{path}: {cause}; name a saved picture or video")
    try:
        with open(path, "rb") as file:
            is_picture = _PICTURE_SIGNATURE.match(file.read(12))
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); check its permissions"
        ) from None
    yield from _picture_frames(path) if is_picture else _video_frames(path, notify)


def _picture_frames(path: Path) -> Iterator[LeakFrame]:
    try:
        if path.stat().st_size > _PICTURE_BYTES:
            raise Image.DecompressionBombError
        with warnings.catch_warnings(action="ignore"):  # Pillow warns of odd metadata and size
            picture = Image.open(path, formats=_PICTURE_FORMATS)
        with picture:
            time = 0.0
            for each in ImageSequence.Iterator(picture):
                too_long = max(each.size) > limits.PICTURE_SIDE
                if too_long or each.width * each.height > limits.PICTURE_PIXELS:
                    raise Image.DecompressionBombError
                yield LeakFrame(_shrunk(_grey_of_picture(each)), time)
                time += each.info.get("duration", 0) / 1000
    except Image.DecompressionBombError:
        raise InputError(
            f"{path}: the picture is over the limit of {limits.PICTURE_SIDE} on a side, "
            f"{limits.PICTURE_PIXELS >> 20} megapixels or {format_size(_PICTURE_BYTES)}; crop it"
        ) from None
    except _PILLOW_ERRORS:
        raise InputError(f"{path}: the picture is truncated or damaged; fetch it again") from None


def _grey_of_picture(picture: Image.Image) -> NDArray[np.uint8]:
    if picture.mode.startswith("I"):  # 16-bit grey, which `convert` would clip
        return np.asarray(np.asarray(picture) >> 8, np.uint8)
    with warnings.catch_warnings(action="ignore"):  # Pillow warns that transparency is dropped
        return np.asarray(picture.convert("L"))


def _video_frames(path: Path, notify: Notify) -> Iterator[LeakFrame]:
    from player.source.preferences import TrackPreferences
    from player.source.secure.keys import load_keys
    from player.source.source import open_source

    begun = False
    try:
        with open_source(
            os.fspath(path),
            load_keys(),
            emit=NoticePrinter(notify),
            preferences=TrackPreferences(audio=False),
        ) as source:
            for item in source.read():
                if isinstance(item, VideoFrame):
                    begun, grey = True, _shrunk(_grey_of_video(item))
                    yield LeakFrame(grey, item.time, source.info.duration, item.format.pixel_aspect)
    except DecryptionError:
        raise InputError(
            f"{path}: is encrypted; trace a recording of the screen, not the source"
        ) from None
    except InputError as error:
        fault = str(error).replace("cannot be played", "is no PNG, JPEG or usable video")
        if not begun:
            raise InputError(fault) from None
        notify(fault)  # the frames so far are still evidence


def _grey_of_video(frame: VideoFrame) -> NDArray[np.uint8]:
    """Return the luma or green plane. The search tries every orientation, so none is applied."""
    format, plane = frame.format, frame.planes[0]
    sample = np.dtype(np.uint8 if format.bit_depth == 8 else "<u2")
    strides = plane.stride, sample.itemsize
    samples = np.ndarray((format.height, format.width), sample, plane.data, strides=strides)
    return np.asarray(samples >> (format.bit_depth - 8), np.uint8)


def _shrunk(grey: NDArray[np.uint8]) -> NDArray[np.uint8]:
    factor = math.ceil(math.sqrt(grey.size / _SEARCHED_PIXELS))
    return np.asarray(Image.fromarray(grey).reduce(factor)) if factor > 1 else grey
