"""`Player`, `play` and `probe`, which the package exports."""

from __future__ import annotations

import io
import json
import logging
import math
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple, Self

from player.drm.key_formats import format_key_id
from player.errors import Notify, UsageError
from player.host.type_check import check_type
from player.model.events import Event
from player.model.given_media import Frames, GivenMedia
from player.model.key_status import StatusChange
from player.model.protection import Protection
from player.model.user_commands import Action, Command
from player.playback.licence.policy import parse_key_id, parse_message, parse_status
from player.playback.options import Options, PathName, check_range
from player.playback.report.meter import Report
from player.playback.session import Session
from player.playback.source_options import probe_media
from player.ui.status import Status, TrackInfo

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Media = PathName | BinaryIO | Frames


class Frame(NamedTuple):
    """Describes a frame. It has no pixels, since those are in protected memory."""

    time: float
    size: tuple[int, int]  # as decoded, before pixel aspect and rotation
    key_id: str | None  # as a UUID


class Player:
    """Plays one source once. `with` opens it, and `run` plays it.

    Enter and run it on one thread, which must be the main thread if there is a window. That
    thread calls `on_frame` after each frame is presented, and `on_event` with each event. Every
    other member works from any thread, and from those callbacks. `notify` receives each notice,
    on any thread; by default notices go to the `player` logger.
    """

    def __init__(
        self,
        source: Media,
        options: Options | None = None,
        *,
        on_frame: Callable[[Player], None] | None = None,
        notify: Notify | None = None,
        on_event: Callable[[Event], None] | None = None,
    ) -> None:
        location = _location(source)
        check_type("options", options, Options | None)
        if not all(each is None or callable(each) for each in (on_frame, notify, on_event)):
            raise UsageError("on_frame, on_event and notify are called as it plays; give functions")
        self._session = Session(
            location,
            options or Options(),
            notify or _log,
            (lambda: on_frame(self)) if on_frame else None,
            on_event=on_event,
        )
        self._entered = self._may_run = False

    def __enter__(self) -> Self:
        if self._entered:
            raise UsageError("this Player has been used; make a new one")
        self._entered = True
        self._session.open()
        self._may_run = True
        return self

    def __exit__(self, *_: object) -> None:
        self._may_run = False
        self._session.close()

    def run(self) -> Report:
        """Play until the end, `stop`, or the viewer quits."""
        if not self._may_run:
            raise UsageError("a Player runs once, while open; call run() inside its with block")
        self._may_run = False
        self._session.run()
        return self.report()

    def report(self) -> Report:
        """The figures so far, as `--report` writes them."""
        return self._session.report()

    @property
    def protection(self) -> Protection:
        return self._status.protection

    @property
    def session(self) -> str:
        return self._status.session

    @property
    def duration(self) -> float | None:
        return self._status.duration

    @property
    def position(self) -> float:
        return self._status.position

    @property
    def paused(self) -> bool:
        return self._status.paused

    @property
    def frame(self) -> Frame | None:
        """The frame on screen; None before the first, and once closed."""
        if (frame := self._session.frame) is None:
            return None
        key_id = format_key_id(frame.key_id) if frame.key_id else None
        return Frame(frame.time, (frame.format.width, frame.format.height), key_id)

    @property
    def window(self) -> tuple[float, float] | None:
        """Of a live stream, the earliest and latest times that `seek` can go to."""
        window = self._status.live_range
        return window and (window.start, window.end)

    @property
    def tracks(self) -> list[TrackInfo]:
        """The renditions from best to worst, then the audio tracks, then the caption tracks."""
        return self._session.loop.tracks.listing()

    def pause(self) -> None:
        self._send(Action.SET_PAUSE, 1)

    def resume(self) -> None:
        self._send(Action.SET_PAUSE, 0)

    def seek(self, seconds: float, *, relative: bool = False) -> None:
        """Go to the exact frame at that time, or the nearer end of the video."""
        self._send(Action.SEEK_BY if relative else Action.SEEK_TO, seconds)

    def step(self, frames: int = 1) -> None:
        """Pause and move by whole frames; back if negative."""
        self._send(Action.STEP_FRAME, frames)

    def set_speed(self, speed: float) -> None:
        check_range("speed", speed)
        self._send(Action.SET_SPEED, speed)

    def set_volume(self, per_cent: float) -> None:
        check_range("volume", per_cent)
        self._send(Action.SET_VOLUME, per_cent)

    def set_rendition(self, name: str) -> None:
        """As `--rendition`, from the next segment on."""
        check_type("the rendition", name, str)
        self._session.choose_rendition(name)

    def set_audio_track(self, number: int) -> None:
        """Switch to the audio track that has this `id` in `tracks`."""
        self._select(Action.SELECT_AUDIO, "audio", number)

    def set_caption_track(self, number: int | None) -> None:
        """Switch to the caption track that has this `id` in `tracks`, or to none."""
        if number is None:
            self._send(Action.SELECT_CAPTIONS, 0)
        else:
            self._select(Action.SELECT_CAPTIONS, "text", number)

    def set_key_status(
        self, status: str, key_id: str | bytes | None = None, *, message: str | None = None
    ) -> None:
        """Give one key, or every key, one of EME's statuses, from the frame on screen onward."""
        key_id = key_id.hex() if isinstance(key_id, bytes) else key_id
        change = StatusChange(
            parse_status(status),
            None if key_id is None else parse_key_id(key_id),
            None if message is None else parse_message(message),
        )
        self._session.send(Command(Action.SET_KEY_STATUS, value=change))

    def snapshot(self) -> NDArray[np.uint8]:
        """What the window shows, as RGB of shape (height, width, 3). It needs level `off`.

        Earlier commands take effect first, so it may wait for a seek.
        """
        return self._session.snapshot()

    def stop(self) -> None:
        """Make `run` return."""
        self._send(Action.QUIT)

    @property
    def _status(self) -> Status:
        if self._session.status is None:
            raise UsageError("this Player is not open yet; ask inside its with block")
        return self._session.status

    def _select(self, action: Action, kind: str, number: int) -> None:
        check_type("the track", number, int)
        numbers = [track.id for track in self.tracks if track.type == kind]
        if number not in numbers:
            offered = ", ".join(map(str, numbers)) or "none"
            raise UsageError(f"there is no {kind} track {number}; the source has {offered}")
        self._send(action, number)

    def _send(self, action: Action, amount: float = 0.0) -> None:
        check_type("the amount", amount, float)
        if not math.isfinite(amount):
            raise UsageError(f"{amount} is no place to go to; give a finite number")
        self._session.send(Command(action, amount))


