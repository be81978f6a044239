"""Decoded pictures and sound, described without reference to FFmpeg or Vulkan."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class Matrix(Enum):
    """How the planes map to R'G'B'."""

    BT601 = "bt601"
    BT709 = "bt709"
    BT2020 = "bt2020"
    RGB = "rgb"  # planes in the order G, B, R


class Primaries(Enum):
    """The gamut. Standard-definition gamuts count as BT.709."""

    BT709 = "bt709"
    BT2020 = "bt2020"
    P3 = "p3"


class Transfer(Enum):
    SDR = "sdr"
    PQ = "pq"
    HLG = "hlg"


@dataclass(frozen=True)
class Orientation:
    """How to turn the stored picture: swap its axes first, then mirror the result."""

    transpose: bool = False
    flip_x: bool = False
    flip_y: bool = False


@dataclass(frozen=True)
class PictureFormat:
    """Everything about a frame but its samples. Untagged streams have defaults filled in."""

    width: int
    height: int
    bit_depth: int = 8  # above 8: little-endian 16-bit words, value in the low bits
    grey: bool = False  # one plane rather than three
    chroma_shift: tuple[int, int] = (1, 1)  # log2 of the subsampling, across and down
    # Where a chroma sample sits among the luma samples that share it, across and down:
    # 0 on the first, 0.5 midway, 1 on the last.
    chroma_siting: tuple[float, float] = (0.0, 0.5)
    matrix: Matrix = Matrix.BT709
    full_range: bool = False
    primaries: Primaries = Primaries.BT709
    transfer: Transfer = Transfer.SDR
    peak_nits: float = 1000.0  # of HDR content
    pixel_aspect: float = 1.0
    orientation: Orientation = Orientation()

    @property
    def display_size(self) -> tuple[int, int]:
        """The size after pixel aspect and rotation. As in mpv, no axis shrinks."""
        width = round(self.width * max(self.pixel_aspect, 1.0))
        height = round(self.height / min(self.pixel_aspect, 1.0))
        return (height, width) if self.orientation.transpose else (width, height)

    @property
    def plane_sizes(self) -> tuple[tuple[int, int], ...]:
        luma = (self.width, self.height)
        if self.grey:
            return (luma,)
        across, down = self.chroma_shift
        chroma = (-(-self.width >> across), -(-self.height >> down))
        return luma, chroma, chroma

    @property
    def byte_count(self) -> int:
        """Of one frame, with no padding."""
        samples = sum(width * height for width, height in self.plane_sizes)
        return samples * (1 if self.bit_depth == 8 else 2)


@dataclass(frozen=True, eq=False)
class Plane:
    data: memoryview  # the decoder's own bytes, not a copy
    stride: int  # bytes from one row to the next


class Provenance(NamedTuple):
    """How a frame was stored. A stream may change any of it as it plays."""

    codec: str = ""
    scheme: str | None = None  # None for a frame stored in the clear
    key_id: bytes | None = None
    key_address: int | None = None  # a hash, for a key that has no ID

    @property
    def key(self) -> bytes | int | None:
        return self.key_id or self.key_address


class RemotePixels(Protocol):
    """A frame's pixels, held by the isolated decoder's process."""

    def uploader(self, device: Any, planes: Any) -> Any:
        """A stand-in for the renderer's `Uploader`, which brings such frames into `planes`."""


@dataclass(frozen=True, eq=False)
class VideoFrame:
    format: PictureFormat
    planes: tuple[Plane, ...]
    time: float = 0.0  # seconds from the start of the presentation
    duration: float = 0.0
    provenance: Provenance = Provenance()  # noqa: RUF009 - it is immutable
    remote: RemotePixels | None = None  # if this is set, `planes` is empty

    @property
    def key_id(self) -> bytes | None:
        return self.provenance.key_id


@dataclass(frozen=True)
class VideoGap:
    """Says that the source has no picture until `time`, so that the clock need not wait for one."""

    time: float


@dataclass(frozen=True, eq=False)
class AudioChunk:
    """Sound in the one format that playback uses."""

    RATE = 48_000
    CHANNELS = 2
    FRAME_BYTES = 4 * CHANNELS

    samples: NDArray[np.float32]  # shape (count, CHANNELS)
    time: float
    codec: str = ""
    provenance: Provenance = Provenance()  # noqa: RUF009 - it is immutable
