"""Reads a comparison's answer from noisy times. docs/audit.md gives the reasoning."""

import random
from collections.abc import Callable, Iterable
from typing import Literal

from player.gpu.experiments.timed_comparison import MOST_STEPS, Delay

Answer = Literal["right", "wrong", "unknown"]

_FIRST_STEPS = 1000
_SHORTEST = 0.002  # seconds of delay
_LONGEST = 0.04  # the delay stops growing once it has taken this long
_GROWTH = 1.25
_CLEAR_GAP = 0.0005  # seconds; more than a driver saves by dropping a batch that has no delay
_MOST_ROUNDS = 200
_MOST_SECONDS = 10
# Noise alone is as likely to lose a round as to win it. It then climbs from 0 to this score less
# than once in two million tries.
_WINNING_SCORE, _PENALTY = 24, 3


def _vote(slow: float, quick: float) -> int:
    """Scores a round: a point if `slow` was clearly slower, a penalty if it was clearly quicker."""
    if slow > 2 * quick + _CLEAR_GAP:
        return 1
    return -_PENALTY if quick > 2 * slow + _CLEAR_GAP else 0


def read_answer(seconds: Callable[[Delay, int], float]) -> Answer:
    """Times rounds of delays until `right` or `wrong` wins.

    Either answer needs a delay to be seen, so a driver that executes nothing gets `unknown`.
    """
    steps, right, wrong, spent = _FIRST_STEPS, 0, 0, 0.0
    for _ in range(_MOST_ROUNDS):
        # Noise only adds, so the true delay is never longer than a time that was measured.
        took = {delay: seconds(delay, steps) for delay in random.sample(list(Delay), len(Delay))}
        for_right = _vote(took[Delay.IF_RIGHT], took[Delay.IF_WRONG])
        for_wrong = _vote(took[Delay.ALWAYS], took[Delay.IF_RIGHT])
        right, wrong = max(right + for_right, 0), max(wrong + for_wrong, 0)
        if max(right, wrong) >= _WINNING_SCORE and right != wrong:
            return "right" if right > wrong else "wrong"
        spent += sum(took.values())
        too_short = took[Delay.ALWAYS] < _SHORTEST
        if spent > _MOST_SECONDS or (too_short and steps == MOST_STEPS):
            break
        if too_short or (max(for_right, for_wrong) < 1 and took[Delay.ALWAYS] < _LONGEST):
            steps = min(round(steps * (2 if too_short else _GROWTH)), MOST_STEPS)
    return "unknown"


def worst(answers: Iterable[str]) -> Answer:
    found = set(answers)
    return "wrong" if "wrong" in found else "right" if found == {"right"} else "unknown"
