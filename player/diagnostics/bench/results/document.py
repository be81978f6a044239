"""The stored form of a run. docs/bench.md describes each field."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from statistics import median
from typing import Literal, NamedTuple, NotRequired, TypedDict, cast

from player.diagnostics.bench.results import statistics

CONTROL = "off-again"  # the baseline on a second device: it shows what chance alone does
NO_VERDICT = "no verdict"  # of every ratio, when the picture check did not pass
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
    """One variant in one case. The inherited fields are in total time."""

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


class StreamMemory(TypedDict):
    protected_bytes: int
    heap: int
    heap_size: int


class Capacity(TypedDict):
    """A figure is None if its measures did not run, or if the picture check failed."""

    workload: str
    playback_fps: float | None
    rendering_fps: float | None  # upload and composite, without decoding
    fits: dict[str, bool] | None  # by frame rate
    upload_gb_per_second: float | None
    memory: StreamMemory | None  # None if one stream does not fit


class Interval(TypedDict):
    end: float  # seconds since the sustained run began
    fps: float
    gpu: float | None  # seconds for a frame


class Sustained(TypedDict):
    workload: str
    minutes: float
    intervals: list[Interval]
    drift: float  # the last interval's frame rate over the first's, less 1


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
    # Files from earlier releases lack these.
    picture: NotRequired[str]
    capacity: NotRequired[list[Capacity]]
    sustained: NotRequired[Sustained | None]


class ResultKey(NamedTuple):
    measure: str
    workload: str
    variant: str


class Timing(NamedTuple):
    """One sample, in seconds by each clock."""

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


def rounded(value: float) -> float:
    return float(f"{value:.5g}")


def results_of(series: dict[ResultKey, Series], *, verdicts: bool = True) -> list[Measurement]:
    """Works out the figures from the rounded samples, so that a reader can reproduce them."""
    samples = {
        (key, clock): [rounded(getattr(sample, clock)) for sample in each.samples]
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
            value=rounded(estimate.value),
            low=rounded(estimate.low),
            high=rounded(estimate.high),
            difference=rounded(statistics.paired_difference(*pair)),
            verdict=statistics.verdict(estimate) if verdicts else NO_VERDICT,
        )

    def times(key: ResultKey, clock: Clock) -> Times:
        return Times(
            median=rounded(median(samples[key, clock])),
            p99=statistics.percentile_99(samples[key, clock]),
            ratios=[ratio(key, clock, baseline) for baseline in baselines[key, clock]],
            samples=samples[key, clock],
        )

    def result(key: ResultKey) -> Measurement:
        parts = {clock: times(key, clock) for clock in CLOCKS if (key, clock) in samples}
        return cast(Measurement, {**key._asdict(), **parts.pop("total"), **parts})

    return list(map(result, series))


def times_of(result: Measurement) -> dict[Clock, Times]:
    """A result's times by clock, leaving out the clocks that it lacks."""
    found = {clock: result if clock == "total" else result.get(clock) for clock in CLOCKS}
    return {clock: times for clock, times in found.items() if times}


def key_of(result: Measurement) -> ResultKey:
    return ResultKey(result["measure"], result["workload"], result["variant"])


def picture_problem(picture: object) -> str | None:
    """Why a run with this answer from the picture check has no verdict, or None if it has one."""
    if picture in ("right", None):
        return None
    if picture == "wrong":
        return "protected work was dropped or gave a wrong picture"
    return "the picture check could not tell whether protected work is done at all"
