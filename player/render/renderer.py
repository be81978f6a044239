"""Draws one frame on one device, in three steps: the overlay pass, the upload, the composite."""

import struct
from typing import NamedTuple

from player.gpu.objects.access import Access
from player.gpu.objects.commands import CommandBuffer
from player.gpu.objects.descriptor_set import DescriptorSet
from player.gpu.objects.device import Child, Device
from player.gpu.objects.image import Image
from player.gpu.objects.pipeline import PipelineSpec, shared_pipeline
from player.gpu.objects.render_pass import RenderPass
from player.gpu.output.targets import RenderTarget
from player.host.timing import Stopwatch
from player.model.drawlist import Rect
from player.model.frames import PictureFormat, VideoFrame
from player.render import layout
from player.render.overlay.overlay_pass import ITEM_PIPELINE, OverlayPass
from player.render.scene import Scene
from player.render.video.downscale import Downscaler
from player.render.video.paths import create_video_pass
from player.render.video.upload import Uploader
from player.render.video.video_pass import RenderParams, VideoPass


class _CompositeKey(NamedTuple):
    """Everything that the composite commands depend on. They are reused until it changes."""

    params: RenderParams | None
    capture_view: bool
    covered: tuple[Rect, ...]


def _blend_pipeline(target: Image) -> PipelineSpec:
    return PipelineSpec("overlay.frag", Access.PROTECTED, target.format, textures=1, blend=True)


