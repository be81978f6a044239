"""Stands where a window would, when there is none: no input, but it can wait and be woken."""

from contextlib import suppress
from queue import Empty, SimpleQueue

from player.model.input_events import InputEvent


class Windowless:
    scale = 1.0
    fullscreen = False

    def __init__(self, size: tuple[int, int]) -> None:
        self.size = size
        self._wakings: SimpleQueue[None] = SimpleQueue()  # safe in a signal handler, unlike Event

    def events(self, timeout: float) -> list[InputEvent]:
        with suppress(Empty):
            self._wakings.get(timeout=timeout)
        while not self._wakings.empty():
            self._wakings.get()
        return []

    def wake(self) -> None:
        self._wakings.put(None)

    def set_fullscreen(self, fullscreen: bool) -> None:
        """There is no desktop to leave."""

    def set_pointer_hidden(self, hidden: bool) -> None:
        """There is no pointer."""

    def disconnect(self) -> None:
        """There is no compositor."""

    def close(self) -> None:
        """Nothing is held."""
