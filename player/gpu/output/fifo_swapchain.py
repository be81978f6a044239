"""A FIFO swapchain that never blocks its caller for long, even while the window is hidden."""

from functools import partial

from player.gpu.binding import Handle, Struct, ffi, struct
from player.gpu.objects.device import Device
from player.gpu.objects.image import Image
from player.gpu.output.present_thread import PresentThread
from player.gpu.output.present_timing import AcquireWatcher, PresentLog, PresentWaiter
from player.gpu.output.targets import RenderTarget, Swapchain

_PROMPT_SECONDS = 0.01
_TIMEOUT_SECONDS = 0.1  # longer than any refresh, and shorter than the audio that is queued


class FifoSwapchain(Swapchain):
    """Presents on a thread of its own, and logs when each picture reaches the display.

    The main thread calls every method. From `queue_present` until `is_blocked` is False, the
    present thread owns the Vulkan queue and the swapchain.
    """

    def __init__(
        self,
        device: Device,
        surface: Handle,
        size: tuple[int, int],
        log: PresentLog,
        replaces: RenderTarget | None = None,
    ) -> None:
        self._log = log
        self._starved = False
        self._thread = PresentThread()
        # `close` needs a watcher even if creating the swapchain fails.
        self.watcher: AcquireWatcher | PresentWaiter = AcquireWatcher(log, 0)
        if isinstance(replaces, FifoSwapchain):
            replaces.watcher.close()  # nothing may wait on a retired swapchain
        super().__init__(device, surface, size, vsync=True, replaces=replaces)
        self.watcher = AcquireWatcher(log, len(self.images))
        if self.images and device.adapter.present_wait:
            self.watcher = PresentWaiter(log, device, self._handle)
            self._id = ffi.new("uint64_t*")
            self._link: Struct = struct("VkPresentIdKHR", swapchainCount=1, pPresentIds=self._id)
            for info in self._presents:
                info.pNext = self._link

    def acquire(self) -> Image | None:
        image = self._acquire(0)
        waited = image is None and not self._starved
        if waited:
            image = self._acquire(_TIMEOUT_SECONDS)
        self._starved = image is None
        if image:
            self.watcher.acquired(waited)
        return image

    def present(self) -> None:
        """Do nothing, so that a picture can be drawn early. `queue_present` presents it."""

    def queue_present(self) -> None:
        """Start the present, and wait for it only as long as a visible window would take."""
        self._log.latest += 1
        self._thread.start(partial(self._present, self._log.latest))
        if not self._thread.has_returned(_PROMPT_SECONDS):
            if drawing := self._acquired[-1][1]:  # do not mistake slow drawing for a hidden window
                drawing.wait()
            self._thread.has_returned(_TIMEOUT_SECONDS)

    def _present(self, number: int) -> None:
        if isinstance(self.watcher, PresentWaiter):
            self._id[0] = number
        super().present()
        self.watcher.presented(number)

    def is_blocked(self, timeout: float = 0.0) -> bool:
        """Whether a present is still running. If so, nothing may be submitted or destroyed."""
        return not self._thread.has_returned(timeout)

    def close(self) -> None:
        self.watcher.close()
        self._thread.close()
        super().close()
