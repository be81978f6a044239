"""`Player`, `play` and `probe`, which the package exports."""

from __future__ import annotations

import json
import logging
import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple, Self

from player.drm.key_formats import format_key_id
from player.errors import Notify, UsageError
from player.host.type_check import check_type
from player.model.protection import Protection
from player.model.user_commands import Action, Command
from player.playback.options import Options, PathName, check_range
from player.playback.report.meter import Report
from player.playback.session import Session
from player.playback.source_options import probe_media
from player.ui.status import Status


class Frame(NamedTuple):
    """The facts of a frame. Its pixels are in protected memory."""

    time: float
    size: tuple[int, int]  # as decoded, before pixel aspect and rotation
    key_id: str | None  # as a UUID


class Player:
    """One playback of a file or URL. `with` opens it, and `run` plays it.

    Enter and run it on one thread, which must be the main thread if there is a window.
    Everything else works from any thread and from `on_frame`, which is called after each
    frame is presented. `notify` receives one-line news; by default the `player` logger does.
    """

    def __init__(
        self,
        source: PathName,
        options: Options | None = None,
        *,
        on_frame: Callable[[Player], None] | None = None,
        notify: Notify | None = None,
    ) -> None:
        check_type("source", source, PathName)
        check_type("options", options, Options | None)
        if not all(each is None or callable(each) for each in (on_frame, notify)):
            raise UsageError("on_frame and notify are called as it plays; give functions")
        self._session = Session(
            os.fspath(source),
            options or Options(),
            notify or _log,
            (lambda: on_frame(self)) if on_frame else None,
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

    def stop(self) -> None:
        """Make `run` return."""
        self._send(Action.QUIT)

    @property
    def _status(self) -> Status:
        if self._session.status is None:
            raise UsageError("this Player is not open yet; ask inside its with block")
        return self._session.status

    def _send(self, action: Action, amount: float = 0.0) -> None:
        check_type("the amount", amount, float)
        if not math.isfinite(amount):
            raise UsageError(f"{amount} is no place to go to; give a finite number")
        self._session.send(Command(action, amount))


def play(source: PathName, options: Options | None = None) -> Report:
    """Play a file or URL to its end."""
    with Player(source, options) as player:
        player.run()
    return player.report()


def probe(
    source: PathName, options: Options | None = None, *, checksum: bool = False
) -> dict[str, Any]:
    """What a file or URL holds, as `pplay probe --json` prints it."""
    check_type("source", source, PathName)
    check_type("options", options, Options | None)
    check_type("checksum", checksum, bool)
    document = probe_media(os.fspath(source), options or Options(), _log, checksum)
    plain: dict[str, Any] = json.loads(json.dumps(document))  # with none of our own types
    return plain


def _log(line: str) -> None:
    logging.getLogger("player").warning("%s", line)
