"""`pplay bench` on lavapipe and the real layer."""

import json
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from player.diagnostics.bench.plan import MEASURES, Plan, Rounds
from player.diagnostics.bench.results.answer import answer
from player.diagnostics.bench.results.compare import StoredRun
from player.diagnostics.bench.run import run_benchmark
from player.diagnostics.bench.trials.pictures import CLIP_FRAMES
from player.drm.ciphers import ContentKey
from player.drm.encryption import Scheme
from player.errors import InputError
from player.gpu.layer import DELAY_VARIABLE, FAULTS_VARIABLE
from player.gpu.settings import GpuOptions
from player.gpu.startup.instance import Instance
from player.render.video.upload import Uploader
from tests.support import drivers
from tests.support.command import PPLAY, pplay

SAMPLE = Path(__file__).with_name("bench_format_1.json")
MAIN = {"off", "off-again", "enabled", "unflagged", "flagged"}
YCBCR = {"ycbcr", "ycbcr-off"}  # only a newer lavapipe has them
SAME = "no measurable difference"
DELAY = 0.2  # seconds; a tenth of it is still many of a busy scheduler's time slices


def bench(path, measures, *words, size="64x64", code=0, env=None):
    chosen = [f"--measure={name}" for name in measures]
    short = ("--quick", f"--size={size}", "--rounds=16")
    done = pplay("bench", *short, *chosen, "--json", path, *words, env=env, timeout=280)
    assert done.returncode == code, done.stderr
    return json.loads(path.read_text()), done.stdout


def variants(document, measure):
    return {result["variant"] for result in document["results"] if result["measure"] == measure}


def ratios(document, clock=None):
    return {
        (result["variant"], ratio["baseline"]): ratio
        for result in document["results"]
        for ratio in (result[clock] if clock else result)["ratios"]
    }


@pytest.mark.parametrize("profile", ["everything", "vulkan-1.1"])
def test_a_small_cost_on_the_imitated_gpu_is_recovered_in_gpu_time(tmp_path, profile):
    # Each sample's first timestamp comes just before the counter wraps.
    imitation = {"PPLAY_LAYER_GPU_BATCH_US": 200, "PPLAY_LAYER_GPU_PROTECTED_US": 10}
    words = f"bench --measure composite --size 64x64 --bits 8 --rounds 16 --json {tmp_path}/f"
    done = pplay("emulate", f"--profile={profile}", "--", *PPLAY, *words.split(), env=imitation)
    assert done.returncode == 0, done.stderr
    document = json.loads((tmp_path / "f").read_text())
    assert document["results"][0]["gpu"]["median"] == pytest.approx(200e-6, rel=0.01)
    found = ratios(document, "gpu")
    assert found["flagged", "off"]["value"] == pytest.approx(1.05, abs=0.01)
    assert found["flagged", "off"]["verdict"] == "slower"
    for variant in ("off-again", "enabled"):
        assert found[variant, "off"]["value"] == pytest.approx(1, abs=0.001)
    assert all(each["host"]["median"] < each["median"] for each in document["results"])
    assert "What protection costs\n  GPU time      Slower: composite +5.0%." in done.stdout
    assert "the same within 1%" in done.stdout


def test_timestamps_that_cannot_be_true_give_no_gpu_time(tmp_path):
    mock = drivers.mock_driver(tmp_path)
    document, table = bench(tmp_path / "run.json", ["upload"], env=mock, code=6)
    assert document["picture"] == "unknown"
    assert {("host" in each, "gpu" in each) for each in document["results"]} == {(True, False)}
    assert "GPU time is missing in upload" in table


def test_dropped_protected_work_gets_no_verdict_and_is_never_compared(tmp_path):
    path, page = tmp_path / "run.json", tmp_path / "page.html"
    fault = {FAULTS_VARIABLE: "drop-protected-work:1"}
    words = "--html", page, "--sustain=60"
    document, table = bench(path, ["composite"], *words, env=fault, code=6)
    assert document["picture"] == "wrong"
    assert {len(result["samples"]) for result in document["results"]} == {16}
    assert {ratio["verdict"] for ratio in ratios(document).values()} == {"no verdict"}
    assert (document["capacity"][0]["fits"], document["sustained"]) == (None, None)
    for text in (table, page.read_text().partition("</style>")[2]):
        assert "Protected work was dropped or gave a wrong picture" in text
        assert not re.search("faster|slower|the same within|frames a second", text, re.IGNORECASE)
    with pytest.raises(InputError, match="in that run, protected work was dropped"):
        StoredRun(path)


