"""Runs pplay and mpv in turn, and prints the tables of docs/performance.md, which has the method.

    .venv/bin/python -m benchmarks.against_mpv [PART...]

Needs mpv, and what `./run test` installs.
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import geometric_mean, median

from benchmarks.scenes import KEY, RATE, SCENES, Workspace
from benchmarks.watch import measure
from player.diagnostics.bench.results.statistics import median_estimate
from tests.support import drivers
from tests.support.display import running, wait_for, xvfb

UNTIMED = ["--untimed", "--no-audio"]
REAL_TIME_FRAMES = 3 * RATE
_order = random.Random(0)


@contextmanager
def weston():
    with tempfile.TemporaryDirectory() as folder:
        screen = {"XDG_RUNTIME_DIR": folder, "WAYLAND_DISPLAY": "bench"}
        command = ["weston", "--no-config", "--backend=headless-backend.so", "--use-pixman"]
        command += ["--socket=bench", "--width=2048", "--height=1200", "--idle-time=0"]
        with running(command, env={**os.environ, **screen}, stderr=subprocess.DEVNULL):
            wait_for(Path(folder, "bench").exists, "Weston")
            yield screen


def race(workspace, commands, screen, rounds, flags=UNTIMED, frames=None):
    """Each command's runs. They take turns, in shuffled order."""
    runs = {name: [] for name in commands}
    limit = [f"--frames={frames}"] if frames else []
    for _ in range(rounds):
        for name in _order.sample(list(commands), len(commands)):
            runs[name].append(measure([*commands[name], *flags, *limit], screen))
            if not name.startswith("mpv"):
                assert workspace.report()["frames"]["presented"] == (frames or workspace.frames)
    return runs


def ratios(ours, theirs):
    return [b.seconds / a.seconds for a, b in zip(ours, theirs, strict=True)]


def spread(values, digits=2):
    middle, least, most = (f"{pick(values):.{digits}f}" for pick in (median, min, max))
    return f"{middle} ({least} to {most})" if len(values) > 1 else middle


def interval(values):
    _, low, high = median_estimate(values, intervals=1)
    return f"{low:.3f} to {high:.3f}"


def table(title, heads, rows):
    print(f"\n### {title}\n")
    for cells in heads, ["---"] * len(heads), *rows:
        print("|", " | ".join(cells), "|", flush=True)


def fill_caches(workspace, system, screen):
    """Runs each player briefly, so that its files and compiled shaders are cached."""
    for scene in SCENES:
        race(workspace, workspace.players(scene, system), screen, 1, frames=4)


def frame_rates(workspace, system, screen, rounds):
    rates, memories, medians = [], [], []
    for scene in SCENES:
        runs = race(workspace, workspace.players(scene, system), screen, rounds)
        ours, *peers = runs.values()
        against = [ratios(ours, peer) for peer in peers]
        medians.append(list(map(median, against)))
        seconds = (median(run.seconds for run in each) for each in runs.values())
        rates.append([scene.name, *(f"{workspace.frames / s:.1f}" for s in seconds)])
        rates[-1] += map(spread, against)
        peaks = (median(run.peak_mebibytes for run in each) for each in runs.values())
        memories.append([scene.name, *(f"{peak:.0f}" for peak in peaks)])
    means = (f"{geometric_mean(column):.2f}" for column in zip(*medians, strict=True))
    rates.append(["Geometric mean", *[""] * len(runs), *means])
    names = list(runs)
    heads = ["Scene", *names, *(f"Against {name}" for name in names[1:])]
    table(f"Frames a second on {system}", heads, rates)
    table(f"Peak memory on {system}, MiB", ["Scene", *names], memories)


def x11(workspace, screen, rounds):
    frame_rates(workspace, "X11", screen, rounds)


