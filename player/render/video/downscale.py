"""Limits the picture's resolution, as a licence's `output-downscaled` or `max_height` asks."""

import struct
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from player.gpu.objects.access import Access
from player.gpu.objects.commands import CommandBuffer
from player.gpu.objects.descriptor_set import DescriptorSet
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format, Image
from player.gpu.objects.pipeline import PipelineSpec, shared_pipeline
from player.gpu.objects.render_pass import RenderPass
from player.gpu.objects.zeroed import Texture
from player.model.drawlist import Rect
from player.render.video.mark_pattern import pattern_image
from player.render.video.video_pass import RenderParams, VideoPass


class Downscaler:
    """Has a video pass draw into a protected image `height` rows high, and then enlarges that.

    The forensic mark is added in the second step, since its pattern has the size of the target.
    """

    def __init__(
        self, device: Device, video: VideoPass, params: RenderParams, target: Format, height: int
    ) -> None:
        self._video, self._rect = video, params.rect
        size = max(round(params.rect.width * height / params.rect.height), 1), height
        with ExitStack() as parts:
            self._reduced = Texture(
                device, "downscaled video", size, Format.BGRA8, Access.PROTECTED, drawable=True
            )
            parts.callback(self._reduced.close)
            video.plan(params._replace(rect=Rect(0, 0, *size), mark=None), Format.BGRA8)
            pattern = parts.enter_context(closing(pattern_image(device, params)))
            spec = PipelineSpec(
                "upscale.frag",
                Access.PROTECTED,
                target,
                textures=2,
                filtered=True,
                constants=(0, 0, 0, params.mark is not None),  # only MARKED of display.glsl is used
            )
            self._descriptors = DescriptorSet(
                shared_pipeline(device, spec), [self._reduced, pattern]
            )
            parts.callback(self._descriptors.close)
            self._parts = parts.pop_all()

    @contextmanager
    def render_pass(self, commands: CommandBuffer, target: Image) -> Iterator[RenderPass]:
        """Takes the place of the video pass's own `render_pass`."""
        with self._video.render_pass(commands, self._reduced):
            pass
        (x, y, width, height), (across, down) = self._rect, self._reduced.size
        constants = struct.pack("4f", x, y, across / width, down / height)
        with commands.render_pass(target, keep=False) as render_pass:
            render_pass.use(self._descriptors, constants)
            render_pass.draw([self._rect])
            yield render_pass

    def close(self) -> None:
        self._parts.close()
