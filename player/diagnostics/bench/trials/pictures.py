"""Trials that upload, draw and present frames with the player's own code. Each ends at a fence."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import cycle
from time import sleep

import numpy as np

from player.diagnostics.bench.plan import Size
from player.diagnostics.bench.results.document import Timing
from player.diagnostics.bench.rounds import Trial, Unavailable, timed
from player.diagnostics.bench.trials.two_clocks import timed_apart
from player.errors import DeviceError
from player.gpu.binding import Handle, vk
from player.gpu.experiments.gpu_clock import WatchedDevice
from player.gpu.objects.commands import CommandBuffer
from player.gpu.objects.device import Device
from player.gpu.objects.image import Image
from player.gpu.output.display import FALLBACK_SIZE
from player.gpu.output.targets import OffscreenTarget, RenderTarget, Swapchain, present_mode
from player.model.drawlist import Bitmap, Colour, DrawList, FilledRect, Rect, Sprite
from player.model.frames import PictureFormat, Plane, VideoFrame
from player.render.renderer import Renderer
from player.render.scene import MarkSource, Scene
from player.render.video.paths import create_video_pass
from player.render.video.upload import Uploader
from player.source.source import Source

CLIP_FRAMES = 6
_UPLOADS = 4  # in a row; new memory reaches its steady speed within the 8 warm-up uploads
_PRESENTS = 3  # in a row: a swapchain's usual count of images
_TWO_REFRESHES = 0.1  # seconds, at 20 Hz; by then a full FIFO queue has freed an image


class _Fenced:
    """A target that can wait for the fence of its latest batch."""

    stale = False

    def __init__(self, target: RenderTarget) -> None:
        self.size, self.images = target.size, target.images
        self._target = target
        self._latest: Sequence[CommandBuffer] = ()

    def acquire(self) -> Image:
        if (image := self._target.acquire()) is None:
            raise DeviceError("the benchmark's window takes no pictures; keep it in view")
        return image

    def submit(self, commands: Sequence[CommandBuffer]) -> None:
        self._target.submit(commands)
        self._latest = commands

    def present(self) -> None:
        self._target.present()

    def wait(self) -> None:
        self._latest[-1].wait()

    def close(self) -> None:
        self._target.close()


def _draw(renderer: Renderer, target: _Fenced, scenes: Iterable[Scene]) -> None:
    for scene in scenes:
        renderer.draw(scene)
    target.wait()


def noise_frame(size: Size, bits: int) -> VideoFrame:
    """Noise, so that no framebuffer compression flatters one variant."""
    format = PictureFormat(*size, bit_depth=bits)
    generator, sample = np.random.default_rng(0), np.dtype("u1" if bits == 8 else "<u2")
    planes = (
        Plane(
            memoryview(generator.integers(0, 1 << bits, width * height, sample).tobytes()),
            width * sample.itemsize,
        )
        for width, height in format.plane_sizes
    )
    return VideoFrame(format, tuple(planes))


def _overlays(size: Size) -> Iterator[DrawList]:
    """A caption and a control bar, over an eighth of the picture, that change every time."""
    width, height = size
    line = height // 12
    text = Bitmap(np.random.default_rng(0).integers(0, 256, (line, width // 2), np.uint8))
    bar = Rect(0, height - line, width, line)
    return cycle(
        DrawList(
            revision,
            (
                Sprite(text, width // 4, height - 3 * line, Colour(1, 1, shade)),
                FilledRect(bar, Colour(0, 0, shade, 0.6), radius=line / 4),
            ),
        )
        for revision, shade in enumerate((0.2, 0.8))
    )


def upload_trial(device: WatchedDevice, frame: VideoFrame) -> Trial:
    uploader = Uploader(device, create_video_pass(device, frame.format).planes)

    def upload() -> None:
        for _ in range(_UPLOADS):
            device.submit([uploader.stage(frame)]).wait()

    return timed_apart(device, upload, frame.format.display_size, _UPLOADS)


def composite_trial(
    device: WatchedDevice, frame: VideoFrame, *, overlay: bool, mark: MarkSource | None
) -> Trial:
    """The frame stays the same, so only the warm-up uploads it."""
    target = _Fenced(OffscreenTarget(device, frame.format.display_size))
    renderer = Renderer(device, target)
    overlays = _overlays(target.size) if overlay else cycle([DrawList()])
    scenes = (Scene(frame, each, mark=mark) for each in overlays)
    return timed_apart(device, lambda: _draw(renderer, target, [next(scenes)]), target.size)


def playback_trial(device: WatchedDevice, source: Source, size: Size) -> Trial:
    """The overlay changes once in each pass over the clip."""
    target = _Fenced(OffscreenTarget(device, size))
    renderer = Renderer(device, target)
    overlays = _overlays(size)

    def play() -> None:
        overlay = next(overlays)
        frames = (item for item in source.read() if isinstance(item, VideoFrame))
        _draw(renderer, target, (Scene(frame, overlay) for frame in frames))

    return timed_apart(device, play, size, CLIP_FRAMES)


def present_trial(device: Device, surface: Handle, size: Size | None) -> Trial:
    """Times presents to a surface. `size` is None for a display, which has its own.

    The variants share one window, because a window that another covers is cheaper to present to.
    A window has one swapchain at a time, so each sample makes and warms its own, untimed.
    """
    black = [Scene(None)] * _PRESENTS
    # Mesa's displays offer only FIFO. Presents in a row would then time the refresh.
    is_paced = present_mode(device, surface, vsync=False) == vk.VK_PRESENT_MODE_FIFO_KHR
    counted = black[:1] if is_paced else black

    def trial() -> Timing:
        with (
            closing(
                _Fenced(Swapchain(device, surface, size or FALLBACK_SIZE, vsync=False))
            ) as target,
            closing(Renderer(device, target)) as renderer,
        ):
            if size and target.size != size:
                raise Unavailable("the desktop gave the window another size; use a larger screen")
            _draw(renderer, target, black)
            if is_paced:
                sleep(_TWO_REFRESHES)
            return timed(lambda: _draw(renderer, target, counted), len(counted))()

    return trial