def play(source: Media, options: Options | None = None) -> Report:
    """Play a source to its end."""
    with Player(source, options) as player:
        player.run()
    return player.report()


def probe(
    source: Media, options: Options | None = None, *, checksum: bool = False
) -> dict[str, Any]:
    """What a source holds, as `pplay probe --json` prints it."""
    location = _location(source)
    check_type("options", options, Options | None)
    check_type("checksum", checksum, bool)
    document = probe_media(location, options or Options(), _log, checksum)
    plain: dict[str, Any] = json.loads(json.dumps(document))  # with none of our own types
    return plain


def check(
    source: Media,
    options: Options | None = None,
    *,
    decode: bool = True,
    checksum: bool = False,
    strict: bool = False,
    ignore: Sequence[str] = (),
    length: float | None = None,
) -> dict[str, Any]:
    """Check every track of a source, and return what `pplay check --json` prints."""
    from player.checker.run import Settings, check_source

    location = _location(source)
    check_type("options", options, Options | None)
    settings = Settings(decode, checksum, strict, ignore, length)
    return check_source(location, options or Options(), settings)


def _location(source: Media) -> str:
    if isinstance(source, io.TextIOBase):
        raise UsageError("the source is a file opened as text; open it with mode 'rb'")
    if isinstance(source, str | os.PathLike):
        return os.fsdecode(source)
    if isinstance(source, Frames) or callable(getattr(source, "read", None)):
        return GivenMedia(source)
    raise UsageError(
        f"source cannot be this {type(source).__name__}; give text or a path, a binary file "
        "object or player.Frames"
    )


def _log(line: str) -> None:
    logging.getLogger("player").warning("%s", line)
