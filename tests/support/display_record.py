"""Playback on the layer's imitated display, with the display's own record as the truth."""

import json
from fractions import Fraction
from types import SimpleNamespace
from typing import NamedTuple

from tests.support.clips import ffmpeg
from tests.support.playing import play


class Picture(NamedTuple):
    present_id: int
    presented_ns: int
    shown_ns: int
    refresh: int


def events_of(timeline, name):
    return [
        each for each in json.loads(timeline.read_text())["traceEvents"] if each["name"] == name
    ]


def is_ideal(frames, rate, hertz):
    """Whether frames, each with a `time` and a `refresh`, were shown as evenly as can be.

    A perfect cadence keeps every frame in a band round its own time, 0 refreshes wide for 2:2 and
    a half for 3:2. A tenth more is allowed. Frames are skipped only if no refresh is left unused.
    """
    numbers, refreshes = [round(f.time * rate) for f in frames], [f.refresh for f in frames]
    ratio = Fraction(hertz) / Fraction(rate)
    errors = [refresh - number * ratio for refresh, number in zip(refreshes, numbers, strict=True)]
    gapless = refreshes if ratio < 1 else numbers
    return (
        max(errors) - min(errors) < 1.1 - 1 / ratio.denominator
        and gapless[-1] - gapless[0] == len(frames) - 1
    )


def steady_clip(folder, rate, seconds):
    name = f"{rate}.mp4"
    if not (folder / name).exists():
        inputs = f"-f lavfi -i testsrc2=s=96x54:r={rate}:d={seconds} -f lavfi -i sine=d={seconds}"
        ffmpeg(f"{inputs} -c:v libx264 -preset ultrafast -c:a aac {name}", folder)
    return folder / name


def imitated_display(folder, hertz, **settings):
    """The layer's variables for it."""
    (folder / "record.txt").unlink(missing_ok=True)
    settings |= {"hz": hertz, "record": folder / "record.txt"}
    return {f"PPLAY_LAYER_DISPLAY_{name.upper()}": str(value) for name, value in settings.items()}


def pictures_shown(folder):
    lines = (folder / "record.txt").read_text().splitlines()
    return [Picture(*map(int, line.split())) for line in lines]


def play_on_display(folder, *words, env):
    """Gives the report, and for each timed frame its `time`, `late_ms`, true `refresh`, and the
    `error_ms` by which `late_ms` exceeds the truth."""
    timeline = folder / "timeline.json"
    result, report = play(folder, *words, "--timeline", timeline, env=env)
    assert result.returncode == 0, result.stderr
    pictures, frames = pictures_shown(folder), []
    origin = json.loads(timeline.read_text())["otherData"]["monotonic_origin"]
    for event in events_of(timeline, "shown"):
        facts = event["args"]
        if facts["late_ms"] is not None:
            picture = pictures[facts["present"] - 1]
            error_ms = (origin + event["ts"] / 1e6 - picture.shown_ns / 1e9) * 1000
            frames.append(SimpleNamespace(**facts, refresh=picture.refresh, error_ms=error_ms))
    return report, frames
