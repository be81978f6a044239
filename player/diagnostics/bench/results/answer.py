"""The lines that open a report: what protection costs, and what the device sustains."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from player.diagnostics.bench.results import phrases
from player.diagnostics.bench.results.document import (
    CLOCKS,
    Capacity,
    Clock,
    Document,
    Ratio,
    picture_problem,
    times_of,
)
from player.diagnostics.bench.results.statistics import same_within
from player.host.text_files import format_size

TITLE = "What protection costs"
CAPACITY_TITLE = "What the device sustains, with protection on"
# The (variant, baseline) pairs that compare protected work, as playback does it, with the same
# work unprotected. Each maps to a suffix for the measure's name. Where a run has both `unflagged`
# and `flagged`, the answer uses `flagged`, which comes later in the results.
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
    if problem := picture_problem(document.get("picture")):
        return [("No verdict", f"{_capital(problem)}, so these times may not be of real work.")]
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


def capacity_answer(document: Document) -> list[tuple[str, str]]:
    """A line for each workload, and one for the sustained run."""
    lines = [
        (each["workload"], " ".join(_capacity_sentences(each)))
        for each in document.get("capacity", [])
    ]
    if run := document.get("sustained"):
        rates = [each["fps"] for each in run["intervals"]]
        words = (
            f"Over {run['minutes']:g} min of {run['workload']} playback, the frame rate went from "
            f"{rates[0]:.1f} to {rates[-1]:.1f} ({run['drift']:+.1%}). "
            f"In the slowest tenth it was {min(rates):.1f}."
        )
        lines.append(("Drift", words))
    return lines


def _capacity_sentences(capacity: Capacity) -> Iterator[str]:
    playback, rendering = capacity["playback_fps"], capacity["rendering_fps"]
    if fits := capacity["fits"]:
        rate = playback or rendering
        verdicts = (f"{each} {'fits' if fit else 'does not fit'}" for each, fit in fits.items())
        decoding = "with" if playback else "without"
        yield f"{rate:.1f} frames a second {decoding} decoding: {', '.join(verdicts)}."
    if playback and rendering:
        yield f"Without decoding, {rendering:.1f}."
    if speed := capacity["upload_gb_per_second"]:
        yield f"Upload: {speed:.3g} GB/s."
    if memory := capacity["memory"]:
        taken, heap = memory["protected_bytes"], memory["heap_size"]
        yield (
            f"One stream takes {format_size(taken)} of protected memory, "
            f"{taken / heap:.1%} of heap {memory['heap']} ({format_size(heap)})."
        )
    else:
        yield "The protected memory for one stream could not be allocated."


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