class Renderer:
    """Draws scenes on one target. A target of another size needs another renderer."""

    def __init__(
        self, device: Device, target: RenderTarget, timed: Stopwatch | None = None
    ) -> None:
        self._timed = timed or Stopwatch()
        self._device = device
        self._target = target
        self._overlay: OverlayPass | None = None
        self._overlay_descriptors: DescriptorSet | None = None
        self._video: VideoPass | None = None
        self._downscaler: Downscaler | None = None
        self._uploader: Uploader | None = None
        self._uploaded: VideoFrame | None = None
        self._look: object = None  # what `_params` was planned for
        self._params: RenderParams | None = None
        self._composites: dict[Image, tuple[_CompositeKey, CommandBuffer]] = {}

    def draw(self, scene: Scene) -> Image | None:
        """Returns the image that was drawn, or None if the target could take none."""
        with self._timed("wait"):
            if self._uploader:
                self._uploader.wait()
        # The overlay goes first. The queues take turns, so it would otherwise wait for the video.
        with self._timed("overlay"):
            overlay = self._overlay_pass(scene)
            overlay.update(scene.overlay)
        with self._timed("upload"):
            unsent = self._send_video(scene)
        with self._timed("wait"):
            if (image := self._target.acquire()) is None:
                return None
        with self._timed("composite"):
            self._target.submit([*unsent, self._composite(scene, overlay, image)])
        with self._timed("upload"):
            self._expect(scene.upcoming)
        with self._timed("present"):  # with vsync, `Presenter` queues the present later instead
            self._target.present()
        return image

    def prepare(self, scene: Scene) -> None:
        """Optional: has the pipelines compiled and the frame staged, on other threads."""
        self._plan_video(scene)
        self._expect(scene.frame)
        for spec in ITEM_PIPELINE, _blend_pipeline(self._target.images[0]):
            shared_pipeline(self._device, spec)

    def _send_video(self, scene: Scene) -> list[CommandBuffer]:
        """Start a new frame on its way, without waiting for the target to free an image.

        For a frame that is already uploaded, returns what must precede the composite pass.
        """
        self._plan_video(scene)
        if scene.frame is None or self._video is None or self._uploader is None:
            return []
        conversion = self._video.conversion()
        if scene.frame is self._uploaded:
            return conversion
        self._uploaded = scene.frame
        upload = self._uploader.stage(scene.frame)
        self._device.submit([upload, *conversion], wait=self._uploader.semaphore)
        return []

    def _expect(self, frame: VideoFrame | None) -> None:
        if frame and self._uploader and self._params and frame.format == self._params.format:
            self._uploader.expect(frame)

    def _plan_video(self, scene: Scene) -> None:
        format = scene.frame.format if scene.frame else None
        is_remote = scene.frame is not None and scene.frame.remote is not None
        look = (
            format,
            is_remote,
            scene.adjustments,
            scene.capture_view,
            scene.mark,
            scene.max_height,
        )
        if look != self._look:
            self._replan_video(format, scene)
            self._look = look

    def _replan_video(self, format: PictureFormat | None, scene: Scene) -> None:
        self._release_downscaler()
        remote = scene.frame.remote if scene.frame else None
        is_alike = isinstance(self._uploader, Uploader) == (remote is None)
        if self._params and format == self._params.format and is_alike:
            self._forget_composites()
        else:
            self._release_video()
        if format is None:
            return
        like = self._target.images[0]
        if self._video is None:
            self._video = create_video_pass(self._device, format, like)
            make_uploader = remote.uploader if remote else Uploader
            self._uploader = make_uploader(self._device, self._video.planes)
        rect = layout.picture_rect(like.size, format, scene.capture_view)
        self._params = RenderParams(format, rect, scene.adjustments, scene.mark)
        limit = scene.max_height
        if limit and min(format.display_size[1], rect.height) > limit:
            self._downscaler = Downscaler(
                self._device, self._video, self._params, like.format, limit
            )
        else:
            self._video.plan(self._params, like.format)

    def _overlay_pass(self, scene: Scene) -> OverlayPass:
        size = layout.overlay_size(self._target.size, scene.capture_view)
        if self._overlay is None or self._overlay.image.size != size:
            self._release_overlay()
            self._overlay = OverlayPass(self._device, size)
        return self._overlay

    def _composite(self, scene: Scene, overlay: OverlayPass, image: Image) -> CommandBuffer:
        plan = _CompositeKey(self._params, scene.capture_view, overlay.covered)
        recorded, commands = self._composites.get(image, (None, None))
        commands = commands or CommandBuffer(self._device, "composite commands", Access.PROTECTED)
        if plan != recorded:
            with commands.recording():
                if plan.params and self._video:
                    background = (self._downscaler or self._video).render_pass(commands, image)
                else:
                    background = commands.render_pass(image, keep=False)
                with background as render_pass:
                    self._blend_overlay(render_pass, overlay, image, plan.capture_view)
            self._composites[image] = plan, commands
        return commands

    def _blend_overlay(
        self, render_pass: RenderPass, overlay: OverlayPass, image: Image, twice: bool
    ) -> None:
        if not overlay.covered:
            return
        if self._overlay_descriptors is None:
            pipeline = shared_pipeline(self._device, _blend_pipeline(image))
            self._overlay_descriptors = DescriptorSet(pipeline, [overlay.image])
        for left in (0, overlay.image.size[0]) if twice else (0,):
            render_pass.use(self._overlay_descriptors, struct.pack("2i", left, 0))
            render_pass.draw(rect._replace(x=rect.x + left) for rect in overlay.covered)

    def _forget_composites(self) -> None:
        self._device.wait_idle()
        while self._composites:
            self._composites.popitem()[1][1].close()

    def _release(self, *parts: Child | None) -> None:
        """Close parts, with the composite commands that refer to them."""
        if any(parts):
            self._forget_composites()
            for part in filter(None, parts):
                part.close()

    def _release_overlay(self) -> None:
        self._release(self._overlay_descriptors, self._overlay)
        self._overlay = self._overlay_descriptors = None

    def _release_downscaler(self) -> None:
        self._release(self._downscaler)
        self._downscaler = None

    def _release_video(self) -> None:
        self._release_downscaler()
        self._release(self._uploader, self._video)
        self._video = self._uploader = self._uploaded = self._params = None

    def close(self) -> None:
        self._forget_composites()  # even if nothing was drawn: the target's clears may be unsent
        self._release_overlay()
        self._release_video()
