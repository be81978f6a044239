"""Takes the place of a window in a run that has none. It has no input, but waits and wakes."""

from contextlib import suppress
from queue import Empty, SimpleQueue

from player.model.input_events import InputEvent


class Windowless:
    scale = 1.0
    fullscreen = False

    def __init__(self, size: tuple[int, int]) -> None:
        self.size = size
        # Unlike threading.Event, this is safe to use in a signal handler.
        self._wakeups: SimpleQueue[None] = SimpleQueue()

    def events(self, timeout: float) -> list[InputEvent]:
        with suppress(Empty):
            self._wakeups.get(timeout=timeout)
        while not self._wakeups.empty():
            self._wakeups.get()
        return []

    def wake(self) -> None:
        self._wakeups.put(None)

    def set_fullscreen(self, fullscreen: bool) -> None:
        """There is no desktop to fill."""

    def keep_awake(self, awake: bool) -> None:
        """There is no screen saver."""

    def set_pointer_hidden(self, hidden: bool) -> None:
        """There is no pointer."""

    def disconnect(self) -> None:
        """There is no compositor."""

    def close(self) -> None:
        """There is nothing to release."""
