"""The options of playback. Those from the command line and from the API are all checked here."""

import math
import os
import re
from collections.abc import Callable, MutableSequence, Sequence
from dataclasses import dataclass, field, fields
from typing import Literal

from player.errors import UsageError
from player.host.type_check import check_type
from player.playback.time.notation import resolve_time
from player.ui.overlays.kinds import Overlay

PathName = str | os.PathLike[str]

LIMITS = {
    "speed": (0.01, 100.0),
    "volume": (0.0, 130.0),
    "sub_delay": (-86_400.0, 86_400.0),
    "sub_scale": (0.1, 10.0),
    "brightness": (-100.0, 100.0),
    "contrast": (-100.0, 100.0),
    "saturation": (-100.0, 100.0),
    "gamma": (-100.0, 100.0),
    "loop": (0.0, math.inf),
    "frames": (1.0, math.inf),
    "live_delay": (0.1, 86_400.0),
    "expires": (0.0, 1e9),
}
LARGEST_SIDE = 16_384
_LANGUAGES = re.compile(r"[\w ,-]*\w[ ,]*")


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to play. The fields mirror the command-line flags; see docs/api.md."""

    keys: Sequence[str] = field(default=(), repr=False)
    key_files: Sequence[PathName] = field(default=(), repr=False)
    license_url: str | None = field(default=None, repr=False)
    key_callback: Callable[[str], bytes | str | None] | None = field(default=None, repr=False)
    headers: Sequence[str] = field(default=(), repr=False)
    license_headers: Sequence[str] = field(default=(), repr=False)
    request_log: PathName | None = None
    rendition: str | None = None
    live_delay: float | None = None

    protection: Literal["auto", "hardware", "emulated", "off"] = "auto"
    device: str | None = None
    validation: Literal["above", "below"] | None = None
    profile: str | None = None
    video_path: Literal["auto", "planes", "ycbcr"] = "auto"
    isolate: bool | Literal["auto"] = False

    headless: bool = False
    display: bool = False
    fullscreen: bool = False
    size: tuple[int, int] | None = None
    window_position: tuple[int, int] | None = None

    start: float | str = 0.0
    end: float | str | None = None
    frames: int | None = None
    pause: bool = False
    loop: float = 0
    keep_open: bool = False
    speed: float = 1.0
    untimed: bool = False
    timeline: PathName | None = None
    record: PathName | None = None

    audio: bool = True
    aid: int | Literal["auto", "no"] = "auto"
    alang: str | None = None
    volume: float = 100.0
    mute: bool = False

    sub_files: Sequence[PathName] = ()
    sid: int | Literal["auto", "no"] = "auto"
    slang: str | None = None
    sub_delay: float = 0.0
    sub_scale: float = 1.0
    sub_codepage: str | None = None

    osd: bool = True
    overlays: Sequence[Overlay] = ()
    expires: float | None = None
    policy: PathName | None = None
    session: str | None = None
    forensic_mark: bool = False
    mark_secret: PathName | None = None

    brightness: float = 0.0
    contrast: float = 0.0
    saturation: float = 0.0
    gamma: float = 0.0

    def __post_init__(self) -> None:
        for each in fields(self):
            check_type(each.name, value := getattr(self, each.name), each.type)
            if isinstance(value, MutableSequence):
                object.__setattr__(self, each.name, list(value))
        for name in LIMITS:
            if (value := getattr(self, name)) is not None:
                check_range(name, value)
        for name, track in (("aid", self.aid), ("sid", self.sid)):
            if not isinstance(track, str) and track < 1:
                raise UsageError(f"{name} cannot be {track!r}; give a number from 1, no or auto")
        for name, languages in (("alang", self.alang), ("slang", self.slang)):
            if languages is not None and not _LANGUAGES.fullmatch(languages):
                raise UsageError(f"{name} is not a list of languages; give one such as de,en-GB")
        for name, time in (("start", self.start), ("end", 0 if self.end is None else self.end)):
            try:
                resolve_time(time, duration=1.0)
            except UsageError as error:
                raise UsageError(f"{name}: {error}") from None
        if self.size and not all(1 <= side <= LARGEST_SIDE for side in self.size):
            raise UsageError(f"the geometry is out of range; give sides from 1 to {LARGEST_SIDE}")
        if self.session is not None and not re.fullmatch(r"[0-9a-fA-F]{8}", self.session):
            raise UsageError("the session ID is not 8 hex digits; give one such as 7f3a91c2")
        if self.mark_secret is not None and not self.forensic_mark:
            raise UsageError("a mark secret alone marks nothing; add --forensic-mark")
        if self.headless and self.display:
            raise UsageError("headless and display contradict each other; choose one")


def plays_audio(options: Options) -> bool:
    is_wanted = options.audio and options.aid != "no"
    return is_wanted and (not options.untimed or options.record is not None)


def check_range(name: str, value: float) -> None:
    low, high = LIMITS[name]
    if not isinstance(value, int | float) or not low <= value <= high:
        span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise UsageError(f"{name.replace('_', '-')} cannot be {value!r}; give a number {span}")


def clamped(name: str, value: float) -> float:
    low, high = LIMITS[name]
    return min(max(value, low), high)
