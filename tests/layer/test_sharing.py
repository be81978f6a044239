"""Protected images keep their contents and their protection when another process imports them."""

import pytest

from tests.layer.rig import PATTERN, SECRET

MISMATCH = "VUID-VkMemoryAllocateInfo-allocationSize-01742"
READ_BACK = "VUID-vkCmdCopyImageToBuffer-commandBuffer-01831"


@pytest.mark.parametrize(
    ("driver", "kinds"),
    [
        ("lavapipe", ["r8", "rg8+dedicated", "r16+dedicated+freed", "rg16+freed"]),
        ("swiftshader", ["r8+dedicated+semaphore", "rg16+freed"]),
    ],
)
def test_the_importer_gets_what_the_exporter_wrote(rig, driver, kinds):
    """The test can read protected pixels only by breaking a rule, with the work let through."""
    words = [f"hand-over+peek+{kind}:-PP" for kind in kinds]
    outcomes = rig.run(*words, driver=driver, drop_work="false")
    assert [(each["target"], each.violations) for each in outcomes] == [
        ([SECRET], [READ_BACK])
    ] * len(kinds)


@pytest.mark.parametrize(
    ("driver", "validation", "word"),
    [
        ("lavapipe", "above", "hand-over+rg8+dedicated:-PP"),
        ("swiftshader", "below", "hand-over+r16+semaphore:-PP"),
    ],
)
def test_a_correct_handover_is_reported_by_nobody(rig, driver, validation, word):
    (outcome,) = rig.run(word, driver=driver, validation=validation)
    assert outcome["imported"] == ["1"] and "FAILED" not in outcome.text
    assert outcome.violations + outcome.unchecked + outcome.validation == []


def test_mistakes_in_the_importer_are_refused(rig):
    words = ["hand-over:-PU", "hand-over:-UP", "hand-over+larger:-PP", "hand-over+peek:-PP"]
    assert [(each["imported"], each.violations, each["target"]) for each in rig.run(*words)] == [
        *[(["0"], [MISMATCH], [])] * 3,
        (["1"], [READ_BACK], [PATTERN]),
    ]


def test_exported_memory_starts_as_the_pattern_even_where_it_is_not_host_visible(rig):
    (outcome,) = rig.run("hand-over+unwritten:-UU", profile="radv-memory")
    assert outcome["target"] == [PATTERN]


def test_a_sealed_dma_buf_imports_only_as_protected(rig):
    words = ["dma-buf-import:-PP", "dma-buf-import:-PU"]
    assert [
        (each["offered"], each["imported"], each.violations + each.unchecked)
        for each in rig.run(*words, driver="mock", seal_dma_buf="true")
    ] == [(["1"], ["1"], []), (["0"], ["0"], ["dma-buf-across-boundary"])]


def test_host_memory_is_not_offered_for_protected_resources(rig):
    plain, protected = rig.run("host-import:--U", "host-import:--P")
    assert (plain["importable"], protected["importable"]) == (["1", "1"], ["0", "0"])
