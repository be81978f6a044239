"""Composited pixels for the host. Possible only on a device without protection."""

from __future__ import annotations

from contextlib import closing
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


class SceneReader:
    """Draws scenes afresh and reads them, since a presented image is no longer ours to read."""

    def __init__(self, device: Device, size: tuple[int, int]) -> None:
        self.size = size
        self._target = OffscreenTarget(device, size)
        self._renderer = Renderer(device, self._target)

    def read(self, scene: Scene) -> NDArray[np.uint8]:
        """Return rows of BGRA."""
        import numpy as np

        image = self._renderer.draw(scene)
        assert image is not None  # an offscreen target always has one
        return np.frombuffer(image_bytes(image), np.uint8).reshape(self.size[1], self.size[0], 4)

    def close(self) -> None:
        self._renderer.close()
        self._target.close()


def read_back(device: Device, scene: Scene, size: tuple[int, int]) -> NDArray[np.uint8]:
    """Return one scene as rows of RGB."""
    with closing(SceneReader(device, size)) as reader:
        return reader.read(scene)[..., 2::-1].copy()
