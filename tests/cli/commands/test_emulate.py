import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from player.errors import OutputError
from player.gpu.layer import LAYER_NAME
from tests.layer.rig import VALIDATION, Rig
from tests.support import drivers
from tests.support.command import PPLAY, pplay
from tests.support.display import running, wait_for, xvfb

DRIVERS = pytest.mark.parametrize("driver", [drivers.lavapipe, drivers.swiftshader])


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    return Rig(tmp_path_factory)


def scenarios(rig, script, *options, env=None):
    """Run a shell script in which `$0` is the layer's test program."""
    env = {"ASAN_OPTIONS": "detect_leaks=0", **(env or {})}
    return pplay(
        "emulate", *options, "--", "sh", "-c", script, rig.program, env=env, cwd=rig.folder
    )


@DRIVERS
def test_vulkaninfo_shows_the_features(driver, display):
    done = pplay("emulate", "--", "vulkaninfo", env={**driver(), **display.env})
    assert done.returncode == 0, done.stderr
    for feature in ("protectedMemory", "pipelineProtectedAccess", "supportsProtected"):
        assert set(re.findall(rf"\b{feature} += (\w+)", done.stdout)) == {"true"}
    for word in (
        "QUEUE_PROTECTED",
        "MEMORY_PROPERTY_PROTECTED_BIT",
        "zero_initialize_device_memory",
    ):
        assert word in done.stdout


