"""Runs `vkQueuePresentKHR` on another thread, as it may never return for a hidden window."""

import threading
from collections.abc import Callable
from queue import Empty, SimpleQueue


class PresentThread:
    """Runs one call at a time. One thread uses it, and blocks only in `has_returned`."""

    def __init__(self) -> None:
        self._calls: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._outcomes: SimpleQueue[Exception | None] = SimpleQueue()
        self._busy = False
        threading.Thread(target=self._run, name="pplay-present", daemon=True).start()

    def _run(self) -> None:
        while call := self._calls.get():
            try:
                call()
            except Exception as error:
                self._outcomes.put(error)
            else:
                self._outcomes.put(None)

    def start(self, call: Callable[[], None]) -> None:
        self._busy = True
        self._calls.put(call)

    def has_returned(self, within: float) -> bool:
        """Wait up to `within` seconds for the call to end. If it failed, raise its error, once."""
        if self._busy:
            try:
                error = self._outcomes.get(timeout=within)
            except Empty:
                return False
            self._busy = False
            if error:
                raise error
        return True

    def close(self) -> None:
        self._calls.put(None)
