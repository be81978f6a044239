"""What the forensic mark costs playback, and how long a trace takes beside the demo.

    .venv/bin/python -m benchmarks.mark_cost [--rounds N] [--clips FOLDER] [PART...]

docs/forensic-mark.md has the method.
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.against_mpv import UNTIMED, spread, table
from benchmarks.scenes import RATE, SCENES, Workspace
from benchmarks.watch import measure
from tests.support import drivers
from tests.support.command import PPLAY
from tests.support.display import xvfb

PARTS = [*(scene.name for scene in SCENES), "tracing"]
MARK = "--forensic-mark"


def marking(workspace, scene, screen, rounds):
    def play(*flags):
        run = measure([*workspace.pplay(scene), *UNTIMED, "--protection=emulated", *flags], screen)
        return workspace.report()["frames_per_second"], run.later_cpu_seconds

    play("--frames=4"), play("--frames=4", MARK)  # fills the shader cache
    rates, cpu = [], []
    for number in range(rounds):
        marked, plain = (play(MARK), play()) if number % 2 else (play(), play(MARK))[::-1]
        rates.append(marked[0] / plain[0])
        cpu.append(marked[1] / plain[1])
    return [scene.name, spread(rates), spread(cpu)]


def seconds_to_run(*words, exit_code=0):
    start = time.perf_counter()
    done = subprocess.run([*PPLAY, *words], capture_output=True, text=True)
    assert done.returncode == exit_code, done.stderr
    return time.perf_counter() - start


def tracing(workspace, rounds):
    """An unmarked picture takes longest, since the whole search runs."""
    marked, plain = workspace.folder / "marked.png", workspace.folder / "plain.png"
    snapshot = ["snapshot", workspace.clip("1080p", encrypted=False), "--protection=off", "-o"]
    seconds_to_run(*snapshot, marked, MARK), seconds_to_run(*snapshot, plain)
    times = {"Marked": [], "Unmarked": []}
    for _ in range(rounds):
        demo = seconds_to_run("demo", "--untimed", "--headless")
        times["Marked"].append((seconds_to_run("trace", marked), demo))
        times["Unmarked"].append((seconds_to_run("trace", plain, exit_code=9), demo))
    for name, pairs in times.items():
        yield [name, spread([own for own, _ in pairs]), spread([a / b for a, b in pairs])]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--clips", type=Path, metavar="FOLDER", help="keep them here for next time")
    arguments = parser.parse_args()
    parts, rounds = arguments.parts or PARTS, arguments.rounds
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}")
    os.environ.pop("WAYLAND_DISPLAY", None)
    with tempfile.TemporaryDirectory() as scratch, xvfb(1920, 1080) as display:
        os.environ.update({**drivers.lavapipe(), **display.env})
        (folder := arguments.clips or Path(scratch)).mkdir(exist_ok=True)
        workspace = Workspace(folder, 3 * RATE)
        if scenes := [scene for scene in SCENES if scene.name in parts]:
            rows = (marking(workspace, scene, display.env, rounds) for scene in scenes)
            table("Marked over unmarked", ["Scene", "Frame rate", "CPU time"], rows)
        if "tracing" in parts:
            heads = ["1080p screenshot", "Seconds", "Over the untimed demo's"]
            table("Tracing", heads, tracing(workspace, rounds))


if __name__ == "__main__":
    main()
