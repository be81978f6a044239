"""Media that a Python caller hands over, as opposed to naming a path or an address."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, BinaryIO, Self

from player.errors import UsageError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class Frames:
    """The caller's own pictures, as a source: uint8 RGB arrays of shape (height, width, 3).

    A list or a four-dimensional array has a length, and can be sought and looped. Any other
    iterable is read once, a few frames ahead, on the player's decode thread.
    """

    def __init__(self, frames: Iterable[NDArray[np.uint8]], rate: float = 25) -> None:
        if isinstance(frames, str | bytes) or not isinstance(frames, Iterable):
            raise UsageError(
                f"frames cannot be a {type(frames).__name__}; give an iterable of RGB arrays"
            )
        is_number = isinstance(rate, Real) and not isinstance(rate, bool)
        if not (is_number and math.isfinite(rate) and 0.001 <= rate <= 1000):
            raise UsageError("that rate cannot be played; give 0.001 to 1000 frames a second")
        self.frames, self.rate = frames, float(rate)

    @property
    def _sequence(self) -> Sequence[Any] | None:
        frames: Any = self.frames
        return frames if isinstance(frames, Sequence) or hasattr(frames, "ndim") else None


class GivenMedia(str):
    """The name that messages use for a file object or for `Frames`, with that content attached.

    It is a `str`, so that it can go wherever a path or an address does.
    """

    content: BinaryIO | Frames

    def __new__(cls, content: BinaryIO | Frames) -> Self:
        name = getattr(content, "name", None)
        if not (isinstance(name, str) and os.path.isfile(name)):
            name = "<frames>" if isinstance(content, Frames) else "<file object>"
        self = super().__new__(cls, name)
        self.content = content
        return self
