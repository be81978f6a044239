"""How `pplay` chooses a level, and that it keeps it through faults."""

import json

import pytest

from player.gpu.layer import LAYER_NAME, layer_folder
from tests.support.command import PPLAY, pplay
from tests.support.display import wait_for
from tests.support.playing import playing

FEW_FRAMES = ("demo", "--untimed", "--no-audio", "--geometry=160x90", "--frames=3")


@pytest.fixture
def report(tmp_path):
    return tmp_path / "report.json"


def test_auto_emulates_on_lavapipe_and_says_why(report):
    run = pplay(*FEW_FRAMES, "--headless", "--report", report)
    assert run.returncode == 0, run.stderr
    assert "does not offer protectedMemory" in run.stderr
    assert json.loads(report.read_text())["protection"] == "emulated"


def test_hardware_fails_on_lavapipe_with_the_reason():
    run = pplay(*FEW_FRAMES, "--headless", "--protection=hardware")
    assert run.returncode == 5
    [line] = run.stderr.splitlines()
    assert "does not offer protectedMemory" in line
    assert "--protection emulated" in line


@pytest.mark.parametrize("protection", ["auto", "hardware"])
def test_a_device_that_offers_protection_runs_without_our_layer(tmp_path, report, protection):
    """A renamed copy of the layer stands in for such a driver."""
    [manifest] = layer_folder().glob("*.json")
    [library] = layer_folder().glob("*.so")
    (tmp_path / library.name).write_bytes(library.read_bytes())
    (tmp_path / "driver.json").write_text(manifest.read_text().replace(LAYER_NAME, "VK_LAYER_X_y"))
    env = {"VK_LAYER_PATH": tmp_path, "VK_INSTANCE_LAYERS": "VK_LAYER_X_y", "LD_DEBUG": "files"}
    run = pplay(*FEW_FRAMES, "--headless", "--protection", protection, "--report", report, env=env)
    assert run.returncode == 0
    assert json.loads(report.read_text())["protection"] == "hardware"
    assert str(tmp_path) in run.stderr
    assert str(layer_folder()) not in run.stderr


def test_the_layer_switched_on_from_outside_is_not_called_hardware(report):
    player = ("emulate", "--", *PPLAY, *FEW_FRAMES, "--headless")
    assert pplay(*player, "--report", report).returncode == 0
    assert json.loads(report.read_text())["protection"] == "emulated"
    assert pplay(*player, "--protection=hardware").returncode == 5


@pytest.mark.parametrize(
    ("flags", "env", "code", "words"),
    [
        ([], {"VK_DRIVER_FILES": "/none.json", "VK_ICD_FILENAMES": None}, 6, "no Vulkan driver"),
        (["--device=7"], {}, 2, "choose from 0: llvmpipe"),
        (["--profile=nonsense"], {}, 2, "choose from everything"),
        (["--profile=small-heap", "--geometry=4096x4096"], {}, 6, "OUT_OF_DEVICE_MEMORY"),
        (
            ["--profile=small-heap", "--geometry=4096x3072"],
            {},
            6,
            "heap 1 of 64 MiB for 48 MiB for the offscreen target, with 48 MiB of it already held",
        ),
        (["--protection=emulated"], {"PPLAY_LAYER_FAULTS": "out-of-memory:4"}, 6, "OUT_OF_DEVICE"),
        (["--protection=emulated"], {"PPLAY_LAYER_FAULTS": "device-lost:1"}, 6, "5 rebuilds"),
    ],
)
def test_failures_take_one_line(flags, env, code, words):
    run = pplay(*FEW_FRAMES, "--headless", "--validate", *flags, env=env)
    assert run.returncode == code, run.stderr
    assert words in run.stderr.splitlines()[-1]
    assert "Traceback" not in run.stderr
    assert "validation error" not in run.stderr


@pytest.mark.parametrize(
    ("faults", "count"), [("device-lost:12:20", 20), ("out-of-date:3:100,suboptimal:2:100", 200)]
)
def test_playback_survives_faults(display, report, faults, count):
    run = pplay(
        *FEW_FRAMES,
        "--frames=300",
        "--no-isolate",  # each process would count its own faults
        "--validate",
        "--report",
        report,
        env={**display.env, "PPLAY_LAYER_FAULTS": faults},
    )
    assert run.returncode == 0, run.stderr
    assert run.stderr.count("injected") == count
    document = json.loads(report.read_text())
    assert (document["protection"], document["frames"]["presented"]) == ("emulated", 300)


def test_losing_the_display_takes_one_line_and_keeps_the_report(display, report):
    with playing(
        "demo", "--pause", "--geometry=160x90", "--report", report, env=display.env
    ) as run:
        wait_for(lambda: display.grab().getbbox(), "the first frame")
        display.server.terminate()
        errors = run.communicate(timeout=60)[1]
    assert run.returncode == 6
    assert "the display went away" in errors.splitlines()[-1]
    assert json.loads(report.read_text())["ended"] == "error"
