"""The main thread's round: take commands, pick the frame, show what changed, wait."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from player.commands import Command
from player.errors import Notify
from player.events import Damage
from player.playback.clock import Now

if TYPE_CHECKING:
    from player.frames import VideoFrame
    from player.playback.decoder import Decoder
    from player.playback.dispatch import Dispatcher
    from player.playback.report import Ending, Meter
    from player.playback.stage import Stage
    from player.playback.tour import Tour
    from player.playback.transport import Transport

# A change to the overlay rides with a frame that is this close, rather than delaying it.
_IMMINENT_SECONDS = 0.012


@dataclass(kw_only=True)
class Loop:
    decoder: Decoder
    transport: Transport
    stage: Stage
    dispatcher: Dispatcher
    meter: Meter
    commands: deque[Command]  # any thread may add to it
    now: Now
    notify: Notify
    on_frame: Callable[[], None] | None
    tour: Tour
    frame_limit: int | None
    expires: float | None

    def __post_init__(self) -> None:
        self._seeks_seen = 0
        self._expires_at = None if self.expires is None else self.now() + self.expires

    def run(self) -> Ending:
        transport = self.transport
        while True:
            while self.commands and not self.dispatcher.quit:
                self.dispatcher.dispatch(self.commands.popleft())
            if self.dispatcher.quit:
                return "quit"
            is_new = transport.advance()
            self._pass_on_captions()
            self._update_status()
            for toggle, on in self.tour.changes(self.stage.status.position):
                self.dispatcher.switch(toggle, on)
            if transport.frame and (is_new or transport.patience() > _IMMINENT_SECONDS):
                self._show(transport.frame, is_new)
            if transport.finished or self.meter.presented == self.frame_limit:
                return "end"
            self._wait()

    def _pass_on_captions(self) -> None:
        captions, text = self.stage.captions, self.decoder.text
        if self.transport.seeks != self._seeks_seen:
            self._seeks_seen = self.transport.seeks
            self.meter.skip_interval()
            captions.seeked()
        while text:
            captions.feed(text.popleft())

    def _update_status(self) -> None:
        status, transport = self.stage.status, self.transport
        status.position = transport.position
        status.paused = transport.paused
        status.speed = transport.speed
        status.fullscreen = self.stage.screen.fullscreen
        if transport.paused:
            self.meter.skip_interval()
        if self._expires_at is not None:
            status.expires_in = max(self._expires_at - self.now(), 0.0)
            if status.expires_in == 0:
                self._expires_at = None
                self.notify("the licence has expired; the picture is blanked")

    def _show(self, frame: VideoFrame, is_new: bool) -> None:
        stage, meter = self.stage, self.meter
        began, now = time.perf_counter(), self.now()
        changed = stage.compose(frame, now)
        stage.update_pointer(now)
        layout_seconds = time.perf_counter() - began
        if changed and not stage.screen.show(stage.scene):
            self.transport.dropped += is_new
        elif is_new:
            stages = {"layout": layout_seconds, **stage.screen.stage_seconds}
            meter.count_frame(self.now(), self.transport.lateness, stages)
            if self.on_frame:
                self.on_frame()
        elif changed:
            meter.redraws += 1

    def _wait(self) -> None:
        stage = self.stage
        for event in stage.screen.events(self._timeout()):
            if isinstance(event, Damage):
                stage.damage()
            else:
                self.commands.extend(stage.commands_for(event, self.now()))

    def _timeout(self) -> float:
        patience = 0.0 if self.commands else self.transport.patience()
        if patience <= _IMMINENT_SECONDS or self.transport.frame is None:
            return patience
        now = self.now()
        moments = (self.stage.interface.next_change(self.stage.status, now), self._expires_at)
        waits = (max(moment - now, 0.0) for moment in moments if moment is not None)
        return min([patience, *waits])
