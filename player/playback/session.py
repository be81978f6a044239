"""One run: opens the parts in the order that shows a picture soonest, and closes them."""

from __future__ import annotations

import importlib
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import TYPE_CHECKING

from player.commands import Action, Command
from player.errors import Notify, PlayerError
from player.frames import VideoFrame
from player.playback import opening
from player.playback.decoder import Decoder
from player.playback.dispatch import Dispatcher
from player.playback.figures import statistics_rows
from player.playback.loop import Loop
from player.playback.options import Options
from player.playback.report import Ending, FrameCounts, Meter, Report, summarise
from player.playback.tour import Stop, Tour
from player.playback.transport import Span, Transport
from player.render.scene import Scene
from player.ui.status import Status

if TYPE_CHECKING:
    from player.playback.sound import Sound
    from player.render.screen import Screen
    from player.source import Source, SourceInfo


class Session:
    """`open`, `run` and `close` belong to one thread. The rest may be used from any."""

    def __init__(
        self,
        location: str,
        options: Options,
        notify: Notify,
        on_frame: Callable[[], None] | None = None,
        tour: Sequence[Stop] = (),
    ) -> None:
        self.is_opening = False
        self.status: Status | None = None  # set once the session is open
        self._location = location
        self._options = options
        self._notify = notify
        self._on_frame = on_frame
        self._tour = Tour(tour)
        self._meter = Meter(time.monotonic())
        self._commands: deque[Command] = deque()
        self._parts = ExitStack()
        self._owner: int | None = None
        self._device: dict[str, str] = {}
        self._source: Source | None = None
        self._loop: Loop | None = None
        self._ending: Ending | None = None
        self._final_report: Report | None = None

    def open(self) -> None:
        self._owner = threading.get_ident()
        with self._noting_failure(), ExitStack() as parts:
            self.is_opening = True
            try:
                self._loop = self._assemble(parts)
            finally:
                self.is_opening = False
            self._parts = parts.pop_all()
        self.status = self._loop.stage.status

    def run(self) -> None:
        assert self._loop is not None
        with self._noting_failure():
            self._ending = self._loop.run()

    def close(self) -> None:
        try:
            with self._noting_failure():
                self._parts.close()
        finally:
            self._final_report = self.report()
            self._loop = self._source = None  # a caller may keep a closed session for long
            if self.status:
                self._notify(summarise(self._final_report))

    def send(self, command: Command) -> None:
        """Takes no lock on the loop's own thread, so a signal handler may call it."""
        self._commands.append(command)
        if (loop := self._loop) and threading.get_ident() != self._owner:
            loop.stage.screen.wake()

    def report(self) -> Report:
        meter, loop, source, status = self._meter, self._loop, self._source, self.status
        if self._final_report:
            return self._final_report
        return Report(
            format=1,
            protection=status.protection.value if status else None,
            device=self._device,
            ended=self._ending,
            position=round(status.position, 6) if status else 0.0,
            expired=status is not None and status.expires_in == 0,
            frames=FrameCounts(
                decoded=loop.decoder.decoded if loop else 0,
                presented=meter.presented,
                dropped=loop.transport.dropped if loop else 0,
                damaged=source.damaged if source else 0,
            ),
            redraws=meter.redraws,
            first_frame_seconds=meter.first_frame_seconds,
            playing_seconds=meter.playing_seconds,
            frames_per_second=meter.frames_per_second,
            stages=meter.stage_summaries(),
            pacing=meter.pacing(),
            device_losses=loop.stage.screen.device_losses if loop else 0,
            validation_errors=loop.stage.screen.validation_errors if loop else 0,
        )

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._ending = "quit" if isinstance(error, KeyboardInterrupt) else "error"
            raise

    def _assemble(self, parts: ExitStack) -> Loop:
        options = self._options
        # Imports hold the GIL and drivers do not, so each kind of work hides behind the other.
        with _meanwhile(_load_driver):
            info, span, decoder = self._start_decoding(parts)
        with _meanwhile(_import_interface):
            problem = _display_problem(options)
            # A missing or wrong key shows here, before any window opens.
            first = opening.await_first_frame(decoder, info.title)
            screen = self._open_screen(parts, info.title, first, has_display=not problem)
        captions = opening.open_captions(parts, self._location, info, options, self._notify)
        screen.reveal()
        if problem:
            self._notify(f"{problem}; playing headless")
        picture, decoder.wake = first.format, screen.wake

        sound = _open_sound(parts, self._notify) if info.has_audio else None
        transport = Transport(
            decoder,
            span,
            time.monotonic,
            sound=sound,
            speed=options.speed,
            repeats=options.loop,
            untimed=options.untimed,
        )
        transport.set_paused(options.pause)

        def statistics() -> list[tuple[str, str]]:
            shown = transport.frame.format if transport.frame else picture
            return statistics_rows(info, shown, self.report())

        stage = opening.open_stage(parts, screen, captions, info, options, statistics)
        stage.status.position = span.start
        stage.status.frame_intervals = self._meter.recent_intervals
        dispatcher = Dispatcher(transport, stage, sound, time.monotonic, self._notify)
        parts.enter_context(closing(dispatcher))
        dispatcher.switch(Action.TOGGLE_LICENCE_PANEL, on=options.expires is not None)
        return Loop(
            decoder=decoder,
            transport=transport,
            stage=stage,
            dispatcher=dispatcher,
            meter=self._meter,
            commands=self._commands,
            now=time.monotonic,
            notify=self._notify,
            on_frame=self._on_frame,
            tour=self._tour,
            frame_limit=options.frames,
            expires=options.expires,
        )

    def _start_decoding(self, parts: ExitStack) -> tuple[SourceInfo, Span, Decoder]:
        options = self._options
        audio = options.audio and not options.untimed
        self._source = source = opening.open_media(self._location, options, self._notify, audio)
        try:
            span = opening.span_to_play(options, source.info.duration)
        except PlayerError:
            source.close()
            raise
        decoder = parts.enter_context(closing(Decoder(source, span.start, span.end)))
        self._meter.stages["decode"] = decoder.decode_seconds
        return source.info, span, decoder

    def _open_screen(
        self, parts: ExitStack, title: str, first: VideoFrame, *, has_display: bool
    ) -> Screen:
        from player.render.screen import Screen

        options, size = self._options, first.format.display_size
        output = opening.choose_output(options, title, size, has_display=has_display)
        screen = Screen(
            opening.gpu_options(options), output, vsync=not options.untimed, notify=self._notify
        )
        parts.enter_context(screen)
        self._device = screen.describe()
        screen.prepare(Scene(first, adjustments=opening.adjustments(options)))
        return screen


@contextmanager
def _meanwhile(preparation: Callable[[], None]) -> Iterator[None]:
    def prepare() -> None:
        with suppress(PlayerError):  # the main thread meets it again, and reports it
            preparation()

    thread = threading.Thread(target=prepare)
    thread.start()
    try:
        yield
    finally:
        thread.join()


def _load_driver() -> None:
    from player.render.screen import warm_up

    warm_up()


def _import_interface() -> None:
    importlib.import_module("player.captions")
    importlib.import_module("player.ui.interface")


def _display_problem(options: Options) -> str | None:
    from player.render.screen import display_problem

    return None if options.headless or options.display else display_problem()


def _open_sound(parts: ExitStack, notify: Notify) -> Sound:
    from player.playback.sound import Sound
    from player.playback.speaker import Speaker

    return parts.enter_context(closing(Sound(Speaker(notify), time.monotonic)))
