"""Keeps a device, a target and a renderer working through resizes and device loss."""

import time

from player.errors import DeviceError, Notify
from player.gpu.binding import DeviceLostError
from player.gpu.objects.device import Device
from player.gpu.output.targets import OffscreenTarget, OutOfDateError, Swapchain, Target
from player.gpu.startup.context import Context
from player.host.timing import Stopwatch
from player.render.renderer import Renderer
from player.render.scene import Scene

_REBUILD_PAUSES = (0, 0.1, 0.4, 1, 2)  # seconds before each try: a GPU reset takes a while
_SWAPCHAIN_TRIES = 10


class Presenter:
    """Every new device comes from the same context, so the level cannot drop."""

    def __init__(
        self, context: Context, size: tuple[int, int], vsync: bool, notify: Notify
    ) -> None:
        self.device_losses = 0
        self.timed = Stopwatch()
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
        return self._output_for(self._size)[0]

    def show(self, scene: Scene, size: tuple[int, int]) -> bool:
        """False if the target could take no picture, as when its window is hidden."""
        try:
            return self._draw(scene, size)
        except DeviceLostError:
            self.device_losses += 1
        for pause in _REBUILD_PAUSES:
            self.close()
            time.sleep(pause)
            try:
                shown = self._draw(scene, size)
                self.device.wait_idle()  # a loss often shows only once the work has run
            except DeviceError as error:  # a GPU that is still resetting fails in other ways too
                self.device_losses += isinstance(error, DeviceLostError)
                failure = error
            else:
                self._notify(f"the device was lost and rebuilt; still {self._context.protection}")
                return shown
        raise DeviceError(
            f"the device was lost, and {len(_REBUILD_PAUSES)} rebuilds failed: {failure}"
        )

    def prepare(self, scene: Scene, size: tuple[int, int]) -> None:
        """Build what the scene's video needs, ahead of showing it."""
        try:
            target, renderer = self._output_for(size)
            if all(target.size):
                renderer.send_video(scene)
        except DeviceLostError:
            self.device_losses += 1
            self.close()  # `show` starts again on a new device

    def _draw(self, scene: Scene, size: tuple[int, int]) -> bool:
        for _ in range(_SWAPCHAIN_TRIES):
            target, renderer = self._output_for(size)
            try:
                return all(target.size) and renderer.draw(scene) is not None
            except OutOfDateError:
                target.stale = True
        raise DeviceError("each new swapchain is out of date at once; try --headless")

    def _output_for(self, size: tuple[int, int]) -> tuple[Target, Renderer]:
        if self._output is None or size != self._size or self._output[0].stale:
            self._size = size
            self._output = self._new_output()
        return self._output

    def _new_output(self) -> tuple[Target, Renderer]:
        old_target = None
        if self._output:
            old_target, old_renderer = self._output
            self.device.wait_idle()
            old_renderer.close()
        target: Target
        if surface := self._context.surface:
            target = Swapchain(self.device, surface, self._size, self._vsync, replaces=old_target)
        else:
            target = OffscreenTarget(self.device, self._size)
        if old_target:
            old_target.close()
        return target, Renderer(self.device, target, self.timed)

    def close(self) -> None:
        if self._device:
            self._device.close()  # and with it all that was made on it
        self._device = self._output = None
