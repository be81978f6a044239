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


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        ("undefined:UUU", []),
        ("undefined+unbound:UPU", ["unknown-descriptor"]),
        ("undefined+null:UUU", ["unknown-descriptor"]),
        ("undefined+unwritten:PUP", ["unknown-descriptor"]),
        ("undefined+destroyed:UUU", ["unknown-descriptor"]),
        ("undefined+incompatible:UUU", ["unknown-descriptor"]),
        ("undefined+incompatible+own:UUU", ["unknown-descriptor"]),
        ("undefined+offsets:UUU", ["unknown-descriptor"]),
        ("undefined+inherited+new-pipeline:UPU", ["unknown-descriptor"]),
        ("undefined+executed+new-pipeline:UUU", ["unknown-descriptor"]),
        ("undefined+executed+new-set:UUU", ["unknown-pipeline"]),
        ("undefined+executed+new-pipeline+new-set:UUU", []),
        ("bindless-index:22", []),
        ("bindless-index:20", ["array-index"]),
        ("bindless-index:11", ["unknown-descriptor"]),
        ("bindless-index:99", ["unknown-descriptor"]),
        ("library-flag", ["descriptor-buffer"]),
    ],
)
def test_bindings_that_the_layer_does_not_know_are_unchecked(rig, word, expected):
    """These run on the mock driver, because a real one may crash on them."""
    (outcome,) = rig.run(word, driver="mock")
    assert (outcome.unchecked, outcome.violations) == (expected, [])


def test_an_undefined_binding_that_drivers_keep_is_still_checked(rig):
    (null,) = rig.run("undefined+null:UPU", driver="mock")  # lavapipe 22.3 crashes on a null set
    (executed,) = rig.run("undefined+executed:UPU")
    assert null.violations == executed.violations == ["VUID-vkCmdDispatch-commandBuffer-02707"]
    assert executed["target"] == [BLANK]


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
