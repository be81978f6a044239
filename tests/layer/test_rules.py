"""Every rule is reported when it is broken and only then, and nothing leaks either way."""

import re
from pathlib import Path

import pytest

from tests.layer.cases import cases_for, full_rule
from tests.layer.rig import PATTERN, SECRET, ZERO

# Broken rules that have a VUID, yet that Khronos' validation may not notice.
UNSEEN_BY_VALIDATION = (
    "address:P",
    "bindless",
    "share",
    "alias",
    "dispatch+after-bind",
    "dispatch+atomic:PPU",
    "draw+dynamic:UUP",
    "draw+dynamic:PPU",
    "draw+vertex-write:PUP",
    *(f"read-only+{kind}+dynamic" for kind in ("colour", "depth", "stencil")),
)
# It also takes a shader that touches one element of an array to touch them all, and a draw to
# write every attachment of its subpass.
MISJUDGED_BY_VALIDATION = ("dispatch+array", "read-only")
# Rules that protectedNoFault lifts.
ACCESS_RULE = re.compile(
    r"commandBuffer-(?!0188[56]|02711)|across-boundary|protected-commands|before-fragment"
)


def act_out(rig, driver, cases=None, **options):
    cases = cases or cases_for(driver)
    outcomes = rig.run(*(case.word for case in cases), driver=driver, **options)
    return list(zip(cases, outcomes, strict=True))


def assert_as_expected(results, rules=lambda case: case.rules):
    assert [(c.word, o.violations, o["target"]) for c, o in results] == [
        (c.word, list(rules(c)), [c.target] if c.target else []) for c, _ in results
    ]
    assert [(case.word, outcome.unchecked) for case, outcome in results if outcome.unchecked] == []


@pytest.mark.parametrize("driver", ["lavapipe", "swiftshader"])
def test_rules_hold_without_validation(rig, driver):
    assert_as_expected(act_out(rig, driver))


@pytest.mark.parametrize(
    ("driver", "profile"),
    [("lavapipe", "everything"), ("lavapipe", "radv-memory"), ("swiftshader", "small-heap")],
)
def test_the_driver_is_given_only_valid_calls(rig, driver, profile):
    # These map memory that the profile makes unmappable.
    cases = [c for c in cases_for(driver) if not re.search("memset|spoiled", c.word)]
    results = act_out(rig, driver, cases, validation="below", profile=profile)
    assert_as_expected(results)
    assert [(case.word, outcome.text) for case, outcome in results if outcome.validation] == []


def test_rules_hold_for_the_newest_commands(rig):
    """The mock driver has every extension and protection of its own, but executes nothing."""
    results = act_out(rig, "mock", validation="below")
    assert [(c.word, o.violations) for c, o in results] == [
        (c.word, list(c.rules)) for c, _ in results
    ]
    complaints = {
        rule
        for case, outcome in results
        for rule in outcome.validation
        if "feedback" not in case.word
    }
    assert complaints <= {  # its limits are all zero
        "UNASSIGNED-vkAllocateMemory-maxMemoryAllocationSize",
        "VUID-VkDescriptorSetLayoutCreateInfo-flags-00281",
    }


