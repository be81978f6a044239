"""Medians and their confidence intervals, with no assumption about the shape of the noise."""

import math
from collections.abc import Sequence
from functools import cache
from statistics import median
from typing import Literal, NamedTuple

RISK = 0.05  # that any of a run's intervals by one clock misses its true value
# Two identical devices differ slightly in speed, depending on where their memory lies, and more
# rounds do not average that away. So a difference smaller than this gets no verdict.
NEGLIGIBLE = 0.02
ALIKE = 0.1  # an interval that reaches further from 1, and holds no verdict, is inconclusive

Verdict = Literal["slower", "faster", "no measurable difference"]


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


@cache
def _outliers(count: int, risk: float) -> int:
    """How many values at each end the sign test lets an interval leave out; -1 if too few."""
    allowed = int(risk / 2 * 2**64) << count >> 64  # of the 2**count ways that signs can fall
    left_out, ways, total = -1, 1, 1
    while total <= allowed:
        left_out += 1
        ways = ways * (count - left_out) // (left_out + 1)
        total += ways
    return left_out


def median_estimate(values: Sequence[float], intervals: int) -> Estimate:
    """The median of positive values, with a confidence interval.

    `intervals` is how many such intervals share the RISK (Bonferroni's correction).
    """
    ordered = sorted(values)
    left_out = _outliers(len(ordered), RISK / intervals)
    if left_out < 0:
        return Estimate(median(ordered), 0.0, math.inf)
    return Estimate(median(ordered), ordered[left_out], ordered[-1 - left_out])


def paired_ratio(times: Sequence[float], baseline: Sequence[float], intervals: int) -> Estimate:
    """The median of the rounds' ratios, in which whatever slowed a whole round cancels out."""
    return median_estimate([a / b for a, b in zip(times, baseline, strict=True)], intervals)


def paired_difference(times: Sequence[float], baseline: Sequence[float]) -> float:
    return median(a - b for a, b in zip(times, baseline, strict=True))


def percentile_99(values: Sequence[float]) -> float:
    """Uses the nearest rank, so with under a hundred values it is the largest."""
    return sorted(values)[-(-99 * len(values) // 100) - 1]


def verdict(ratio: Estimate) -> Verdict:
    if ratio.low > 1 + NEGLIGIBLE:
        return "slower"
    return "faster" if ratio.high < 1 / (1 + NEGLIGIBLE) else "no measurable difference"


def same_within(low: float, high: float) -> int | None:
    """The whole per cent within which a ratio's interval lies, or None if that says too little."""
    if low < 1 / (1 + ALIKE) or high > 1 + ALIKE:
        return None
    return max(math.ceil(round(100 * (max(high, 1 / low) - 1), 6)), 1)
