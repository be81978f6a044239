"""The `packed` video path, which is several times faster on a software renderer.

There, reads are most of the work, and a read costs the same however many bytes it returns. So the
planes lie in buffers of 16-byte texels, and compute shaders filter all the samples of a texel at
once. Samples can share filter weights only if they lie at right angles to the scaling direction,
so scaling takes two steps:

1. bands.comp scales vertically, and transposes the result. Each texel then holds one column of a
   band, which is a strip of 16 rows (8 for 16-bit samples).
2. from_bands.comp scales horizontally, and converts each pixel that is shown.

A picture at its own size needs no bands, and from_rows.comp converts it in one step. A GPU gains
nothing from any of this.
"""

import struct
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple

from player.gpu.objects.access import Access
from player.gpu.objects.buffer import Buffer
from player.gpu.objects.commands import CommandBuffer
from player.gpu.objects.descriptor_set import DescriptorSet
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format, Image
from player.gpu.objects.pipeline import PipelineSpec, shared_pipeline
from player.gpu.objects.render_pass import RenderPass
from player.gpu.objects.zeroed import RowBuffer
from player.model.drawlist import Rect
from player.model.frames import Matrix, PictureFormat
from player.render.video.colour import gamma_exponent, rgb_matrix
from player.render.video.mark_pattern import pattern_bands
from player.render.video.video_pass import Filter, RenderParams

_TEXEL = Format.RGBA32_UINT.texel_size
_LONGEST_SIDE = 5760  # keeps each buffer within the 128 MiB that every device can bind


def suits_packing(device: Device, format: PictureFormat) -> bool:
    return (
        device.adapter.takes_packed_pass
        and not format.grey
        and format.matrix is not Matrix.RGB
        and max(format.width, format.height) <= _LONGEST_SIDE
    )


def takes_packed_pixels(target: Image) -> bool:
    return (
        target.accepts_copies
        and target.format in (Format.BGRA8, Format.RGBA8)
        and max(target.size) <= _LONGEST_SIDE
    )


