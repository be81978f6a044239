"""A document's figures as words, the same in the terminal and on the page."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from player.diagnostics.bench.plan import VARIANT_SUFFIXES, VARIANTS
from player.diagnostics.bench.results.document import (
    CLOCKS,
    NO_VERDICT,
    Document,
    Ratio,
    Sustained,
    Times,
    times_of,
)
from player.diagnostics.bench.results.statistics import ALIKE, NEGLIGIBLE, RISK, same_within

METHOD = (
    "A ratio is the median, over rounds, of a variant's time divided by its baseline's. "
    f"Each clock's intervals all hold together with {1 - RISK:.0%} confidence. "
    f"A difference is measurable when its whole interval is more than {NEGLIGIBLE:.0%} from 1. "
    f"Otherwise, an interval that reaches more than {ALIKE:.0%} from 1 is inconclusive."
)
NAMES = {"gpu": "GPU time", "host": "Host time", "total": "Total time"}


class ResultRow(NamedTuple):
    """A row of a case's table. A result's second ratio gets a row whose first cells are empty."""

    variant: str
    median: str
    p99: str
    against: str
    ratio: str
    verdict: str


class ClockTable(NamedTuple):
    """The results of one case, as timed by one clock."""

    titles: ResultRow
    variants: dict[str, Times]


def duration(seconds: float) -> str:
    for unit, scale in (("µs", 1e6), ("ms", 1e3)):
        if seconds * scale < 999.5:
            return f"{seconds * scale:#.3g}".rstrip(".") + f" {unit}"
    return f"{seconds:.2f} s"


def _factor(value: float) -> str:
    return f"{value:.2f}" if value >= 0.1 else f"{value:.2g}"


def ratio(each: Ratio) -> str:
    return f"{_factor(each['value'])} ({_factor(each['low'])}-{_factor(each['high'])})"


def conclusion(each: Ratio) -> str:
    """The verdict to show. "No measurable difference" becomes "the same" or "inconclusive"."""
    if each["verdict"] in ("slower", "faster", NO_VERDICT):
        return each["verdict"]
    within = same_within(each["low"], each["high"])
    return f"the same within {within}%" if within else "inconclusive"


def rows(variant: str, times: Times) -> list[ResultRow]:
    first = (variant, duration(times["median"]), duration(times["p99"]))
    return [
        ResultRow(
            *(("", "", "") if index else first), each["baseline"], ratio(each), conclusion(each)
        )
        for index, each in enumerate(times["ratios"])
    ] or [ResultRow(*first, "", "", "")]


def cases(document: Document) -> Iterator[tuple[str, str, list[ClockTable]]]:
    """Each case's measure, title and tables."""
    for (measure, workload), group in groupby(
        document["results"], lambda result: (result["measure"], result["workload"])
    ):
        results = {result["variant"]: times_of(result) for result in group}
        tables = [
            ClockTable(
                ResultRow(NAMES[clock], "Median", "p99", "Against", "Ratio (interval)", "Verdict"),
                had,
            )
            for clock in CLOCKS
            if (had := {name: each[clock] for name, each in results.items() if clock in each})
        ]
        rounds = len(next(iter(results.values()))["total"]["samples"])
        yield measure, f"{measure}, {workload}, {rounds} rounds", tables


def facts(document: Document) -> list[tuple[str, str]]:
    device = document["device"]
    return [
        ("protection", f"{document['protection']}, against off"),
        ("device", f"{device['name']}, {device['kind']}"),
        ("driver", device["driver"]),
        *([("picture check", document["picture"])] if "picture" in document else []),
        *document["run"].items(),
    ]


def setups(document: Document) -> tuple[Sequence[str], list[Sequence[str]]]:
    """The titles and rows of a table of what each variant's device used."""
    names = ("queues", "pipelines", "conversion")
    return ("Variant", *map(str.capitalize, names)), [
        (variant, *(setup[name] for name in names))
        for variant, setup in document["variants"].items()
    ]


def glossary(document: Document) -> list[tuple[str, str]]:
    """What each variant in the results is, and each suffix of one."""
    used = {part for result in document["results"] for part in result["variant"].split("/")}
    return [
        *((name, words) for name, words in VARIANTS.items() if name in used),
        *((f".../{name}", words) for name, words in VARIANT_SUFFIXES.items() if name in used),
    ]


def sustained(run: Sustained) -> tuple[str, Sequence[str], list[Sequence[str]]]:
    """The heading, titles and rows of a table of the sustained run's intervals."""
    first = run["intervals"][0]["fps"]
    return (
        f"sustained playback, {run['workload']}",
        ("Until", "Frames a second", "Against the first", "GPU time"),
        [
            (
                f"{each['end']:.1f} s",
                f"{each['fps']:.1f}",
                f"{each['fps'] / first - 1:+.1%}",
                duration(each["gpu"]) if each["gpu"] else "",
            )
            for each in run["intervals"]
        ],
    )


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
