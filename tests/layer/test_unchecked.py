"""What the layer cannot judge is reported when it is used, and only then."""

import pytest

from tests.layer.rig import BLANK, SECRET


@pytest.mark.parametrize("driver", ["lavapipe", "swiftshader"])
def test_addresses_go_unchecked_once_that_of_a_protected_buffer_is_taken(rig, driver):
    plain, protected = rig.run("address+read:UUU", "address+read:UPU", driver=driver)
    assert (plain.unchecked, plain["target"]) == ([], [SECRET])
    assert (protected.unchecked, protected.violations) == (["device-address"], [])
    assert protected["heard"] == ["warning device-address"]


@pytest.mark.parametrize(
    "command",
    [
        "vkCmdBuildAccelerationStructuresKHR",
        "vkCmdCopyAccelerationStructureToMemoryKHR",
        "vkCmdCopyMemoryToAccelerationStructureKHR",
        "vkCmdCopyMemoryIndirectKHR",
    ],
)
def test_commands_that_take_addresses_go_unchecked_then_too(rig, command):
    word = f"command+{command}:U-U"
    before, _, after = rig.run(word, "address+read:UPP", word, driver="mock")
    assert (before.unchecked, after.unchecked) == ([], ["device-address"])


def test_a_computed_index_is_unchecked_only_where_it_could_go_either_way(rig):
    words = ["bindless+computed+plain:UUU", "bindless+computed:UPU", "bindless+computed:UUU"]
    assert [
        (each.unchecked, each.violations, each["target"])
        for each in rig.run(*words, driver="swiftshader")
    ] == [
        ([], [], [SECRET]),
        ([], ["VUID-vkCmdDispatch-commandBuffer-02707"], [BLANK]),
        (["array-index"], [], [SECRET]),
    ]


def test_each_blind_spot_is_named(rig):
    expected = {
        "opaque-pipeline+unused:P--": [],
        "opaque-pipeline:P--": ["descriptor-buffer"],
        "opaque-pipeline+nameless:U--": ["shader-code"],
        "command+vkCmdDispatch:P-P": ["shader-object"],
        "command+vkCmdExecuteGeneratedCommandsEXT:U-U": ["generated-commands"],
        "command+vkCmdTraceRaysKHR:U-U": ["ray-tracing"],
        "command+vkCmdCopyMemoryToImageIndirectKHR:U-U": ["indirect-copy"],
        "command+vkCmdBeginVideoCodingKHR:U-U": ["video-coding"],
        "dma-buf:--U": [],
        "dma-buf:--P": ["shared-dma-buf"],
        "video-queue:U--": [],
        "video-queue+flow:U--": ["extension-not-followed"],
    }
    outcomes = rig.run(*expected, driver="mock")
    assert {word: o.unchecked for word, o in zip(expected, outcomes, strict=True)} == expected
    assert [rule for outcome in outcomes for rule in outcome.violations] == []


def test_nothing_is_unchecked_on_a_device_without_protection(rig):
    _, outcome = rig.run("device+featureless:01", "opaque-pipeline:U--", driver="mock")
    assert outcome.unchecked == []
