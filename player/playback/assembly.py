"""Opens the parts of a run as the options ask, and joins them into a loop.

Each part imports its own modules when it is opened, so that `fast_start` can overlap the imports.
"""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from player.errors import InputError, Notify, PlayerError
from player.forensic.identity import Identity, identify
from player.gpu.settings import Direct, GpuOptions, Offscreen, Output, Techniques, Windowed
from player.host.timing import OnStage
from player.model.events import Emit, Event, EventBus
from player.model.frames import VideoFrame
from player.model.user_commands import Action
from player.playback import fast_start
from player.playback.composer import SceneComposer
from player.playback.decode_thread import DecodeThread
from player.playback.dispatch import Dispatcher
from player.playback.licence.enforcer import LicenceEnforcer
from player.playback.licence.policy import load_policy
from player.playback.loop import Loop
from player.playback.menus import menu_items
from player.playback.options import LARGEST_SIDE, Options, plays_audio
from player.playback.recorder import Recorder, check_recording
from player.playback.report.meter import Meter
from player.playback.report.trace_events import TimelineFile
from player.playback.source_options import open_media, range_to_play, start_isolated_decoder
from player.playback.statistics_rows import statistics_rows
from player.playback.time.event_schedule import EventSchedule
from player.playback.time.live_control import LiveControl
from player.playback.time.transport import PlayRange, Transport
from player.render.scene import Adjustments, Scene
from player.source.net.cancel import CancelToken
from player.ui.status import Status

if TYPE_CHECKING:
    from player.captions.tracks import Captions
    from player.playback.audio.feeder import AudioFeeder
    from player.render.video_output import VideoOutput
    from player.source.source import Source, SourceInfo


_EMPTY_WINDOW_SIZE = (960, 540)
WaitUntil = Callable[[Callable[[], bool]], None]


class SharedParts:
    """The parts that last from the first source of a run to the last. `stack` closes them."""

    def __init__(
        self, stack: ExitStack, locations: list[str], options: Options, events: EventBus
    ) -> None:
        check_recording(options, locations)
        self.identity = identify(options.session, options.forensic_mark, options.mark_secret)
        self.policy = load_policy(options.policy, events.notice)
        self.screen: VideoOutput | None = None  # opened once the first picture's size is known
        self.recorder: Recorder | None = None
        self.on_stage: OnStage | None = None
        self.sources_opened = 0  # or tried
        self._stack, self._notify = stack, events.notice
        self._has_several_sources = len(locations) > 1
        if options.timeline is not None:
            timeline = stack.enter_context(closing(TimelineFile(Path(options.timeline), locations)))
            events.subscribe(timeline.on_event)
            self.on_stage = timeline.on_stage

    def open_screen(self, options: Options, output: Output) -> VideoOutput:
        from player.render.video_output import VideoOutput

        gpu, vsync = gpu_options(options), not options.untimed
        screen = self._stack.enter_context(
            VideoOutput(gpu, output, vsync=vsync, notify=self._notify)
        )
        screen.timed.on_stage = self.on_stage
        if options.record is not None:
            recorder = Recorder(Path(options.record), screen, time.monotonic, self._notify)
            self.recorder = self._stack.enter_context(closing(recorder))
            recorder.has_audio = self._has_several_sources and plays_audio(options)
        self.screen = screen
        return screen

    def open_empty_window(self, options: Options) -> bool:
        """Return whether there is a window, after opening one if no source has got that far."""
        if self.screen is None:
            if options.headless or options.display or display_problem(options):
                return False
            self.open_screen(options, _window(options, "No video", _EMPTY_WINDOW_SIZE))
            if self.recorder:
                self.recorder.has_audio = plays_audio(options)
        return bool(self.screen and self.screen.has_window)