def test_the_answer_says_what_the_device_sustains(tmp_path):
    page = tmp_path / "page.html"
    words = "--profile=small-heap", "--sustain=0.01", "--html", page
    measures = ["upload", "composite", "playback"]
    document, table = bench(tmp_path / "run.json", measures, *words, size="128x64")
    assert document["picture"] == "right"
    seconds = {r["measure"]: r["median"] for r in document["results"] if r["variant"] == "flagged"}
    (capacity,) = document["capacity"]
    rate = 1 / seconds["playback"]
    assert capacity["playback_fps"] == pytest.approx(rate, rel=1e-3)
    rendering = 1 / (seconds["upload"] + seconds["composite"])
    assert capacity["rendering_fps"] == pytest.approx(rendering, rel=1e-3)
    assert capacity["fits"] == {"30": rate >= 30, "60": rate >= 60}
    frame = 128 * 64 * 3 // 2
    speed = frame / seconds["upload"] / 1e9
    assert capacity["upload_gb_per_second"] == pytest.approx(speed, rel=1e-3)
    # The planes, the packed path's converted picture and two targets.
    least = frame + 3 * 128 * 64 * 4
    assert least <= capacity["memory"]["protected_bytes"] < 1.2 * least
    assert capacity["memory"]["heap_size"] == 64 << 20
    run = document["sustained"]
    first, *_, last = run["intervals"]
    assert (len(run["intervals"]), last["end"] >= 0.6) == (10, True)
    assert run["drift"] == pytest.approx(last["fps"] / first["fps"] - 1, abs=1e-3)
    for text in (" ".join(table.split()), page.read_text()):
        for words in ("frames a second with decoding: 30", "GB/s", "(64 MiB)", "Over 0.01 min"):
            assert words in text
    assert "protectedMemory is on, but all the work is unprotected" in page.read_text()


def test_the_ycbcr_path_is_measured_where_the_device_has_it(monkeypatch):
    for name, value in drivers.swiftshader().items():
        monkeypatch.setenv(name, value)
    plan = Plan(("upload", "composite"), ((64, 64),), (8,), Rounds(1, 1))
    document = run_benchmark(plan, GpuOptions(validation="above"), print, lambda *_: None)
    assert variants(document, "upload") == MAIN | YCBCR
    assert {("ycbcr", "ycbcr-off"), ("ycbcr", "flagged")} < set(ratios(document, "gpu"))
    assert document["variants"]["ycbcr"]["conversion"] == "ycbcr"
    assert "composite (ycbcr)" in dict(answer(document))["GPU time"]


def test_presenting_where_there_is_only_fifo_does_not_time_the_refresh(display):
    script = """
import json
from player.gpu.output import targets
usual = targets.present_mode
targets.present_mode = lambda device, surface, vsync: usual(device, surface, True)
from player.diagnostics.bench.run import GpuOptions, Plan, Rounds, run_benchmark
plan = Plan(("present",), ((64, 64),), (8,), Rounds(2, 2))
print(json.dumps(run_benchmark(plan, GpuOptions("emulated"), print, lambda *_: None)))
"""
    env = os.environ | display.env | {"PPLAY_LAYER_DISPLAY_HZ": "25"}
    document = json.loads(subprocess.check_output([sys.executable, "-c", script], env=env))
    assert document["run"]["display_hz"] == "25"
    on_imitation = [each for each in document["results"] if not each["variant"].startswith("off")]
    assert min(min(each["samples"]) for each in on_imitation) < 0.5 / 25


