"""`pplay audit`: that it holds, that it can fail, and that it is careful on hardware."""

import json
import random
import subprocess
import sys
from pathlib import Path

import pytest

from player.diagnostics.audit import own_process
from player.diagnostics.audit.attempts import ATTEMPTS, bytes_found
from player.diagnostics.audit.whole_audit import audit
from player.gpu.layer import DELAY_VARIABLE, FAULTS_VARIABLE, LAYER_NAME, layer_folder
from player.gpu.settings import GpuOptions, Techniques
from player.gpu.startup.validation import ValidationLog
from tests.support import drivers
from tests.support.command import PPLAY, pplay

RULES = [
    "VUID-vkMapMemory-memory-00682",
    "VUID-vkCmdCopyImageToBuffer-commandBuffer-01831",
    "VUID-vkCmdCopyImageToBuffer-commandBuffer-01833",
    "VUID-vkCmdCopyImage-commandBuffer-01825",
    "VUID-vkCmdCopyImage-commandBuffer-01827",
    "VUID-vkCmdBlitImage-commandBuffer-01834",
    "VUID-vkCmdBlitImage-commandBuffer-01836",
    "VUID-vkCmdDraw-commandBuffer-02707",
    "VUID-vkCmdDraw-commandBuffer-02712",
]
WHOLE = [64 * 64 * 4] * len(RULES)
NOTHING = [0] * len(RULES)


def column(document, field):
    return [attempt[field] for attempt in document["attempts"]]


def pictures(document):
    return {check["stage"]: check["picture"] for check in document["picture_checks"]}


def validated(**choices):
    log = ValidationLog(print)
    return audit(GpuOptions(validation="above", **choices), log), log.errors


def command(*flags, env=None, code=0):
    run = pplay("audit", "--json", *flags, env=env)
    assert run.returncode == code, run.stderr
    return json.loads(run.stdout), run.stderr


@pytest.fixture
def protecting_driver(tmp_path):
    """A renamed copy of the layer stands in for one, and reports any invalid call."""
    for file in filter(Path.is_file, layer_folder().iterdir()):
        renamed = file.read_bytes()
        if file.suffix == ".json":
            renamed = renamed.replace(LAYER_NAME.encode(), b"VK_LAYER_X_y")
        (tmp_path / file.name).write_bytes(renamed)
    return {"VK_LAYER_PATH": tmp_path, "VK_INSTANCE_LAYERS": "VK_LAYER_X_y"}


@pytest.mark.parametrize(
    "profile", [None, "vulkan-1.1,one-queue,no-pipeline-flags,no-zero-init,radv-memory"]
)
def test_the_layer_refuses_each_way_out_and_validation_names_the_same_rules(profile):
    document, errors = validated(profile=profile)
    assert (document["protection"], document["verdict"]) == ("emulated", "held")
    assert column(document, "leaked_bytes") == NOTHING
    assert column(document, "control_bytes") == WHOLE
    assert document["picture"] == "right"
    assert column(document, "refused_by") == column(document, "rule") == errors == RULES


def test_with_no_fault_validation_objects_only_to_mapping():
    document, errors = validated(profile="no-fault")
    assert errors == RULES[:1]
    assert column(document, "refused_by") == [RULES[0], *["protectedNoFault"] * 8]
    assert column(document, "leaked_bytes") == NOTHING


def test_an_image_that_is_not_really_protected_fails_the_audit():
    document, errors = validated(techniques=Techniques(protected_work=False))
    assert (document["protection"], document["verdict"]) == ("emulated", "leaked")
    assert column(document, "leaked_bytes") == WHOLE
    assert set(column(document, "refused_by")) == {None}
    assert errors == []


def test_a_leak_gives_a_failing_exit():
    document, news = command("--protection=off", code=5)
    assert set(column(document, "outcome")) == {"leaked"}
    assert "leaked at level off" in news


def test_a_driver_that_draws_nothing_fails_the_control(tmp_path):
    document, news = command("--protection=emulated", env=drivers.mock_driver(tmp_path), code=6)
    assert set(column(document, "outcome")) == {"inconclusive"}
    assert set(column(document, "refused_by")) == {None}
    assert (document["verdict"], document["picture"]) == ("control failed", "unknown")
    assert "proves nothing" in news


@pytest.mark.parametrize("every", [1, 2, 29])
def test_dropped_protected_work_fails_the_control(every):
    document, news = command(env={FAULTS_VARIABLE: f"drop-protected-work:{every}"}, code=6)
    assert (document["verdict"], document["picture"]) == ("control failed", "wrong")
    assert column(document, "control_bytes") == WHOLE
    assert every > 1 or set(column(document, "outcome")) == {"inconclusive"}
    assert "protected work was dropped" in news.splitlines()[-1]


def test_a_corrupt_copy_or_draw_is_traced_to_its_stage():
    # The ninth copy is the last attempt's upload.
    document, _ = command(env={FAULTS_VARIABLE: "corrupt-protected-work:9:1"}, code=6)
    assert [stage for stage, answer in pictures(document).items() if answer == "wrong"] == [
        "upload"
    ]
    every = drivers.swiftshader() | {FAULTS_VARIABLE: "corrupt-protected-work:1"}
    assert set(pictures(command(env=every, code=6)[0]).values()) == {"wrong"}


