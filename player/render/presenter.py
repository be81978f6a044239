"""Keeps a device, a target and a renderer working through resizes and device loss."""

import time

from player.errors import DeviceError, Notify
from player.gpu.binding import DeviceLostError
from player.gpu.context import Context
from player.gpu.device import Device
from player.gpu.image import Image
from player.gpu.targets import OffscreenTarget, OutOfDateError, Swapchain, Target
from player.render.renderer import Renderer
from player.render.scene import Scene

_REBUILDS = 5  # in a row, without one finished frame
_REBUILD_PAUSE = 0.05  # seconds, growing with each try: a GPU reset takes a moment
_SWAPCHAIN_TRIES = 10


class Presenter:
    """Every new device comes from the same context, so the level cannot drop."""

    def __init__(
        self, context: Context, size: tuple[int, int], vsync: bool, notify: Notify
    ) -> None:
        self.device_losses = 0
        self.stage_seconds: dict[str, float] = {}
        self._context = context
        self._vsync = vsync
        self._notify = notify
        self._size = size
        self._device: Device | None = None
        self._output: tuple[Target, Renderer] | None = None

    @property
    def device(self) -> Device:
        if self._device is None:
            self._device = Device(self._context)
        return self._device

    @property
    def target(self) -> Target:
        return self._open_output()[0]

    def show(self, scene: Scene, size: tuple[int, int]) -> Image | None:
        for rebuilds in range(_REBUILDS + 1):
            try:
                image = self._draw(scene, size)
                if rebuilds:  # a loss often shows only once the work has run
                    self.device.wait_idle()
                    level = self._context.protection
                    self._notify(f"the device was lost and has been rebuilt; still {level}")
                return image
            except DeviceLostError:
                self.device_losses += 1
                self.close()
                time.sleep(rebuilds * _REBUILD_PAUSE)
        raise DeviceError(
            f"the device was lost again after each of {_REBUILDS} rebuilds; "
            "look for a GPU reset in the kernel's log, or try another --device"
        )

    def _draw(self, scene: Scene, size: tuple[int, int]) -> Image | None:
        for _ in range(_SWAPCHAIN_TRIES):
            if self._output and (size != self._size or self._output[0].stale):
                self._close_output()
            self._size = size
            target, renderer = self._open_output()
            try:
                return renderer.draw(scene) if all(target.size) else None
            except OutOfDateError:
                target.stale = True
        raise DeviceError("each new swapchain is out of date at once; try --headless")

    def _open_output(self) -> tuple[Target, Renderer]:
        if self._output is None:
            target: Target
            if surface := self._context.surface:
                target = Swapchain(self.device, surface, self._size, self._vsync)
            else:
                target = OffscreenTarget(self.device, self._size)
            self._output = target, Renderer(self.device, target)
            self.stage_seconds = self._output[1].stage_seconds
        return self._output

    def _close_output(self) -> None:
        if self._output:
            self.device.wait_idle()
            for part in reversed(self._output):
                part.close()
            self._output = None

    def close(self) -> None:
        if self._device:
            self._device.close()  # and with it all that was made on it
        self._device = self._output = None
