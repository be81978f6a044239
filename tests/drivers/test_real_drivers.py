"""Mesa's RADV and ANV over a kernel stand-in that executes nothing, and the newest lavapipe.

Run by `./run test --drivers`. docs/drivers.md says what this shows and what it cannot.
"""

import json
import os
import subprocess
import sys
from collections import Counter

import pytest

from tests.drivers.mesa import manifest, on_driver
from tests.support.clips import ffmpeg
from tests.support.command import PPLAY
from tests.support.compositor import sway

DEMO = ("demo", "--untimed", "--no-audio", "--frames=20", "--validate")
# Mesa then presents through shared memory, which a compositor without a GPU can take.
SHARED_MEMORY = {"MESA_VK_WSI_DEBUG": "sw"}


@pytest.fixture(params=["radv", "anv"])
def driver(request):
    return request.param


@pytest.fixture(scope="module")
def wayland():
    with sway() as compositor:
        yield compositor.env


def run(driver, *command, code=0, **variables):
    words = [*on_driver(driver, **variables), *map(str, command)]
    done = subprocess.run(words, capture_output=True, text=True, timeout=200)
    assert done.returncode == code, done.stdout + done.stderr
    assert "validation error" not in done.stderr
    return done


def document(driver, *words, **options):
    return json.loads(run(driver, *PPLAY, *words, "--json", **options).stdout)


def test_playback_reaches_the_kernel_as_protected_work(driver, tmp_path):
    def reaching_the_kernel(level):
        log, report = tmp_path / f"{level}.log", tmp_path / "report.json"
        flags = "--headless", f"--protection={level}", "--report", report
        run(driver, *PPLAY, *DEMO, *flags, STANDIN_LOG=log)
        assert json.loads(report.read_text())["protection"] == level
        return Counter(log.read_text().splitlines())

    protected, plain = reaching_the_kernel("hardware"), reaching_the_kernel("off")
    assert protected["buffer protected"] >= 4  # two planes and two targets
    assert protected["submit protected"] >= 20
    assert plain["submit plain"] >= 20
    assert plain["buffer protected"] == plain["submit protected"] == 0


@pytest.mark.parametrize("path", ["planes", "ycbcr"])
@pytest.mark.parametrize("pixels", ["yuv420p", "yuv420p10le"])
@pytest.mark.parametrize("window", ["320x180", "200x112", "64x36", "640x360"])
def test_every_video_path_compiles_and_plays(driver, path, pixels, window, tmp_path):
    ffmpeg(f"-f lavfi -i testsrc2=s=320x180:d=0.1 -pix_fmt {pixels} -c:v libx264 a.mp4", tmp_path)
    flags = "--headless", "--untimed", "--validate", f"--video-path={path}", f"--geometry={window}"
    done = run(driver, *PPLAY, tmp_path / "a.mp4", *flags)
    assert "protection hardware: 3 frames presented" in done.stderr


def test_the_doctor_lists_what_works_protected(driver):
    found = document(driver, "doctor", "--validate")
    assert found["outputs"]["headless"]["protection"] == "hardware"
    [device] = found["devices"]
    formats = {each["name"]: each for each in device["protected_formats"]}
    assert formats["NV12"]["ycbcr_conversion"]
    assert formats["P016"]["ycbcr_conversion"]
    assert formats["P010"]["ycbcr_conversion"] == (driver == "radv")
    assert formats["NV12"]["dma_buf"]["import"]
    assert "0x0" in [each["modifier"] for each in formats["NV12"]["modifiers"]]
    assert device["protected_buffers"]["opaque_fd"]["export"] == (driver == "radv")
    assert not [remedy for remedy in device["remedies"] if "swapchain" in remedy]


@pytest.mark.parametrize(("chip", "advised"), [("renoir", False), ("navi21", True)])
def test_tmz_is_advised_only_on_a_chip_that_can_use_it(chip, advised):
    [device] = document("radv", "doctor", AMDGPU_GPU_ID=chip)["devices"]
    [remedy] = device["remedies"]
    assert ("amdgpu.tmz=1" in remedy) == advised


def test_intels_advice_follows_what_its_window_answered(wayland):
    [device] = document("anv", "doctor", **wayland, **SHARED_MEMORY)["devices"]
    assert "no protected swapchain in a window" in device["remedies"][0]


def test_the_audit_refuses_to_pass_work_that_never_ran(driver):
    found = document(driver, "audit", "--invalid-calls", code=6)
    assert (found["verdict"], found["picture"]) == ("control failed", "unknown")
    outcomes = [attempt["outcome"] for attempt in found["attempts"]]
    assert outcomes == ["left out", *["inconclusive"] * 8]
    assert not [check for check in found["picture_checks"] if check["left_out_because"]]


