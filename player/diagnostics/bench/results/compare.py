"""Reading an earlier run's file, and finding what has got worse since."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from player.diagnostics.bench.plan import FEWEST_ROUNDS, MOST_ROUNDS
from player.diagnostics.bench.results import phrases
from player.diagnostics.bench.results.document import (
    BUSY_LIMIT,
    CONTROL,
    Document,
    Measurement,
    ResultKey,
    Series,
    Times,
    Timing,
    key_of,
    picture_problem,
    results_of,
    times_of,
)
from player.diagnostics.bench.results.statistics import Estimate, median_estimate
from player.errors import InputError, UsageError
from player.host.text_files import decode_text, read_small_file

# How far apart two runs' intervals must lie. Times have no baseline beside them to cancel a
# change of clock speed or temperature, so they get more room than ratios.
RATIO_MARGIN = 0.05
TIME_MARGIN = 0.25
_FILE_LIMIT = 64 << 20

T = TypeVar("T")


@dataclass
class Comparison:
    compared: int = 0
    warnings: list[str] = field(default_factory=list)
    regressions: list[str] = field(default_factory=list)
    improvements: list[str] = field(default_factory=list)

    def judge(self, what: str, old: Estimate, new: Estimate, margin: float) -> None:
        if new.low > old.high * (1 + margin):
            self.regressions.append(what)
        elif old.low > new.high * (1 + margin):
            self.improvements.append(what)

    def lines(self) -> list[str]:
        return [
            *(f"warning: {line}" for line in self.warnings),
            *(f"improvement: {line}" for line in self.improvements),
            *(f"regression: {line}" for line in self.regressions),
            f"results compared: {self.compared}; regressions: {len(self.regressions)}",
        ]


class StoredRun:
    """Reads an earlier run's file. It trusts only the samples, and works out the figures again."""

    def __init__(self, path: Path) -> None:
        self._path = path
        text = decode_text(read_small_file(path, _FILE_LIMIT, "benchmark file"))
        try:
            self._read(json.loads(text))
        except (ValueError, RecursionError) as error:
            reason = error if isinstance(error, _BadBenchFile) else "it is not JSON"
            raise InputError(
                f"{path}: cannot compare with it: {reason}; give a file from `pplay bench --json`"
            ) from None

    def _read(self, document: Any) -> None:
        if _field(document, "format", int) != 1:
            raise _BadBenchFile("its format is not 1, the only one that this pplay reads")
        if problem := picture_problem(document.get("picture")):
            raise _BadBenchFile(f"in that run, {problem}")
        series = dict(map(_read_result, _field(document, "results", list)))
        for key, (samples, baselines) in series.items():
            for baseline in baselines:
                other = series.get(key._replace(variant=baseline))
                if other is None or len(other.samples) != len(samples):
                    raise _BadBenchFile("a result's samples do not pair with its baseline's")
        self.results = {key_of(result): result for result in results_of(series)}
        self._protection = _field(document, "protection", str)
        self._device = _field(document, "device", dict)
        self._name = _field(self._device, "name", str)
        self._run = _field(document, "run", dict)
        self._busy = document.get("busy")
        if not isinstance(self._busy, int | float | None):
            raise _BadBenchFile('its "busy" is not a number')

    def require_same(self, device: str, protection: str) -> None:
        if _model(self._name) != _model(device) or self._protection != protection:
            raise UsageError(
                f"{self._path}: was measured on {self._name} at level {self._protection}, not on "
                f"{device} at level {protection}; match it with --device and --protection"
            )

    def compare(self, document: Document) -> Comparison:
        self.require_same(document["device"]["name"], document["protection"])
        results = {key_of(result): result for result in document["results"]}
        shared = [key for key in results if key in self.results]
        if not shared:
            raise UsageError(
                f"{self._path}: has no result in common with this run; "
                "give the same --measure, --size and --bits"
            )
        found = Comparison(len(shared), list(self._differences(document)))
        quiet = max(self._busy or 0, document["busy"] or 0) <= BUSY_LIMIT
        if not quiet:
            found.warnings.append("the machine was busy in a run, so only ratios are judged")
        for key in shared:
            if not key.variant.startswith(CONTROL):
                _judge(found, self.results[key], results[key], quiet)
        # A variant that ran then and is refused now is a regression, whatever its time was.
        for gap in document["left_out"]:
            key = ResultKey(gap["measure"], gap["workload"], gap["variant"] or "")
            if key in self.results:
                found.regressions.append(f"{' '.join(key)}: no longer runs: {gap['reason']}")
        if missing := len(self.results) - len(shared):
            found.warnings.append(f"{missing} of its {len(self.results)} results were not measured")
        return found

    def _differences(self, document: Document) -> Iterator[str]:
        old, new = self._device | self._run, document["device"] | document["run"]
        for name in dict.fromkeys([*new, *old]):
            if name != "date" and old.get(name) != new.get(name):
                yield f"{name} was {old.get(name, 'not set')}, and is {new.get(name, 'not set')}"


