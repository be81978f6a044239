"""How a frame is to appear, and what every video pass offers to make it so."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from enum import IntEnum
from typing import NamedTuple, Protocol

from player.gpu.objects.commands import Commands
from player.gpu.objects.drawing import Drawing
from player.gpu.objects.image import Format, Image
from player.gpu.objects.zeroed import RowBuffer
from player.model.drawlist import Rect
from player.model.frames import PictureFormat, Primaries, Transfer
from player.render.scene import Adjustments, Mark

_TRANSFERS = (Transfer.SDR, Transfer.PQ, Transfer.HLG)  # as numbered in display.glsl
_PRIMARIES = (Primaries.BT709, Primaries.BT2020, Primaries.P3)


class Filter(IntEnum):
    """As the shaders number them."""

    EXACT = 0
    BILINEAR = 1
    SHRINK = 2
    SHRINK_A_LITTLE = 3  # to half at most; only the packed pass tells it apart


class Picture(NamedTuple):
    format: PictureFormat
    rect: Rect
    adjustments: Adjustments
    mark: Mark | None = None

    @property
    def display_choices(self) -> tuple[int, ...]:
        """The specialisation constants of display.glsl."""
        return (
            _TRANSFERS.index(self.format.transfer),
            _PRIMARIES.index(self.format.primaries),
            self.adjustments.gamma != 0,
            self.mark is not None,
        )


class VideoPass(Protocol):
    """Made for one picture format."""

    @property
    def planes(self) -> Sequence[Image | RowBuffer]:
        """The protected memory that frames are uploaded to."""

    def plan(self, picture: Picture, target: Format) -> None:
        """Make ready to draw this picture. The GPU must have finished with the plan before."""

    def conversion(self) -> list[Commands]:
        """What must run after each upload."""

    def drawing(self, commands: Commands, target: Image) -> AbstractContextManager[Drawing]:
        """Draw the picture with black round it, and leave the render pass open."""

    def close(self) -> None: ...
