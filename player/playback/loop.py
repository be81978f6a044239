"""The main loop. Each round takes commands, picks the frame, shows what changed, and waits."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from player.errors import UsageError
from player.forensic.pattern import VERSION
from player.host.timing import Now
from player.model.events import EventBus
from player.model.input_events import Damage
from player.model.user_commands import Command
from player.playback.composer import SceneComposer
from player.playback.decode_thread import DecodeThread
from player.playback.dispatch import Dispatcher
from player.playback.frame_presenter import FramePresenter
from player.playback.licence.enforcer import LicenceEnforcer
from player.playback.options import Options
from player.playback.report.incidents import Incidents
from player.playback.report.meter import Ending, Meter, Report
from player.playback.time.event_schedule import EventSchedule
from player.playback.time.live_control import LiveControl
from player.playback.time.transport import Transport
from player.playback.tour import Tour
from player.playback.tracks import TrackController

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

# If the next frame is this close, a change to the overlay waits for it and does not delay it.
_IMMINENT_SECONDS = 0.012
_LONG_FRAME_SECONDS = 0.5
_SNAPSHOT_POLL_SECONDS = 0.02
_Callback = Callable[[], None]


@dataclass
class Loop:
    """Plays one source. It runs on the main thread, and any thread may call `report`."""

    decode_thread: DecodeThread
    transport: Transport
    live: LiveControl
    tracks: TrackController
    licence: LicenceEnforcer
    composer: SceneComposer
    dispatcher: Dispatcher
    meter: Meter
    options: Options
    now: Now
    events: EventBus
    schedule: EventSchedule

    def __post_init__(self) -> None:
        self._seeks_seen, expires = 0, self.options.expires
        self._expires_at = None if expires is None else self.now() + expires
        self.frame_presenter = FramePresenter(
            self.composer, self.transport, self.meter, self.now, self.events.emit
        )
        self._has_unshown_frame = False  # a snapshot has taken a frame from the queue
        self._frame_time = 0.0  # the media time by which the licence judges the frame on screen
        self._interruptions_seen = 0
        self._incidents = Incidents(self.now, self.events.emit)

    def run(
        self,
        commands: deque[Command],
        tour: Tour,
        on_frame: _Callback | None,
        each_round: _Callback,
    ) -> Ending:
        """Play until the end or a quit. Any thread may add to `commands`."""
        transport = self.transport
        while True:
            while commands and not self.dispatcher.quit:
                self.dispatcher.dispatch(commands.popleft())
            if self.dispatcher.quit:
                return "quit"
            self._hold_after_restart()
            is_new = self._advance(may_play=not self._has_unshown_frame) or self._has_unshown_frame
            is_new, self._has_unshown_frame = is_new and not transport.is_seeking, False
            self.live.update(self.composer.status)
            if message := self.tracks.update():
                self.composer.interface.message(message, self.now())
            self._update_status()
            for toggle, on in tour.changes(self.composer.status.position):
                self.dispatcher.switch(toggle, on)
            if transport.frame and (is_new or transport.next_wakeup() > _IMMINENT_SECONDS):
                presented = self.frame_presenter.show(transport.frame, is_new)
                if presented:
                    self.licence.count_presented()
                    if on_frame:
                        on_frame()
            each_round()
            if transport.finished or self.meter.presented == self.options.frames:
                return "end"
            self._wait(commands)

    def snapshot(self, commands: deque[Command]) -> NDArray[np.uint8]:
        """Carry out the commands, wait for any seek to end, and read the picture back as RGB."""
        composer, transport = self.composer, self.transport
        while True:
            while commands and not self.dispatcher.quit:
                self.dispatcher.dispatch(commands.popleft())
            self._has_unshown_frame |= self._advance(may_play=False)
            self.tracks.update()
            # A frame's caption may be stored a little after it.
            has_read_ahead = self.decode_thread.is_primed() or self.decode_thread.source.is_waiting
            is_complete = has_read_ahead or composer.captions.selected is None
            if self.dispatcher.quit or (is_complete and not transport.is_moving):
                break
            self._wait(commands, _SNAPSHOT_POLL_SECONDS)
        self.tracks.update(wait=True)
        if (frame := transport.frame) is None:
            raise UsageError("the player was stopped before its first frame, so it has no picture")
        self._update_status()
        if composer.compose(frame, self.now()):
            composer.damage()  # the window has not shown this scene yet
        return composer.screen.read_back(composer.scene)

    def report(self) -> Report:
        report, status, screen = self.meter.report(), self.composer.status, self.composer.screen
        report["protection"] = status.protection.value
        report["position"] = round(status.position, 6)
        report["expired"] = self.licence.has_run_out
        report["policy"]["frames_withheld"] = self.licence.frames_withheld
        report["policy"]["frames_downscaled"] = self.licence.frames_downscaled
        report["session"] = status.session
        if status.mark:
            report["forensic_mark"] = {"version": VERSION, "secret": bool(status.mark.secret)}
        report["frames"]["decoded"] = self.decode_thread.decoded
        report["frames"]["dropped"] = self.transport.dropped
        report["frames"]["damaged"] = self.decode_thread.source.damaged
        report["device_losses"] = screen.device_losses
        report["validation_errors"] += screen.validation_errors
        report["stalls"] = self._incidents.stalls()
        report["latency"] = self.live.latency()
        source = self.decode_thread.source
        if stream := source.presentation.status(status.position):
            report["switches"] = stream.switches
            report["rendition"] = stream.rendition.id if stream.rendition else None
        # Unlike the events, these counters include the requests that are still running.
        report["requests"], report["bytes"] = source.network.requests, source.network.bytes
        return report

    def close(self) -> None:
        self._incidents.end_wait()

    def _advance(self, may_play: bool) -> bool:
        """Take the frame that is due, as far as the licence allows. True if it is a new one."""
        transport, before = self.transport, self.transport.frame
        is_new = (may_play or transport.is_moving) and transport.advance()
        if (frame := transport.frame) and not transport.is_seeking:
            # A frame that plays in its turn is judged by its own time, however late it is. After a
            # seek, and while a still picture lasts, the position counts.
            time = max(frame.time, transport.position)
            if transport.due_at is not None and time - frame.time < _LONG_FRAME_SECONDS:
                time = frame.time
            if self.licence.review(frame, time):
                transport.replace_frame(time, before)
                is_new = False
            else:
                self._frame_time = time
        if transport.frame:
            self.licence.restrict(transport.frame, self._frame_time)
        return is_new

    def _hold_after_restart(self) -> None:
        """The clock ran on while the isolated decoder was restarted, and would skip frames."""
        if (isolated := self.meter.isolated) and isolated.interruptions != self._interruptions_seen:
            self._interruptions_seen = isolated.interruptions
            self.transport.hold_at_frame()

    def _update_status(self) -> None:
        status, transport = self.composer.status, self.transport
        self._incidents.watch(transport.frame, transport.is_starved, transport.is_seeking)
        if transport.frame and not transport.is_seeking:
            self.schedule.advance(
                max(transport.frame.time, transport.clock_position), transport.seeks
            )
        status.buffering = self._incidents.is_long_wait
        status.position = transport.position
        status.paused = transport.paused
        status.speed = transport.speed
        status.fullscreen = self.composer.screen.fullscreen
        self.composer.screen.keep_awake(not transport.paused)
        if transport.paused or transport.seeks != self._seeks_seen:
            self._seeks_seen = transport.seeks
            self.meter.skip_interval()
        if self._expires_at is not None:
            status.expires_in = max(self._expires_at - self.now(), 0.0)
            if status.expires_in == 0:
                self._expires_at = None
                self.licence.run_out()

    def _wait(self, commands: deque[Command], longest: float = math.inf) -> None:
        composer = self.composer
        for event in composer.screen.events(0.0 if commands else min(self._timeout(), longest)):
            if isinstance(event, Damage):
                composer.damage()
            else:
                commands.extend(composer.commands_for(event, self.now()))

    def _timeout(self) -> float:
        wakeup = self.transport.next_wakeup()
        if wakeup <= _IMMINENT_SECONDS or self.transport.frame is None:
            return wakeup
        if (retry := self.frame_presenter.retry_in) is not None:
            return min(wakeup, retry)
        now = self.now()
        moments = (self.composer.interface.next_change(self.composer.status, now), self._expires_at)
        waits = (max(moment - now, 0.0) for moment in moments if moment is not None)
        return min([wakeup, *waits])
