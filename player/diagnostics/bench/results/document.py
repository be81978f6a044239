"""The stored form of a run. docs/bench.md describes each field."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from statistics import median
from typing import Literal, NamedTuple, NotRequired, TypedDict, cast

from player.diagnostics.bench.results import statistics

CONTROL = "off-again"  # the baseline on a second device: it shows what chance alone does
BUSY_LIMIT = 0.2  # of the CPUs' time, taken by other programs

Clock = Literal["gpu", "host", "total"]
CLOCKS: tuple[Clock, ...] = ("gpu", "host", "total")


class Ratio(TypedDict):
    baseline: str
    value: float
    low: float
    high: float
    difference: float
    verdict: str


class Times(TypedDict):
    median: float
    p99: float
    ratios: list[Ratio]
    samples: list[float]


class Measurement(Times):
    """Its own times are the total."""

    measure: str
    workload: str
    variant: str
    gpu: NotRequired[Times]
    host: NotRequired[Times]


class LeftOut(TypedDict):
    measure: str
    workload: str
    variant: str | None  # None for all of them
    reason: str


class Document(TypedDict):
    format: int
    notices: list[str]
    protection: str
    device: dict[str, str]
    run: dict[str, str]
    busy: float | None
    variants: dict[str, dict[str, str]]
    results: list[Measurement]
    left_out: list[LeftOut]


class ResultKey(NamedTuple):
    measure: str
    workload: str
    variant: str


class Timing(NamedTuple):
    """Seconds."""

    total: float  # from the first call until the fence
    host: float | None = None  # the part of that not spent waiting for the GPU
    gpu: float | None = None  # between timestamps


class Series(NamedTuple):
    samples: list[Timing]  # by round
    baselines: Sequence[str]  # variants in the same case


def to_json(document: Document) -> str:
    """Indented, but with each list of samples on one line."""
    text = json.dumps(document, indent=2, allow_nan=False)
    return re.sub(r'(?<="samples": \[)\n[^\]]*', lambda run: " ".join(run[0].split()), text) + "\n"


def _short(value: float) -> float:
    return float(f"{value:.5g}")


def results_of(series: dict[ResultKey, Series]) -> list[Measurement]:
    """Figures come from the samples as stored, so that a reader can work them out again."""
    samples = {
        (key, clock): [_short(getattr(sample, clock)) for sample in each.samples]
        for key, each in series.items()
        for clock in CLOCKS
        if all(getattr(sample, clock) for sample in each.samples)
    }
    baselines = {
        (key, clock): [
            name for name in series[key].baselines if (key._replace(variant=name), clock) in samples
        ]
        for key, clock in samples
    }
    intervals = Counter(clock for (_, clock), names in baselines.items() for _ in names)

    def ratio(key: ResultKey, clock: Clock, baseline: str) -> Ratio:
        pair = samples[key, clock], samples[key._replace(variant=baseline), clock]
        estimate = statistics.paired_ratio(*pair, intervals[clock])
        return Ratio(
            baseline=baseline,
            value=_short(estimate.value),
            low=_short(estimate.low),
            high=_short(estimate.high),
            difference=_short(statistics.paired_difference(*pair)),
            verdict=statistics.verdict(estimate),
        )

    def times(key: ResultKey, clock: Clock) -> Times:
        return Times(
            median=_short(median(samples[key, clock])),
            p99=statistics.percentile_99(samples[key, clock]),
            ratios=[ratio(key, clock, baseline) for baseline in baselines[key, clock]],
            samples=samples[key, clock],
        )

    def result(key: ResultKey) -> Measurement:
        parts = {clock: times(key, clock) for clock in CLOCKS if (key, clock) in samples}
        return cast(Measurement, {**key._asdict(), **parts.pop("total"), **parts})

    return list(map(result, series))


def times_of(result: Measurement) -> dict[Clock, Times]:
    """By each clock that it has."""
    found = {clock: result if clock == "total" else result.get(clock) for clock in CLOCKS}
    return {clock: times for clock, times in found.items() if times}


def key_of(result: Measurement) -> ResultKey:
    return ResultKey(result["measure"], result["workload"], result["variant"])
