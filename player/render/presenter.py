"""Keeps a device, a target and a renderer working through resizes and device loss."""

import time

from player.errors import DeviceError, Notify
from player.gpu.binding import DeviceLostError, OutOfDeviceMemoryError, vk
from player.gpu.objects import memory
from player.gpu.objects.access import Access
from player.gpu.objects.device import Device
from player.gpu.output.fifo_swapchain import FifoSwapchain
from player.gpu.output.present_timing import PresentLog
from player.gpu.output.targets import (
    OffscreenTarget,
    OutOfDateError,
    RenderTarget,
    Swapchain,
    present_mode,
)
from player.gpu.startup.selection import DeviceSelection
from player.host.text_files import format_size
from player.host.timing import Stopwatch
from player.render.renderer import Renderer
from player.render.scene import Scene

_REBUILD_PAUSES = (0, 0.1, 0.4, 1, 2)  # seconds before each try: a GPU reset takes a while
_SWAPCHAIN_TRIES = 10


class Presenter:
    """Shows scenes, and rebuilds the target after a resize and the device after a loss.

    Every new device comes from the same `DeviceSelection`, so the level cannot drop. Only the
    rendering thread calls it. `show` blocks on the GPU, and for some seconds after a device loss.
    """

    def __init__(
        self, selection: DeviceSelection, size: tuple[int, int], vsync: bool, notify: Notify
    ) -> None:
        self.device_losses = 0
        self.timed = Stopwatch()
        self.log = PresentLog()
        self._selection = selection
        self._vsync = vsync
        self._notify = notify
        self._size = size
        self._device: Device | None = None
        self._output: tuple[RenderTarget, Renderer] | None = None

    @property
    def device(self) -> Device:
        if self._device is None:
            self._device = Device(self._selection)
        return self._device

    @property
    def target(self) -> RenderTarget:
        return self._output_for(self._size)[0]

    @property
    def _fifo(self) -> FifoSwapchain | None:
        target = self._output and self._output[0]
        return target if isinstance(target, FifoSwapchain) else None

    def is_blocked(self, timeout: float) -> bool:
        """Whether a present has still not returned. If it failed, the swapchain is marked stale."""
        try:
            return bool(self._fifo and self._fifo.is_blocked(timeout))
        except DeviceError:
            self._outdate()
            return False

    def flush(self) -> None:
        if fifo := self._fifo:
            fifo.watcher.flush()

    def show(self, scene: Scene, size: tuple[int, int], not_before: float) -> bool:
        """Returns False if the target could take no picture, as when its window is hidden."""
        try:
            return self._draw(scene, size, not_before)
        except DeviceLostError:
            self.device_losses += 1
        for pause in _REBUILD_PAUSES:
            self.close()
            time.sleep(pause)
            try:
                shown = self._draw(scene, size)
                if not self.is_blocked(0.0):
                    self.device.wait_idle()  # a loss often shows only once the work has run
            except DeviceError as error:  # a GPU that is still resetting fails in other ways too
                self.device_losses += isinstance(error, DeviceLostError)
                failure = error
            else:
                self._notify(f"the device was lost and rebuilt; still {self._selection.protection}")
                return shown
        raise DeviceError(
            f"the device was lost, and {len(_REBUILD_PAUSES)} rebuilds failed: {failure}"
        )

    def prepare(self, scene: Scene, size: tuple[int, int]) -> None:
        """Build what the scene's video needs, ahead of showing it."""
        try:
            target, renderer = self._output_for(size)
            if all(target.size):
                renderer.prepare(scene)
        except DeviceLostError:
            self.device_losses += 1
            self.close()  # `show` starts again on a new device

    def _draw(self, scene: Scene, size: tuple[int, int], not_before: float = 0.0) -> bool:
        for _ in range(_SWAPCHAIN_TRIES):
            try:
                if (fifo := self._fifo) and fifo.is_blocked():
                    return False
                target, renderer = self._output_for(size)
                drawn = all(target.size) and renderer.draw(scene) is not None
                if drawn and isinstance(target, FifoSwapchain):
                    if (early := not_before - time.monotonic()) > 0:
                        with self.timed("wait"):
                            time.sleep(early)
                    with self.timed("present"):
                        target.queue_present()
                return drawn
            except OutOfDateError:
                self._outdate()
        raise DeviceError("each new swapchain is out of date at once; try --headless")

    def _outdate(self) -> None:
        if self._output:
            self._output[0].stale = True

    def _output_for(self, size: tuple[int, int]) -> tuple[RenderTarget, Renderer]:
        if self._output is None or size != self._size or self._output[0].stale:
            self._size = size
            self._output = self._new_output()
        return self._output

    def _new_output(self) -> tuple[RenderTarget, Renderer]:
        old_target = None
        if self._output:
            old_target, old_renderer = self._output
            self.device.wait_idle()
            old_renderer.close()
        target = self._new_target(old_target)
        if old_target:
            old_target.close()
        return target, Renderer(self.device, target, self.timed)

    def _new_target(self, old: RenderTarget | None) -> RenderTarget:
        device, surface = self.device, self._selection.surface
        if not surface:
            return OffscreenTarget(device, self._size)
        try:
            if present_mode(device, surface, self._vsync) == vk.VK_PRESENT_MODE_FIFO_KHR:
                return FifoSwapchain(device, surface, self._size, self.log, replaces=old)
            return Swapchain(device, surface, self._size, vsync=False, replaces=old)
        except OutOfDeviceMemoryError:
            # The driver does not say where a swapchain lies, so this names our images' heap.
            protected, (width, height) = device.protects(Access.PROTECTED), self._size
            types = device.adapter.memory_types
            kind = memory.choose_type(types, ~0, protected=protected, mapped=False)
            request = f"swapchain images of {format_size(4 * width * height)} each"
            raise memory.heap_is_full(device, kind, request) from None

    def close(self) -> None:
        if self._device:
            self._device.close()  # and with it all that was made on it
        self._device = self._output = None
