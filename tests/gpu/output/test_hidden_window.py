"""A window that takes no pictures: on a real Wayland compositor, and on the imitated display."""

import json
import os
import select
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from tests.support.compositor import sway
from tests.support.display import running
from tests.support.display_record import events_of, imitated_display, steady_clip
from tests.support.playing import play, playing

SECONDS, RATE = 3, 10


@pytest.fixture(scope="module")
def compositor():
    with sway() as server:
        yield server


def holds_once(trial):
    """A busy machine may spoil a trial or two, but cannot make a blocked player punctual."""
    seen = []
    for _ in range(3):
        seen.append(trial())
        if all(seen[-1].values()):
            return
    pytest.fail(f"no trial held: {seen}")


def hidden_seconds(timeline):
    return sum(e["ts"] / (1e6 if e["ph"] == "e" else -1e6) for e in events_of(timeline, "hidden"))


@pytest.fixture
def files(tmp_path):
    """The clip, and the flags for a report and a timeline."""
    clip = steady_clip(tmp_path, RATE, SECONDS)
    return clip, "--report", tmp_path / "report.json", "--timeline", tmp_path / "timeline.json"


def test_playback_ends_on_time_with_all_its_sound(compositor, files, tmp_path):
    heard, setup = tmp_path / "heard.raw", tmp_path / "alsa.conf"
    setup.write_text(f'pcm.!default {{ type file slave.pcm {{ type null }} file "{heard}" }}')

    def trial():
        with playing(*files, env=compositor.env | {"ALSA_CONFIG_PATH": setup}) as process:
            compositor.hide_window()
            began = time.monotonic()
            assert process.wait(60) == 0
            took = time.monotonic() - began
        report = json.loads(files[2].read_text())
        assert (report["ended"], report["position"]) == ("end", pytest.approx(SECONDS, abs=0.05))
        assert report["frames"]["presented"] + report["frames"]["dropped"] == SECONDS * RATE
        audible = np.count_nonzero(np.fromfile(heard, np.float32)[::2]) / 48_000
        return {
            "hidden": hidden_seconds(files[4]) > SECONDS / 2,
            "on time": SECONDS - 1 < took < SECONDS + 1,
            "heard": audible > SECONDS - 0.2,
        }

    holds_once(trial)


def test_sigint_ends_it_within_a_second(compositor, files):
    def trial():
        with playing(*files, "--loop", env=compositor.env) as process:
            compositor.hide_window()
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            began = time.monotonic()
            assert process.wait(60) == 128 + signal.SIGINT
            took = time.monotonic() - began
            assert "never returned" not in process.stderr.read()
        assert json.loads(files[2].read_text())["ended"] == "quit"
        return {"hidden": hidden_seconds(files[4]) > 0.2, "prompt": took < 1}

    holds_once(trial)


OBEDIENT = """
import sys, threading, time, player

def until(condition):
    while not condition():
        time.sleep(0.01)

def viewer():
    sys.stdin.readline()
    until(lambda: playing.report()["frames"]["dropped"] > 5)
    playing.pause()
    playing.seek(2.5)
    until(lambda: playing.paused and playing.position == 2.5)
    time.sleep(0.3)
    before = playing.report()["frames"]["presented"]
    print("sought", flush=True)
    until(lambda: playing.report()["frames"]["presented"] > before)
    playing.stop()

with player.Player(sys.argv[1], player.Options(loop=100)) as playing:
    threading.Thread(target=viewer, daemon=True).start()
    print(playing.run()["position"])
"""


def test_commands_are_obeyed_and_their_picture_appears_with_the_window(compositor, files):
    command = [sys.executable, "-c", OBEDIENT, files[0]]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with running(command, env=os.environ | compositor.env, **pipes) as process:
        compositor.hide_window()
        process.stdin.close()
        assert select.select([process.stdout], [], [], 60)[0]
        assert process.stdout.readline() == "sought\n"
        compositor.show_window()
        assert process.wait(60) == 0
        assert process.stdout.read() == "2.5\n"


@pytest.mark.parametrize("milliseconds", [0, 1000])
def test_a_present_that_blocks_costs_only_frames(display, tmp_path, milliseconds):
    """0 is for good. The first frame is presented many times, to measure the refresh."""
    env = imitated_display(tmp_path, 60, block_at=3, block_ms=milliseconds) | display.env
    timeline = tmp_path / "timeline.json"
    words = ("--frames=3", "--loop") if milliseconds else ("--end=1",)
    clip = steady_clip(tmp_path, RATE, SECONDS)
    result, report = play(tmp_path, clip, *words, "--validate", "--timeline", timeline, env=env)
    assert (result.returncode, report["ended"]) == (0, "end"), result.stderr
    assert ("a present never returned" in result.stderr) == (not milliseconds)
    if milliseconds:
        assert report["frames"]["presented"] == 3
    else:
        assert (report["frames"]["presented"], report["frames"]["dropped"]) == (1, RATE - 1)
        assert hidden_seconds(timeline) > 0
