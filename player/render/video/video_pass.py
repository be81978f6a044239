"""How a frame is to appear, and what every video pass offers to make it so."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from enum import IntEnum
from typing import NamedTuple, Protocol

from player.gpu.objects.commands import CommandBuffer
from player.gpu.objects.image import Format, Image
from player.gpu.objects.render_pass import RenderPass
from player.gpu.objects.zeroed import RowBuffer
from player.model.drawlist import Rect
from player.model.frames import PictureFormat, Primaries, Transfer
from player.render.scene import Adjustments, MarkSource

_TRANSFERS = (Transfer.SDR, Transfer.PQ, Transfer.HLG)  # as numbered in display.glsl
_PRIMARIES = (Primaries.BT709, Primaries.BT2020, Primaries.P3)


class Filter(IntEnum):
    """The packed path's scaling filters, numbered as in resample.glsl."""

    EXACT = 0
    BILINEAR = 1
    DOWNSCALE = 2
    DOWNSCALE_TO_HALF = 3  # to no less than half the size, which needs no loop


class RenderParams(NamedTuple):
    format: PictureFormat
    rect: Rect
    adjustments: Adjustments
    mark: MarkSource | None = None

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
    """Holds the protected memory for frames of one format, and draws them scaled and converted."""

    @property
    def planes(self) -> Sequence[Image | RowBuffer]:
        """The protected memory that frames are uploaded to."""

    def plan(self, params: RenderParams, target: Format) -> None:
        """Prepares to draw with these parameters. The GPU must have finished with earlier ones."""

    def conversion(self) -> list[CommandBuffer]:
        """The commands, if any, that must run after each upload and before the render pass."""

    def render_pass(
        self, commands: CommandBuffer, target: Image
    ) -> AbstractContextManager[RenderPass]:
        """Draw the picture with black round it, and leave the render pass open."""

    def close(self) -> None: ...
