"""The stored form of a run. docs/bench.md describes each field."""

import json
import re
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple, TypedDict

from player.diagnostics.bench.results import statistics

CONTROL = "off-again"  # the baseline on a second device: it shows what chance alone does
BUSY_LIMIT = 0.2  # of the CPUs' time, taken by other programs


class Ratio(TypedDict):
    baseline: str
    value: float
    low: float
    high: float
    difference: float
    verdict: str


class Result(TypedDict):
    measure: str
    workload: str
    variant: str
    median: float
    p99: float
    ratios: list[Ratio]
    samples: list[float]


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
    results: list[Result]
    left_out: list[LeftOut]


class Key(NamedTuple):
    measure: str
    workload: str
    variant: str


class Series(NamedTuple):
    samples: list[float]  # seconds, by round
    baselines: Sequence[str]  # variants in the same case


def to_json(document: Document) -> str:
    """Indented, but with each list of samples on one line."""
    text = json.dumps(document, indent=2, allow_nan=False)
    return re.sub(r'(?<="samples": \[)\n[^\]]*', lambda run: " ".join(run[0].split()), text) + "\n"


def _short(value: float) -> float:
    return float(f"{value:.5g}")


def results_of(series: dict[Key, Series]) -> list[Result]:
    """Figures come from the samples as stored, so that a reader can work them out again."""
    samples = {key: [_short(value) for value in each.samples] for key, each in series.items()}
    baselines = {
        key: [name for name in each.baselines if key._replace(variant=name) in series]
        for key, each in series.items()
    }
    intervals = sum(map(len, baselines.values()))

    def ratio(key: Key, baseline: str) -> Ratio:
        pair = samples[key], samples[key._replace(variant=baseline)]
        estimate = statistics.paired_ratio(*pair, intervals)
        return Ratio(
            baseline=baseline,
            value=_short(estimate.value),
            low=_short(estimate.low),
            high=_short(estimate.high),
            difference=_short(statistics.paired_difference(*pair)),
            verdict=statistics.verdict(estimate),
        )

    return [
        Result(
            measure=key.measure,
            workload=key.workload,
            variant=key.variant,
            median=_short(median(times)),
            p99=statistics.percentile_99(times),
            ratios=[ratio(key, baseline) for baseline in baselines[key]],
            samples=times,
        )
        for key, times in samples.items()
    ]


def key_of(result: Result) -> Key:
    return Key(result["measure"], result["workload"], result["variant"])
