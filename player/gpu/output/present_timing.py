"""Finds out when each picture of a FIFO swapchain reached the display."""

import threading
from collections import deque
from queue import SimpleQueue
from time import monotonic

from player.gpu.binding import Handle, ffi, vk
from player.gpu.objects.device import Device
from player.model.present_feedback import PresentFeedback

_SLICE_NANOSECONDS = 20_000_000  # waits are short, because a resize cannot interrupt one
_GIVE_UP_SECONDS = 1.0
_FLUSH_SECONDS = 0.15


class PresentLog:
    """Numbers the presents and collects their feedback, across all swapchains and devices of a run.

    A watcher's thread appends to `present_feedback`, and the main thread takes from it.
    """

    def __init__(self) -> None:
        self.latest = 0
        self.present_feedback: deque[PresentFeedback] = deque(maxlen=256)


class AcquireWatcher:
    """Estimates when pictures are shown from how long acquires wait, which works on any driver.

    An acquire waits only while the display holds every image, and it returns when the oldest
    queued picture replaces the one on screen. If the acquire did not wait, that picture counts as
    shown when its present returned.
    """

    def __init__(self, log: PresentLog, images: int) -> None:
        self._log = log
        self._images = images
        self._pending: deque[PresentFeedback] = deque()

    def presented(self, number: int) -> None:
        self._pending.append(PresentFeedback(number, monotonic()))

    def acquired(self, waited: bool) -> None:
        if self._pending and len(self._pending) >= self._images - 1:
            oldest = self._pending.popleft()
            seen = PresentFeedback(oldest.number, monotonic(), seen=True)
            self._log.present_feedback.append(seen if waited else oldest)

    def flush(self) -> None:
        """The last few presents get no feedback, because no acquire follows them."""

    def close(self) -> None:
        """There is nothing to release."""


class PresentWaiter:
    """Times each present with `vkWaitForPresentKHR`, on a thread of its own.

    The present thread calls `presented`. The main thread calls `flush` and `close`, which block
    briefly.
    """

    def __init__(self, log: PresentLog, device: Device, swapchain: Handle) -> None:
        self._log = log
        self._handles = device.handle, swapchain
        address = vk.vkGetDeviceProcAddr(device.handle, b"vkWaitForPresentKHR")
        self._wait = ffi.cast("PFN_vkWaitForPresentKHR", address)
        self._presents: SimpleQueue[PresentFeedback | threading.Event | None] = SimpleQueue()
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="pplay-present-wait", daemon=True)
        self._thread.start()

    def presented(self, number: int) -> None:
        self._presents.put(PresentFeedback(number, monotonic()))

    def acquired(self, waited: bool) -> None:
        """Acquires tell nothing that present-wait does not."""

    def _run(self) -> None:
        previous = 0.0
        while present := self._presents.get():
            if isinstance(present, threading.Event):
                present.set()
            elif self._await(present):
                queued, previous = present.at < previous, monotonic()
                self._log.present_feedback.append(
                    PresentFeedback(present.number, previous, True, queued)
                )

    def _await(self, present: PresentFeedback) -> bool:
        """Return whether it was shown. The next acquire or present reports any failure."""
        while not self._closed and monotonic() - present.at < _GIVE_UP_SECONDS:
            result = self._wait(*self._handles, present.number, _SLICE_NANOSECONDS)
            if result != vk.VK_TIMEOUT:
                return bool(result >= 0)
        return False

    def flush(self) -> None:
        """Wait a moment for the feedback of the latest presents."""
        self._presents.put(reached := threading.Event())
        reached.wait(_FLUSH_SECONDS)

    def close(self) -> None:
        self._closed = True
        self._presents.put(None)
        self._thread.join()