def test_surface_counters_are_the_drivers_own_with_every_driver_installed(display):
    """The EXT query for them has the KHR query's name, but not its arguments."""
    env = drivers.all_installed({**os.environ, **display.env})
    answers = []
    for prefix in ([], [*PPLAY, "emulate", "--"]):
        done = subprocess.run([*prefix, "vulkaninfo"], env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        answers.append(re.findall(r"VkSurfaceCapabilities2EXT:\n(?:.+\n)+?\t\w", done.stdout))
    assert answers[0] and answers[1] == answers[0]


@DRIVERS
def test_vkcube_runs_through_injected_faults(driver, display):
    options = ["--profile", "radv-memory", "--fault", "out-of-date:2:3"]
    done = pplay("emulate", *options, "--", "vkcube", "--c", 12, env={**driver(), **display.env})
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("injected out-of-date") == 3
    assert "VIOLATION" not in done.stderr


def test_a_violation_in_any_process_turns_success_into_failure(rig):
    assert scenarios(rig, '"$0" copy-buffer:PPP').returncode == 0
    done = scenarios(rig, '"$0" copy-buffer:PPU; "$0" map:-P-; true')
    assert done.returncode == 5
    assert done.stderr.count("pplay layer: VIOLATION") == 2
    assert "2 times" in done.stderr.splitlines()[-1]
    assert scenarios(rig, '"$0" map:-P-; exit 42').returncode == 42


@pytest.mark.parametrize(
    ("script", "counts", "remark", "codes"),
    [
        ("true", (0, 0, 0), "the layer never loaded", (0, 5)),
        ('"$0" copy-buffer:UUU', (0, 0, 0), "nothing protected ran", (0, 5)),
        ('"$0" submits:PP', (0, 0, 0), "nothing protected ran", (0, 5)),  # no command buffers
        ('"$0" copy-buffer:PPP & "$0" submit+2:PPP; wait', (5, 0, 0), "", (0, 0)),
        ('"$0" address+read:UPU address+read:UPU', (2, 0, 2), "went unchecked", (0, 5)),
        ('"$0" copy-buffer:PPU; kill -KILL $$', (2, 1, 0), "broke the rules", (137, 137)),
    ],
)
def test_the_last_line_sums_up_and_strict_judges(rig, script, counts, remark, codes):
    lenient, strict = scenarios(rig, script), scenarios(rig, script, "--strict")
    assert (lenient.returncode, strict.returncode) == codes
    pattern = r"pplay: (\d+) protected submits?, 0 presents, (\d+) violations?, (\d+) unchecked"
    for done in (lenient, strict):
        assert tuple(map(int, re.match(pattern, done.stderr.splitlines()[-1]).groups())) == counts
    assert remark in strict.stderr.splitlines()[-1]


def test_the_report_holds_it_all_even_from_an_inner_run(rig, tmp_path):
    words = "present:P-P present:U-U map:-P- fill:UUP address+read:UPU"
    script = f'{" ".join(PPLAY)} emulate -- "$0" {words}; exit 0'
    options = ["--report", tmp_path / "r.json", "--set", "message_id_filter=01811"]
    done = scenarios(rig, script, *options, env=drivers.swiftshader())
    assert done.stderr.count("2 presents, 1 violation, 1 unchecked use, 1 muted") == 2
    report = json.loads((tmp_path / "r.json").read_text())
    stored = json.loads(Path(__file__).with_name("emulate_report_1.json").read_text())
    for finding in (*report["violations"], *report["unchecked"], *report["muted"]):
        for each in finding["objects"]:
            assert int(each["handle"], 16)
            each["handle"] = "0x1"
    assert report == stored


@pytest.mark.parametrize(
    "script",
    [
        'trap "" XFSZ; prlimit --fsize=24 "$0" map:-P-',  # the disk fills after the counters
        'prlimit --fsize=24 --core=0 "$0" map:-P-',  # the failed write kills the process
        'trap "" XFSZ; prlimit --fsize=0 "$0" map:-P-',
        '"$0" map:-P-; rm -r "$PPLAY_LAYER_TALLY"',
        '"$0" map:-P-; rm "$PPLAY_LAYER_TALLY"/*',
        f"""{" ".join(PPLAY)} emulate -- sh -c 'rm -r "$PPLAY_LAYER_TALLY"'""",
    ],
)
def test_a_run_whose_tally_was_lost_fails(rig, tmp_path, script):
    env = {"MESA_SHADER_CACHE_DISABLE": "true"}
    done = scenarios(rig, f"{script}; true", "--report", tmp_path / "r.json", env=env)
    assert done.returncode == 5, done.stderr
    assert "tally was lost" in done.stderr.splitlines()[-1]
    assert json.loads((tmp_path / "r.json").read_text())["tally_lost"] is True


def test_a_process_that_cannot_reach_the_tally_gets_no_instance(rig):
    done = scenarios(rig, f'PPLAY_LAYER_TALLY={os.devnull} "$0" map:-P-')
    assert done.returncode == 1
    assert "unset PPLAY_LAYER_TALLY" in done.stderr and "FAILED vkCreateInstance" in done.stderr


def test_death_by_a_signal_is_named(tmp_path):
    report = tmp_path / "r.json"
    for script, number in [("ulimit -c 0; kill -SEGV $$", 11), ("exit 139", None)]:
        done = pplay("emulate", "--report", report, "--", "sh", "-c", script)
        assert (done.returncode, json.loads(report.read_text()).get("signal")) == (139, number)
        assert ("sh died of signal 11 (Segmentation fault)" in done.stderr) == bool(number)


def test_strict_passes_protected_images_shared_between_processes(rig):
    done = scenarios(rig, '"$0" hand-over+dedicated+rg8:-PP', "--strict")
    assert done.returncode == 0, done.stderr
    assert "pplay: 2 protected submits" in done.stderr  # one from each process


def test_strict_seals_dma_bufs_unless_told_not_to(rig):
    script, env = '"$0" fill:P-P dma-buf-import:-PP', rig.drivers["mock"]
    assert scenarios(rig, script, "--strict", env=env).returncode == 0
    done = scenarios(rig, script, "--strict", "--set", "seal_dma_buf=false", env=env)
    assert done.returncode == 5 and "UNCHECKED shared-dma-buf" in done.stderr


def test_the_player_runs_clean(tmp_path):
    words = ["--strict", "--report", tmp_path / "r.json", "--", *PPLAY, "demo", "--headless"]
    assert pplay("emulate", *words, "--untimed", "--frames", 3).returncode == 0
    assert json.loads((tmp_path / "r.json").read_text())["protected_submits"] >= 3


def test_the_doctor_takes_no_part_of_the_layer_for_another():
    done = pplay("emulate", "--", *PPLAY, "doctor")
    assert "emulation layer's answers" in done.stdout and "PPLAY" not in done.stdout


def brightest(screen):
    return max(high for _, high in screen.grab().getextrema())


@DRIVERS
def test_a_recorder_gets_black_for_protected_windows_only(driver, tmp_path):
    report = tmp_path / "r.json"
    play = [*PPLAY, "demo", "--geometry", "160x90", "--untimed", "--frames", "30"]
    play += ["--validate-below", "--report", report]
    capture = [*PPLAY, "emulate", "--profile", "capture", "--"]
    with xvfb(260, 190) as screen:  # vkcube opens 100 pixels from the corner
        # A server that lags may read an image that is being drawn again.
        os.setpriority(os.PRIO_PROCESS, screen.server.pid, min(os.nice(0) + 8, 19))
        env = {**os.environ, **driver(), **screen.env}
        with running([*capture, "vkcube", "--width", "160", "--height", "90"], env=env):
            wait_for(lambda: brightest(screen) > 32, "the plain window")
        for profile, lit in [("everything", True), ("capture", False)]:
            wait_for(lambda: brightest(screen) == 0, "an empty screen")
            seen = 0
            with running([*play, "--profile", profile], env=env) as player:
                while player.poll() is None:
                    seen = max(seen, brightest(screen))
                    with suppress(subprocess.TimeoutExpired):
                        player.wait(0.03)
            presented = json.loads(report.read_text())["frames"]["presented"]
            assert (player.returncode, presented, seen > 0) == (0, 30, lit)


def test_the_users_own_log_still_gets_the_violations(rig, tmp_path):
    log = tmp_path / "log"
    log.write_text("earlier\n")
    assert scenarios(rig, '"$0" map:-U-', env={"PPLAY_LAYER_LOG": log}).returncode == 0
    assert scenarios(rig, '"$0" map:-P-', env={"PPLAY_LAYER_LOG": log}).returncode == 5
    assert [line.split()[0] for line in log.read_text().splitlines()] == ["earlier", "VIOLATION"]


@pytest.mark.parametrize("enable", ["VK_INSTANCE_LAYERS", "VK_LOADER_LAYERS_ENABLE"])
@pytest.mark.parametrize("path", ["VK_LAYER_PATH", "VK_ADD_LAYER_PATH"])
def test_the_layer_goes_below_the_users_validation(rig, enable, path):
    env = {enable: VALIDATION, path: rig.folder / "validation"}
    done = scenarios(rig, '"$0" copy-buffer:PPU', env=env)
    # Only from above can validation see a protected command buffer.
    assert "VALIDATION VUID-vkCmdCopyBuffer-commandBuffer-01824" in done.stderr


def test_profiles_combine_and_replace_the_environments(rig):
    options = ["--profile", "one-queue,no-fault", "--profile=no-zero-init"]
    done = scenarios(rig, '"$0" offers', *options, env={"PPLAY_LAYER_PROFILE": "vulkan-1.1"})
    lines = {"protected-queues=1", "no-fault=1", "zero-init=0", "after-1.1=1", f"tool={LAYER_NAME}"}
    assert lines <= set(done.stderr.splitlines())


def test_arguments_streams_and_exit_codes_pass_through():
    script = 'cat; printf "%s|" "$@"; exit 7'
    done = pplay("emulate", "sh", "-c", script, "-", "--profile", "a b", "--", "$x", input="in ")
    assert (done.returncode, done.stdout) == (7, "in --profile|a b|--|$x|")
    assert pplay("emulate", "--", "sh", "-c", "kill -TERM $$").returncode == 128 + signal.SIGTERM


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_reaches_the_program(number):
    script = (
        f"import signal, sys, time; signal.signal({number:d}, lambda *_: sys.exit(9));"
        "print(flush=True); time.sleep(100)"
    )
    command = [*PPLAY, "emulate", "--", sys.executable, "-c", script]
    options = {
        "start_new_session": True,
        # A suite started in the background would pass on an ignored SIGINT.
        "preexec_fn": lambda: signal.signal(number, signal.SIG_DFL),
    }
    with subprocess.Popen(command, stdout=subprocess.PIPE, **options) as emulate:
        emulate.stdout.readline()
        emulate.send_signal(number)
        assert emulate.wait(60) == 9


@pytest.mark.parametrize(
    ("words", "exit_code", "message"),
    [
        (["--"], 2, "nothing to run"),
        (["--profile", "radv", "--", "true"], 2, "radv-memory"),
        (["--fault", "device-lost:0", "--", "true"], 2, "KIND:EVERY[:TIMES]"),
        (["--fault", "suboptimal:1", "--fault", "suboptimal:2", "true"], 2, "once for each"),
        (["--set", "fill=false", "--", "true"], 2, "pattern_fill"),
        (["--set", "drop_work", "--", "true"], 2, "KEY=VALUE"),
        (
            ["--report", "no/such/folder.json", "--", "true"],
            OutputError.exit_code,
            "does not exist",
        ),
        (["--", "no-such-program"], 127, "cannot run no-such-program"),
        (["--", os.devnull], 126, "cannot run"),
    ],
)
def test_bad_input_gets_one_line(words, exit_code, message):
    done = pplay("emulate", *words)
    assert done.returncode == exit_code
    (line,) = done.stderr.splitlines()
    assert message in line
