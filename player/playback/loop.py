"""The main thread's round: take commands, pick the frame, show what changed, wait."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from player.forensic.pattern import VERSION
from player.host.timing import Now
from player.model.events import EventBus
from player.model.input_events import Damage
from player.model.user_commands import Command
from player.playback.composer import SceneComposer
from player.playback.decode_thread import Decoder
from player.playback.dispatch import Dispatcher
from player.playback.frame_pacing import FramePresenter
from player.playback.options import Options
from player.playback.report.incidents import Incidents
from player.playback.report.meter import Ending, Meter, Report
from player.playback.time.live_control import LiveControl
from player.playback.time.transport import Transport
from player.playback.tour import Tour
from player.playback.tracks import TrackController

# A change to the overlay rides with a frame that is this close, rather than delaying it.
_IMMINENT_SECONDS = 0.012
_Callback = Callable[[], None]


@dataclass
class Loop:
    """Runs on the main thread. Any thread may call `report`."""

    decoder: Decoder
    transport: Transport
    live: LiveControl
    tracks: TrackController
    composer: SceneComposer
    dispatcher: Dispatcher
    meter: Meter
    options: Options
    now: Now
    events: EventBus

    def __post_init__(self) -> None:
        self._seeks_seen, expires = 0, self.options.expires
        self._expires_at = None if expires is None else self.now() + expires
        self.frame_presenter = FramePresenter(
            self.composer, self.transport, self.meter, self.now, self.events.emit
        )
        self._incidents = Incidents(self.now, self.events.emit)

    def run(
        self,
        commands: deque[Command],
        tour: Tour,
        on_frame: _Callback | None,
        each_round: _Callback,
    ) -> Ending:
        """Any thread may add to `commands`."""
        transport = self.transport
        while True:
            while commands and not self.dispatcher.quit:
                self.dispatcher.dispatch(commands.popleft())
            if self.dispatcher.quit:
                return "quit"
            is_new = transport.advance()
            self.live.update(self.composer.status)
            if message := self.tracks.update():
                self.composer.interface.message(message, self.now())
            self._update_status()
            for toggle, on in tour.changes(self.composer.status.position):
                self.dispatcher.switch(toggle, on)
            if transport.frame and (is_new or transport.next_wakeup() > _IMMINENT_SECONDS):
                presented = self.frame_presenter.show(transport.frame, is_new)
                if presented and on_frame:
                    on_frame()
            each_round()
            if transport.finished or self.meter.presented == self.options.frames:
                return "end"
            self._wait(commands)

    def report(self) -> Report:
        report, status, screen = self.meter.report(), self.composer.status, self.composer.screen
        report["protection"] = status.protection.value
        report["position"] = round(status.position, 6)
        report["expired"] = status.expires_in == 0
        report["session"] = status.session
        if status.mark:
            report["forensic_mark"] = {"version": VERSION, "secret": bool(status.mark.secret)}
        report["frames"]["decoded"] = self.decoder.decoded
        report["frames"]["dropped"] = self.transport.dropped
        report["frames"]["damaged"] = self.decoder.source.damaged
        report["device_losses"] = screen.device_losses
        report["validation_errors"] = screen.validation_errors
        report["stalls"] = self._incidents.stalls()
        source = self.decoder.source
        if stream := source.presentation.status(status.position):
            report["switches"] = stream.switches
            report["rendition"] = stream.rendition.id if stream.rendition else None
        # Unlike the events, these counters include the requests that are still running.
        report["requests"], report["bytes"] = source.network.requests, source.network.bytes
        return report

    def close(self) -> None:
        self._incidents.end_wait()

    def _update_status(self) -> None:
        status, transport = self.composer.status, self.transport
        self._incidents.watch(transport.frame, transport.is_starved, transport.is_seeking)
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
                self.events.notice("the licence has expired; the picture is blanked")

    def _wait(self, commands: deque[Command]) -> None:
        composer = self.composer
        for event in composer.screen.events(0.0 if commands else self._timeout()):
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
