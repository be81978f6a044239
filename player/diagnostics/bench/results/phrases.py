"""A document's figures as words, the same in the terminal and on the page."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from player.diagnostics.bench.results.document import Document, Ratio, Result
from player.diagnostics.bench.results.statistics import NEGLIGIBLE, RISK

METHOD = (
    "A ratio is the median, over rounds, of a variant's time divided by its baseline's. "
    f"All the intervals hold together with {1 - RISK:.0%} confidence. A difference is measurable "
    f"when its whole interval is more than {NEGLIGIBLE:.0%} from 1."
)


class Row(NamedTuple):
    """The second ratio of a result has a row of its own, with the first three cells empty."""

    variant: str
    median: str
    p99: str
    against: str
    ratio: str
    verdict: str


TITLES = Row("Variant", "Median", "p99", "Against", "Ratio (interval)", "Verdict")


def duration(seconds: float) -> str:
    for unit, scale in (("µs", 1e6), ("ms", 1e3)):
        if seconds * scale < 999.5:
            return f"{seconds * scale:#.3g}".rstrip(".") + f" {unit}"
    return f"{seconds:.2f} s"


def _factor(value: float) -> str:
    return f"{value:.2f}" if value >= 0.1 else f"{value:.2g}"


def ratio(each: Ratio) -> str:
    return f"{_factor(each['value'])} ({_factor(each['low'])}-{_factor(each['high'])})"


def rows(result: Result) -> list[Row]:
    times = (result["variant"], duration(result["median"]), duration(result["p99"]))
    return [
        Row(*(("", "", "") if index else times), each["baseline"], ratio(each), each["verdict"])
        for index, each in enumerate(result["ratios"])
    ] or [Row(*times, "", "", "")]


def cases(document: Document) -> Iterator[tuple[str, str, list[Result]]]:
    """Each case's measure, title and results."""
    for (measure, workload), group in groupby(
        document["results"], lambda result: (result["measure"], result["workload"])
    ):
        results = list(group)
        yield measure, f"{measure}, {workload}, {len(results[0]['samples'])} rounds", results


def facts(document: Document) -> list[tuple[str, str]]:
    device = document["device"]
    return [
        ("protection", f"{document['protection']}, against off"),
        ("device", f"{device['name']}, {device['kind']}"),
        ("driver", device["driver"]),
        *document["run"].items(),
    ]


def setups(document: Document) -> tuple[Sequence[str], list[Sequence[str]]]:
    """The titles and rows of a table of what each variant's device used."""
    names = ("queues", "pipelines", "conversion")
    return ("Variant", *map(str.capitalize, names)), [
        (variant, *(setup[name] for name in names))
        for variant, setup in document["variants"].items()
    ]


def left_out(document: Document) -> list[str]:
    """One line for each measure, variant and reason, with the workloads that it applies to."""
    grouped: dict[tuple[str, str | None, str], list[str]] = {}
    for gap in document["left_out"]:
        cause = (gap["measure"], gap["variant"], gap["reason"])
        grouped.setdefault(cause, []).append(gap["workload"])
    return [
        f"{measure}, {variant or 'every variant'} ({', '.join(workloads)}): {reason}"
        for (measure, variant, reason), workloads in grouped.items()
    ]
