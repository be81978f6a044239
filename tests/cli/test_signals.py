"""A signal ends every command, also in the middle of GPU work or while the X server is stuck."""

import json
import os
import signal
import subprocess
import sys

import pytest

from tests.support.display import wait_for
from tests.support.display_record import steady_clip
from tests.support.playing import playing

# A signal that arrives inside vkQueueSubmit is handled as that call returns.
INTERRUPTED = """
import signal, sys
from player.cli.main import main
from player.gpu.objects.queue import Queue
left, submit = int(sys.argv[1]), Queue.submit
def interrupted(*arguments):
    global left
    submission = submit(*arguments)
    if not (left := left - 1):
        signal.raise_signal(signal.SIGINT)
    return submission
Queue.submit = interrupted
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main(sys.argv[2:]))
"""


@pytest.mark.parametrize(("submit", "command"), [(23, "audit"), (2, "snapshot")])
def test_an_interrupt_during_a_submit_is_no_crash(tmp_path, submit, command):
    words = [command]
    if command == "snapshot":
        words += [steady_clip(tmp_path, 10, 1), "--protection=off", "-o", tmp_path / "shot.png"]
    env = os.environ | {"MALLOC_PERTURB_": "165"}  # so that a use after free shows
    done = subprocess.run([sys.executable, "-c", INTERRUPTED, str(submit), *words], env=env)
    assert done.returncode == 128 + signal.SIGINT
    assert not list(tmp_path.glob("*.png"))


def test_a_repeated_signal_ends_playback_while_the_x_server_is_stuck(display, tmp_path):
    outputs = ("--timeline", tmp_path / "timeline.json", "--report", tmp_path / "report.json")
    with playing(steady_clip(tmp_path, 30, 1), "--loop", *outputs, env=display.env) as process:
        wait_for(lambda: any(b"shown" in f.read_bytes() for f in tmp_path.glob(".p*")), "a frame")
        display.server.send_signal(signal.SIGSTOP)
        try:
            wait_for(lambda: process.terminate() or process.poll() is not None, "the exit")
        finally:
            display.server.send_signal(signal.SIGCONT)
    assert process.returncode == 128 + signal.SIGTERM
    assert json.loads((tmp_path / "report.json").read_text())["frames"]["presented"] > 0
    assert not list(tmp_path.glob(".pplay-*"))
