"""Playback on the layer's imitated display, with the display's own record as the truth."""

import json
from fractions import Fraction
from types import SimpleNamespace

from tests.support.playing import KEY_FLAG, play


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


def play_on_display(folder, clip, hertz, *flags, env):
    """Gives the report, and for each timed frame its `time`, true `refresh` and lateness."""
    record, timeline = folder / "record.txt", folder / "timeline.json"
    record.unlink(missing_ok=True)
    settings = {"PPLAY_LAYER_DISPLAY_HZ": hertz, "PPLAY_LAYER_DISPLAY_RECORD": record}
    words = (clip, KEY_FLAG, "--geometry=96x54", "--timeline", timeline, *flags)
    result, report = play(folder, *words, env=settings | env)
    assert result.returncode == 0, result.stderr
    pictures = [tuple(map(int, line.split())) for line in record.read_text().splitlines()]
    origin = json.loads(timeline.read_text())["otherData"]["monotonic_origin"]
    frames = []
    for event in events_of(timeline, "shown"):
        facts = event["args"]
        if facts["late_ms"] is not None:
            _, _, shown, refresh = pictures[facts["present"] - 1]
            due = origin + event["ts"] / 1e6 - facts["late_ms"] / 1000
            late_ms = (shown / 1e9 - due) * 1000
            frames.append(SimpleNamespace(**facts, refresh=refresh, truly_late_ms=late_ms))
    return report, frames
