"""What the device offers, over each driver and under each profile."""

import pytest

from player.gpu.layer import LAYER_NAME, PROFILES
from tests.layer.rig import SECRET, ZERO

PIPELINE_FLAGS = "VK_EXT_pipeline_protected_access"
ZERO_INIT = "VK_EXT_zero_initialize_device_memory"
LOCAL, VISIBLE, PROTECTED = 1, 2, 32
OUT_OF_DEVICE_MEMORY, INCOMPLETE = "-2", "5"

EVERYTHING = {
    "protected-memory": "1",
    "pipeline-flags": "1",
    "zero-init": "1",
    "synchronization2": "1",
    "no-fault": "0",
    "after-1.1": "1",
    "protected-queues": "2",
}
CHANGES = {
    "no-pipeline-flags": {"pipeline-flags": "0"},
    "no-zero-init": {"zero-init": "0"},
    "vulkan-1.1": {"synchronization2": "0", "after-1.1": "0"},
    "one-queue": {"protected-queues": "1"},
    "no-fault": {"no-fault": "1"},
}


def memory_types(outcome):
    """(type flags, heap flags, heap size) of each."""
    return [tuple(map(int, line.split(","))) for line in outcome["memory-type"]]


def protected_bits(outcome):
    return sum(1 << i for i, (flags, *_) in enumerate(memory_types(outcome)) if flags & PROTECTED)


def assert_memory_is_as_the_specification_requires(outcome):
    types = memory_types(outcome)
    for index, (flags, heap_flags, _) in enumerate(types):
        assert not (flags & PROTECTED and flags & VISIBLE)
        assert flags & LOCAL == heap_flags & LOCAL
        assert not any(flags != e and flags & e == flags for e, *_ in types[:index]), "order"
    assert protected_bits(outcome)


@pytest.mark.parametrize("profile", [*PROFILES, ",".join(PROFILES)])
def test_each_profile_changes_its_own_part_and_still_works(rig, profile):
    offers, *work = rig.run(
        "offers", "dispatch:PUP", "draw:UUU", profile=profile, validation="above"
    )
    expected = dict(EVERYTHING)
    for name in profile.split(","):
        expected |= CHANGES.get(name, {})
    assert {name: offers[name][0] for name in expected} == expected
    for extension, feature in [
        (PIPELINE_FLAGS, "pipeline-flags"),
        (ZERO_INIT, "zero-init"),
        ("VK_KHR_synchronization2", "after-1.1"),
        ("VK_KHR_dynamic_rendering", "after-1.1"),
    ]:
        assert offers["extension"].count(extension) == int(expected[feature])
    assert_memory_is_as_the_specification_requires(offers)
    assert work[-1]["target"] == [SECRET]
    assert [rule for each in (offers, *work) for rule in each.validation + each.violations] == []


@pytest.mark.parametrize("driver", ["lavapipe", "swiftshader", "mock"])
def test_each_driver_gains_the_features_and_names_the_layer(rig, driver):
    (offers,) = rig.run("offers+unmade", driver=driver)
    assert offers["protected-memory"] == offers["pipeline-flags"] == offers["zero-init"] == ["1"]
    assert len(set(offers["extension"])) == len(offers["extension"])
    assert LAYER_NAME in offers["layer"]
    assert (offers["tool"], offers["short-of-tools"]) == ([LAYER_NAME], [INCOMPLETE])
    plain, protected = map(int, offers["type-bits"])
    assert plain and not plain & protected_bits(offers)
    assert protected and not protected & ~protected_bits(offers)
    assert offers["unmade-bits"] == offers["type-bits"]
    assert offers["protected-queues"] == (["2", "0", "0"] if driver == "mock" else ["2"])


def test_radv_memory_offers_both_kinds_of_type_to_both_kinds_of_image(rig):
    (offers,) = rig.run("offers", profile="radv-memory")
    for bits in map(int, offers["type-bits"]):
        assert bits & protected_bits(offers) and bits & ~protected_bits(offers)


def test_a_small_heap_fills_up_and_empties(rig):
    offers, protected, plain = rig.run(
        "offers", "allocations:65,40,40,24,1,free,64", "allocations+plain:65", profile="small-heap"
    )
    assert {size for flags, _, size in memory_types(offers) if flags & PROTECTED} == {64 << 20}
    full = OUT_OF_DEVICE_MEMORY
    assert protected["result"] == [full, "0", full, "0", full, "0"]
    assert plain["result"] == ["0"]


def test_a_surface_without_protection_refuses_a_protected_swapchain(rig):
    protected, plain = rig.run(
        "present:P-P",
        "present:U-U",
        driver="swiftshader",
        profile="no-protected-surface",
        validation="above",
    )
    assert protected["supported"] == ["0"]
    assert (
        protected.violations
        == protected.validation
        == ["VUID-VkSwapchainCreateInfoKHR-flags-03187"]
    )
    assert (plain["step"], plain.violations) == (["acquire 0", "present 0"], [])


def test_an_image_without_transfer_usage_is_still_cleared_from_the_zero_layout(rig):
    (outcome,) = rig.run(
        "zero-layout+flag+bare+spoiled:--U", profile="vulkan-1.1", validation="below"
    )
    assert (outcome["target"], outcome.validation) == ([ZERO], [])


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("profile", "one-queue,nope"),
        ("faults", "device-lost"),
        ("faults", "device-lost:0"),
        ("faults", "device-lost:1:"),
        ("faults", "device-lost:1:2:3"),
        ("faults", "suboptimal:1,suboptimal:2"),
        ("faults", "out-of-date:4294967297"),
        ("faults", "fire:1"),
        ("submit_delay_us", "-1"),
        ("submit_delay_us", "2ms"),
    ],
)
def test_a_bad_setting_is_an_error_that_names_it(rig, setting, value):
    done = rig.start(driver="mock", **{setting: value})
    (line,) = [line for line in done.stderr.splitlines() if line.startswith("pplay layer: ")]
    assert line.startswith(f"pplay layer: PPLAY_LAYER_{setting.upper()}: ")
    assert f'"{value.split(",")[-1]}"' in line
    assert "FAILED" in done.stderr
