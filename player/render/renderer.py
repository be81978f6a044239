"""One frame's journey on one device: overlay pass, upload, composite pass."""

import struct
from time import perf_counter
from typing import NamedTuple, Protocol

from player.drawlist import Rect
from player.frames import PictureFormat, VideoFrame
from player.gpu.access import Access
from player.gpu.commands import Commands
from player.gpu.device import Device
from player.gpu.drawing import Drawing
from player.gpu.image import Image
from player.gpu.inputs import Inputs
from player.gpu.pipeline import PipelineSpec
from player.gpu.targets import Target
from player.render import layout
from player.render.overlay import OverlayPass
from player.render.packed import PackedVideoPass, suits_packing, takes_packed_pixels
from player.render.scene import Adjustments, Scene
from player.render.upload import Uploader
from player.render.video import Picture, VideoPass

STAGES = ("overlay", "wait", "upload", "composite", "present")


class _Part(Protocol):
    def close(self) -> None: ...


class _Plan(NamedTuple):
    """All that the composite commands depend on. While it stays equal they are reused."""

    format: PictureFormat | None
    adjustments: Adjustments
    capture_view: bool
    covered: tuple[Rect, ...]


class Renderer:
    """Draws scenes on one target. A target of another size needs another renderer."""

    def __init__(self, device: Device, target: Target) -> None:
        self.stage_seconds = dict.fromkeys(STAGES, 0.0)
        self._device = device
        self._target = target
        self._overlay: OverlayPass | None = None
        self._overlay_inputs: Inputs | None = None
        self._video: VideoPass | PackedVideoPass | None = None
        self._uploader: Uploader | None = None
        self._uploaded: VideoFrame | None = None
        self._composites: dict[Image, tuple[_Plan, Commands]] = {}

    def draw(self, scene: Scene) -> Image | None:
        """Returns the image presented, or None if the target could take none."""
        times = [perf_counter()]
        overlay = self._overlay_pass(scene)
        overlay.update(scene.overlay)
        times.append(perf_counter())
        if (image := self._target.acquire()) is None:
            return None
        if self._uploader:
            self._uploader.wait()
        times.append(perf_counter())
        uploads = self._upload(scene.frame, image)
        times.append(perf_counter())
        self._target.submit([*uploads, self._composite(scene, overlay, image)])
        times.append(perf_counter())
        self._target.present()
        times.append(perf_counter())
        for stage, start, end in zip(STAGES, times, times[1:], strict=False):
            self.stage_seconds[stage] = end - start
        return image

    def _overlay_pass(self, scene: Scene) -> OverlayPass:
        size = layout.overlay_size(self._target.size, scene.capture_view)
        if self._overlay is None or self._overlay.image.size != size:
            self._release_overlay()
            self._overlay = OverlayPass(self._device, size)
        return self._overlay

    def _upload(self, frame: VideoFrame | None, target: Image) -> list[Commands]:
        if frame is None or frame is self._uploaded:
            return []
        previous = self._uploaded
        if not (self._uploader and previous and previous.format == frame.format):
            self._release_video()
            packed = suits_packing(self._device, frame.format) and takes_packed_pixels(target)
            kind = PackedVideoPass if packed else VideoPass
            self._video = kind(self._device, frame.format)
            self._uploader = Uploader(self._device, self._video.planes)
        self._uploaded = frame
        return [self._uploader.stage(frame)]

    def _composite(self, scene: Scene, overlay: OverlayPass, image: Image) -> Commands:
        format = scene.frame.format if scene.frame else None
        plan = _Plan(format, scene.adjustments, scene.capture_view, overlay.covered)
        recorded, commands = self._composites.get(image, (None, None))
        commands = commands or Commands(self._device, "composite commands", Access.PROTECTED)
        if plan != recorded:
            with commands.recording():
                if format and self._video:
                    rect = layout.picture_rect(image.size, format, plan.capture_view)
                    picture = self._video.drawing(
                        commands, image, Picture(format, rect, plan.adjustments)
                    )
                else:
                    picture = commands.drawing(image, keep=False)
                with picture as drawing:
                    self._blend_overlay(drawing, overlay, image, plan.capture_view)
            self._composites[image] = plan, commands
        return commands

    def _blend_overlay(
        self, drawing: Drawing, overlay: OverlayPass, image: Image, twice: bool
    ) -> None:
        if not overlay.covered:
            return
        if self._overlay_inputs is None:
            spec = PipelineSpec(
                "overlay.frag", Access.PROTECTED, image.format, textures=1, blend=True
            )
            self._overlay_inputs = Inputs(self._device.pipeline(spec), [overlay.image])
        for left in (0, overlay.image.size[0]) if twice else (0,):
            drawing.use(self._overlay_inputs, struct.pack("2i", left, 0))
            drawing.draw(rect._replace(x=rect.x + left) for rect in overlay.covered)

    def _release(self, *parts: _Part | None) -> None:
        """Close parts, with the composite commands that refer to them."""
        if any(parts):
            self._device.wait_idle()
            while self._composites:
                self._composites.popitem()[1][1].close()
            for part in filter(None, parts):
                part.close()

    def _release_overlay(self) -> None:
        self._release(self._overlay_inputs, self._overlay)
        self._overlay = self._overlay_inputs = None

    def _release_video(self) -> None:
        self._release(self._uploader, self._video)
        self._video = self._uploader = self._uploaded = None

    def close(self) -> None:
        self._release_overlay()
        self._release_video()
