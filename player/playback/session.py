"""One run's life: opened, run, closed, and reported on."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from player.errors import Notify, PlayerError, UsageError
from player.model.events import Emit, Event, EventBus, EventKind, NoticePrinter
from player.model.frames import VideoFrame
from player.model.user_commands import Action, Command
from player.playback.assembly import assemble
from player.playback.loop import Loop
from player.playback.options import Options
from player.playback.report.meter import Meter, Report, describe_error, summarise
from player.playback.tour import Tour, TourStop
from player.source.net.cancel import CancelToken
from player.ui.status import Status

if TYPE_CHECKING:
    from concurrent.futures import Future

    import numpy as np
    from numpy.typing import NDArray

_SNAPSHOT_POLL_SECONDS = 0.05


class Session:
    """Opens a source, plays it once and reports on it. It owns the player's event bus.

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
    ) -> None:
        self.is_opening = False
        self.status: Status | None = None  # set once the session is open
        self._location = location
        self._options = options
        self._notify = notify
        self._on_frame = on_frame
        self._tour = Tour(tour)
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
        self._stack = ExitStack()
        self._stopped = CancelToken()  # ends the requests that opening waits for
        self._is_abandoned = False
        self._owner: int | None = None
        self._loop: Loop | None = None
        self._final_report: Report | None = None

    def open(self) -> None:
        self._owner = threading.get_ident()
        # A failure is noted before the parts close, so that the timeline has it, and again after.
        with self._noting_failure(), ExitStack() as stack, self._noting_failure():
            self.is_opening = True
            try:
                loop = assemble(
                    stack, self._location, self._options, self._meter, self._events, self._stopped
                )
            except PlayerError:
                if not self._is_abandoned:
                    raise
                self._meter.ended = "quit"
                return
            finally:
                self.is_opening = False
            self._loop, self._stack = loop, stack.pop_all()
        self.status = loop.composer.status

    def run(self) -> None:
        if self._loop is None:
            return  # stopped while opening
        with self._noting_failure():
            self._meter.ended = self._loop.run(
                self._commands, self._tour, self._on_frame, self._each_round
            )
            self._loop.frame_presenter.finish()

    def close(self) -> None:
        try:
            with self._noting_failure():
                self._stack.close()
        finally:
            self._final_report = self.report()
            self._loop = None  # a caller may keep a closed session for long
            if self.status:
                self._notify(summarise(self._final_report))
            self._events.close()
        self._deliver_events()

    def send(self, command: Command) -> None:
        """Takes no lock on the loop's own thread, so a signal handler may call it."""
        self._commands.append(command)
        is_stop = command.action is Action.QUIT and threading.get_ident() != self._owner
        if is_stop and self.status is None:
            self._is_abandoned = True
            self._stopped.cancel()
        if (loop := self._loop) and threading.get_ident() != self._owner:
            loop.composer.screen.wake()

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
        if not loop.decoder.source.presentation.select_rendition(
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
        playing = self._loop or self._meter
        return self._final_report or playing.report()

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