def assemble(
    stack: ExitStack,
    shared: SharedParts,
    location: str,
    options: Options,
    meter: Meter,
    events: EventBus,
    stopped: CancelToken,
    wait_until: WaitUntil | None = None,
) -> Loop:
    """Open one source. Closing `stack` closes its parts, and cancelling `stopped` ends any wait.

    If the output is open already, `wait_until` keeps it responsive while the source opens.
    """
    notify, identity, problem = events.notice, shared.identity, None
    schedule = EventSchedule(events.emit)
    start_decoding = partial(
        _start_decoding, stack, shared, location, options, meter, schedule.emit, stopped
    )
    if wait_until and (screen := shared.screen):
        decoder, play_range = _open_in_background(start_decoding, screen, wait_until)
        screen.set_title(decoder.source.info.title)
    else:
        with fast_start.meanwhile(fast_start.load_drivers):
            decoder, play_range = start_decoding()
        with fast_start.meanwhile(fast_start.import_interface):
            problem = display_problem(options)
            # A missing or wrong key shows here, before any window opens.
            first = await_first_frame(decoder, decoder.source.info.title)
            screen = shared.open_screen(options, _output(options, decoder.source, first, problem))
            screen.prepare(Scene(first, adjustments=adjustments(options), mark=identity.mark))
    source, info = decoder.source, decoder.source.info
    meter.device = screen.describe()
    decoder.decode_seconds = meter.stages.setdefault("decode", decoder.decode_seconds)
    captions = open_captions(stack, location, info, options, notify)
    screen.reveal()
    if problem:
        notify(f"{problem}; playing headless")
    decoder.wake = screen.wake

    may_play_audio = plays_audio(options) and source.presentation.audio_tracks
    audio = open_audio(stack, notify) if may_play_audio else None
    transport = Transport(
        decoder,
        play_range,
        time.monotonic,
        audio=audio if info.has_audio else None,
        speed=options.speed,
        repeats=options.loop,
        untimed=options.untimed,
    )
    transport.set_paused(options.pause)
    if shared.recorder:
        shared.recorder.follow(transport, audio)
        stack.callback(shared.recorder.leave)

    def statistics() -> list[tuple[str, str]]:
        return statistics_rows(decoder, transport, loop.report())

    composer = open_composer(stack, screen, captions, info, options, identity, notify, statistics)
    composer.status.position = play_range.start
    composer.status.sandbox = tuple(meter.isolated.supervisor.sandbox) if meter.isolated else None
    composer.status.frame_intervals = meter.recent_intervals

    def announce(event: Event) -> None:
        """Also show the event's message in the window."""
        events.emit(event)
        if event.message:
            composer.interface.message(
                event.message[0].upper() + event.message[1:], time.monotonic()
            )

    from player.playback.tracks import TrackController

    live = LiveControl(decoder, transport, announce)
    live.update(composer.status)
    tracks = TrackController(decoder, transport, live, composer, audio, options)
    stack.enter_context(closing(tracks))
    events.subscribe(tracks.on_event)
    composer.interface.menu.items_of = partial(menu_items, tracks, source.presentation, transport)
    licence = LicenceEnforcer(
        shared.policy, source, composer, events.emit, announce, has_buttons=options.osd
    )
    if audio:
        audio.muted_spans = shared.policy.muted_spans
    dispatcher = Dispatcher(
        transport, composer, live, tracks, licence, audio, time.monotonic, notify
    )
    stack.enter_context(closing(dispatcher))
    dispatcher.switch(Action.TOGGLE_LICENCE_PANEL, on=options.expires is not None)
    loop = Loop(
        decoder,
        transport,
        live,
        tracks,
        licence,
        composer,
        dispatcher,
        meter,
        options,
        time.monotonic,
        events,
        schedule,
    )
    return stack.enter_context(closing(loop))


def gpu_options(options: Options) -> GpuOptions:
    asked = options.protection, options.device, options.validation, options.profile
    techniques = Techniques(shares_frames=bool(options.isolate), video_path=options.video_path)
    return GpuOptions(*asked, techniques)


def adjustments(options: Options) -> Adjustments:
    return Adjustments(options.brightness, options.contrast, options.saturation, options.gamma)


def _start_decoding(
    stack: ExitStack,
    shared: SharedParts,
    location: str,
    options: Options,
    meter: Meter,
    emit: Emit,
    stopped: CancelToken,
) -> tuple[DecodeThread, PlayRange]:
    shared.sources_opened += 1
    is_later = shared.sources_opened > 1
    isolated = meter.isolated = start_isolated_decoder(stack, options, emit)
    source = open_media(location, options, emit, plays_audio(options), stopped, is_later, isolated)
    stack.enter_context(source.network)
    try:
        play_range = range_to_play(options, source)
    except PlayerError:
        source.close()
        raise
    decoder = DecodeThread(source, play_range.start, play_range.end, shared.on_stage)
    return stack.enter_context(closing(decoder)), play_range