def _model(name: str) -> str:
    """A device's name without the LLVM and kernel versions in it, which upgrades change."""
    return re.sub(r"\b\d+(\.\d+)+[^\s,)]*", "", name)


def _judge(found: Comparison, old: Measurement, new: Measurement, quiet: bool) -> None:
    before = times_of(old)
    for clock, times in times_of(new).items():
        name = " ".join(key_of(new)) + ("" if clock == "total" else f", {phrases.NAMES[clock]}")
        if clock in before:
            _judge_ratios(found, name, before[clock], times)
            if quiet:
                _judge_times(found, name, before[clock], times)


def _judge_ratios(found: Comparison, name: str, old: Times, new: Times) -> None:
    before = {ratio["baseline"]: ratio for ratio in old["ratios"]}
    for ratio in new["ratios"]:
        if was := before.get(ratio["baseline"]):
            what = (
                f"{name}: its ratio to {ratio['baseline']} went from "
                f"{phrases.ratio(was)} to {phrases.ratio(ratio)}"
            )
            then, now = (Estimate(r["value"], r["low"], r["high"]) for r in (was, ratio))
            found.judge(what, then, now, RATIO_MARGIN)


def _judge_times(found: Comparison, name: str, old: Times, new: Times) -> None:
    then, now = (median_estimate(each["samples"], found.compared) for each in (old, new))
    what = (
        f"{name}: its median went from "
        f"{phrases.duration(then.value)} to {phrases.duration(now.value)}"
    )
    found.judge(what, then, now, TIME_MARGIN)


class _BadBenchFile(ValueError):
    pass


def _field(holder: object, name: str, kind: type[T]) -> T:
    value = holder.get(name) if isinstance(holder, dict) else None
    if not isinstance(value, kind):
        raise _BadBenchFile(f'its "{name}" is missing or of the wrong kind')
    return value


def _read_samples(times: object) -> list[float]:
    samples = _field(times, "samples", list)
    if not FEWEST_ROUNDS <= len(samples) <= MOST_ROUNDS or not all(
        isinstance(sample, int | float) and 1e-12 < sample < 1e6 for sample in samples
    ):
        raise _BadBenchFile(
            f"a result does not have {FEWEST_ROUNDS} to {MOST_ROUNDS} valid samples"
        )
    return samples


def _read_result(result: Any) -> tuple[ResultKey, Series]:
    total = _read_samples(result)
    host, gpu = (
        _read_samples(result[clock]) if clock in result else [None] * len(total)
        for clock in ("host", "gpu")
    )
    if not len(total) == len(host) == len(gpu):
        raise _BadBenchFile("a result's GPU and host samples do not pair with its own")
    samples = list(map(Timing, total, host, gpu))
    baselines = {_field(ratio, "baseline", str): None for ratio in _field(result, "ratios", list)}
    return ResultKey(*(_field(result, name, str) for name in ResultKey._fields)), Series(
        samples, [*baselines]
    )
