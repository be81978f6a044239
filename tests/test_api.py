import gc
import logging
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import av
import numpy as np
import pytest

import player
from tests.support.display import wait_for
from tests.support.playing import FRAMES, KEY, KEY_ID, numbered_clip

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def clip(tmp_path_factory):
    return numbered_clip(tmp_path_factory)


def options(**fields):
    return player.Options(keys=[f"{KEY_ID}:{KEY}"], headless=True, **fields)


def python(*words):
    result = subprocess.run([sys.executable, *map(str, words)], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def controlled(playing, script):
    """Run `script` on another thread while this one plays."""
    with ThreadPoolExecutor() as pool:
        outcome = pool.submit(script)
        outcome.add_done_callback(lambda _: playing.stop())
        report = playing.run()
        outcome.result()
    return report


def test_importing_loads_nothing_heavy():
    loaded = python("-c", "import player, sys; player.Options(); print(*sys.modules)").split()
    assert not {"av", "numpy", "vulkan", "glfw", "miniaudio", "PIL"} & set(loaded)
    assert all(getattr(player, name) for name in player.__all__)


def test_play_returns_the_report_and_logs_the_level(clip, caplog):
    with caplog.at_level(logging.WARNING, "player"):
        report = player.play(clip, options(untimed=True, validation="above"))
    assert (report["protection"], report["frames"]["presented"]) == ("emulated", FRAMES)
    assert "protection emulated" in caplog.text


def test_control_from_the_callback(clip):
    seen = []

    def on_frame(playing):
        seen.append(round(playing.position, 2))
        moves = [
            lambda: playing.seek(2),
            lambda: playing.seek(-1, relative=True),
            playing.step,
            lambda: playing.step(-1),
            playing.resume,
            playing.stop,
        ]
        moves[len(seen) - 1]()

    with player.Player(clip, options(untimed=True), on_frame=on_frame) as playing:
        assert playing.protection is player.Protection.EMULATED
        assert playing.duration == pytest.approx(4, abs=0.05)
        assert playing.run()["ended"] == "quit"
    assert seen == [0, 2, 1, 1.04, 1, 1.04]


def test_paused_and_idle_it_draws_nothing_until_an_overlay_changes(clip):
    image = player.ImageOverlay(np.zeros((8, 8, 4), np.uint8))

    def script():
        wait_for(lambda: playing.report()["frames"]["presented"], "the first frame")
        time.sleep(0.6)
        assert playing.paused and playing.report()["redraws"] == 0
        image.update(np.full((8, 8, 4), 255, np.uint8))
        wait_for(lambda: playing.report()["redraws"], "the new image")
        playing.seek(3)
        wait_for(lambda: playing.report()["frames"]["presented"] == 2, "the seek")

    with player.Player(clip, options(pause=True, osd=False, overlays=[image])) as playing:
        report = controlled(playing, script)
    assert (report["position"], report["redraws"]) == (3, 1)
    playing.pause()  # harmless once closed


def test_an_error_in_the_callback_ends_the_run_and_closes_everything(clip):
    def on_frame(_):
        raise LookupError

    before = set(threading.enumerate())  # other tests may leave a thread waiting on a server
    with pytest.raises(LookupError), player.Player(clip, options(), on_frame=on_frame) as playing:
        playing.run()
    assert playing.report()["ended"] == "error"
    wait_for(lambda: set(threading.enumerate()) <= before, "its threads to end")


def test_opening_again_and_again_leaks_no_thread_or_file(clip):
    def held_after(runs):
        for _ in range(runs):
            player.play(clip, options(frames=2))
            with pytest.raises(player.DecryptionError):
                player.play(clip)
        gc.collect()  # an exception's traceback holds on to what raised it
        return len(os.listdir("/proc/self/fd")), len(os.listdir("/proc/self/task"))

    files, threads = held_after(1)
    later_files, later_threads = held_after(5)
    assert later_files <= files and later_threads <= threads


def test_a_closed_player_frees_its_decoders_without_the_cycle_collector(clip):
    def decoders():
        return sum(type(each) is av.VideoCodecContext for each in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = decoders()
        player.play(clip, options(frames=2))
        wait_for(lambda: decoders() == before, "the decoders to be freed")
    finally:
        gc.enable()


def test_misuse_is_explained(clip):
    assert KEY not in repr(options())
    playing = player.Player(clip, options())
    for misuse in (
        playing.run,
        lambda: playing.position,
        lambda: playing.set_speed(0),
        lambda: playing.seek(float("nan")),
        lambda: player.Options(keys=KEY),
        lambda: player.Options(overlays=["text"]),
        lambda: player.Options(frames=2.5),
    ):
        with pytest.raises(player.UsageError, match="; ") as refusal:
            misuse()
        assert KEY not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "words"),
    [("play_with_watermark.py", "frames at level emulated"), ("live_overlay.py", "stopped at ")],
)
def test_the_examples_run(name, words, clip, tmp_path_factory):
    short = numbered_clip(tmp_path_factory, rate=100)
    assert words in python(EXAMPLES / name, short, f"{KEY_ID}:{KEY}")
