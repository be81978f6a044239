"""Defines the mark: which waves make up its tile, and how a session ID and a secret set them.

The mark is a square tile that repeats over the picture. The tile is a sum of cosine waves, and the
information is in their phases. The pilot waves have known phases, which let the search find the
tile. The ID waves carry the session's four bytes, and the check waves confirm them.

Later releases must trace today's pictures. Do not change what `VERSION` 1 produces; add a version
instead.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

VERSION = 1
LOWEST, HIGHEST = 10, 28  # the range of frequencies, in cycles per tile
# Horizontal and vertical edges put much energy on the spectrum's axes, so no wave lies on those.
WAVES = [
    (across, down)
    for across in range(1, HIGHEST + 1)
    for down in range(-HIGHEST, HIGHEST + 1)
    if down and LOWEST**2 <= across**2 + down**2 <= HIGHEST**2
]
ID_BYTES = 4
# The waves form eight equal groups: one for each byte of the ID, and two for each of these parts.
PILOT, CHECK = 4, 5
_PART_OF_EIGHTH = (0, 1, 2, 3, PILOT, PILOT, CHECK, CHECK)

_SMALLEST_TILE = 96  # pixels
_RMS = 4  # of the bytes that shaders/mark.glsl reads
_AMPLIFICATION = 10


class Carriers:
    """Assigns each wave to a part of the mark, and derives its phase, from one secret.

    The parts are the ID's bytes (0 to 3), `PILOT` and `CHECK`.
    """

    def __init__(self, secret: bytes = b"") -> None:
        import hashlib  # loads OpenSSL, which unmarked playback does without

        import numpy as np

        self._key = hashlib.sha256(b"pplay forensic mark %d\0" % VERSION + secret).digest()
        sort_keys = np.frombuffer(self._stream(b"deal", 4 * len(WAVES)), ">u4")
        self.waves = np.array(WAVES)[np.argsort(sort_keys, kind="stable")]
        self.parts = np.resize(_PART_OF_EIGHTH, len(WAVES))

    def phases(self, part: int, value: int = 0) -> NDArray[np.complex64]:
        """Return one of four phases for each wave of a part. Each value has unrelated phases."""
        import numpy as np

        label = bytes([part]) + value.to_bytes(ID_BYTES, "big")
        draws = np.frombuffer(self._stream(label, int((self.parts == part).sum())), np.uint8)
        return np.array([1, 1j, -1, -1j], np.complex64)[draws % 4]

    def tile(self, session: int, side: int) -> NDArray[np.float64]:
        """Return the session's tile, `side` pixels square, with a mean of 0 and an RMS of 1."""
        import numpy as np

        spectrum = np.zeros((side, side // 2 + 1), complex)
        for part, value in enumerate([*session.to_bytes(ID_BYTES, "big"), 0, session]):
            across, down = self.waves[self.parts == part].T
            spectrum[down, across] = self.phases(part, value)
        tile = np.fft.irfft2(spectrum, (side, side))
        return tile / float(tile.std())

    def _stream(self, label: bytes, length: int) -> bytes:
        import hashlib

        return hashlib.shake_256(self._key + label).digest(length)


@cache
def carriers_for(secret: bytes) -> Carriers:
    return Carriers(secret)


@dataclass(frozen=True)
class ForensicMark:
    """The mark that the video pass adds to each frame."""

    session: int
    secret: bytes = field(default=b"", repr=False)
    amplified: bool = False

    @property
    def description(self) -> str:
        return f"forensic, version {VERSION}, {'with a' if self.secret else 'no'} secret"

    def pattern(self, size: tuple[int, int]) -> bytes:
        """Return a signed byte for each pixel of a picture this size, for shaders/mark.glsl."""
        import numpy as np

        width, height = size
        side = max(round(math.sqrt(width * height) / 4.5), _SMALLEST_TILE)
        wave = carriers_for(self.secret).tile(self.session, side)
        wave *= _RMS * (_AMPLIFICATION if self.amplified else 1)
        tile = np.clip(np.rint(wave), -127, 127).astype(np.int8)
        repeated = np.tile(tile, (-(-height // side), -(-width // side)))
        return repeated[:height, :width].tobytes()
