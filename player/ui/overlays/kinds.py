"""Text and images that a caller lays over the picture."""

from __future__ import annotations

import math
import re
import reprlib
import threading
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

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
Position = tuple[float, float]
"""Where the overlay's anchor point goes, in fractions of the picture's width and height."""

MAX_TEXT_LENGTH = 500
MAX_IMAGE_SIDE = 4096
_SMALLEST_SIZE = 0.005
_LARGEST_TEXT_SIZE = 0.25
_WATCHING = threading.Lock()


class _Updatable:
    """Wakes the players that show an overlay when it changes."""

    _watchers: tuple[Callable[[], None], ...] = ()

    def _watch(self, watcher: Callable[[], None]) -> Callable[[], None]:
        """Call `watcher` after each update, until the returned function is called."""

        def stop() -> None:
            with _WATCHING:
                watchers = list(self._watchers)
                watchers.remove(watcher)
                vars(self)["_watchers"] = tuple(watchers)

        with _WATCHING:
            vars(self)["_watchers"] = (*self._watchers, watcher)
        return stop

    def _change(self, position: Position | None, **fields: object) -> None:
        if position is not None:
            fields["position"] = _checked_position(position)
        with _WATCHING:  # so that no watcher is called after its window has closed
            vars(self).update(fields)
            for watcher in self._watchers:
                watcher()


@dataclass(frozen=True)
class TextOverlay(_Updatable):
    """Text over the picture. `{time}`, `{kid}` and `{session}` are filled in as it plays.

    `size` is a fraction of the picture's height; `start` and `end` are seconds into the video.
    """

    text: str = field(hash=False)  # `update` changes it
    _: KW_ONLY
    anchor: Anchor = "top-left"
    opacity: float = 1.0
    size: float = 0.04
    colour: str = "#ffffff"
    start: float = 0.0
    end: float | None = None
    motion: Motion = "fixed"
    position: Position | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        _check_text(self.text)
        if not isinstance(self.colour, str) or not re.fullmatch("#[0-9a-fA-F]{6}", self.colour):
            raise _refusal("colour", self.colour, 'write it as "#rrggbb"')
        _check_size(self.size, _LARGEST_TEXT_SIZE)
        _check_placement(self)

    def update(self, text: str, *, position: Position | None = None) -> None:
        """Show `text` from now on, even while paused. Any thread may call this."""
        _check_text(text)
        self._change(position, text=text)


class ImageOverlay(_Updatable):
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
        position: Position | None = None,
    ) -> None:
        self.anchor = anchor
        self.opacity = opacity
        self.size = size
        self.start = start
        self.end = end
        self.motion = motion
        self.position = position
        if size is not None:
            _check_size(size, 1.0)
        _check_placement(self)
        self._pixels = _frozen_copy(pixels)

    @property
    def pixels(self) -> NDArray[np.uint8]:
        """The current image, read-only."""
        return self._pixels

    def update(self, pixels: NDArray[np.uint8], *, position: Position | None = None) -> None:
        """Show a copy of `pixels` from now on, even while paused. Any thread may call this."""
        self._change(position, _pixels=_frozen_copy(pixels))


class PngOverlay(ImageOverlay):
    """An image overlay that was read from a PNG file, which no output may replace."""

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


def _check_text(text: object) -> None:
    if not isinstance(text, str) or not text.strip():
        raise _refusal("text", text, "give some text, in quotes")
    if len(text) > MAX_TEXT_LENGTH:
        raise UsageError(
            f"the overlay's text has {len(text)} characters; shorten it to {MAX_TEXT_LENGTH}"
        )


def _checked_position(position: Any) -> Position:
    match position:
        case (across, down) if _within(across, 0, 1) and _within(down, 0, 1):
            return float(across), float(down)
    raise _refusal("position", position, "give two fractions from 0 to 1, across and down")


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
    if overlay.position is not None:
        vars(overlay)["position"] = _checked_position(overlay.position)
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
