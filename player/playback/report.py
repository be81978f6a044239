"""What a run measured. docs/playing.md describes each field."""

from __future__ import annotations

import threading
from collections import defaultdict, deque
from collections.abc import Mapping
from typing import Literal, TypedDict

from player.playback.statistics import Distribution, Summary

Ending = Literal["end", "quit", "error"]

_GRAPHED_FRAMES = 120
_BATCH = 32


class FrameCounts(TypedDict):
    decoded: int
    presented: int
    dropped: int
    damaged: int


class Pacing(TypedDict):
    interval: Summary | None
    lateness: Summary | None


class Report(TypedDict):
    format: int
    protection: str | None
    device: dict[str, str]
    ended: Ending | None
    position: float
    expired: bool
    frames: FrameCounts
    redraws: int
    first_frame_seconds: float | None
    playing_seconds: float
    frames_per_second: float | None
    stages: dict[str, Summary]
    pacing: Pacing
    device_losses: int
    validation_errors: int


class Meter:
    """Counts and times what is shown."""

    def __init__(self, opened_at: float) -> None:
        self.presented = 0
        self.redraws = 0
        self.recent_intervals: deque[float] = deque(maxlen=_GRAPHED_FRAMES)
        self.stages: defaultdict[str, Distribution] = defaultdict(Distribution)
        self._unsorted: deque[Mapping[str, float]] = deque()
        self._sorting = threading.RLock()  # a report may be asked for on any thread
        self._intervals = Distribution()
        self._lateness = Distribution()
        self._opened_at = opened_at
        self._first_at: float | None = None
        self._previous_at: float | None = None

    @property
    def first_frame_seconds(self) -> float | None:
        return None if self._first_at is None else round(self._first_at - self._opened_at, 4)

    @property
    def playing_seconds(self) -> float:
        return round(self._intervals.total, 4)

    @property
    def frames_per_second(self) -> float | None:
        intervals = self._intervals
        return round(intervals.count / intervals.total, 2) if intervals.total else None

    def count_frame(self, now: float, lateness: float | None, stages: Mapping[str, float]) -> None:
        self.presented += 1
        if self._first_at is None:
            self._first_at = now
        if self._previous_at is not None:
            self._intervals.add(now - self._previous_at)
            self.recent_intervals.append(now - self._previous_at)
        self._previous_at = now
        if lateness is not None:
            self._lateness.add(lateness)
        self._unsorted.append(stages)
        if len(self._unsorted) >= _BATCH:
            self._sort_stage_times()

    def _sort_stage_times(self) -> None:
        """In batches, which costs a fraction of doing it with each frame."""
        with self._sorting:
            while self._unsorted:
                for name, seconds in self._unsorted.popleft().items():
                    self.stages[name].add(seconds)

    def skip_interval(self) -> None:
        """The gap across a pause or a seek says nothing about pacing."""
        self._previous_at = None

    def pacing(self) -> Pacing:
        return Pacing(interval=self._intervals.summary(), lateness=self._lateness.summary())

    def stage_summaries(self) -> dict[str, Summary]:
        self._sort_stage_times()
        summaries = {name: times.summary() for name, times in list(self.stages.items())}
        return {name: summary for name, summary in summaries.items() if summary}


def summarise(report: Report) -> str:
    """The closing line."""
    frames = report["frames"]
    parts = [
        f"{frames['presented']} frame{'' if frames['presented'] == 1 else 's'} presented",
        f"{frames['dropped']} dropped",
    ]
    if frames["damaged"]:
        parts.append(f"{frames['damaged']} damaged")
    if report["frames_per_second"]:
        parts.append(f"{report['frames_per_second']:.1f} a second")
    if report["device_losses"]:
        parts.append(f"device lost and rebuilt {report['device_losses']} time(s)")
    return f"protection {report['protection']}: {', '.join(parts)}"
