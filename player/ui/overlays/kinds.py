"""Text and images that a caller lays over the picture."""

from __future__ import annotations

import math
import re
import reprlib
import threading
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args

from player.errors import UsageError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Anchor = Literal[
    "top-left", "top", "top-right",
    "left", "centre", "right",
    "bottom-left", "bottom", "bottom-right",
]  # fmt: skip
Motion = Literal["fixed", "drifting", "tiled"]

MAX_TEXT_LENGTH = 500
MAX_IMAGE_SIDE = 4096
_SMALLEST_SIZE = 0.005
_LARGEST_TEXT_SIZE = 0.25


@dataclass(frozen=True)
class TextOverlay:
    """Text over the picture. `{time}`, `{kid}` and `{session}` are filled in as it plays.

    `size` is a fraction of the picture's height; `start` and `end` are seconds into the video.
    """

    text: str
    _: KW_ONLY
    anchor: Anchor = "top-left"
    opacity: float = 1.0
    size: float = 0.04
    colour: str = "#ffffff"
    start: float = 0.0
    end: float | None = None
    motion: Motion = "fixed"

    def __post_init__(self) -> None:
        if not isinstance(self.text, str) or not self.text.strip():
            raise _refusal("text", self.text, "give some text, in quotes")
        if len(self.text) > MAX_TEXT_LENGTH:
            raise UsageError(
                f"the overlay's text has {len(self.text)} characters; "
                f"shorten it to {MAX_TEXT_LENGTH}"
            )
        if not isinstance(self.colour, str) or not re.fullmatch("#[0-9a-fA-F]{6}", self.colour):
            raise _refusal("colour", self.colour, 'write it as "#rrggbb"')
        _check_size(self.size, _LARGEST_TEXT_SIZE)
        _check_placement(self)


class ImageOverlay:
    """An image over the picture: uint8 RGBA with straight alpha, shape (height, width, 4).

    `size` is its height as a fraction of the picture's; None shows it pixel for pixel.
    `start` and `end` are seconds into the video.
    """

    def __init__(
        self,
        pixels: NDArray[np.uint8],
        *,
        anchor: Anchor = "top-left",
        opacity: float = 1.0,
        size: float | None = None,
        start: float = 0.0,
        end: float | None = None,
        motion: Motion = "fixed",
    ) -> None:
        self.anchor = anchor
        self.opacity = opacity
        self.size = size
        self.start = start
        self.end = end
        self.motion = motion
        if size is not None:
            _check_size(size, 1.0)
        _check_placement(self)
        self._pixels = _frozen_copy(pixels)
        self._watchers: list[Callable[[], None]] = []
        self._lock = threading.Lock()

    @property
    def pixels(self) -> NDArray[np.uint8]:
        """The current image, read-only."""
        return self._pixels

    def update(self, pixels: NDArray[np.uint8]) -> None:
        """Show a copy of `pixels` from now on, even while paused. Any thread may call this."""
        self._pixels = _frozen_copy(pixels)
        with self._lock:
            for watcher in self._watchers:
                watcher()

    def _watch(self, watcher: Callable[[], None]) -> Callable[[], None]:
        """Call `watcher` after each update, until the returned function is called."""

        def stop() -> None:
            with self._lock:
                self._watchers.remove(watcher)

        with self._lock:
            self._watchers.append(watcher)
        return stop


class PngOverlay(ImageOverlay):
    """One that an overlay file names."""

    path: Path


Overlay = TextOverlay | ImageOverlay


def watermark(text: str) -> TextOverlay:
    """What `--watermark` shows: translucent text that drifts, so that no crop removes it."""
    return TextOverlay(text, anchor="centre", opacity=0.5, size=0.045, motion="drifting")


def _refusal(name: str, value: object, remedy: str) -> UsageError:
    try:
        shown = reprlib.repr(value)
    except ValueError:  # Python refuses to spell out a huge integer
        shown = "that large"
    return UsageError(f"an overlay's {name} cannot be {shown}; {remedy}")


def _within(value: object, low: float, high: float) -> bool:
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    return value <= high and not value < low  # NaN fails the first test


def _check_size(size: object, largest: float) -> None:
    if not _within(size, _SMALLEST_SIZE, largest):
        remedy = f"give a fraction of the picture's height, from {_SMALLEST_SIZE} to {largest:g}"
        raise _refusal("size", size, remedy)


def _check_placement(overlay: Overlay) -> None:
    for name, choices in (("anchor", get_args(Anchor)), ("motion", get_args(Motion))):
        value = getattr(overlay, name)
        if not isinstance(value, str) or value not in choices:
            raise _refusal(name, value, f"choose from {', '.join(choices)}")
    if not _within(overlay.opacity, 0, 1):
        raise _refusal("opacity", overlay.opacity, "give a number from 0 to 1")
    if not _within(overlay.start, 0, 1e9):
        raise _refusal("start", overlay.start, "give a number of seconds, from 0")
    after_start = math.nextafter(overlay.start, math.inf)
    if overlay.end is not None and not _within(overlay.end, after_start, math.inf):
        raise _refusal("end", overlay.end, "give a number of seconds, later than its start")


def _frozen_copy(pixels: object) -> NDArray[np.uint8]:
    import numpy as np

    remedy = "give a numpy uint8 RGBA array of shape (height, width, 4)"
    if not isinstance(pixels, np.ndarray):
        raise UsageError(f"an overlay's pixels cannot be a {type(pixels).__name__}; {remedy}")
    if pixels.dtype != np.uint8 or pixels.shape[2:] != (4,) or not pixels.size:
        raise UsageError(
            f"an overlay's pixels cannot be {pixels.dtype} of shape {pixels.shape}; {remedy}"
        )
    check_image_size(pixels.shape[1], pixels.shape[0])
    copy = np.array(pixels, np.uint8, order="C")
    copy.flags.writeable = False
    return copy


def check_image_size(width: int, height: int) -> None:
    if max(width, height) > MAX_IMAGE_SIDE:
        raise UsageError(
            f"the overlay's image is {width}x{height}; "
            f"scale it down to at most {MAX_IMAGE_SIDE} pixels a side"
        )
