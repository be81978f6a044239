"""Reading the time, and measuring the stages of a frame."""

from collections.abc import Callable
from time import perf_counter
from typing import Self

Now = Callable[[], float]
"""Returns seconds on a clock that never goes back, such as `time.monotonic`."""


class Stopwatch:
    """`with timed("upload"):` adds to that stage's time. Blocks do not nest."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        stages = ("layout", "upload", "overlay", "wait", "composite", "present")
        self.seconds = dict.fromkeys(stages, 0.0)

    def __call__(self, stage: str) -> Self:
        self._stage = stage
        return self

    def __enter__(self) -> None:
        self._began = perf_counter()

    def __exit__(self, *_: object) -> None:
        self.seconds[self._stage] += perf_counter() - self._began
