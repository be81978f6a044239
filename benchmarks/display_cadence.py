"""Cadence and reported lateness on the layer's imitated display, against the display's record.

    .venv/bin/python -m benchmarks.display_cadence [--sound] [--no-present-wait]

docs/displays.md has the method.
"""

import argparse
import os
import statistics
import tempfile
from collections import Counter
from itertools import pairwise, product
from pathlib import Path

from tests.support import drivers
from tests.support.display import xvfb
from tests.support.display_record import imitated_display, is_ideal, play_on_display, steady_clip

COLUMNS = ("Frames/s", "Hz", "Refreshes a frame", "Ideal", "Lateness", "Truth", "Worst error")


def row(frames, rate, hertz):
    holds = Counter(b.refresh - a.refresh for a, b in pairwise(frames))
    reported = statistics.median(max(each.late_ms, 0) for each in frames)
    truth = statistics.median(max(each.late_ms - each.error_ms, 0) for each in frames)
    error = max(abs(each.error_ms) for each in frames)
    return (
        rate,
        hertz,
        ", ".join(f"{length} x{count}" for length, count in sorted(holds.items())),
        "yes" if is_ideal(frames, rate, hertz) else "no",
        f"{reported:.1f} ms",
        f"{truth:.1f} ms",
        f"{error * hertz / 1000:.2f} refreshes",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=int, default=5)
    parser.add_argument("--rates", type=int, nargs="+", default=[24, 25, 30, 60])
    parser.add_argument("--hertz", type=int, nargs="+", default=[50, 60, 144])
    parser.add_argument("--no-present-wait", action="store_true")
    parser.add_argument("--sound", action="store_true", help="play sound, and judge from 1 s on")
    options = parser.parse_args()
    os.environ.update(drivers.lavapipe())
    os.environ.pop("WAYLAND_DISPLAY", None)
    print(*COLUMNS, sep="\t")
    with tempfile.TemporaryDirectory() as name, xvfb(320, 180) as server:
        folder = Path(name)
        for rate, hertz in product(options.rates, options.hertz):
            clip = steady_clip(folder, rate, options.seconds)
            env = imitated_display(folder, hertz, present_wait=int(not options.no_present_wait))
            sound = "--mute" if options.sound else "--no-audio"
            _, frames = play_on_display(folder, clip, sound, env=env | server.env)
            frames = [each for each in frames if each.time >= 1 or not options.sound]
            print(*row(frames, rate, hertz), sep="\t", flush=True)


if __name__ == "__main__":
    main()
