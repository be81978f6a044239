"""What protection costs, in a line for each clock."""

from collections import defaultdict
from collections.abc import Sequence

from player.diagnostics.bench.results import phrases
from player.diagnostics.bench.results.document import CLOCKS, Clock, Document, Ratio, times_of
from player.diagnostics.bench.results.statistics import same_within

TITLE = "What protection costs"
# Protected work as playback does it, against the same work unprotected. The later of two wins.
# Each has what follows the measure's name.
_PAIRS = {
    ("unflagged", "off"): "",
    ("flagged", "off"): "",
    ("unflagged/protected-clear", "unflagged/clear"): "",
    ("flagged/protected-clear", "flagged/clear"): "",
    ("ycbcr", "ycbcr-off"): " (ycbcr)",
}
_ORDER = ("slower", "faster", "the same", "inconclusive")


def answer(document: Document) -> list[tuple[str, str]]:
    """Each clock's name, and its measures grouped by what was found."""
    lines = []
    for clock in CLOCKS:
        groups = defaultdict(list)
        for measure, ratios in _costs(document, clock).items():
            kind, detail = _summary(ratios)
            groups[kind].append(measure + detail)
        if parts := [f"{kind}: {', '.join(groups[kind])}" for kind in _ORDER if groups[kind]]:
            lines.append((phrases.NAMES[clock], ". ".join(map(_capital, parts)) + "."))
    if any("Inconclusive" in words for _, words in lines):
        lines.append(("To know more", "Close other programs, and give more --rounds."))
    return lines or [("No answer", "This run compared no protected work with unprotected work.")]


def _capital(words: str) -> str:
    return words[0].upper() + words[1:]


def _change(ratio: float) -> str:
    return f"{ratio - 1:+.1%}" if abs(ratio - 1) < 0.1 else f"{ratio - 1:+.0%}"


def _costs(document: Document, clock: Clock) -> dict[str, list[Ratio]]:
    """For each measure, a ratio for each workload."""
    found: dict[str, dict[str, Ratio]] = defaultdict(dict)
    for result in document["results"]:
        times = times_of(result).get(clock)
        for ratio in times["ratios"] if times else ():
            if (pair := (result["variant"], ratio["baseline"])) in _PAIRS:
                found[result["measure"] + _PAIRS[pair]][result["workload"]] = ratio
    return {measure: list(ratios.values()) for measure, ratios in found.items()}


def _summary(ratios: Sequence[Ratio]) -> tuple[str, str]:
    """The worst finding among a measure's workloads, with its range."""
    for kind in ("slower", "inconclusive", "faster"):
        if alike := [each for each in ratios if phrases.conclusion(each) == kind]:
            values = sorted(each["value"] for each in alike)
            ends = dict.fromkeys(map(_change, (values[0], values[-1])))
            size = "" if kind == "inconclusive" else " " + " to ".join(ends)
            share = f" in {len(alike)} of {len(ratios)} cases" if len(alike) < len(ratios) else ""
            return kind, size + share
    widest = max(same_within(each["low"], each["high"]) or 0 for each in ratios)
    return "the same", f" within {widest}%"