def wayland(workspace, _, rounds):
    with weston() as screen:
        fill_caches(workspace, "Wayland", screen)
        frame_rates(workspace, "Wayland", screen, (rounds + 1) // 2)


def planes(workspace, screen, rounds):
    """The ratio by CPU time leaves out start-up and Xvfb, and is steadier on a busy machine."""
    rows = []
    for scene in SCENES:
        players = workspace.planes_players(scene)
        race(workspace, players, screen, 1, frames=4)  # fills the shader caches
        runs = race(workspace, players, screen, rounds)
        ours = runs.pop("pplay")
        for name, peer in runs.items():
            rates = (
                workspace.frames / median(run.seconds for run in each) for each in (ours, peer)
            )
            pairs = zip(ours, peer, strict=True)
            by_cpu = [b.later_cpu_seconds / a.later_cpu_seconds for a, b in pairs]
            rows.append([scene.name, name, *(f"{rate:.1f}" for rate in rates)])
            rows[-1] += spread(ratios(ours, peer)), spread(by_cpu)
    heads = ["Scene", "Peer", "pplay", "The peer", "Ratio", "Ratio by CPU time"]
    table("Frames a second on the `planes` path, on X11", heads, rows)


def first_frame(workspace, screen, rounds):
    rows = []
    for scene in SCENES:
        runs = race(workspace, workspace.players(scene, "X11"), screen, rounds + 1, frames=4)
        firsts = (median(run.first_frame_seconds for run in each) for each in runs.values())
        rows.append([scene.name, *(f"{1000 * first:.0f}" for first in firsts)])
    table("First frame, ms", ["Scene", *runs], rows)


def real_time(workspace, screen, _):
    """A player that falls behind is named, since it has then taken all the CPU it could get."""
    frames, rows = min(REAL_TIME_FRAMES, workspace.frames), []
    for scene in SCENES:
        rows.append([scene.name])
        for name, command in (players := workspace.players(scene, "X11")).items():
            run = measure([*command, f"--end={frames / RATE}"], screen)
            cell = f"{100 * run.later_cpu_seconds * RATE / frames:.0f}"
            if (took := (run.seconds - run.first_frame_seconds) * RATE / frames) > 1.15:
                cell += f", at {1 / took:.2f} of full speed"
            if name == "pplay" and (dropped := workspace.report()["frames"]["dropped"]):
                cell += f", dropping {dropped} of {frames} frames"
            rows[-1].append(cell)
    table("CPU for playback with audio, % of one core", ["Scene", *players], rows)


def protection(workspace, screen, rounds):
    scene = SCENES[1]  # short frames, where a cost for each of them shows most
    commands = {
        "emulated": [*workspace.pplay(scene), "--protection=emulated"],
        "`--protection off`": [*workspace.pplay(scene), "--protection=off"],
        "The clear clip": [*workspace.pplay(scene, encrypted=False), "--protection=emulated"],
    }
    runs = race(workspace, commands, screen, 3 * rounds + 1, frames=workspace.frames // 2)
    ours = runs.pop("emulated")
    against = {name: ratios(ours, each) for name, each in runs.items()}
    rows = [[name, spread(each, 3), interval(each)] for name, each in against.items()]
    heads = ["Against", "Ratio", "The median's 95% interval"]
    table(f"Frame rate of emulated, encrypted playback, {scene.name}", heads, rows)


def main_thread(workspace, screen, _):
    clip = workspace.clip("2160p", frames=RATE)
    command = [sys.executable, "-m", "benchmarks.main_thread", clip, KEY, workspace.caption]
    environment = {**os.environ, **screen, **drivers.mock_driver(workspace.folder)}
    rows = subprocess.check_output(command, env=environment, text=True).splitlines()
    title = "The main thread on the mock driver, ms for a 2160p 10-bit frame"
    table(title, ["Playback", "CPU", "Elapsed in `upload`"], (row.split("\t") for row in rows))


PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (x11, wayland, planes, first_frame, real_time, protection, main_thread)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--frames", type=int, default=10 * RATE, help="in each clip")
    parser.add_argument("--clips", type=Path, metavar="FOLDER", help="keep them here for next time")
    parser.add_argument("--before", type=Path, metavar="CHECKOUT", help="compare with its player")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}; choose from {', '.join(PARTS)}")
    # Nobody's own desktop or speakers; and an installed package is compiled.
    for name in "DISPLAY", "WAYLAND_DISPLAY", "PYTHONDONTWRITEBYTECODE":
        os.environ.pop(name, None)
    os.environ.update(drivers.lavapipe(), PULSE_SERVER="unix:/nonexistent/pulse")
    os.environ.update(ALSA_CONFIG_PATH=os.devnull)
    began, load = time.monotonic(), os.getloadavg()[0]
    with tempfile.TemporaryDirectory() as scratch, xvfb(1920, 1080) as display:
        folder = arguments.clips or Path(scratch)
        folder.mkdir(exist_ok=True)
        workspace = Workspace(folder, arguments.frames, arguments.before)
        fill_caches(workspace, "X11", display.env)
        for name in arguments.parts or PARTS:
            PARTS[name](workspace, display.env, arguments.rounds)
    minutes = (time.monotonic() - began) / 60
    print(f"\nThis run took {minutes:.1f} minutes. The load average before it was {load:.1f}.")


if __name__ == "__main__":
    main()