def test_rules_hold_for_calls_that_no_software_driver_has(rig):
    expected = {
        "bind-sparse:-U-": [],
        "bind-sparse:-P-": ["sparse-binding-of-protected-memory"],
        "import:--U": [],
        "import:--P": ["VUID-VkMemoryAllocateInfo-memoryTypeIndex-01744"],
        "import+zero:--U": ["VUID-VkMemoryAllocateFlagsInfo-flags-10760"],
        "import+unknown": ["VUID-vkAllocateMemory-pAllocateInfo-01714"],
        "video-queue:U--": [],
        "video-queue:P--": ["VUID-VkDeviceQueueCreateInfo-flags-06449"],
    }
    for command, rule in {
        "vkCmdBeginQueryIndexedEXT": "01885",
        "vkCmdEndQueryIndexedEXT": "02344",
        "vkCmdWriteBufferMarkerAMD": "marker-across-boundary",
        "vkCmdWriteBufferMarker2AMD": "marker-across-boundary",
        "vkCmdDrawIndexedIndirectCount": "02711",
        "vkCmdDrawIndirectByteCountEXT": "02646",
        "vkCmdDrawMeshTasksIndirectEXT": "02711",
        "vkCmdDrawMeshTasksIndirectNV": "02711",
        "vkCmdDrawMeshTasksIndirectCountEXT": "02711",
        "vkCmdDrawMeshTasksIndirectCountNV": "02711",
        "vkCmdExecuteGeneratedCommandsEXT": "11045",
        "vkCmdExecuteGeneratedCommandsNV": "02970",
        "vkCmdTraceRaysKHR": "03635",
        "vkCmdTraceRaysIndirectKHR": "03635",
        "vkCmdTraceRaysIndirect2KHR": "03635",
        "vkCmdPreprocessGeneratedCommandsNV": "02974",
        "vkCmdPreprocessGeneratedCommandsEXT": "11081",
        "vkCmdBuildAccelerationStructuresKHR": "09547",
        "vkCmdBuildAccelerationStructuresIndirectKHR": "09547",
        "vkCmdCopyMemoryIndirectKHR": "10937",
        "vkCmdCopyMemoryToImageIndirectKHR": "10949",
        "vkCmdBindPipeline": "VUID-vkCmdBindPipeline-pipelineBindPoint-06721",
    }.items():
        expected[f"command+{command}:U-U"] = []
        expected[f"command+{command}:P-U"] = [full_rule(command, rule)]
    for command in (
        "vkCmdDispatchIndirect",
        "vkCmdDrawIndexedIndirectCount",
        "vkCmdDrawIndirectByteCountEXT",
        "vkCmdBindIndexBuffer2KHR",
        "vkCmdBindTransformFeedbackBuffersEXT",
        "vkCmdBeginTransformFeedbackEXT",
        "vkCmdEndTransformFeedbackEXT",
        "vkCmdBeginConditionalRenderingEXT",
        "vkCmdBindShadingRateImageNV",
    ):
        expected[f"command+{command}:U-U"] = []
        expected[f"command+{command}:U-P"] = ["protected-resource-in-fixed-function"]
    expected |= {
        "device:01": [],
        "get-queue:U--": [],
        "get-queue:P--": ["VUID-VkDeviceQueueInfo2-flags-06225"],
    }
    outcomes = rig.run(*expected, driver="mock")
    assert {word: o.violations for word, o in zip(expected, outcomes, strict=True)} == expected


@pytest.mark.parametrize("driver", ["lavapipe", "swiftshader"])
def test_khronos_validation_agrees(rig, driver):
    results = act_out(rig, driver, validation="above")
    assert_as_expected(results)
    disagreements = []
    for case, outcome in results:
        if not case.rules and not case.word.startswith(MISJUDGED_BY_VALIDATION):
            disagreements += [(case.word, "only validation", rule) for rule in outcome.validation]
        if not case.word.startswith(UNSEEN_BY_VALIDATION):
            missed = {rule for rule in case.rules if rule.startswith("VUID")} - {
                *outcome.validation
            }
            disagreements += [(case.word, "only the layer", rule) for rule in missed]
    assert disagreements == []


def test_no_fault_drops_forbidden_accesses_without_a_report(rig):
    def remaining(case):
        return [rule for rule in case.rules if not ACCESS_RULE.search(rule)]

    assert_as_expected(act_out(rig, "lavapipe", profile="no-fault"), remaining)


def test_protected_memory_is_filled_and_protected_commands_run(rig):
    (outcome,) = rig.run("share+peek:-PU", drop_work="false")
    assert outcome["target"] == [PATTERN, SECRET]


@pytest.mark.parametrize("driver", ["lavapipe", "swiftshader"])
def test_exported_protected_memory_stays_protected_in_another_process(rig, driver):
    words = [f"share+away:-{sides}" for sides in ("UU", "PP", "PU")]
    assert [
        (each["mapped"], each["imported"], each["target"], len(each.violations))
        for each in rig.run(*words, driver=driver)
    ] == [(["1"], ["1"], [SECRET], 0), (["0"], ["1"], [], 0), (["0"], ["0"], [], 1)]