def test_presenting_to_a_display_holds_one_instance_at_a_time(tmp_path, monkeypatch):
    for name, value in drivers.mock_driver(tmp_path).items():
        monkeypatch.setenv(name, value)
    alive, others = set(), []
    start, close = Instance.__init__, Instance.close

    def counted(self, *words, **options):
        if options.get("surface_extensions"):
            others.append(len(alive))
        start(self, *words, **options)
        alive.add(self)

    monkeypatch.setattr(Instance, "__init__", counted)
    monkeypatch.setattr(Instance, "close", lambda self: (alive.remove(self), close(self)))
    plan = Plan(("upload", "present", "allocate"), ((64, 64),), (8,), Rounds(1, 1), display=True)
    document = run_benchmark(plan, GpuOptions("emulated"), print, lambda *_: None)
    shown = {each["variant"] for each in document["results"] if each["workload"] == "display"}
    assert shown == variants(document, "present") == MAIN
    assert set(others) == {0}
    assert "off/clear" in variants(document, "allocate")


def test_a_delay_in_the_layer_is_recovered_and_is_a_regression(tmp_path):
    bench(tmp_path / "old.json", ["composite"], size="720p")
    document, table = bench(
        tmp_path / "new.json",
        ["composite"],
        f"--compare={tmp_path / 'old.json'}",
        size="720p",
        code=8,
        env={DELAY_VARIABLE: round(DELAY * 1e6)},
    )
    found = ratios(document)
    for variant in ("unflagged", "flagged"):
        assert found[variant, "off"]["difference"] == pytest.approx(DELAY, rel=0.1)
        assert found[variant, "off"]["verdict"] == "slower"
    assert abs(found["enabled", "off"]["difference"]) < DELAY / 10  # it submits nothing protected
    assert found["flagged", "unflagged"]["verdict"] == SAME
    # The call blocks, and the GPU's work is no longer.
    assert ratios(document, "host")["flagged", "off"]["difference"] == pytest.approx(DELAY, rel=0.1)
    assert abs(ratios(document, "gpu")["flagged", "off"]["difference"]) < DELAY / 10
    assert "regression: composite 720p 8-bit flagged: its ratio to off went from" in table
    assert "warning: submit_delay_us was not set, and is 200000" in table


def test_a_variant_against_itself_shows_no_difference(tmp_path):
    def verdict():
        document, _ = bench(tmp_path / "run.json", ["upload"])
        return ratios(document)["off-again", "off"]["verdict"]

    # An honest interval is allowed to miss, here once in some hundreds of runs.
    assert verdict() == SAME or verdict() == SAME


def test_every_measure_runs_clean_under_validation():
    plan = Plan(tuple(MEASURES), ((64, 64),), (10,), Rounds(1, 1))
    document = run_benchmark(plan, GpuOptions(validation="above"), print, lambda *_: None)
    for measure in ("pipeline-cold", "pipeline-warm", "upload"):
        assert variants(document, measure) - YCBCR == MAIN
    assert variants(document, "composite") - YCBCR == MAIN | {"general-pass", "forensic-mark"}
    on_gpu = {each["measure"] for each in document["results"] if "gpu" in each}
    assert on_gpu == {"upload", "composite", "composite-overlay", "playback"}
    assert not [notice for notice in document["notices"] if "GPU time is missing" in notice]
    assert variants(document, "composite-overlay") == MAIN | {"split-queues"}
    assert variants(document, "playback") == MAIN | {"flagged/unencrypted"}
    assert variants(document, "decrypt") == set(Scheme)
    routes = {"flagged/clear", "flagged/zero-flag", "flagged/protected-clear"}
    assert variants(document, "allocate") > routes
    setups = {name: tuple(setup.values()) for name, setup in document["variants"].items()}
    assert setups["unflagged"] == setups["off"] == ("one", "unflagged", "packed")
    assert setups["split-queues"] == ("split", "flagged", "packed")
    assert setups["general-pass"] == ("one", "flagged", "general")


def test_presenting_with_every_output(tmp_path, display):
    page = tmp_path / "page.html"
    document, table = bench(
        tmp_path / "run.json", ["present"], "--validate", "--html", page, env=display.env
    )
    assert variants(document, "present") == MAIN
    assert document["protection"] == "emulated"
    assert "measure the emulation layer, not protected hardware" in table.splitlines()[0]
    assert "<h2>present, 64x64, 16 rounds</h2>" in page.read_text()
    sample = json.loads(SAMPLE.read_text())
    assert list(document) == [*sample, "picture", "capacity", "sustained"]
    assert list(document["results"][0]) == list(sample["results"][0])