def _open_in_background(
    start_decoding: Callable[[], tuple[DecodeThread, PlayRange]],
    screen: VideoOutput,
    wait_until: WaitUntil,
) -> tuple[DecodeThread, PlayRange]:
    outcome: Future[tuple[DecodeThread, PlayRange]] = Future()

    def open_in_background() -> None:
        try:
            decoder, play_range = start_decoding()
            await_first_frame(decoder, decoder.source.info.title)
            outcome.set_result((decoder, play_range))
        except Exception as error:
            outcome.set_exception(error)
        screen.wake()

    threading.Thread(target=open_in_background, name="pplay-open", daemon=True).start()
    wait_until(outcome.done)
    return outcome.result()


def no_picture(title: str) -> InputError:
    return InputError(f"{title}: has no picture in the part to play; check --start and --end")


def await_first_frame(decoder: DecodeThread, title: str) -> VideoFrame:
    news = threading.Event()
    decoder.wake = news.set
    while not (frame := decoder.peek()):
        if decoder.is_drained():
            raise no_picture(title)
        decoder.want_audio_until(decoder.horizon)
        news.wait(0.1)
        news.clear()
    return frame


def display_problem(options: Options) -> str | None:
    from player.gpu.output import glfw_library

    return None if options.headless or options.display else glfw_library.display_problem()


def _output(options: Options, source: Source, first: VideoFrame, problem: str | None) -> Output:
    size = options.size or _natural_size(first, source, options)
    if options.display:
        return Direct()
    if options.headless or problem:
        return Offscreen(size)
    return _window(options, source.info.title, size)


def _window(options: Options, title: str, size: tuple[int, int]) -> Windowed:
    place = options.window_position, options.fullscreen
    return Windowed(title, options.size or size, *place, exact_size=options.size is not None)


def _natural_size(first: VideoFrame, source: Source, options: Options) -> tuple[int, int]:
    """`auto` starts low, and its window must suit the rendition that it may rise to."""
    width, height = first.format.display_size
    heights = [each.height or 0 for each in source.presentation.renditions]
    if options.rendition != "auto" or not first.format.height < max(heights, default=0) <= 4320:
        return width, height
    scale = min(max(heights) / first.format.height, LARGEST_SIDE / max(width, height))
    return round(width * scale), round(height * scale)


def open_audio(stack: ExitStack, notify: Notify) -> AudioFeeder:
    from player.playback.audio.device import MiniaudioDevice
    from player.playback.audio.feeder import AudioFeeder

    return stack.enter_context(closing(AudioFeeder(MiniaudioDevice(notify), time.monotonic)))


def open_captions(
    stack: ExitStack, location: str, info: SourceInfo, options: Options, notify: Notify
) -> Captions:
    from player.captions.tracks import Captions
    from player.playback.tracks import select_first_captions

    captions = stack.enter_context(closing(Captions(notify=notify, codepage=options.sub_codepage)))
    for track in info.text_tracks:
        captions.add_track(track)
    for name in options.sub_files:
        captions.add_file(Path(name))
    if not options.sub_files and os.path.isfile(location):
        captions.add_beside(Path(location))
    select_first_captions(captions, options, notify)
    captions.delay = options.sub_delay
    captions.scale = options.sub_scale
    return captions


def open_composer(
    stack: ExitStack,
    screen: VideoOutput,
    captions: Captions,
    info: SourceInfo,
    options: Options,
    identity: Identity,
    notify: Notify,
    statistics: Callable[[], list[tuple[str, str]]] = list,
) -> SceneComposer:
    from player.ui.interface import Interface

    interface = Interface(
        options.overlays, osd=options.osd, wake=screen.wake, statistics=statistics, notify=notify
    )
    stack.enter_context(closing(interface))
    status = Status(
        screen.protection,
        title=info.title,
        duration=info.duration,
        paused=options.pause,
        speed=options.speed,
        volume=options.volume,
        muted=options.mute,
        has_audio=info.has_audio,
        scheme=info.scheme,
        session=identity.session,
        mark=identity.mark,
        expires_in=options.expires,
    )
    return SceneComposer(screen, captions, interface, status, adjustments(options))
