"""Two queues over a driver's one, several devices, and several threads."""

import pytest

from tests.layer.rig import SECRET


def assert_clean(outcomes):
    assert [outcome.text for outcome in outcomes if outcome.validation or outcome.violations] == []


@pytest.mark.parametrize("validation", ["above", "below"])
def test_two_protected_queues_are_two_objects(rig, validation):
    outcomes = rig.run("device:20", "fetch-queues", validation=validation)
    assert outcomes[1]["private"] == ["7", "8"]
    assert_clean(outcomes)


def test_a_protected_queue_is_not_found_without_its_flag(rig):
    both, _, protected_only = rig.run("fetch-queues+plain", "device:10", "fetch-queues+plain")
    assert (both["found"], both.violations) == (["1"], [])
    assert protected_only["found"] == ["0"]
    assert protected_only.violations == ["VUID-vkGetDeviceQueue-flags-01841"]


def test_one_queue_cannot_be_split(rig):
    (outcome,) = rig.run("device:11", profile="one-queue")
    assert outcome["result"] == ["-3"]


@pytest.mark.parametrize("driver", ["lavapipe", "swiftshader"])
def test_a_queue_that_waits_does_not_block_the_other(rig, driver):
    outcomes = rig.run(
        "wait-before-signal", "wait-before-signal+2", driver=driver, validation="below"
    )
    assert [outcome["target"] for outcome in outcomes] == [[SECRET], [SECRET]]
    assert_clean(outcomes)


def test_threads_and_devices_do_not_disturb_each_other(rig):
    # Validation reports any call that reaches the driver's one queue from two threads at once.
    outcomes = rig.run("threads", "two-devices", validation="below")
    assert outcomes[1]["target"] == [SECRET]
    assert_clean(outcomes)
