"""Timing the variants of one case: warmed up, then in turn, in a new order each round."""

import gc
import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from time import perf_counter
from typing import NamedTuple

from player.diagnostics.bench.plan import Rounds
from player.diagnostics.bench.results.document import Timing

WARM_UPS = 2  # one for each frame in flight

Trial = Callable[[], Timing]
"""Does the work once, and returns the seconds that count."""


class Unavailable(Exception):
    """Why a variant cannot run here."""


class Candidate(NamedTuple):
    """A variant that a case would like to time. `prepare` may raise `Unavailable`."""

    name: str
    baselines: tuple[str, ...]
    prepare: Callable[[], AbstractContextManager[Trial]]


def timed(work: Callable[[], object], count: int = 1) -> Trial:
    """Makes a trial that times `work`, and divides by the `count` of items that it handles."""

    def trial() -> Timing:
        began = perf_counter()
        work()
        return Timing((perf_counter() - began) / count)

    return trial


def warmed(trial: Trial) -> Trial:
    for _ in range(WARM_UPS):
        trial()
    return trial


def run_rounds(
    candidates: Sequence[Candidate], rounds: Rounds, progress: Callable[[float], None]
) -> tuple[dict[str, list[Timing]], dict[str, str]]:
    """Each variant's seconds by round, and the reason for each one that was left out."""
    trials: dict[str, Trial] = {}
    left_out: dict[str, str] = {}
    with ExitStack() as prepared:
        for candidate in candidates:
            try:
                with ExitStack() as attempt:
                    trial = warmed(attempt.enter_context(candidate.prepare()))
                    prepared.push(attempt.pop_all())
                trials[candidate.name] = trial
            except Unavailable as reason:
                left_out[candidate.name] = str(reason)
        with _without_collection():
            return _interleave(trials, rounds, progress), left_out


def _interleave(
    trials: dict[str, Trial], rounds: Rounds, progress: Callable[[float], None]
) -> dict[str, list[Timing]]:
    seconds: dict[str, list[Timing]] = {name: [] for name in trials}
    order = list(trials)
    began = perf_counter()
    for number in range(1, rounds.most + 1):
        random.shuffle(order)
        for name in order:
            seconds[name].append(trials[name]())
        spent = (perf_counter() - began) / rounds.seconds if rounds.seconds else 1.0
        done = max(min(number / rounds.least, spent), number / rounds.most)
        progress(min(done, 1.0))
        if done >= 1:
            break
    return seconds


@contextmanager
def _without_collection() -> Iterator[None]:
    """A garbage collection would be charged to whichever variant happened to be running."""
    was_enabled = gc.isenabled()
    gc.collect()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
