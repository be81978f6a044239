"""What the interface is told about playback each time it draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from player.forensic.pattern import ForensicMark
from player.model.drawlist import Rect
from player.model.key_status import KeyStatus
from player.model.protection import Protection
from player.model.user_commands import Command


class Viewport(NamedTuple):
    """The area that the interface is drawn in: the window, or half of it in capture view."""

    width: int  # framebuffer pixels
    height: int
    scale: float  # framebuffer pixels per logical pixel: 2 on a HiDPI screen
    video: Rect  # where the picture lies


class SeekableRange(NamedTuple):
    """The times that a seek can go to."""

    start: float
    end: float

    def share(self, time: float) -> float:
        length = self.end - self.start
        return min(max((time - self.start) / length, 0.0), 1.0) if length > 0 else 1.0

    def time_at(self, share: float) -> float:
        return self.start + share * (self.end - self.start)


class TrackInfo(NamedTuple):
    """A rendition, an audio track or a caption track that can be selected."""

    type: str  # video, audio or text
    id: str | int  # a rendition's ID, or the number that --aid or --sid takes
    label: str
    language: str | None
    selected: bool
    locked: str | None = None  # why the licence policy forbids it


class Button(NamedTuple):
    label: str
    command: Command


class Card(NamedTuple):
    """Says why nothing is playing. It stays in the middle of the window until it is removed."""

    icon: str  # a name in painting/icons.py
    title: str
    text: str
    buttons: tuple[Button, ...] = ()  # Enter presses the first


class MenuTab(Enum):
    QUALITY = "Quality"
    AUDIO = "Sound"
    CAPTIONS = "Captions"
    SPEED = "Speed"


class MenuItem(NamedTuple):
    label: str
    command: Command | None = None  # None for a row that only informs
    is_current: bool = False
    detail: str = ""
    locked: str | None = None  # the reason why it cannot be chosen


@dataclass(slots=True)
class Status:
    """Playback keeps one of these up to date; the interface only reads it."""

    protection: Protection
    title: str = ""
    position: float = 0.0
    duration: float | None = None
    live_range: SeekableRange | None = None  # of a stream that was live when it was opened
    behind: float | None = None  # seconds from the live edge; 0 at it, None unless live
    buffering: bool = False
    paused: bool = False
    speed: float = 1.0
    volume: float = 100.0
    muted: bool = False
    has_audio: bool = False
    fullscreen: bool = False
    has_captions: bool = False
    captions_on: bool = False
    capture_view: bool = False
    scheme: str | None = None  # None for clear content
    key_id: bytes | None = None  # of the frame on screen
    is_encrypted: bool = False  # whether that frame was encrypted
    keys: tuple[tuple[bytes | None, KeyStatus], ...] = ()  # None stands for a key with no ID
    selected_key: bytes | None = None  # in the licence panel; None for every key
    sandbox: tuple[str, ...] | None = None  # what confines the decoder; None unless it is isolated
    session: str = ""
    mark: ForensicMark | None = None
    mark_on: bool = True  # the viewer may switch the mark and the overlays off
    overlays_on: bool = True
    card: Card | None = None
    rendition_locks: Mapping[str, str] = field(default_factory=dict)  # the reason, by rendition ID
    expires_at: float | None = (
        None  # the media time at which the policy will expire the frame's key
    )
    expires_in: float | None = None  # seconds; at 0 playback has blanked the picture
    frame_intervals: Sequence[float] = ()  # seconds between the latest presented frames

    @property
    def seekable(self) -> SeekableRange | None:
        return self.live_range or (SeekableRange(0.0, self.duration) if self.duration else None)