def _groups(count: int, size: int) -> int:
    return -(-count // size)


class _Axis(NamedTuple):
    """How one direction of a plane is scaled. It matches `Axis` in resample.glsl."""

    first: float
    step: float
    last: int

    @property
    def filter(self) -> Filter:
        if abs(self.step) > 1:
            return Filter.DOWNSCALE if abs(self.step) > 2 else Filter.DOWNSCALE_TO_HALF
        return Filter.EXACT if abs(self.step) == 1 and self.first % 1 == 0 else Filter.BILINEAR

    def packed(self, pitch: int) -> bytes:
        return struct.pack("2f2i", *self, pitch)


def _stored_size(params: RenderParams) -> tuple[int, int]:
    """The size shown, along the axes of the stored frame."""
    *_, width, height = params.rect
    return (height, width) if params.format.orientation.transpose else (width, height)


def _axis(params: RenderParams, plane: int, axis: int) -> _Axis:
    format, turn = params.format, params.format.orientation
    length = format.plane_sizes[0][axis]
    mirrored = (turn.flip_x, turn.flip_y)[axis != turn.transpose]
    step = length / _stored_size(params)[axis] * (-1 if mirrored else 1)
    first = (length if mirrored else 0) + (step - 1) / 2
    shared_by = 1 << format.chroma_shift[axis] if plane else 1
    first -= format.chroma_siting[axis] * (shared_by - 1)
    return _Axis(first / shared_by, step / shared_by, format.plane_sizes[plane][axis] - 1)


def _needs_no_bands(params: RenderParams) -> bool:
    format = params.format
    return (
        _stored_size(params) == (format.width, format.height)
        and not (format.orientation.transpose or format.orientation.flip_x)
        and (format.chroma_shift[0], format.chroma_siting[0]) == (1, 0)
    )


def _columns_at_once(device: Device, params: RenderParams) -> int:
    """How many columns one invocation of from_bands.comp makes.

    Eight are a tenth faster than four on Mesa 22.3. On a newer lavapipe, known by its descriptor
    buffers, they are no faster and take seconds to compile.
    """
    is_newer = "VK_EXT_descriptor_buffer" in device.adapter.extensions
    return 4 if is_newer or params.format.orientation.transpose else 8


def _borders(rect: Rect, size: tuple[int, int]) -> list[Rect]:
    width, height = size
    return [
        Rect(0, 0, width, rect.y),
        Rect(0, rect.bottom, width, height - rect.bottom),
        Rect(0, rect.y, rect.x, rect.height),
        Rect(rect.right, rect.y, width - rect.right, rect.height),
    ]


class PackedPass:
    """Converts frames with compute shaders into a buffer, which it then copies to the target."""

    def __init__(self, device: Device, format: PictureFormat) -> None:
        self._device = device
        self._bits = 8 if format.bit_depth == 8 else 16
        self._samples = 8 * _TEXEL // self._bits  # in a texel, and so rows in a band
        # Luma has whole texels under each of chroma's.
        texels = _groups(format.plane_sizes[1][0], self._samples)
        widths = texels << format.chroma_shift[0], texels, texels
        self.planes = [
            RowBuffer(device, f"video plane {index}", widths[index] * _TEXEL, rows)
            for index, (_, rows) in enumerate(format.plane_sizes)
        ]
        self._commands = CommandBuffer(device, "conversion commands", Access.PROTECTED)
        self._planned = ExitStack()
        self._unrecorded: list[tuple[DescriptorSet, bytes, int]] = []

    def plan(self, params: RenderParams, target: Format) -> None:
        self._planned.close()
        self._unrecorded.clear()
        self._rect = params.rect
        if _needs_no_bands(params):
            self._convert(params, target, self.planes, banded=False)
        else:
            bands = [self._make_bands(params, index) for index in range(len(self.planes))]
            self._convert(params, target, bands, banded=True)

    def conversion(self) -> list[CommandBuffer]:
        if self._unrecorded:  # recording blocks until the pipelines are compiled, so it is put off
            with self._commands.recording():
                for descriptors, constants, invocations in self._unrecorded:
                    self._commands.compute(descriptors, constants, (invocations, 1))
            self._unrecorded.clear()
        return [self._commands]

    @contextmanager
    def render_pass(self, commands: CommandBuffer, target: Image) -> Iterator[RenderPass]:
        row_length = self._pixels.pitch // target.format.texel_size
        commands.copy_to_image(self._pixels, target, row_length=row_length, rect=self._rect)
        with commands.render_pass(target, keep=True) as render_pass:
            render_pass.erase(_borders(self._rect, target.size), opaque=True)
            yield render_pass

    def _make_bands(self, params: RenderParams, index: int) -> RowBuffer:
        plane, down = self.planes[index], _axis(params, index, 1)
        across, bands = plane.pitch // _TEXEL, _groups(_stored_size(params)[1], self._samples)
        result = self._buffer("video bands", plane.pitch * self._samples, bands)
        constants = down.packed(across) + struct.pack("2i", across, bands)
        choices = (0, 0, 0, 0, self._bits, down.filter)  # those of display.glsl are not used
        self._add_step("bands.comp", choices, [plane, result], constants, across * bands)
        return result

    def _convert(
        self, params: RenderParams, target: Format, planes: Sequence[RowBuffer], *, banded: bool
    ) -> None:
        format, transpose = params.format, params.format.orientation.transpose
        columns = _columns_at_once(self._device, params)
        block = (columns, self._samples) if banded else (2 * self._samples, 1)
        across, down = map(_groups, _stored_size(params), block)
        padded = across * block[0], down * block[1]
        self._pixels = self._buffer("converted video", 4 * padded[transpose], padded[not transpose])
        pattern = pattern_bands(self._device, params, padded, block[1], self._bits)
        self._planned.callback(pattern.close)

        axes = [_axis(params, plane, 0 if banded else 1) for plane in (0, 1)]
        constants = self._colour(params)
        for axis, plane in zip(axes, planes, strict=False):
            constants += axis.packed(plane.pitch // _TEXEL)
        last_chroma = format.plane_sizes[1][0] - 1
        constants += struct.pack("4i", across, down, padded[transpose], last_chroma)
        choices = (*params.display_choices, self._bits, *(axis.filter for axis in axes))
        choices += (target is Format.BGRA8, transpose, columns)
        shader = "from_bands.comp" if banded else "from_rows.comp"
        self._add_step(shader, choices, [*planes, pattern, self._pixels], constants, across * down)

    def _colour(self, params: RenderParams) -> bytes:
        """As in convert.glsl. Samples arrive there with WEIGHT_BITS of fraction."""
        per_sum = 255 / (1 << 8 if self._bits == 8 else 1 << 15)
        rows = rgb_matrix(params.format, params.adjustments)
        matrix = [
            value
            for y, cb, cr, add in rows
            for value in (y * per_sum, cb * per_sum, cr * per_sum, 255 * add)
        ]
        light = gamma_exponent(params.adjustments), params.format.peak_nits
        _, from_cb, from_cr, add = rows[1]
        black = 255 * (add + (from_cb + from_cr) * 2 ** (params.format.bit_depth - 1))
        return struct.pack("15f4x", *matrix, *light, black)

    def _buffer(self, name: str, pitch: int, rows: int) -> RowBuffer:
        return self._planned.enter_context(closing(RowBuffer(self._device, name, pitch, rows)))

    def _add_step(
        self,
        shader: str,
        choices: tuple[int, ...],
        buffers: Sequence[Buffer],
        constants: bytes,
        invocations: int,
    ) -> None:
        """The shader reads all the buffers but the last, which it writes."""
        spec = PipelineSpec(
            shader, Access.PROTECTED, texel_buffers=len(buffers) - 1, buffers=1, constants=choices
        )
        descriptors = DescriptorSet(shared_pipeline(self._device, spec), buffers)
        self._planned.callback(descriptors.close)
        self._unrecorded.append((descriptors, constants, invocations))

    def close(self) -> None:
        self._planned.close()
        for part in (self._commands, *self.planes):
            part.close()
