"""Plays each scene with and without `--isolate`, and prints the table of docs/isolation.md.

    .venv/bin/python -m benchmarks.isolation [--rounds N] [lavapipe] [radv]
    .venv/bin/python -m benchmarks.isolation --kills 100

Run it as root: no one else may read the decoder's memory figures. `radv` needs what
`./run test --drivers` unpacks.
"""

import argparse
import os
import random
import re
import signal
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import median

from benchmarks.against_mpv import spread, table
from benchmarks.scenes import RATE, SCENES, Workspace
from tests.drivers.mesa import on_driver
from tests.support import drivers
from tests.support.display import running, wait_for, xvfb
from tests.support.isolation import children_of, is_running

MODES = ("--no-isolate", "--isolate")
_chance = random.Random(0)


def pss_mebibytes(pid):
    rollups = (Path(f"/proc/{each}/smaps_rollup") for each in (pid, *children_of(pid)))
    return sum(int(re.search(r"Pss: +(\d+)", path.read_text())[1]) for path in rollups) / 1024


def run(workspace, command, environment, watch_memory=False):
    """The report, with the highest PSS of the player and its decoder together."""
    peak = 0
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as player:
        while watch_memory and player.poll() is None:
            with suppress(FileNotFoundError, ProcessLookupError, TypeError):  # it has just ended
                peak = max(peak, pss_mebibytes(player.pid))
            time.sleep(0.1)
    report = workspace.report()
    assert (player.returncode, report["frames"]["presented"]) == (0, workspace.frames), command
    assert report["decoder"]["isolated"] == ("--isolate" in command)
    return report | {"pss": peak}


def compare(workspace, command, environment, rounds):
    """One row. Reading PSS slows a run, so that has a run of its own, which also warms caches."""
    alone, apart = (run(workspace, [*command, m], environment, True)["pss"] for m in MODES)
    pairs = []
    for _ in range(rounds):
        runs = {m: run(workspace, [*command, m], environment) for m in _chance.sample(MODES, 2)}
        pairs.append([runs[mode] for mode in MODES])
    return [
        f"{median(a['frames_per_second'] for a, _ in pairs):.0f}",
        spread([b["frames_per_second"] / a["frames_per_second"] for a, b in pairs]),
        spread([b["first_frame_seconds"] - a["first_frame_seconds"] for a, b in pairs]),
        f"{apart - alone:.0f}",
    ]


def costs(workspace, driver, screen, rounds):
    prefix, output = (on_driver("radv"), ["--headless"]) if driver == "radv" else ([], [])
    rows = []
    for scene in SCENES:
        command = [*prefix, *map(str, workspace.pplay(scene)), "--untimed", "--no-audio", *output]
        rows.append([scene.name, *compare(workspace, command, {**os.environ, **screen}, rounds)])
    heads = ["Scene", "Frames a second without", "Ratio with", "First frame, s later", "MiB more"]
    table(f"{driver}, at a load average of {os.getloadavg()[0]:.1f}", heads, rows)


def kill_at_random(workspace, kills):
    """Kills decoders at any age, starting or playing. The run must go on, and leak nothing."""

    def descriptors():
        return len(os.listdir(f"/proc/{player.pid}/fd"))

    def decoder():
        return next(filter(is_running, children_of(player.pid)), None)

    start_up = workspace.report()["first_frame_seconds"]  # of the demo, on this machine now
    command = [*map(str, workspace.pplay(SCENES[-1])), "--isolate", "--headless", "--untimed"]
    command += ["--geometry=320x180", "--loop=inf"]
    with running(command) as player:

        def settled_descriptors():
            time.sleep(3 * start_up)
            return min(descriptors() for _ in range(100) if not time.sleep(0.01))

        before = settled_descriptors()
        for _ in range(kills):
            wait_for(decoder, "a decoder")
            time.sleep(_chance.uniform(0, 2 * start_up))
            os.kill(victim := wait_for(decoder, "a decoder"), signal.SIGKILL)
            wait_for(lambda: not is_running(victim), "its end")
        after = settled_descriptors()
        player.send_signal(signal.SIGINT)
        player.wait()
    report = workspace.report()
    print(f"{kills} kills: {report['decoder']['restarts']} restarts, ended by {report['ended']}")
    print(f"frames: {report['frames']}; descriptors: {before} before, {after} after")
    assert report["frames"]["dropped"] == report["frames"]["damaged"] == 0
    assert (report["ended"], report["decoder"]["restarts"]) == ("quit", kills)
    assert after <= before + 1  # a call may be open


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("drivers", nargs="*", default=["lavapipe", "radv"], metavar="DRIVER")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument(
        "--kills", type=int, help="in place of the costs, kill the decoder so often"
    )
    arguments = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package is compiled
    os.environ.update(drivers.lavapipe(), PULSE_SERVER="unix:/nonexistent/pulse")
    with tempfile.TemporaryDirectory() as folder:
        workspace = Workspace(Path(folder), 5 * RATE)
        if arguments.kills:
            kill_at_random(workspace, arguments.kills)
            return
        with xvfb(1920, 1080) as server:
            for driver in arguments.drivers:
                costs(workspace, driver, server.env, arguments.rounds)


if __name__ == "__main__":
    main()