def test_a_colour_attachment_counts_as_written_even_in_a_read_only_layout(rig):
    outcomes = rig.run("resolve-pass+mislaid:PUP", "resolve-pass+mislaid+dynamic:PUP")
    assert [each.violations for each in outcomes] == [["attachment-across-boundary"]] * 2


def test_with_maintenance9_a_barrier_must_name_every_slice_to_leave_the_zero_layout(rig):
    part = ["VUID-VkImageMemoryBarrier-oldLayout-10768"]
    expected = [
        ("zero-slices+array:1", []),
        ("device+maintenance9:11", []),
        ("zero-slices+array:1", part),
        ("zero-slices+array:4", []),
        ("zero-slices+array:-1", []),  # VK_REMAINING_ARRAY_LAYERS
        ("zero-slices:1", []),
    ]
    outcomes = rig.run(*(word for word, _ in expected))
    assert [each.violations for each in outcomes] == [rules for _, rules in expected]
    assert outcomes[3]["target"] == [ZERO]


@pytest.mark.parametrize("pattern_fill", ["true", "false"])
def test_freed_protected_memory_is_wiped(rig, pattern_fill):
    reuse = "quarantine_size_mb=0:thread_local_quarantine_size_kb=0:max_malloc_fill_size=0"
    options = {"env": {"ASAN_OPTIONS": reuse}, "pattern_fill": pattern_fill}
    protected, control = rig.run("scavenge:-P-", "scavenge:-U-", **options)
    assert (protected["found"], control["found"]) == (["0"], ["1"])


def test_a_swapchain_that_follows_a_protected_one_starts_black(rig):
    words = ["first-image", "present:P-P", "first-image", "present+several:U-U"]
    before, _, after, _ = outcomes = rig.run(*words, driver="swiftshader", validation="below")
    assert before["target"] != after["target"] == ["FF000000"]
    assert [each.text for each in outcomes if each.validation] == []


def test_the_host_is_not_offered_copies_of_protected_images(rig):
    plain, protected = rig.run("host-format:--U", "host-format:--P", driver="swiftshader")
    assert (plain["result"], protected["result"]) == (["0", "0"], ["-11", "-11"])


def test_a_report_is_one_line_with_debug_names(rig, tmp_path):
    log = tmp_path / "log"
    copy, mapping = rig.run("copy-buffer:PPU", "map:-P-", log=log)
    lines = [
        "VIOLATION VUID-vkCmdCopyBuffer-commandBuffer-01824: vkCmdCopyBuffer in a protected "
        'command buffer writes unprotected memory: VkCommandBuffer "commands", '
        'VkBuffer "source", VkBuffer "target"',
        "VIOLATION VUID-vkMapMemory-memory-00682: protected memory cannot be mapped: "
        'VkDeviceMemory "two?lines?[0m"',
    ]
    assert log.read_text().splitlines() == lines
    assert copy.text.splitlines()[0] == f"pplay layer: {lines[0]}"
    assert (mapping["result"], mapping["mapped"]) == (["-5"], ["0"])


def test_a_program_can_read_the_reports_even_from_a_later_instance(rig):
    before, *_, after = rig.run("exports", "fill:PUU", "map:-P-", "device+instance:11", "exports")
    assert (before["count"], before["last"]) == (["0"], [""])
    assert (after["count"], after["cut"]) == (["2"], ["VIOLATION"])
    assert after["last"][0].startswith("VIOLATION VUID-vkMapMemory-memory-00682: ")


def test_waiting_for_a_dropped_query_does_not_hang(rig):
    kept, dropped = rig.run("query:U--", "query:P--")
    assert (kept["result"], dropped["result"]) == (["0"], ["1"])


def test_the_manual_lists_every_rule_that_has_no_vuid():
    root = Path(__file__).parents[2]
    files = [path for path in root.glob("layer/*/*.c") if path.parent.name != "settings"]
    sources = "".join(path.read_text() for path in files)
    names = set(re.findall(r'"([a-z]+(?:-[a-z]+)+)"', sources))
    assert len(names) >= 10
    manual = (root / "docs" / "layer-rules.md").read_text()
    assert [name for name in names if f"`{name}`" not in manual] == []
