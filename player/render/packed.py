"""The protected video pass for ordinary 4:2:0 video on a software renderer.

There a texture read costs the same whatever it returns, and reads are most of the work. So the
planes go into images with 128-bit and 64-bit texels, and a compute shader converts 16 pixels for
each luma read. A GPU gains nothing from the detour through a buffer, and takes `video.py`'s pass.
"""

import struct
from contextlib import AbstractContextManager

from player.drawlist import Rect
from player.frames import Matrix, Orientation, PictureFormat, Primaries, Transfer
from player.gpu.access import Access
from player.gpu.buffer import Buffer
from player.gpu.commands import Commands
from player.gpu.device import Device
from player.gpu.drawing import Drawing
from player.gpu.image import Format, Image, Texture
from player.gpu.inputs import Inputs
from player.gpu.pipeline import PipelineSpec
from player.render.colour import rgb_matrix
from player.render.video import Picture, Resampler

_TEXEL_BITS = 128
_GROUP = 8  # invocations along each side of a workgroup


def suits_packing(device: Device, format: PictureFormat) -> bool:
    return (
        device.techniques.packed_conversion
        and device.adapter.kind == "cpu"
        and format.chroma_shift == (1, 1)
        and format.chroma_siting[0] in (0, 0.5)
        and not format.grey
        and format.matrix is not Matrix.RGB
        # Eight bits are too few to hold a picture before tone or gamut mapping.
        and (format.transfer, format.primaries) == (Transfer.SDR, Primaries.BT709)
        and 4 * (format.width + 16) * format.height <= device.adapter.max_storage_buffer_size
    )


class PackedVideoPass:
    def __init__(self, device: Device, format: PictureFormat) -> None:
        self._device = device
        self._sample_bits = 8 if format.bit_depth == 8 else 16
        pixels_per_texel = _TEXEL_BITS // self._sample_bits
        texels = -(-format.width // pixels_per_texel)
        self._row_length = texels * pixels_per_texel
        kinds = (Format.RGBA32_UINT, Format.RG32_UINT, Format.RG32_UINT)
        self.planes = [
            Texture(
                device, f"video plane {index}", (texels, height), kinds[index], Access.PROTECTED
            )
            for index, (_, height) in enumerate(format.plane_sizes)
        ]
        size = 4 * self._row_length * format.height
        self._pixels = Buffer(device, "converted video", size, Access.PROTECTED)
        self._inputs: dict[PipelineSpec, Inputs] = {}
        self._unscaled: tuple[Texture, Resampler] | None = None

    def drawing(
        self, commands: Commands, target: Image, picture: Picture
    ) -> AbstractContextManager[Drawing]:
        """Draw the picture with black round it, and leave the pass open."""
        format, rect, adjustments = picture
        size = (format.width, format.height)
        as_converted = (
            rect[2:] == size and format.orientation == Orientation() and adjustments.gamma == 0
        )
        if as_converted and target.accepts_copies and target.format in (Format.BGRA8, Format.RGBA8):
            if size != target.size:
                with commands.drawing(target, keep=False):
                    pass  # the borders
            self._convert(commands, picture, target, rect)
            return commands.drawing(target, keep=True)
        if self._unscaled is None:
            image = Texture(self._device, "unscaled video", size, Format.BGRA8, Access.PROTECTED)
            self._unscaled = image, Resampler([image])
        image, resampler = self._unscaled
        self._convert(commands, picture, image, Rect(0, 0, *size))
        return resampler.drawing(commands, target, picture)

    def _convert(self, commands: Commands, picture: Picture, image: Image, rect: Rect) -> None:
        format = picture.format
        across, down = format.chroma_siting
        choices = (self._sample_bits, across == 0.5, image.format is Format.BGRA8)
        spec = PipelineSpec(
            "packed.comp", Access.PROTECTED, textures=3, buffers=1, constants=choices
        )
        if spec not in self._inputs:
            self._inputs[spec] = Inputs(self._device.pipeline(spec), [*self.planes, self._pixels])
        colour = [
            255 * value + rounding
            for row in rgb_matrix(format, picture.adjustments)
            for value, rounding in zip(row, (0, 0, 0, 0.5), strict=True)
        ]
        lower_shares = (0.5 - down / 2, 1 - down / 2)
        texels, rows = self.planes[0].size
        last_chroma = format.plane_sizes[1][0] - 1
        constants = struct.pack("14f3i", *colour, *lower_shares, texels, rows, last_chroma)
        groups = (-(-texels // _GROUP), -(-(rows // 2 + 1) // _GROUP))
        commands.compute(self._inputs[spec], constants, groups)
        commands.copy_to_image(self._pixels, image, row_length=self._row_length, rect=rect)

    def close(self) -> None:
        for part in (*self._inputs.values(), *(self._unscaled or ()), self._pixels, *self.planes):
            part.close()
