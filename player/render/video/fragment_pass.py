"""The video passes that are one fragment shader, for any size and orientation."""

import struct
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import NamedTuple

from player.errors import DeviceError
from player.gpu.objects.access import Access
from player.gpu.objects.commands import CommandBuffer
from player.gpu.objects.descriptor_set import DescriptorSet
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format, Image
from player.gpu.objects.pipeline import PipelineSpec, shared_pipeline
from player.gpu.objects.render_pass import RenderPass
from player.gpu.objects.zeroed import Texture
from player.model.drawlist import Rect
from player.model.frames import PictureFormat
from player.render.video.colour import Row, gamma_exponent, rgb_matrix
from player.render.video.mark_pattern import pattern_image
from player.render.video.video_pass import Filter, RenderParams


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


def _scaling(across: float, down: float) -> Filter:
    return Filter.DOWNSCALE if max(across, down) > 1 else Filter.BILINEAR


def filters(format: PictureFormat, rect: Rect) -> tuple[Filter, Filter]:
    """How luma and chroma are read."""
    across, down = _footprint(format, rect)
    luma = Filter.EXACT if across == down == 1 else _scaling(across, down)
    if format.grey or format.chroma_shift == (0, 0):
        return luma, Filter.EXACT if format.grey else luma
    shift_across, shift_down = format.chroma_shift
    return luma, _scaling(across / 2**shift_across, down / 2**shift_down)


class Sampling(NamedTuple):
    """How one kind of pass gets its samples."""

    spec: PipelineSpec
    images: Sequence[Image]
    to_rgb: Sequence[Row]
    chroma_scale: Sequence[float]
    chroma_origin: Sequence[float]


def _constants(params: RenderParams, sampling: Sampling) -> bytes:
    """As sampling.glsl declares them."""
    format, rect, adjustments, _ = params
    matrix, origin = _luma_mapping(format, rect)
    values = [value for row in sampling.to_rgb for value in row]
    values += [*matrix, *origin, *sampling.chroma_scale, *sampling.chroma_origin]
    values += [*_footprint(format, rect), rect.x, rect.y]
    values += [gamma_exponent(adjustments), format.peak_nits]
    return struct.pack(f"{len(values)}f", *values)


class FragmentPass(ABC):
    """Converts as it draws."""

    def __init__(self, device: Device, planes: Sequence[Image]) -> None:
        self.planes = planes
        self._device = device
        self._planned = ExitStack()

    @abstractmethod
    def _sampling(self, params: RenderParams, spec: PipelineSpec) -> Sampling: ...

    def plan(self, params: RenderParams, target: Format) -> None:
        self._planned.close()
        choices = params.display_choices
        spec = PipelineSpec("", Access.PROTECTED, target, filtered=True, constants=choices)
        sampling = self._sampling(params, spec)
        pattern = pattern_image(self._device, params)
        self._planned.callback(pattern.close)
        images = [*sampling.images, pattern]
        pipeline = shared_pipeline(self._device, replace(sampling.spec, textures=len(images)))
        self._descriptors = self._planned.enter_context(closing(DescriptorSet(pipeline, images)))
        self._constants, self._rect = _constants(params, sampling), params.rect

    def conversion(self) -> list[CommandBuffer]:
        return []

    @contextmanager
    def render_pass(self, commands: CommandBuffer, target: Image) -> Iterator[RenderPass]:
        with commands.render_pass(target, keep=False) as render_pass:
            render_pass.use(self._descriptors, self._constants)
            render_pass.draw([self._rect])
            yield render_pass

    def close(self) -> None:
        self._planned.close()
        for plane in self.planes:
            plane.close()


class PlanesPass(FragmentPass):
    """One protected image for each plane, in any format. They stay YCbCr until the shader."""

    def __init__(self, device: Device, format: PictureFormat) -> None:
        texel = Format.R8 if format.bit_depth == 8 else Format.R16
        if not device.adapter.filters(texel.value):
            raise DeviceError(
                f"{device.adapter.name} cannot filter the images that {format.bit_depth}-bit video "
                "needs; play an 8-bit rendition, or try another --device"
            )
        planes = [
            Texture(device, f"video plane {index}", size, texel, Access.PROTECTED)
            for index, size in enumerate(format.plane_sizes)
        ]
        super().__init__(device, planes)

    def _sampling(self, params: RenderParams, spec: PipelineSpec) -> Sampling:
        format, rect, adjustments, _ = params
        most = 255 if format.bit_depth == 8 else 65535  # what the sampler divides by
        rows = [
            (a * most, b * most, c * most, add) for a, b, c, add in rgb_matrix(format, adjustments)
        ]
        scales = [0.5**shift for shift in format.chroma_shift]
        origin = [
            (0.5 - siting) * (1 - scale)
            for siting, scale in zip(format.chroma_siting, scales, strict=True)
        ]
        spec = replace(
            spec, shader="video.frag", constants=(*spec.constants, *filters(format, rect))
        )
        return Sampling(spec, [*self.planes] * (3 if format.grey else 1), rows, scales, origin)
