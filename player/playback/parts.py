"""Turns options into the parts of a run. Each imports its own code: see `fast_start`."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from player.errors import InputError, Notify, PlayerError
from player.forensic.identity import Identity
from player.forensic.pattern import ForensicMark
from player.gpu.settings import Direct, GpuOptions, Offscreen, Output, Techniques, Windowed
from player.model.frames import VideoFrame
from player.playback.composer import SceneComposer
from player.playback.decode_thread import Decoder
from player.playback.options import LARGEST_SIDE, Options, plays_audio
from player.playback.programme.source_options import open_media, range_to_play
from player.playback.time.transport import PlayRange
from player.render.scene import Adjustments, Scene
from player.source.net.cancel import CancelToken
from player.ui.status import Status

if TYPE_CHECKING:
    from player.captions.tracks import Captions
    from player.playback.audio.feeder import AudioFeeder
    from player.render.video_output import VideoOutput
    from player.source.source import Source, SourceInfo


def gpu_options(options: Options) -> GpuOptions:
    asked = options.protection, options.device, options.validation, options.profile
    return GpuOptions(*asked, Techniques(video_path=options.video_path))


def adjustments(options: Options) -> Adjustments:
    return Adjustments(options.brightness, options.contrast, options.saturation, options.gamma)


def start_decoding(
    stack: ExitStack, location: str, options: Options, notify: Notify, stopped: CancelToken
) -> tuple[Decoder, PlayRange]:
    source = open_media(location, options, notify, plays_audio(options), stopped)
    stack.enter_context(source.network)
    try:
        play_range = range_to_play(options, source)
    except PlayerError:
        source.close()
        raise
    return stack.enter_context(
        closing(Decoder(source, play_range.start, play_range.end))
    ), play_range


def no_picture(title: str) -> InputError:
    return InputError(f"{title}: has no picture in the part to play; check --start and --end")


def await_first_frame(decoder: Decoder, title: str) -> VideoFrame:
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


def open_screen(
    stack: ExitStack,
    options: Options,
    source: Source,
    first: VideoFrame,
    mark: ForensicMark | None,
    notify: Notify,
    blind: bool,
) -> VideoOutput:
    from player.render.video_output import VideoOutput

    size, exact = options.size or _natural_size(first, source, options), options.size is not None
    title = source.info.title
    output: Output = Windowed(title, size, options.window_position, options.fullscreen, exact)
    if options.display or options.headless or blind:
        output = Direct() if options.display else Offscreen(size)
    screen = VideoOutput(gpu_options(options), output, vsync=not options.untimed, notify=notify)
    stack.enter_context(screen).prepare(Scene(first, adjustments=adjustments(options), mark=mark))
    return screen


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

    captions = stack.enter_context(closing(Captions(notify=notify, codepage=options.sub_codepage)))
    for track in info.text_tracks:
        captions.add_track(track)
    for name in options.sub_files:
        captions.add_file(Path(name))
    if not options.sub_files and os.path.isfile(location):
        captions.add_beside(Path(location))
    if options.sid == "auto":
        _select_by_language(captions, options.slang, notify)
    else:
        captions.select(None if options.sid == "no" else options.sid)
    captions.delay = options.sub_delay
    captions.scale = options.sub_scale
    return captions


def _select_by_language(captions: Captions, wanted: str | None, notify: Notify) -> None:
    from player.source.preferences import language_fit, no_captions_in

    if fitting := [track for track in captions.tracks if language_fit(track.language, wanted)]:
        best = max(fitting, key=lambda t: (language_fit(t.language, wanted), t.external, t.default))
        captions.select(best.sid)
        return
    if wanted:
        notify(no_captions_in(wanted, (track.language for track in captions.tracks)))
    captions.select_default()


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
