"""The method, on samples whose truth is known."""

import gc
import math
import random
from collections import Counter
from contextlib import contextmanager, nullcontext

import pytest

from player.diagnostics.bench.plan import BITS, FEWEST_ROUNDS, SIZES, Rounds, make_plan
from player.diagnostics.bench.results import phrases, statistics
from player.diagnostics.bench.results.document import ResultKey, Series, Timing, results_of
from player.diagnostics.bench.rounds import Candidate, Unavailable, run_rounds


def noisy_pair(noise, rounds, factor):
    """Skewed noise, rare stalls, and a drift that the two share."""
    drift = [noise.lognormvariate(0, 0.5) for _ in range(rounds)]

    def times(scale):
        stalls = noise.choices((1, 10), (19, 1), k=rounds)
        return [
            scale * d * s * noise.lognormvariate(0, 0.1) for d, s in zip(drift, stalls, strict=True)
        ]

    return times(factor), times(1)


@pytest.mark.parametrize(("count", "ranks"), [(6, (1, 6)), (20, (6, 15)), (100, (40, 61))])
def test_intervals_match_the_sign_tests_tables(count, ranks):
    assert statistics.median_estimate(range(1, count + 1), 1) == ((count + 1) / 2, *ranks)


def test_too_few_rounds_prove_nothing():
    estimate = statistics.paired_ratio([9.0] * 5, [1.0] * 5, 1)
    assert estimate == (9, 0, math.inf)
    assert statistics.verdict(estimate) == "no measurable difference"


def test_the_fewest_rounds_allowed_bound_a_thousand_ratios():
    assert statistics.median_estimate(range(1, FEWEST_ROUNDS + 1), 1000).high == FEWEST_ROUNDS


def test_intervals_hold_the_true_ratio_as_often_as_promised():
    noise = random.Random(1)
    estimates = [statistics.paired_ratio(*noisy_pair(noise, 30, 1.3), 1) for _ in range(2000)]
    assert 0.945 < sum(each.low <= 1.3 <= each.high for each in estimates) / 2000 < 0.975


def test_forty_equal_variants_seldom_give_any_verdict():
    noise = random.Random(2)
    alarms = 0
    for _ in range(100):
        series = {}
        for case in map(str, range(40)):
            one, other = noisy_pair(noise, 30, 1)
            series[ResultKey("upload", case, "a")] = Series([*map(Timing, one)], ())
            series[ResultKey("upload", case, "b")] = Series([*map(Timing, other)], ("a",))
        ratios = [ratio for result in results_of(series) for ratio in result["ratios"]]
        alarms += any(not ratio["low"] <= 1 <= ratio["high"] for ratio in ratios)
    assert alarms <= 5  # separate 95% intervals would raise one in most runs


@pytest.mark.parametrize(("factor", "verdict"), [(1.2, "slower"), (0.8, "faster")])
def test_a_real_difference_is_found_under_a_larger_drift(factor, verdict):
    estimate = statistics.paired_ratio(*noisy_pair(random.Random(3), 100, factor), 200)
    assert statistics.verdict(estimate) == verdict
    assert estimate.value == pytest.approx(factor, rel=0.05)


def test_a_steady_one_per_cent_is_negligible():
    estimate = statistics.paired_ratio([1.01] * 100, [1.0] * 100, 1)
    assert statistics.verdict(estimate) == "no measurable difference"


@pytest.mark.parametrize(
    ("low", "high", "words"),
    [
        (0.03, 14, "inconclusive"),
        (0, math.inf, "inconclusive"),
        (0.99, 1.11, "inconclusive"),
        (0.9, 1.01, "inconclusive"),
        (0.99, 1.1, "the same within 10%"),
        (0.975, 1.01, "the same within 3%"),
        (1, 1, "the same within 1%"),
        (1.03, 14, "slower"),
    ],
)
def test_a_wide_interval_is_inconclusive_and_a_narrow_one_the_same(low, high, words):
    verdict = statistics.verdict(statistics.Estimate(1, low, high))
    assert verdict == ("slower" if words == "slower" else "no measurable difference")
    assert phrases.conclusion({"low": low, "high": high, "verdict": verdict}) == words


@pytest.mark.parametrize(("count", "rank"), [(16, 16), (99, 99), (100, 99), (500, 495)])
def test_p99_is_by_nearest_rank(count, rank):
    assert statistics.percentile_99(range(count, 0, -1)) == rank


def test_rounds_are_warmed_up_interleaved_and_shuffled():
    calls = []

    def candidate(name):
        def trial():
            calls.append(name)
            return calls.count(name)

        return Candidate(name, (), lambda: nullcontext(trial))

    samples, _ = run_rounds([*map(candidate, "abc")], Rounds(300, 300), lambda _: None)
    assert samples == {name: list(range(3, 303)) for name in "abc"}
    orders = Counter("".join(calls[start : start + 3]) for start in range(6, len(calls), 3))
    assert set(orders) == {"abc", "acb", "bac", "bca", "cab", "cba"}
    assert gc.isenabled()


def test_a_contender_refused_in_its_warm_up_is_closed_and_left_out():
    closed = []

    def refuse():
        raise Unavailable("no memory")

    @contextmanager
    def prepare():
        try:
            yield refuse
        finally:
            closed.append(True)

    good = Candidate("good", (), lambda: nullcontext(lambda: len(closed)))
    outcome = run_rounds([Candidate("bad", (), prepare), good], Rounds(2, 2), lambda _: None)
    assert outcome == ({"good": [1, 1]}, {"bad": "no memory"})


def test_the_usual_plans():
    full, quick = (make_plan(quick, [], [], [], None) for quick in (False, True))
    assert (full.sizes, full.bits) == (tuple(SIZES.values()), BITS)
    assert (quick.sizes, quick.bits, quick.measures) == (((1280, 720),), (8,), full.measures)


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(1.5e-5, "15.0 µs"), (9.996e-4, "1.00 ms"), (0.1204, "120 ms"), (2.5, "2.50 s")],
)
def test_durations(seconds, words):
    assert phrases.duration(seconds) == words
