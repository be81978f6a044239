"""What the forensic mark costs playback, and how long a trace takes beside the demo.

    .venv/bin/python -m benchmarks.mark_cost [--rounds N]

docs/forensic-mark.md has the method.
"""

import argparse
import json
import os
import statistics
import subprocess
import tempfile
import time
from contextlib import chdir
from pathlib import Path

from tests.support import drivers
from tests.support.clips import ffmpeg
from tests.support.command import PPLAY
from tests.support.display import xvfb

FRAMES = 120
OUTPUTS = {
    "1080p window": ["--geometry=1920x1080+0+0"],
    "720p window": ["--geometry=1280x720+0+0"],
    "headless": ["--headless"],
}


def run(*words, exit_code=0):
    """Returns the seconds taken."""
    start = time.perf_counter()
    done = subprocess.run([*PPLAY, *words], capture_output=True, text=True)
    assert done.returncode == exit_code, done.stderr
    return time.perf_counter() - start


def frame_rate(*flags):
    run("clip.mp4", "--untimed", "--protection=emulated", "--report=report.json", *flags)
    return json.loads(Path("report.json").read_text())["frames_per_second"]


def print_ratios(name, pairs):
    ratios = [ours / other for ours, other in pairs]
    medians = " / ".join(f"{statistics.median(each):.1f}" for each in zip(*pairs, strict=True))
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
    print(f"| {name} | {medians} | {statistics.median(ratios):.2f} | {spread} |", flush=True)


def time_marking(rounds):
    for name, flags in OUTPUTS.items():
        frame_rate(*flags, "--forensic-mark", "--frames=2")  # fills the shader cache
        pairs = []
        for number in range(rounds):
            order = 1 if number % 2 else -1
            rates = [frame_rate(*flags, *mark) for mark in (["--forensic-mark"], [])[::order]]
            pairs.append(rates[::order])
        print_ratios(f"Frames/s, marked / unmarked: {name}", pairs)


def time_tracing(rounds):
    snapshot = ["snapshot", "clip.mp4", "--protection=off", "-o"]
    run(*snapshot, "marked.png", "--forensic-mark")
    run(*snapshot, "unmarked.png")
    demo = [run("demo", "--untimed", "--headless") for _ in range(rounds)]
    for name, exit_code in (("marked", 0), ("unmarked", 9)):
        pairs = [(run("trace", f"{name}.png", exit_code=exit_code), each) for each in demo]
        print_ratios(f"Seconds, tracing 1080p / the demo: {name}", pairs)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    os.environ.pop("WAYLAND_DISPLAY", None)
    with tempfile.TemporaryDirectory() as folder, xvfb(1920, 1080) as display, chdir(folder):
        os.environ.update({**drivers.lavapipe(), **display.env})
        pattern = "testsrc2=size=1920x1080:rate=30,noise=alls=6:allf=t"
        coding = "-c:v libx264 -preset veryfast -b:v 6M -pix_fmt yuv420p"
        ffmpeg(f"-f lavfi -i {pattern} -frames:v {FRAMES} {coding} clip.mp4")
        print("| | Medians | Ratio | Range over rounds |\n|---|---|---|---|")
        time_marking(rounds)
        time_tracing(rounds)


if __name__ == "__main__":
    main()
