"""Compares headless playback on RADV with decoding alone. docs/performance.md has the method.

    .venv/bin/python -m benchmarks.against_decoding [--rounds N] [--clips FOLDER]

The kernel's stand-in executes nothing, so this measures the host's share of playback on a GPU.
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.against_mpv import spread, table
from benchmarks.scenes import KEY, RATE, Workspace
from tests.drivers.mesa import on_driver

CLIPS = {"1080p": ("1080p", 8 * RATE), "2160p 10-bit": ("2160p", 2 * RATE)}
_START_UP_FRAMES = 10


def _now():
    return time.monotonic(), time.process_time()


def _decode(clip):
    import av

    with av.open(str(clip)) as file:
        video = file.streams.video[0]
        video.thread_type, video.thread_count = "AUTO", len(os.sched_getaffinity(0))
        return [_now() for _ in file.decode(video)]


def _play(clip, osd):
    import player

    moments = []
    options = player.Options(
        keys=[KEY], protection="hardware", headless=True, untimed=True, audio=False, osd=osd
    )
    with player.Player(
        clip, options, on_frame=lambda _: moments.append(_now()), notify=lambda _: None
    ) as playing:
        playing.run()
    return moments


def _frame_times(moments, frames):
    """Elapsed and CPU seconds for one frame, after start-up."""
    assert len(moments) == frames
    first, last = moments[_START_UP_FRAMES], moments[-1]
    count = frames - 1 - _START_UP_FRAMES
    return [(end - start) / count for start, end in zip(first, last, strict=True)]


def _rows(workspace, title, rounds):
    """Untimed, a whole clip plays within the seconds for which the controls show at the start."""
    name, frames = CLIPS[title]
    encrypted, clear = (workspace.clip(name, each, frames) for each in (True, False))
    runs = {
        "hidden": partial(_play, encrypted, osd=False),
        "shown": partial(_play, encrypted, osd=True),
        "PyAV": partial(_decode, clear),
    }
    times = {side: [] for side in runs}
    for _ in range(rounds):
        for side in random.sample(list(runs), len(runs)):
            times[side].append(_frame_times(runs[side](), frames))
    peer = times.pop("PyAV")
    for controls, own in times.items():
        pairs = list(zip(own, peer, strict=True))
        yield [
            title,
            controls,
            *(f"{1 / median(each[0] for each in side):.0f}" for side in (own, peer)),
            *(spread([alone[clock] / ours[clock] for ours, alone in pairs]) for clock in (0, 1)),
            *(f"{1000 * median(each[1] for each in side):.1f}" for side in (own, peer)),
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--clips", type=Path, metavar="FOLDER", help="keep them here for next time")
    arguments = parser.parse_args()
    if "AMDGPU_GPU_ID" not in os.environ:
        command = [sys.executable, "-m", __spec__.name, *sys.argv[1:]]
        return subprocess.call([*on_driver("radv"), *command])
    load = os.getloadavg()[0]
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.clips or Path(scratch)
        folder.mkdir(exist_ok=True)
        workspace = Workspace(folder, RATE)
        rows = [row for title in CLIPS for row in _rows(workspace, title, arguments.rounds)]
    heads = ["Clip", "Controls", "pplay, frames/s", "PyAV, frames/s", "Ratio", "Ratio by CPU time"]
    table("Headless on RADV", [*heads, "pplay, CPU ms", "PyAV, CPU ms"], rows)
    print(f"\nThe load average before this run was {load:.1f}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
