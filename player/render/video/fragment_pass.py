"""The protected video pass for any format, size and orientation."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from player.errors import DeviceError
from player.gpu.objects.access import Access
from player.gpu.objects.commands import Commands
from player.gpu.objects.device import Device
from player.gpu.objects.drawing import Drawing
from player.gpu.objects.image import Format, Image
from player.gpu.objects.inputs import Inputs
from player.gpu.objects.pipeline import PipelineSpec, shared_pipeline
from player.gpu.objects.zeroed import Texture
from player.model.drawlist import Rect
from player.model.frames import PictureFormat, Primaries, Transfer
from player.render.scene import Adjustments
from player.render.video.colour import gamma_exponent, rgb_matrix

_EXACT, _BILINEAR, _SHRINK = range(3)
_TRANSFERS = (Transfer.SDR, Transfer.PQ, Transfer.HLG)  # as numbered in video.frag
_PRIMARIES = (Primaries.BT709, Primaries.BT2020, Primaries.P3)


def _luma_mapping(format: PictureFormat, rect: Rect) -> tuple[list[float], list[float]]:
    """Target pixels to luma texels: a 2x2 matrix by columns, and an origin."""
    turn = format.orientation
    matrix, origin = [0.0] * 4, [0.0, 0.0]
    axes = ((rect.x, rect.width, turn.flip_x), (rect.y, rect.height, turn.flip_y))
    for axis, (start, length, flipped) in enumerate(axes):
        stored_axis = 1 - axis if turn.transpose else axis
        step = (format.width, format.height)[stored_axis] / length * (-1 if flipped else 1)
        matrix[2 * axis + stored_axis] = step
        origin[stored_axis] = -step * (start + length if flipped else start)
    return matrix, origin


def _footprint(format: PictureFormat, rect: Rect) -> tuple[float, float]:
    across, down = (rect.height, rect.width) if format.orientation.transpose else rect[2:]
    return format.width / across, format.height / down


def _filters(format: PictureFormat, rect: Rect) -> tuple[int, int]:
    across, down = _footprint(format, rect)
    luma = _SHRINK if max(across, down) > 1 else _EXACT if across == down == 1 else _BILINEAR
    if format.grey or format.chroma_shift == (0, 0):
        return luma, _EXACT if format.grey else luma
    shift_across, shift_down = format.chroma_shift
    return luma, _SHRINK if max(across / 2**shift_across, down / 2**shift_down) > 1 else _BILINEAR


def _constants(format: PictureFormat, rect: Rect, adjustments: Adjustments) -> bytes:
    full_scale = 255 if format.bit_depth == 8 else 65535  # what the sampler divides by
    colour = [
        value
        for *shares, offset in rgb_matrix(format, adjustments)
        for value in (*(share * full_scale for share in shares), offset)
    ]
    matrix, origin = _luma_mapping(format, rect)
    scales = [0.5**shift for shift in format.chroma_shift]
    chroma_origin = [
        (0.5 - siting) * (1 - scale)
        for siting, scale in zip(format.chroma_siting, scales, strict=True)
    ]
    values = [*colour, *matrix, *origin, *scales, *chroma_origin, *_footprint(format, rect)]
    values += [gamma_exponent(adjustments), format.peak_nits]
    return struct.pack(f"{len(values)}f", *values)


class Picture(NamedTuple):
    """How a frame is to appear."""

    format: PictureFormat
    rect: Rect
    adjustments: Adjustments


class VideoPass:
    """One protected image for each plane. They stay YCbCr until the shader."""

    def __init__(self, device: Device, format: PictureFormat) -> None:
        texel = Format.R8 if format.bit_depth == 8 else Format.R16
        if not device.adapter.filters(texel.value):
            raise DeviceError(
                f"{device.adapter.name} cannot filter the images that {format.bit_depth}-bit video "
                "needs; play an 8-bit rendition, or try another --device"
            )
        self.planes = [
            Texture(device, f"video plane {index}", size, texel, Access.PROTECTED)
            for index, size in enumerate(format.plane_sizes)
        ]
        self._inputs: dict[PipelineSpec, Inputs] = {}

    def conversion(self, picture: Picture, target: Format) -> list[Commands]:
        """None: this pass converts as it draws."""
        return []

    @contextmanager
    def drawing(self, commands: Commands, target: Image, picture: Picture) -> Iterator[Drawing]:
        """Draw the picture with black round it, and leave the pass open."""
        format, rect, adjustments = picture
        spec = PipelineSpec(
            "video.frag",
            Access.PROTECTED,
            target.format,
            textures=3,
            filtered=True,
            constants=(
                *_filters(format, rect),
                _TRANSFERS.index(format.transfer),
                _PRIMARIES.index(format.primaries),
                adjustments.gamma != 0,
            ),
        )
        if spec not in self._inputs:
            planes = self.planes * 3 if format.grey else self.planes
            self._inputs[spec] = Inputs(shared_pipeline(target.device, spec), planes)
        with commands.drawing(target, keep=False) as drawing:
            drawing.use(self._inputs[spec], _constants(format, rect, adjustments))
            drawing.draw([rect])
            yield drawing

    def close(self) -> None:
        for part in (*self._inputs.values(), *self.planes):
            part.close()