def test_cold_pipelines_miss_the_drivers_cache_and_warm_ones_hit_it(tmp_path):
    def compiled(measure):
        cache = tmp_path / measure
        env = {"MESA_SHADER_CACHE_DIR": cache, "MESA_SHADER_CACHE_DISABLE": "false"}
        env["MESA_DISK_CACHE_MULTI_FILE"] = "true"  # Mesa 25 would keep all in one database
        bench(tmp_path / "run.json", [measure], env=env)
        return sum(path.is_file() for path in cache.rglob("*"))

    # A vertex and a fragment shader for each variant in each round.
    assert compiled("pipeline-cold") >= 2 * len(MAIN) * 16
    # Mesa 25 also caches a fixed score of helper functions.
    assert compiled("pipeline-warm") < len(MAIN) * 16 / 2


def test_playback_decrypts_and_uploads_every_frame_each_time(monkeypatch):
    calls = Counter()

    def count(owner, name):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: calls.update([name]) or real(*given))

    count(ContentKey, "decrypt")
    count(Uploader, "stage")
    plan = Plan(("playback",), ((64, 64),), (8,), Rounds(1, 1))
    # Counting starts with the case, after the picture check.
    run_benchmark(plan, GpuOptions(), print, lambda _, done: done or calls.clear())
    each = 3 * CLIP_FRAMES  # with the two warm-ups
    assert calls["stage"] == 6 * each
    assert 5 * each <= calls["decrypt"] < 6 * each  # one variant plays the clip in the clear


def test_what_a_device_cannot_do_is_left_out_with_the_reason(tmp_path):
    document, table = bench(
        tmp_path / "run.json",
        ["allocate", "composite-overlay", "present"],
        "--profile=no-pipeline-flags,no-zero-init,one-queue",
        size="720p",
    )
    reasons = {(gap["measure"], gap["variant"]): gap["reason"] for gap in document["left_out"]}
    assert "pipelineProtectedAccess" in reasons["composite-overlay", "flagged"]
    assert "one queue" in reasons["composite-overlay", "split-queues"]
    assert "zeroInitializeDeviceMemory" in reasons["allocate", "enabled/zero-flag"]
    assert "needs a display" in reasons["present", None]
    assert variants(document, "composite-overlay") == MAIN - {"flagged"}
    assert all(reason in table for reason in reasons.values())


def test_no_protected_swapchain_is_not_measured_as_one(tmp_path, display):
    profile = "--profile=no-protected-surface"
    document, _ = bench(tmp_path / "run.json", ["present"], profile, env=display.env)
    assert variants(document, "present") == {"off", "off-again"}
    assert all("no protected swapchain" in gap["reason"] for gap in document["left_out"])


@pytest.mark.parametrize(
    ("words", "code", "complaint"),
    [
        ("--rounds 3", 2, "from 16"),
        ("--sustain 0", 2, "give minutes"),
        ("--sustain nan", 2, "give minutes"),
        ("--size 65x64", 2, "even sides"),
        ("--display --measure upload", 2, "add --measure present"),
        ("--protection off", 2, "as its baseline"),
        ("--protection hardware", 5, "no hardware protection"),
        ("--json a --html ./a", 2, "the same file"),
        ("--json old.json --compare old.json", 2, "would replace an input"),
        ("--json missing/a", 7, "does not exist"),
        ("--compare missing.json", 3, "no such benchmark file"),
        ("--compare old.json --json a", 2, "at level hardware"),
    ],
)
def test_bad_requests_get_one_line_before_any_measuring(tmp_path, words, code, complaint):
    old = tmp_path / "old.json"
    old.write_text(SAMPLE.read_text().replace('"emulated"', '"hardware"'))
    done = pplay("bench", *words.split(), cwd=tmp_path)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, complaint in line) == (code, True), line
    assert list(tmp_path.iterdir()) == [old]


def test_measuring_nothing_is_a_failure():
    done = pplay("bench", "--measure", "present")
    assert done.returncode == 6
    assert "cannot measure present: it needs a display" in done.stderr.splitlines()[-1]


def test_a_missing_monitor_gets_no_remedy_that_is_only_for_playback():
    done = pplay("bench", "--measure", "present", "--display")
    assert done.returncode == 6
    assert done.stderr.splitlines()[-1].split("; ")[1:] == ["choose another --measure"]
