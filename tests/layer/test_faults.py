"""Injected failures and delays."""

import pytest

from tests.layer.rig import SECRET

LOST, OUT_OF_MEMORY = "-4", "-2"
OUT_OF_DATE, SUBOPTIMAL = "-1000001004", "1000001003"


def injected(outcomes):
    return sum(outcome.text.count("injected") for outcome in outcomes)


@pytest.mark.parametrize("validation", ["above", "below"])
def test_a_lost_device_stays_lost_and_a_new_one_works(rig, validation):
    outcomes = rig.run(
        *("submits:PUUPPU", "device:11", "submits:PP", "device+instance:11", "submits:P"),
        *("device:11", "submits:PPPPPPP", "copy-buffer:UUU"),
        faults="device-lost:3:2",
        validation=validation,
    )
    assert [outcome["result"] for outcome in outcomes[:7:2]] == [
        ["0", "0", "0", "0", LOST, LOST],
        ["0", "0"],
        [LOST],  # the count outlives devices and instances
        ["0"] * 7,
    ]
    assert outcomes[-1]["target"] == [SECRET]
    assert injected(outcomes) == 2
    assert [outcome.text for outcome in outcomes if outcome.validation] == []


def test_allocations_fail_on_schedule(rig):
    outcomes = rig.run("allocations:1,1,1", "allocations+plain:1,1,1", faults="out-of-memory:2:2")
    assert outcomes[0]["result"] == ["0", OUT_OF_MEMORY, "0"]
    assert outcomes[1]["result"] == [OUT_OF_MEMORY, "0", "0"]
    assert injected(outcomes) == 2


@pytest.mark.parametrize("validation", ["above", "below"])
@pytest.mark.parametrize(
    ("faults", "results"),
    [
        ("out-of-date:2", "a0 p0 a! a0 p0 a0 p! a0 p0 a!"),
        ("suboptimal:2:3", "a0 p0 a! p0 a0 p! a0 p0 a! p0 a0 p0"),
    ],
)
def test_swapchain_faults_take_turns(rig, validation, faults, results):
    (outcome,) = rig.run(
        "present+several:P-P", driver="swiftshader", faults=faults, validation=validation
    )
    code = OUT_OF_DATE if faults.startswith("out") else SUBOPTIMAL
    steps = [step[0] + step.split()[1].replace(code, "!") for step in outcome["step"]]
    assert " ".join(steps) == results
    assert injected([outcome]) == results.count("!")
    assert outcome.validation == outcome.violations == []


def test_a_protected_submit_takes_at_least_the_delay(rig):
    (outcome,) = rig.run("submits:PPP", submit_delay_us=30_000)
    assert min(map(int, outcome["microseconds"])) >= 30_000


def test_an_unprotected_submit_is_not_delayed(rig):
    # With the longest delay on each, this would take far longer than a run is given.
    (outcome,) = rig.run("submits:" + "U" * 100, submit_delay_us=10_000_000)
    assert outcome["result"] == ["0"] * 100
