"""Parses and formats times as mpv writes them."""

import math
import re

from player.errors import UsageError

_NUMBER = r"[0-9]+\.?[0-9]*|\.[0-9]+"
_TIME = re.compile(rf"([+-]?)(?:(?:([0-9]{{1,9}}):)?([0-9]{{1,9}}):)?({_NUMBER})")
_PER_CENT = re.compile(rf"({_NUMBER})%")


def parse_seconds(text: str) -> float:
    """Parse `[-][[hh:]mm:]ss[.ms]`."""
    match = _TIME.fullmatch(text.strip())
    if not match:
        raise UsageError(f"{text!r} is not a time; write it as 90, 1:30 or 0:01:30.5")
    sign, hours, minutes, seconds = match.groups()
    total = int(hours or 0) * 3600 + int(minutes or 0) * 60 + float(seconds)
    return -total if sign == "-" else total


def resolve_time(time: float | str, duration: float | None) -> float:
    """Return seconds from the start. `-30` counts from the end, and `25%` is of the duration."""
    if isinstance(time, str) and (share := _PER_CENT.fullmatch(time.strip())):
        return _known(duration, time) * float(share[1]) / 100
    seconds = parse_seconds(time) if isinstance(time, str) else time
    if not math.isfinite(seconds):
        raise UsageError(f"{time} is not a time; give a finite number of seconds")
    return max(_known(duration, time) + seconds, 0.0) if seconds < 0 else seconds


def format_time(seconds: float) -> str:
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


def _known(duration: float | None, time: float | str) -> float:
    if duration is None:
        raise UsageError(f"the source has no stated length for {time}; count from its start")
    return duration
