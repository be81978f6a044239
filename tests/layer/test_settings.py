"""Where settings come from, and those that shape reports."""

import json
import re
import signal
from pathlib import Path

import pytest

from player.gpu.layer import PROFILES
from tests.layer.cases import cases_for
from tests.layer.rig import BLANK, PATTERN, SECRET

ROOT = Path(__file__).parents[2]
COPY = "VUID-vkCmdCopyBuffer-commandBuffer-01824"
MAP = "VUID-vkMapMemory-memory-00682"


def profile_in_force(rig, env):
    (offers,) = rig.run("offers", driver="mock", env=env)
    shows = {"no-fault": ("no-fault", "1"), "one-queue": ("protected-queues", "1")}
    shows |= {"no-zero-init": ("zero-init", "0"), "no-pipeline-flags": ("pipeline-flags", "0")}
    return {profile for profile, (name, value) in shows.items() if offers[name][0] == value}


def test_a_variable_beats_the_file_and_the_file_beats_the_program(rig, tmp_path):
    (tmp_path / "vk_layer_settings.txt").write_bytes(
        b"# A comment\r\nkhronos_validation.profile = nothing\r\n\r\n"
        b"  pplay_protected_emulation.profile =\tone-queue  # and another\r\n"
    )
    env = {}
    for name, value, expected in [
        ("PROGRAM_SETTINGS", "profile=no-fault,no-zero-init", {"no-fault", "no-zero-init"}),
        ("VK_LAYER_SETTINGS_PATH", tmp_path, {"one-queue"}),
        ("VK_LAYER_SETTINGS_PATH", tmp_path / "vk_layer_settings.txt", {"one-queue"}),
        ("VK_PPLAY_PROTECTED_EMULATION_PROFILE", "no-pipeline-flags", {"no-pipeline-flags"}),
        ("PPLAY_LAYER_PROFILE", "everything", set()),
    ]:
        env[name] = value
        assert profile_in_force(rig, env) == expected


def test_a_program_gives_numbers_and_booleans_as_such(rig):
    env = {"PROGRAM_SETTINGS": "drop_work=no duplicate_message_limit=1"}
    first, second = rig.run("copy-buffer:PPU", "copy-buffer:PPU", env=env)
    assert (first.violations, second.violations, second["target"]) == ([COPY], [], [SECRET])


def test_a_bad_line_in_the_file_is_named(rig, tmp_path):
    path = tmp_path / "settings.txt"
    path.write_text("pplay_protected_emulation.fil = 0\npplay_protected_emulation.drop_work = nein")
    done = rig.start(driver="mock", env={"VK_LAYER_SETTINGS_PATH": path})
    assert re.findall(r"^pplay layer: pplay_protected_emulation\.(.*?);", done.stderr, re.M) == [
        f"fil in {path}: there is no such setting",
        f'drop_work in {path}: cannot use "nein"',
    ]
    assert done.returncode == 1


def test_the_manifest_the_command_and_the_manual_agree():
    manifest = json.loads((ROOT / "layer/VkLayer_pplay.json").read_text())
    settings = {each["key"]: each for each in manifest["layer"]["features"]["settings"]}
    assert {flag["key"]: flag["description"] for flag in settings["profile"]["flags"]} == PROFILES
    assert [each["env"] for each in settings.values()] == [
        f"PPLAY_LAYER_{key.upper()}" for key in settings
    ]
    manual = (ROOT / "docs/layer.md").read_text()
    assert [name for name in [*settings, *PROFILES] if f" `{name}`" not in manual] == []


@pytest.mark.parametrize("validation", [None, "above", "below"])
def test_the_messenger_hears_the_rule_and_the_objects(rig, validation):
    legal, broken = rig.run("copy-buffer:PPP", "copy-buffer:PPU", validation=validation)
    assert (legal["heard"], broken["heard"]) == ([], [f"error {COPY}"])
    assert broken["heard-of"] == ["6 commands", "9 source", "9 target"]


@pytest.mark.parametrize("rule", [COPY, "01824"])
def test_a_muted_rule_is_silent_but_its_work_is_still_dropped(rig, rule):
    words = "copy-buffer:PPU", "map:-P-", "exports"
    copy, mapping, exports = rig.run(*words, message_id_filter=f"1824, {rule},0068")
    assert (copy.violations, copy["heard"], copy["target"]) == ([], [], [BLANK])
    assert (mapping.violations, exports["count"]) == ([MAP], ["1"])


def test_repeats_beyond_the_limit_are_only_counted(rig):
    words = *["copy-buffer:PPU"] * 4, "map:-P-", "exports"
    *outcomes, exports = rig.run(*words, duplicate_message_limit=2)
    assert [each.violations for each in outcomes] == [[COPY], [COPY], [], [], [MAP]]
    assert [len(each["heard"]) for each in outcomes] == [1, 1, 0, 0, 1]
    assert ["only counted" in each.text for each in outcomes] == [False, False, True, False, False]
    assert exports["count"] == ["5"]


def test_work_that_is_not_dropped_is_reported_alike_and_done(rig):
    kinds = ("copy-", "blit", "dispatch:", "draw:", "draw+empty", "draw+vertices", "bind-b", "exec")
    cases = [case for case in cases_for("lavapipe") if case.word.startswith(kinds)]
    *outcomes, mapping, vetoed = rig.run(
        *(case.word for case in cases), "map:-P-", "copy-buffer+veto:PPU", drop_work="false"
    )
    assert [
        (c.word, o.violations[:1], o["target"]) for c, o in zip(cases, outcomes, strict=True)
    ] == [(c.word, list(c.rules), [SECRET] if c.target else []) for c in cases]
    assert (mapping.violations, mapping["mapped"]) == ([MAP], ["1"])
    assert vetoed["target"] == [BLANK]  # the callback returned VK_TRUE


def test_the_first_violation_can_stop_the_program(rig):
    done = rig.start("copy-buffer:PPP", "copy-buffer:PPU", "map:-P-", stop_at_violation="true")
    assert done.returncode == -signal.SIGABRT
    assert re.findall(r"VIOLATION (\S+):", done.stderr) == [COPY]


def test_without_the_fill_untouched_memory_is_not_resident(rig):
    words = "resident:--U", "resident:--P", "fresh+zero:--U", "fresh:--U"
    # AddressSanitizer's own bookkeeping takes an eighth.
    *sizes, zeroed, fresh = rig.run(*words, pattern_fill="false")
    assert [int(each["resident"][0]) < 64 for each in sizes] == [True, True]
    assert zeroed["target"] == ["00000000"] != [PATTERN] != fresh["target"]
    assert int(rig.run(words[0])[0]["resident"][0]) > 200


def test_without_the_fill_freed_protected_memory_does_not_come_back(rig):
    reuse = "quarantine_size_mb=0:thread_local_quarantine_size_kb=0:max_malloc_fill_size=0"
    (outcome,) = rig.run("recycle", pattern_fill="false", env={"ASAN_OPTIONS": reuse})
    assert outcome["target"] == ["00000000"]
