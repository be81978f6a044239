"""The protected video pass for ordinary 4:2:0 video on a software renderer.

There a texture read costs the same whatever it returns, and reads are most of the work. So the
planes go into images with 128-bit and 64-bit texels, and a compute shader converts 16 pixels for
each luma read. A GPU gains nothing from the detour through a buffer, and takes `video.py`'s pass.
"""

import struct
from contextlib import AbstractContextManager

from player.gpu.objects.access import Access
from player.gpu.objects.buffer import Buffer
from player.gpu.objects.commands import Commands
from player.gpu.objects.device import Device
from player.gpu.objects.drawing import Drawing
from player.gpu.objects.image import Format, Image
from player.gpu.objects.inputs import Inputs
from player.gpu.objects.pipeline import PipelineSpec, shared_pipeline
from player.gpu.objects.zeroed import ProtectedBuffer, Texture
from player.model.frames import Matrix, Orientation, PictureFormat, Primaries, Transfer
from player.render.video.colour import gamma_exponent, rgb_matrix
from player.render.video.picture import Picture
from player.render.video.scaler import Pixels, Scaler

_TEXEL_BITS = 128
_LONGEST_SIDE = 5760  # keeps each buffer within the 128 MiB that every device can bind


def suits_packing(device: Device, format: PictureFormat) -> bool:
    return (
        device.adapter.takes_packed_pass
        and format.chroma_shift == (1, 1)
        and format.chroma_siting[0] in (0, 0.5)
        and not format.grey
        and format.matrix is not Matrix.RGB
        # Eight bits are too few to hold a picture before tone or gamut mapping.
        and (format.transfer, format.primaries) == (Transfer.SDR, Primaries.BT709)
        and max(format.width, format.height) <= _LONGEST_SIDE
    )


def takes_packed_pixels(target: Image) -> bool:
    return (
        target.accepts_copies
        and target.format in (Format.BGRA8, Format.RGBA8)
        and max(target.size) <= _LONGEST_SIDE
    )


class PackedPass:
    def __init__(self, device: Device, format: PictureFormat) -> None:
        self._sample_bits = 8 if format.bit_depth == 8 else 16
        pixels_per_texel = _TEXEL_BITS // self._sample_bits
        texels = -(-format.width // pixels_per_texel)
        kinds = (Format.RGBA32_UINT, Format.RG32_UINT, Format.RG32_UINT)
        self.planes = [
            Texture(
                device, f"video plane {index}", (texels, height), kinds[index], Access.PROTECTED
            )
            for index, (_, height) in enumerate(format.plane_sizes)
        ]
        row_length = texels * pixels_per_texel
        buffer = ProtectedBuffer(device, "converted video", 4 * row_length * format.height)
        self._converted = Pixels(buffer, (format.width, format.height), row_length)
        self._result = self._converted
        self._commands = Commands(device, "conversion commands", Access.PROTECTED)
        self._inputs: dict[PipelineSpec, Inputs] = {}
        self._scalers: dict[tuple[int, int], Scaler] = {}

    def plan(self, picture: Picture, target: Format) -> list[Commands]:
        """Record the commands that make the picture's pixels, for `drawing` to copy."""
        format, rect, adjustments, _ = picture
        self._rect = rect
        size, turn = (rect.width, rect.height), format.orientation
        with self._commands.recording() as commands:
            self._convert(commands, picture, blue_first=target is Format.BGRA8)
            self._result = self._converted
            if size != self._converted.size or turn != Orientation() or adjustments.gamma:
                if size not in self._scalers:
                    self._scalers[size] = Scaler(self._converted, size, turn)
                self._result = self._scalers[size].record(commands, gamma_exponent(adjustments))
        return [self._commands]

    def drawing(self, commands: Commands, target: Image) -> AbstractContextManager[Drawing]:
        """Draw the picture with black round it, and leave the pass open."""
        buffer, size, row_length = self._result
        if size != target.size:
            with commands.drawing(target, keep=False):
                pass  # the borders
        commands.copy_to_image(buffer, target, row_length=row_length, rect=self._rect)
        return commands.drawing(target, keep=True)

    def _convert(self, commands: Commands, picture: Picture, *, blue_first: bool) -> None:
        format = picture.format
        across, down = format.chroma_siting
        choices = (self._sample_bits, across == 0.5, blue_first)
        spec = PipelineSpec(
            "packed.comp", Access.PROTECTED, textures=3, buffers=1, constants=choices
        )
        if spec not in self._inputs:
            resources: list[Image | Buffer] = [*self.planes, self._converted.buffer]
            self._inputs[spec] = Inputs(shared_pipeline(commands.device, spec), resources)
        colour = [
            255 * value + rounding
            for row in rgb_matrix(format, picture.adjustments)
            for value, rounding in zip(row, (0, 0, 0, 0.5), strict=True)
        ]
        lower_shares = (0.5 - down / 2, 1 - down / 2)
        texels, rows = self.planes[0].size
        last_chroma = format.plane_sizes[1][0] - 1
        constants = struct.pack("14f3i", *colour, *lower_shares, texels, rows, last_chroma)
        commands.compute(self._inputs[spec], constants, (texels, rows // 2 + 1))

    def close(self) -> None:
        for scaler in self._scalers.values():
            scaler.close()
        for part in (self._commands, *self._inputs.values(), *self.planes, self._converted.buffer):
            part.close()
