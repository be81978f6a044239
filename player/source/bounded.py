"""A dictionary of bounded size, since a live stream brings new keys and segments for ever."""

from collections import OrderedDict
from typing import TypeVar

K = TypeVar("K")
V = TypeVar("V")


class BoundedDict(OrderedDict[K, V]):
    """Once it is full, each new entry evicts the one that was stored longest ago."""

    def __init__(self, capacity: int) -> None:
        super().__init__()
        self._capacity = capacity

    def __setitem__(self, name: K, value: V) -> None:
        super().__setitem__(name, value)
        self.move_to_end(name)
        if len(self) > self._capacity:
            self.popitem(last=False)
