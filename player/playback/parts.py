"""Turns options into the parts of a run. Each imports its own code: see `fast_start`."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from player.errors import InputError, Notify, PlayerError, UsageError
from player.forensic.identity import Identity
from player.forensic.pattern import Mark
from player.gpu.settings import Direct, GpuOptions, Offscreen, Output, Techniques, Windowed
from player.model.frames import VideoFrame
from player.playback.decode_thread import Decoder
from player.playback.options import Options
from player.playback.stage import Stage
from player.playback.time.notation import format_time, resolve_time
from player.playback.time.transport import Span
from player.render.scene import Adjustments, Scene
from player.ui.status import Status

if TYPE_CHECKING:
    from player.captions.tracks import Captions
    from player.playback.sound.feeder import Sound
    from player.render.screen import Screen
    from player.source.source import Source, SourceInfo


def gpu_options(options: Options) -> GpuOptions:
    asked = options.protection, options.device, options.validation, options.profile
    return GpuOptions(*asked, Techniques(video_path=options.video_path))


def adjustments(options: Options) -> Adjustments:
    return Adjustments(options.brightness, options.contrast, options.saturation, options.gamma)


def open_media(
    location: str,
    options: Options,
    notify: Notify,
    audio: bool,
    stopped: threading.Event | None = None,
) -> Source:
    from player.source.choice.wishes import Wishes
    from player.source.fetch.setup.user_network import open_network
    from player.source.keys.store import load_keys
    from player.source.source import open_source

    keys = load_keys(
        options.keys, [os.fspath(name) for name in options.key_files], options.license_url
    )
    network = open_network(location, options, stopped)
    wishes = Wishes(options.rendition, audio)
    return open_source(location, keys, notify=notify, wishes=wishes, network=network)


def span_to_play(options: Options, duration: float | None) -> Span:
    start = resolve_time(options.start, duration)
    end = math.inf if options.end is None else resolve_time(options.end, duration)
    if duration and start > duration:
        raise UsageError(
            f"the start, {format_time(start)}, is past the video's end at "
            f"{format_time(duration)}; give an earlier --start"
        )
    if end <= start:
        raise UsageError(
            f"the end, {format_time(end)}, is not after the start, {format_time(start)}; "
            "give a later --end"
        )
    return Span(start, end, duration)


def start_decoding(
    stack: ExitStack, location: str, options: Options, notify: Notify, stopped: threading.Event
) -> tuple[Decoder, Span]:
    source = open_media(location, options, notify, options.audio and not options.untimed, stopped)
    try:
        span = span_to_play(options, source.info.duration)
    except PlayerError:
        source.close()
        raise
    return stack.enter_context(closing(Decoder(source, span.start, span.end))), span


def no_picture(title: str) -> InputError:
    return InputError(f"{title}: has no picture in the part to play; check --start and --end")


def await_first_frame(decoder: Decoder, title: str) -> VideoFrame:
    news = threading.Event()
    decoder.wake = news.set
    while not (frame := decoder.peek()):
        if decoder.is_drained():
            raise no_picture(title)
        decoder.want_sound_until(decoder.horizon)
        news.wait(0.1)
        news.clear()
    return frame


def display_problem(options: Options) -> str | None:
    from player.gpu.output import glfw_library

    return None if options.headless or options.display else glfw_library.display_problem()


def open_screen(
    stack: ExitStack,
    options: Options,
    title: str,
    first: VideoFrame,
    mark: Mark | None,
    notify: Notify,
    blind: bool,
) -> Screen:
    from player.render.screen import Screen

    size, exact = options.size or first.format.display_size, options.size is not None
    output: Output = Windowed(title, size, options.window_position, options.fullscreen, exact)
    if options.display or options.headless or blind:
        output = Direct() if options.display else Offscreen(size)
    screen = Screen(gpu_options(options), output, vsync=not options.untimed, notify=notify)
    stack.enter_context(screen).prepare(Scene(first, adjustments=adjustments(options), mark=mark))
    return screen


def open_sound(stack: ExitStack, notify: Notify) -> Sound:
    from player.playback.sound.feeder import Sound
    from player.playback.sound.speaker import Speaker

    return stack.enter_context(closing(Sound(Speaker(notify), time.monotonic)))


def open_captions(
    stack: ExitStack, location: str, info: SourceInfo, options: Options, notify: Notify
) -> Captions:
    from player.captions.tracks import Captions

    captions = stack.enter_context(closing(Captions(notify=notify, codepage=options.sub_codepage)))
    for track in info.text_tracks:
        captions.add_track(track)
    for name in options.sub_files:
        captions.add_file(Path(name))
    if not options.sub_files and os.path.isfile(location):
        captions.add_beside(Path(location))
    if options.sid == "auto":
        captions.select_default()
    else:
        captions.select(None if options.sid == "no" else options.sid)
    captions.delay = options.sub_delay
    captions.scale = options.sub_scale
    return captions


def open_stage(
    stack: ExitStack,
    screen: Screen,
    captions: Captions,
    info: SourceInfo,
    options: Options,
    identity: Identity,
    statistics: Callable[[], list[tuple[str, str]]] = list,
) -> Stage:
    from player.ui.interface import Interface

    interface = Interface(
        options.overlays, osd=options.osd, wake=screen.wake, statistics=statistics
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
    return Stage(screen, captions, interface, status, adjustments(options))