def test_the_benchmark_keeps_its_samples_and_gives_no_verdict(driver, tmp_path):
    flags = "--quick", "--size=64x64", "--rounds=16", "--validate", "--json", tmp_path / "run.json"
    done = run(driver, *PPLAY, "bench", *flags, code=6)
    found = json.loads((tmp_path / "run.json").read_text())
    assert (found["protection"], found["picture"]) == ("hardware", "unknown")
    assert {len(result["samples"]) for result in found["results"]} == {16}
    assert {r["verdict"] for each in found["results"] for r in each["ratios"]} == {"no verdict"}
    assert "GPU time is missing" in done.stdout
    assert "no verdict" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("overlay", [False, True])
def test_the_baseline_makes_as_many_kernel_submits_as_protected_work(driver, overlay, tmp_path):
    script = f"""
import os, pathlib
from player.diagnostics.bench.rounds import warmed
from player.diagnostics.bench.trials.pictures import composite_trial, noise_frame
from player.diagnostics.bench.variants import GpuOptions, ValidationLog, Variants
from player.gpu.experiments.gpu_clock import GpuClock

log, seconds = pathlib.Path(os.environ["STANDIN_LOG"]), GpuClock.seconds

def counted(*given):
    log.write_text("")
    seconds(*given)
    print(log.read_text().count("submit"))

GpuClock.seconds = counted
variants = Variants(GpuOptions(), ValidationLog(print))
for name in "off", variants.usual:
    with variants.device(name) as device:
        warmed(composite_trial(device, noise_frame((64, 64), 8), overlay={overlay}, mark=None))()
"""
    done = run(driver, sys.executable, "-c", script, STANDIN_LOG=tmp_path / "log")
    off, protected = map(int, done.stdout.split())
    assert off == protected >= 3


@pytest.mark.parametrize("choice", [(), ("--device=lavapipe",)])
def test_a_device_that_cannot_present_does_not_block_another(driver, choice, wayland):
    both = f"{manifest(driver)}:{manifest('lavapipe')}"
    done = run(driver, *PPLAY, *DEMO, "--frames=2", *choice, VK_DRIVER_FILES=both, **wayland)
    assert "protection emulated: 2 frames presented" in done.stderr


def test_a_lone_device_that_cannot_present_is_named(driver, wayland):
    done = run(driver, *PPLAY, *DEMO, code=6, **wayland)
    assert "cannot present to this display; try --headless" in done.stderr


@pytest.mark.parametrize(("level", "warns"), [("auto", True), ("emulated", False)])
def test_playback_in_a_window_carries_radvs_warning(level, warns, wayland):
    # No picture is shown: RADV cannot make a protected swapchain in shared memory.
    script = f"""
from player.render.video_output import GpuOptions, VideoOutput, Windowed
with VideoOutput(GpuOptions("{level}"), Windowed("", (64, 64)), vsync=True, notify=print) as output:
    output.reveal()
"""
    said = run("radv", sys.executable, "-c", script, **wayland, **SHARED_MEMORY).stdout
    assert ("may be black or garbled; if it is, use --protection emulated" in said) == warns


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("folder", ["tests/render", "tests/layer"])
def test_the_suite_passes_on_the_newest_lavapipe(folder, request):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
    command = [*on_driver("lavapipe"), sys.executable, "-m", "pytest", "-q", "--tb=short", folder]
    # That test searches malloc's blocks for freed memory. This lavapipe does not allocate there,
    # so its control finds nothing either.
    command += ["-k", "not test_freed_protected_memory_is_wiped"]
    done = subprocess.run(
        command, cwd=request.config.rootpath, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-8000:]


@pytest.mark.parametrize("path", ["planes", "ycbcr"])
@pytest.mark.parametrize("pixels", ["yuv420p", "yuv420p10le"])
def test_the_isolated_decoder_shares_protected_dma_bufs(driver, path, pixels, tmp_path):
    ffmpeg(f"-f lavfi -i testsrc2=s=322x182:d=0.4 -pix_fmt {pixels} -c:v libx264 a.mp4", tmp_path)
    flags = "--isolate", "--headless", "--untimed", "--validate", f"--video-path={path}"
    run(driver, *PPLAY, tmp_path / "a.mp4", *flags, "--report", tmp_path / "r.json")
    report = json.loads((tmp_path / "r.json").read_text())
    is_p016 = (driver, path, pixels) == ("anv", "ycbcr", "yuv420p10le")  # it is offered no dma-buf
    handles = "opaque-fd" if is_p016 else "dma-buf"
    assert (report["frames"]["presented"], report["decoder"]["handles"]) == (10, handles)


def test_at_level_hardware_the_player_holds_no_picture(driver):
    isolation = document(driver, "audit", "--isolate", code=6)["isolation"]
    outcomes = {check["name"]: check["outcome"] for check in isolation["checks"]}
    assert (isolation["verdict"], outcomes["pattern"]) == ("held", "refused")
