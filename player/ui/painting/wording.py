"""How times, key IDs and protection levels are put on screen."""

from typing import NamedTuple

from player.drm.key_formats import format_key_id
from player.model.drawlist import Colour
from player.model.protection import Protection
from player.ui.painting import theme


class LevelStyle(NamedTuple):
    icon: str
    colour: Colour
    verdict: str  # beside the level's name, in the badge
    screen_grab: str  # in capture view


# Only `hardware` gets the closed padlock, or green.
LEVELS = {
    Protection.HARDWARE: LevelStyle(
        "locked",
        theme.GOOD,
        "protected GPU memory",
        "The driver keeps the picture out of its reach.",
    ),
    Protection.EMULATED: LevelStyle(
        "warning",
        theme.CAUTION,
        "no real protection",
        "Emulated: a real screen grab still sees the video.",
    ),
    Protection.OFF: LevelStyle(
        "unlocked", theme.DANGER, "no protection", "Protection is off: anything can read the video."
    ),
}


def clock(seconds: float, longest: float = 0) -> str:
    """Format a time as `1:05`, or as `0:01:05` if it or `longest` reaches an hour."""
    minutes, second = divmod(max(int(seconds), 0), 60)
    hour, minute = divmod(minutes, 60)
    return f"{hour}:{minute:02}:{second:02}" if hour or longest >= 3600 else f"{minute}:{second:02}"


def behind_live(seconds: float) -> str:
    return f"\N{MINUS SIGN}{clock(round(seconds))}"


def key_id_text(key_id: bytes | None) -> str:
    return "none" if key_id is None else format_key_id(key_id)
