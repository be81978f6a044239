"""Seeded sequences of commands: no secret reaches the host unreported; no legal run is reported."""

from typing import NamedTuple

import pytest

DRIVERS = pytest.mark.parametrize("driver", ["lavapipe", "swiftshader"])


class Run(NamedTuple):
    legal: bool
    reported: bool
    leaked: bool
    steps: str


def runs_of(outcome):
    lines = [line.split(" ", 3) for line in outcome["run"]]
    return [Run(*(flag == "1" for flag in flags), steps) for *flags, steps in lines]


def silent_leaks(runs):
    return [run.steps for run in runs if run.leaked and not run.reported]


@DRIVERS
def test_exactly_the_illegal_runs_are_reported_and_none_leaks(rig, driver):
    runs = runs_of(*rig.run("sequences:0,400", driver=driver))
    assert 100 < sum(run.legal for run in runs) < 300
    assert [run for run in runs if run.leaked or run.reported == run.legal] == []


@DRIVERS
def test_work_that_is_not_dropped_leaks_but_never_in_silence(rig, driver):
    runs = runs_of(*rig.run("sequences:400,200", driver=driver, drop_work="false"))
    assert sum(run.leaked for run in runs) > 20
    assert silent_leaks(runs) == []


def test_khronos_validation_finds_the_legal_runs_legal(rig):
    (outcome,) = rig.run("sequences+legal:0,60", validation="above")
    assert (len(runs_of(outcome)), outcome.validation, outcome.violations) == (60, [], [])


@pytest.mark.parametrize(
    "rule", ["01824", "01831", "02712", "01899", "01742", "protected-resource-in-fixed-function"]
)
def test_taking_one_check_out_is_found(rig, rule):
    """A rule that is muted and drops nothing is no check at all."""
    (outcome,) = rig.run("sequences:0,300", drop_work="false", message_id_filter=rule)
    assert silent_leaks(runs_of(outcome))
