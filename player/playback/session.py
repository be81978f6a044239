"""One run's life: its sources are opened and played in turn, and then it is reported on."""

from __future__ import annotations

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, cast

from player.errors import DecryptionError, InputError, Notify, PlayerError, UsageError
from player.model.events import Emit, Event, EventBus, EventKind, NoticePrinter
from player.model.frames import VideoFrame
from player.model.user_commands import Action, Command
from player.playback.assembly import SharedParts, assemble
from player.playback.loop import Loop
from player.playback.options import Options
from player.playback.report.meter import Meter, Report, add_earlier, describe_error, summarise
from player.playback.source_list import SourceEntry, SourceList, kind_of_file
from player.playback.standby import WINDOW_ACTIONS, error_card, stand_by
from player.playback.time.notation import resolve_time
from player.playback.tour import Tour, TourStop
from player.source.net.cancel import CancelToken
from player.ui.status import Status

if TYPE_CHECKING:
    from concurrent.futures import Future

    import numpy as np
    from numpy.typing import NDArray

    from player.render.scene import Scene

_SNAPSHOT_POLL_SECONDS = 0.05
_SOURCE_ERRORS = (InputError, DecryptionError, UsageError)  # which spoil only one source


class Session:
    """Plays one source or several in one window, and reports on them. It owns the event bus.

    Each source, and each retry, gets a new `Loop`. What outlasts a source is in `SharedParts`.

    One thread calls `open`, `run` and `close`, and `on_frame` and `on_event` are called on that
    thread. Any thread may use the rest, of which only `snapshot` blocks.
    """

    def __init__(
        self,
        location: str,
        options: Options,
        notify: Notify,
        on_frame: Callable[[], None] | None = None,
        tour: Sequence[TourStop] = (),
        on_event: Emit | None = None,
        redact: Callable[[str], str] = str,
        later_locations: Sequence[str] = (),
    ) -> None:
        self.is_opening = False  # true while a source opens and no loop is taking commands
        self.status: Status | None = None  # set once the session is open
        self.notified_error: PlayerError | None = None  # set if the user has seen what `run` raises
        self._sources = SourceList([location, *later_locations], options)
        self._notify = notify
        self._on_frame = on_frame
        self._tour = tour
        self._meter = Meter(time.monotonic())
        self._on_event = on_event
        self._redact = redact  # takes secrets out of an error's message
        self._undelivered: deque[Event] = deque()
        self._events = EventBus()
        self._events.subscribe(NoticePrinter(notify))
        self._events.subscribe(self._meter.on_event)
        if on_event:
            self._events.subscribe(self._queue_event)
        self._snapshot_requests: deque[Future[NDArray[np.uint8]]] = deque()
        self._commands: deque[Command] = deque()
        self._stack = ExitStack()  # closes the shared parts
        self._source_stack = ExitStack()
        self._shared: SharedParts | None = None
        self._stopped = CancelToken()  # ends the requests that opening waits for
        self._owner: int | None = None
        self._loop: Loop | None = None
        self._next: SourceEntry | None = None  # what the viewer has asked to be opened
        self._earlier_report: Report | None = None  # of the sources that have been closed
        self._final_report: Report | None = None

    def open(self) -> None:
        self._owner = threading.get_ident()
        # A failure is noted before the parts close, so that the timeline has it, and again after.
        with self._noting_failure(), ExitStack() as stack, self._noting_failure():
            locations = [entry.location for entry in self._sources.entries]
            self._shared = SharedParts(stack, locations, self._sources.options, self._events)
            self._open_source()
            self._stack = stack.pop_all()

    def run(self) -> None:
        sources = self._sources
        with self._noting_failure():
            while entry := self._play() or self._recover():
                self._close_source()
                had_failed = entry.error is not None
                sources.move_to(entry)
                self._open_source()
                if had_failed and entry.error:  # or the viewer would see no change
                    self._show("It failed again")
            if error := sources.error:
                self.notified_error = error
                self._meter.error = describe_error(error, self._redact)
                raise error

    def close(self) -> None:
        try:
            with self._noting_failure(), self._stack:
                self._source_stack.close()
        finally:
            self._final_report = self.report()
            self._loop = self._shared = None  # a caller may keep a closed session for long
            if self.status:
                self._notify(summarise(self._final_report))
            self._events.close()
        self._deliver_events()

    def send(self, command: Command) -> None:
        """Takes no lock on the loop's own thread, so a signal handler may call it."""
        self._commands.append(command)
        if threading.get_ident() != self._owner:
            if command.action is Action.QUIT and not (self._shared and self._shared.screen):
                self._stopped.cancel()
            self.wake()

    def wake(self) -> None:
        """End the main thread's wait for input."""
        if (shared := self._shared) and shared.screen:
            shared.screen.wake()

    @property
    def frame(self) -> VideoFrame | None:
        """The one on screen."""
        loop = self._loop
        return loop.composer.frame if loop else None

    @property
    def loop(self) -> Loop:
        if (loop := self._loop) is None:
            raise UsageError("this Player is not open; do that inside its with block")
        return loop

    def choose_rendition(self, name: str) -> None:
        """This is not a command, so that the caller hears of an unknown name."""
        loop = self.loop
        if not loop.decode_thread.source.presentation.select_rendition(
            name, loop.composer.status.position
        ):
            self.send(Command(Action.READ_AGAIN))

    def snapshot(self) -> NDArray[np.uint8]:
        """Only the main thread may draw, so any other thread waits for the loop's next round."""
        from concurrent.futures import Future, wait

        loop = self.loop
        if threading.get_ident() == self._owner:
            return loop.snapshot(self._commands)
        request: Future[NDArray[np.uint8]] = Future()
        self._snapshot_requests.append(request)
        loop.composer.screen.wake()
        while not wait([request], _SNAPSHOT_POLL_SECONDS).done:
            if self._meter.ended or self._loop is None:
                raise UsageError("the run is over; take a snapshot on the thread that called run()")
        return request.result()

    def _each_round(self) -> None:
        self._deliver_events()
        while self._snapshot_requests:
            request = self._snapshot_requests.popleft()
            try:
                request.set_result(self.snapshot())
            except PlayerError as error:
                request.set_exception(error)

    def report(self) -> Report:
        if self._final_report:
            return self._final_report
        loop, earlier = self._loop, self._earlier_report
        report = (loop or self._meter).report()
        if earlier:
            add_earlier(report, earlier, is_between_sources=loop is None)
        if self.status:
            report["protection"] = self.status.protection.value
        return report

    def _open_source(self) -> None:
        """Open the current entry. Without a loop afterwards, it failed or the viewer has quit."""
        shared, entry, before = self._shared, self._sources.current, self.status
        assert shared
        self._meter.ended = None
        options, earlier_error, entry.error = self._sources.current_options(), entry.error, None
        with ExitStack() as stack:
            # The listeners of a source go when it closes.
            events = stack.enter_context(closing(EventBus()))
            events.subscribe(self._events.emit)
            self.is_opening = shared.screen is None
            try:
                wait = None if self.is_opening else self._wait_while_opening
                loop = assemble(
                    stack, shared, entry.location, options, self._meter, events, self._stopped, wait
                )
            except PlayerError as error:
                if self._stopped.is_cancelled:
                    self._meter.ended, entry.error = "quit", earlier_error  # nothing has cured it
                else:
                    self._note_source_error(error)
                return
            finally:
                self.is_opening = False
            self._loop, self._source_stack = loop, stack.pop_all()
        self.status = status = loop.composer.status
        if before:
            status.mark_on, status.overlays_on = before.mark_on, before.overlays_on
        if entry.resume and not status.live_range:  # a loop still goes back to --start
            start = 0.0 if entry.is_dropped else self._sources.options.start
            start = resolve_time(start, status.duration)
            loop.transport.play_range = replace(loop.transport.play_range, start=start)
        entry.resume = {}
        for path in entry.sub_files:
            self._add_captions(loop, path)
        loop.transport.keeps_last_frame = options.keep_open and not self._sources.neighbour(1)
        loop.dispatcher.on_source_command = self._obey

    def _wait_while_opening(self, is_done: Callable[[], bool]) -> None:
        def is_over(_: Scene | None) -> bool:
            if Command(Action.QUIT) in self._commands.copy():
                self._stopped.cancel()
            return is_done()

        self._stand_by(is_over)

    def _play(self) -> SourceEntry | None:
        """Play the open source, if there is one. Return the entry to open next, if any."""
        if (loop := self._loop) is None:
            return None
        assert self._shared
        recorder, sources = self._shared.recorder, self._sources

        def each_round() -> None:
            if recorder:
                recorder.update(loop.composer.scene, loop.composer.status.buffering)
            self._each_round()

        self._next, tour = None, Tour(() if sources.current.is_dropped else self._tour)
        try:
            self._meter.ended = loop.run(self._commands, tour, self._on_frame, each_round)
        except PlayerError as error:
            self._note_source_error(error)
            self._remember_place(loop)
            return None
        loop.frame_presenter.finish()
        has_played_out = loop.transport.finished and self._meter.presented != loop.options.frames
        return self._next or (sources.neighbour(1) if has_played_out else None)

    def _note_source_error(self, error: PlayerError) -> None:
        """Tell the user and keep the error, if the run can go on. Otherwise raise it."""
        sources, shared = self._sources, self._shared
        assert shared
        is_alone = len(sources.entries) == 1
        is_mistyped = isinstance(error, UsageError) and shared.screen is None
        if not isinstance(error, _SOURCE_ERRORS) or (
            is_alone and (is_mistyped or not self._can_show_card())
        ):
            with self._noting_failure():
                raise error
        sources.current.error = error.with_traceback(None)  # its frames would keep the decoders
        facts = describe_error(error, self._redact)
        details = {"exit_code": facts["exit_code"]}
        message = facts["message"]
        self._events.emit(Event(EventKind.ERROR, message, cause=message, details=details))

    def _can_show_card(self) -> bool:
        sources, shared = self._sources, self._shared
        if not (shared and (sources.options.keep_open or sources.current.is_dropped)):
            return False
        return shared.open_empty_window(sources.options)

    def _recover(self) -> SourceEntry | None:
        """If the current source has failed, return the entry to open next, if any."""
        sources = self._sources
        if (error := sources.current.error) is None or self._stopped.is_cancelled:
            return None
        if not self._can_show_card():
            return sources.neighbour(1)
        self._close_source()
        self._next = None

        def is_over(scene: Scene | None) -> bool:
            if scene and self._shared and self._shared.recorder:
                self._shared.recorder.update(scene, is_waiting=True)
            self._each_round()
            for _ in range(len(self._commands)):
                if (command := self._commands.popleft()).action is Action.QUIT:
                    return True
                if command.action in WINDOW_ACTIONS:
                    self._commands.append(command)
                elif not self._next:
                    self._obey(command)
            return self._next is not None

        self._stand_by(is_over, error)
        return self._next

    def _stand_by(
        self, is_over: Callable[[Scene | None], bool], error: PlayerError | None = None
    ) -> None:
        assert self._shared and self._shared.screen
        screen = self._shared.screen
        status = Status(screen.protection, session=self._shared.identity.session)
        self.status = self.status or status
        if error:
            status.card = error_card(error, self._redact(str(error)), self._sources)
        stand_by(screen, status, self._commands, is_over, osd=self._sources.options.osd)

    def _close_source(self) -> None:
        """Keep the source's figures and the viewer's settings, and close it."""
        if (loop := self._loop) is None:
            return
        composer, status = loop.composer, loop.composer.status
        self._sources.options = replace(
            self._sources.options,
            pause=status.paused and not loop.transport.is_at_end,
            speed=status.speed,
            volume=status.volume,
            mute=status.muted,
            sub_scale=composer.captions.scale,
            expires=status.expires_in if loop.options.expires is not None else None,
            **asdict(composer.adjustments),
        )
        self._source_stack.close()
        self._earlier_report, self._loop = self.report(), None
        self._meter.skip_interval()

    def _remember_place(self, loop: Loop) -> None:
        """Make the current entry open again at this frame and with these tracks."""
        resume, frame = self._sources.current.resume, loop.transport.frame
        resume["pause"] = loop.transport.paused
        if frame and not loop.composer.status.live_range:
            resume["start"] = max(frame.time, 0.0)
        selected = {track.type: track.id for track in loop.tracks.listing() if track.selected}
        if "audio" in selected and loop.options.aid != "no":
            resume["aid"] = selected["audio"]
        if loop.composer.status.has_captions and "text" not in selected:
            resume["sid"] = "no"
        elif (captions := loop.composer.captions.selected) and captions.carried:
            resume["sid"] = captions.sid
        if stream := loop.decode_thread.source.presentation.status(loop.transport.position):
            resume["rendition"] = stream.requested

    def _obey(self, command: Command) -> bool:
        """Carry out a retry, a skip or a drop. Return whether to leave the current source."""
        sources = self._sources
        if command.action is Action.RETRY:
            self._next = sources.current
        elif command.action is Action.OPEN_FILES:
            self._open_dropped(cast(Sequence[str], command.value))
        elif command.action is Action.SKIP_SOURCE:
            self._next = sources.neighbour(int(command.amount))
            if self._next is None:
                self._show(f"No {'next' if command.amount > 0 else 'previous'} source")
        if self._next and self._loop and command.action is not Action.SKIP_SOURCE:
            self._remember_place(self._loop)
        return self._next is not None

    def _open_dropped(self, paths: Sequence[str]) -> None:
        sources = self._sources
        # Another program may drop an address, which could hold a token and is not repeated.
        kinds = {
            path: kind_of_file(path, sources.options) for path in paths if os.path.isfile(path)
        }
        if len(kinds) < len(set(paths)):
            self._show("Only files can be dropped here, not folders or addresses")
        if videos := [path for path, kind in kinds.items() if kind == "video"]:
            self._next = sources.insert_dropped(videos)
        for path, kind in kinds.items():
            if kind == "keys":
                with self._showing_errors():
                    sources.add_keys(path)
                    self._next = self._next or sources.current
                    self._show(f"Keys added from {os.path.basename(path)}")
            elif kind == "captions":
                (self._next or sources.current).sub_files.append(path)
                if self._loop and not self._next:
                    self._add_captions(self._loop, path)

    def _add_captions(self, loop: Loop, path: str) -> None:
        with self._showing_errors():
            self._show(loop.tracks.select_captions(loop.composer.captions.add_file(path).sid))

    def _show(self, message: str) -> None:
        self._commands.append(Command(Action.SHOW_MESSAGE, value=message))

    @contextmanager
    def _showing_errors(self) -> Iterator[None]:
        """A dropped file that cannot be used is no reason to stop what is playing."""
        try:
            yield
        except _SOURCE_ERRORS as error:
            self._events.notice(message := self._redact(str(error)))
            self._show(message)

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._meter.ended = "quit" if isinstance(error, KeyboardInterrupt) else "error"
            if self._meter.ended == "error" and self._meter.error is None:
                facts = self._meter.error = describe_error(error, self._redact)
                details = {"exit_code": facts["exit_code"]}
                self._events.emit(Event(EventKind.ERROR, cause=facts["message"], details=details))
            if isinstance(error, PlayerError):
                self._deliver_events()
            raise

    def _queue_event(self, event: Event) -> None:
        if event.kind is not EventKind.FRAME_SHOWN:
            self._undelivered.append(event)

    def _deliver_events(self) -> None:
        while self._on_event and self._undelivered:
            self._on_event(self._undelivered.popleft())
