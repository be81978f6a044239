"""The video passes that GPUs take: one fragment shader, for any size and orientation."""

import struct
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from math import ceil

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
from player.render.scene import Adjustments
from player.render.video.colour import Row, gamma_exponent, rgb_matrix
from player.render.video.mark_pattern import pattern_image
from player.render.video.video_pass import RenderParams


def _luma_mapping(
    format: PictureFormat, rect: Rect, target: tuple[int, int]
) -> tuple[list[float], list[float]]:
    """Maps the target, from 0 to 1, to luma texels: a 2x2 matrix by columns, and an origin."""
    turn = format.orientation
    matrix, origin = [0.0] * 4, [0.0, 0.0]
    axes = ((rect.x, rect.width, turn.flip_x), (rect.y, rect.height, turn.flip_y))
    for axis, (start, length, flipped) in enumerate(axes):
        stored_axis = 1 - axis if turn.transpose else axis
        step = (format.width, format.height)[stored_axis] / length * (-1 if flipped else 1)
        matrix[2 * axis + stored_axis] = step * target[axis]
        origin[stored_axis] = -step * (start + length if flipped else start)
    return matrix, origin


def _filter_radii(format: PictureFormat, rect: Rect) -> list[float]:
    """The scaling filter's radius in texels: across and down for luma, then for chroma.

    It is 1 for linear interpolation, and 0 where a plane is shown at its own size.
    """
    shown = (rect.height, rect.width) if format.orientation.transpose else rect[2:]
    luma = [format.width / shown[0], format.height / shown[1]]
    chroma = [step / 2**shift for step, shift in zip(luma, format.chroma_shift, strict=True)]
    # The radius is the texels under one pixel. But a radius under 2 lets alternate lines through
    # and takes as many reads as 2, so it is widened towards 2.
    radii = [max(step, min(2 * step - 1, 2), 1) for step in luma + chroma]
    if luma == [1, 1]:
        radii[:2] = 0, 0
    if format.chroma_shift == (0, 0):
        radii[2:] = radii[:2]
    return [*radii[:2], 0, 0] if format.grey else radii


class FragmentPass(ABC):
    """Scales and converts the planes in one fragment shader, as it draws them on the target.

    What depends only on the stream is compiled into the shader. The size and the viewer's
    adjustments are pushed, so that changing them seldom needs a new pipeline.
    """

    def __init__(
        self,
        device: Device,
        planes: Sequence[Image],
        spec: PipelineSpec,
        chroma_mapping: Sequence[float],
    ) -> None:
        """`chroma_mapping` takes luma texels to where chroma is read: a scale, then an origin."""
        self.planes = planes
        self._device = device
        self._spec = spec
        self._chroma_mapping = chroma_mapping
        self._planned = ExitStack()

    @abstractmethod
    def _to_rgb(self, format: PictureFormat, adjustments: Adjustments) -> list[Row]:
        """Rows for R, G and B, to multiply by (the three values that the shader reads, 1)."""

    def plan(self, params: RenderParams, target: Format) -> None:
        self._planned.close()
        self._params = params
        format, rect, adjustments, _ = params
        pattern = pattern_image(self._device, params)
        self._planned.callback(pattern.close)
        constants = (  # as sampling.glsl numbers them
            *params.display_choices,
            *map(ceil, _filter_radii(format, rect)),
            adjustments != Adjustments(gamma=adjustments.gamma),
            float(format.peak_nits),
            *(float(value) for row in self._to_rgb(format, Adjustments()) for value in row),
            *map(float, self._chroma_mapping),
            *self._spec.constants,
        )
        spec = replace(self._spec, target=target, constants=constants)
        images = [*[*self.planes] * (2 if format.grey else 1), pattern]
        pipeline = shared_pipeline(self._device, spec)
        self._descriptors = self._planned.enter_context(closing(DescriptorSet(pipeline, images)))

    def conversion(self) -> list[CommandBuffer]:
        return []

    @contextmanager
    def render_pass(self, commands: CommandBuffer, target: Image) -> Iterator[RenderPass]:
        with commands.render_pass(target, keep=False) as render_pass:
            render_pass.use(self._descriptors, self._push_constants(target.size))
            render_pass.draw([self._params.rect])
            yield render_pass

    def _push_constants(self, target: tuple[int, int]) -> bytes:
        """As video_constants.glsl declares them."""
        format, rect, adjustments, _ = self._params
        matrix, origin = _luma_mapping(format, rect, target)
        values = [value for row in self._to_rgb(format, adjustments) for value in row]
        values += [*matrix, *origin]
        values += [1 / max(radius, 1) for radius in _filter_radii(format, rect)]
        values += [rect.x, rect.y, gamma_exponent(adjustments)]
        return struct.pack(f"{len(values)}f", *values)

    def close(self) -> None:
        self._planned.close()
        for plane in self.planes:
            plane.close()


PLANES_PIPELINE = PipelineSpec(
    "video.frag", Access.PROTECTED, vertex="video.vert", textures=3, filtered=True
)


class PlanesPass(FragmentPass):
    """The `planes` video path, for any picture format: an image for luma, and one for chroma.

    Cb and Cr share an image, so that one filtered read fetches both.
    """

    def __init__(self, device: Device, format: PictureFormat) -> None:
        texels = (Format.R8, Format.RG8) if format.bit_depth == 8 else (Format.R16, Format.RG16)
        if not all(device.adapter.filters(texel.value) for texel in texels):
            raise DeviceError(
                f"{device.adapter.name} cannot filter the images that {format.bit_depth}-bit video "
                "needs; play an 8-bit rendition, or try another --device"
            )
        planes = [
            Texture(device, f"{name} plane", size, texel, Access.PROTECTED)
            for name, size, texel in zip(
                ("luma", "chroma"), format.plane_sizes, texels, strict=False
            )
        ]
        scales = [0.5**shift for shift in format.chroma_shift]
        origin = [
            (0.5 - siting) * (1 - scale)
            for siting, scale in zip(format.chroma_siting, scales, strict=True)
        ]
        super().__init__(device, planes, PLANES_PIPELINE, (*scales, *origin))

    def _to_rgb(self, format: PictureFormat, adjustments: Adjustments) -> list[Row]:
        most = 255 if format.bit_depth == 8 else 65535  # what the sampler divides by
        rows = rgb_matrix(format, adjustments)
        return [(a * most, b * most, c * most, add) for a, b, c, add in rows]
