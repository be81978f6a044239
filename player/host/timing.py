"""Reads the time, and measures the stages of a frame."""

from collections.abc import Callable
from time import monotonic
from typing import Self

Now = Callable[[], float]
"""Returns seconds on a clock that never goes back, such as `time.monotonic`."""

OnStage = Callable[[str, float, float], None]
"""Takes a stage's name and when it began and ended, on the thread that did the work."""


class Stopwatch:
    """`with timed("upload"):` adds to that stage's time. Blocks do not nest."""

    def __init__(self) -> None:
        self.on_stage: OnStage | None = None
        self.restart()

    def restart(self) -> None:
        stages = ("layout", "upload", "overlay", "wait", "composite", "present")
        self.seconds = dict.fromkeys(stages, 0.0)

    def __call__(self, stage: str) -> Self:
        self._stage = stage
        return self

    def __enter__(self) -> None:
        self._began = monotonic()

    def __exit__(self, *_: object) -> None:
        ended = monotonic()
        self.seconds[self._stage] += ended - self._began
        if self.on_stage:
            self.on_stage(self._stage, self._began, ended)
