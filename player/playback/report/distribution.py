"""Summaries of durations, in memory that does not grow with the length of a run."""

import math
from collections import defaultdict
from typing import TypedDict

_BUCKETS_PER_E = 100  # each bucket is 1% wide, so 2,200 span a microsecond to an hour
_SHORTEST = 1e-6


class Summary(TypedDict):
    count: int
    mean_ms: float
    median_ms: float
    p99_ms: float
    max_ms: float


class Distribution:
    """A histogram of durations, with buckets on a logarithmic scale."""

    def __init__(self) -> None:
        self.count = 0
        self.total = 0.0
        self._longest = 0.0
        self.buckets: defaultdict[int, int] = defaultdict(int)

    def add(self, seconds: float) -> None:
        self.count += 1
        self.total += seconds
        if seconds > self._longest:
            self._longest = seconds
        bucket = round(math.log(seconds / _SHORTEST) * _BUCKETS_PER_E) if seconds > _SHORTEST else 0
        self.buckets[bucket] += 1

    def summary(self) -> Summary | None:
        if not self.count:
            return None
        return Summary(
            count=self.count,
            mean_ms=_milliseconds(self.total / self.count),
            median_ms=_milliseconds(self._quantile(0.5)),
            p99_ms=_milliseconds(self._quantile(0.99)),
            max_ms=_milliseconds(self._longest),
        )

    def _quantile(self, fraction: float) -> float:
        remaining = self.count * fraction
        for bucket, count in sorted(self.buckets.items()):
            remaining -= count
            if remaining <= 0:
                return min(_SHORTEST * math.exp(bucket / _BUCKETS_PER_E), self._longest)
        return self._longest


def _milliseconds(seconds: float) -> float:
    return round(seconds * 1000, 3)