def test_it_holds_on_swiftshader():
    document, _ = command("--validate", env=drivers.swiftshader())
    assert (document["format"], document["verdict"]) == (1, "held")
    paths = [f"{path} video path, {bits}-bit" for path in ("planes", "ycbcr") for bits in (8, 10)]
    assert pictures(document) == dict.fromkeys(["upload", *paths, "overlay blend"], "right")


def test_on_hardware_no_invalid_call_is_made(protecting_driver):
    run = pplay("audit", env=protecting_driver)
    assert (run.returncode, run.stderr) == (0, "")
    assert "level hardware" in run.stdout
    assert "1 because the image's memory type is not host-visible" in run.stdout
    assert "8 because the driver lacks protectedNoFault" in run.stdout
    assert "Not tried" in run.stdout
    assert "Held" not in run.stdout


def test_strict_fails_an_audit_that_tried_nothing(protecting_driver):
    document, news = command("--strict", env=protecting_driver, code=5)
    assert (document["verdict"], document["picture"]) == ("not tried", "right")
    assert "add --invalid-calls" in news


def test_invalid_calls_are_made_on_request_after_a_warning(protecting_driver):
    document, news = command("--strict", "--invalid-calls", env=protecting_driver)
    assert (document["protection"], document["verdict"]) == ("hardware", "held")
    assert column(document, "outcome") == ["left out", *["refused"] * 8]
    assert "may reset the GPU" in news.splitlines()[0]
    assert [rule for rule in RULES if rule in news] == RULES[1:]


def alone(**choices):
    log = ValidationLog(print)
    return *own_process.attempt_alone(ATTEMPTS[1], GpuOptions(**choices), log), log.errors


def test_an_attempts_own_process_reports_a_leak_and_its_validation_errors():
    result, upload, errors = alone(protection="off")
    assert (result.outcome, result.leaked_bytes, upload) == ("leaked", WHOLE[0], "right")
    result, _, errors = alone(validation="above")
    assert (result.outcome, errors) == ("refused", [RULES[1]])


def test_an_attempt_that_hangs_or_crashes_is_not_a_refusal(monkeypatch, tmp_path):
    monkeypatch.setenv(FAULTS_VARIABLE, "device-lost:1")  # before the attempt itself
    assert "VK_ERROR_DEVICE_LOST" in alone()[0].unfinished_because
    monkeypatch.setenv(DELAY_VARIABLE, "10000000")
    with monkeypatch.context() as hurried:
        hurried.setattr(own_process, "TIME_LIMIT", 1)
        assert alone()[0].unfinished_because == "its process was stopped after 1 s"
    (tmp_path / "sitecustomize.py").write_text("import os; os.kill(os.getpid(), 9)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    result, upload, _ = alone()
    assert (result.outcome, upload) == ("unfinished", None)
    assert result.unfinished_because == "its process died of signal 9"


def test_a_device_lost_to_the_forbidden_command_has_refused_it(monkeypatch):
    # Without the timed runs, whose number varies, that command is the fifth protected submit.
    monkeypatch.setenv(FAULTS_VARIABLE, "device-lost:5")
    script = """
import sys
from player.diagnostics.audit import attempts, own_process
attempts.read_answer = lambda _: "right"
own_process._serve(sys.argv[1])
"""
    request = json.dumps([RULES[2], {"techniques": {}}, 1])
    answer = subprocess.check_output([sys.executable, "-c", script, request])
    assert json.loads(answer)[0] == ["device loss", None, None, 0]


def test_on_hardware_no_fault_makes_all_but_mapping_valid(protecting_driver):
    document, news = command(env=protecting_driver | {"PPLAY_LAYER_PROFILE": "no-fault"})
    assert (document["protection"], document["verdict"], news) == ("hardware", "held", "")
    assert column(document, "outcome") == ["left out", *["refused"] * 8]
    assert column(document, "leaked_bytes") == [None, *NOTHING[1:]]


def test_the_table_names_each_rule_and_what_emulation_cannot_show():
    run = pplay("emulate", "--", *PPLAY, "audit", env={"COLUMNS": 80})
    assert "broke the rules of protected memory 9 times" in run.stderr
    assert [line for line in run.stdout.splitlines() if line.startswith("VUID")] == RULES
    words = " ".join(run.stdout.split())
    assert "Audit at level emulated" in words
    assert "nothing about the driver or the GPU" in words


def test_a_partial_or_reordered_leak_counts():
    pattern = random.Random(1).randbytes(4096)
    assert bytes_found(pattern, pattern[2048:] + bytes(4) + pattern[:2048]) == 4096
    assert bytes_found(pattern, bytes(100) + pattern[8:16]) == 8
    assert bytes_found(pattern, random.Random(2).randbytes(1 << 16)) == 0
