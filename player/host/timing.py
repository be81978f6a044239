"""Reading the time, measuring the stages of a frame, and telling a timeline what happened."""

from collections.abc import Callable, Mapping
from time import monotonic
from typing import Literal, NamedTuple, Self

Now = Callable[[], float]
"""Returns seconds on a clock that never goes back, such as `time.monotonic`."""


class Happening(NamedTuple):
    kind: Literal["stage", "span", "moment"]
    name: str
    began: float  # by `time.monotonic`
    ended: float
    facts: Mapping[str, object]  # JSON values, and never a secret


listeners: list[Callable[[Happening], None]] = []
"""The process's open timelines. Each is called on the thread that records."""


def record_stage(name: str, began: float, ended: float) -> None:
    """Work that this thread did. Stages do not overlap."""
    _tell(Happening("stage", name, began, ended, {}))


def record_span(name: str, began: float, ended: float, /, **facts: object) -> None:
    """Something that lasted, and may overlap anything: a download, a stall."""
    _tell(Happening("span", name, began, ended, facts))


def record_moment(name: str, at: float | None = None, /, **facts: object) -> None:
    at = monotonic() if at is None else at
    _tell(Happening("moment", name, at, at, facts))


def _tell(happening: Happening) -> None:
    for listener in tuple(listeners):
        listener(happening)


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
        self._began = monotonic()

    def __exit__(self, *_: object) -> None:
        ended = monotonic()
        self.seconds[self._stage] += ended - self._began
        if listeners:
            record_stage(self._stage, self._began, ended)
