"""Composited pixels for the host. Possible only on a device without protection."""

from __future__ import annotations

from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

from player.gpu.objects.access import Access
from player.gpu.objects.buffer import HostBuffer
from player.gpu.objects.commands import run_once
from player.gpu.objects.device import Device
from player.gpu.objects.image import Image
from player.gpu.output.targets import OffscreenTarget
from player.render.renderer import Renderer
from player.render.scene import Scene

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


def image_bytes(image: Image) -> bytes:
    size = image.size[0] * image.size[1] * image.format.texel_size
    with closing(HostBuffer(image.device, "read-back buffer", size)) as buffer:
        with run_once(image.device, Access.UNPROTECTED) as commands:
            commands.copy_to_buffer(image, buffer)
        return buffer.read()


def read_back(device: Device, scene: Scene, size: tuple[int, int]) -> NDArray[np.uint8]:
    """Draws the scene afresh, since a presented image is no longer ours to read."""
    import numpy as np

    with ExitStack() as parts:
        target = parts.enter_context(closing(OffscreenTarget(device, size)))
        image = parts.enter_context(closing(Renderer(device, target))).draw(scene)
        assert image is not None  # an offscreen target always has one
        bgra = np.frombuffer(image_bytes(image), np.uint8).reshape(size[1], size[0], 4)
    return bgra[..., 2::-1].copy()
