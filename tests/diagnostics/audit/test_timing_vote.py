"""The picture check's judgement, on times whose truth is known."""

import random
from collections import Counter

import pytest

from player.diagnostics.audit.timing_vote import read_answer, worst
from player.gpu.experiments.timed_comparison import Delay

SLOW_RUNS = {
    "honest": {Delay.IF_RIGHT, Delay.ALWAYS},
    "corrupted": {Delay.IF_WRONG, Delay.ALWAYS},
    "dropped": {Delay.ALWAYS},
    "idle": set(),
}


def answers(work, stall, step=1e-8, runs=100):
    """Half of all runs are held up, by `stall` seconds on average."""
    noise, delays = random.Random(work), []

    def seconds(delay, steps):
        delays.append(steps * step)
        held_up = noise.expovariate(1 / stall) * noise.randrange(2)
        return 1e-4 + held_up + steps * step * (delay in SLOW_RUNS[work])

    random.seed(0)
    return Counter(read_answer(seconds) for _ in range(runs)), max(delays)


@pytest.mark.parametrize("step", [1e-9, 1e-8, 1e-6])
@pytest.mark.parametrize("stall", [1e-5, 0.005])
def test_noise_longer_than_the_first_delay_does_not_hide_the_answer(stall, step):
    for work, answer in (("honest", "right"), ("corrupted", "wrong"), ("dropped", "wrong")):
        found, longest = answers(work, stall, step, runs=20)
        assert found == {answer: 20}
        assert longest <= 0.05


@pytest.mark.parametrize("stall", [0.02, 0.1, 1])
def test_worse_noise_gives_unknown_and_never_the_opposite(stall):
    assert "wrong" not in answers("honest", stall)[0]
    assert "right" not in answers("corrupted", stall)[0] + answers("dropped", stall)[0]


@pytest.mark.parametrize("stall", [1e-5, 0.005])
def test_without_any_delay_the_answer_is_unknown(stall):
    assert answers("idle", stall)[0] == {"unknown": 100}


def test_right_needs_every_stage_and_at_least_one():
    assert worst(["right", "right"]) == "right"
    assert worst(["right", "unknown"]) == worst([]) == "unknown"
    assert worst(["unknown", "wrong", "right"]) == "wrong"
