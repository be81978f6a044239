"""Composites one frame for `pplay snapshot`, without a loop or a clock."""

from __future__ import annotations

from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from player.captions.tracks import Captions
from player.errors import InputError, Notify
from player.forensic.identity import Identity, identify
from player.gpu.settings import Offscreen
from player.model.events import NoticePrinter
from player.model.frames import VideoFrame
from player.model.protection import Protection
from player.model.timedtext import TextSample
from player.playback import assembly
from player.playback.decode_thread import INTERLEAVE_SECONDS
from player.playback.licence.enforcer import LicenceEnforcer
from player.playback.licence.policy import load_policy
from player.playback.options import Options
from player.playback.screenshot import write_png
from player.playback.source_options import open_media, range_to_play, start_isolated_decoder
from player.playback.tracks import CaptionSupply
from player.render.video_output import VideoOutput

if TYPE_CHECKING:
    from player.source.source import Source


class Snapshot(NamedTuple):
    size: tuple[int, int]
    time: float
    protection: Protection
    identity: Identity


def take_snapshot(location: str, options: Options, path: Path, notify: Notify) -> Snapshot:
    identity = identify(options.session, options.forensic_mark, options.mark_secret)
    policy, emit = load_policy(options.policy, notify), NoticePrinter(notify)
    with ExitStack() as stack:
        isolated = start_isolated_decoder(stack, options, emit)
        source = stack.enter_context(open_media(location, options, emit, False, isolated=isolated))
        stack.enter_context(source.network)
        play_range = range_to_play(options, source)
        captions = assembly.open_captions(stack, location, source.info, options, notify)
        source.wait_for_captions()
        frame = _read_frame(source, play_range.start, captions)
        with closing(CaptionSupply(source, captions)) as supply:
            supply.update(play_range.start, wait=True)

        output = Offscreen(options.size or frame.format.display_size)
        screen = VideoOutput(assembly.gpu_options(options), output, vsync=False, notify=notify)
        stack.enter_context(screen)
        composer = assembly.open_composer(
            stack, screen, captions, source.info, replace(options, osd=False), identity, notify
        )
        composer.status.position = play_range.start
        licence = LicenceEnforcer(policy, source, composer, emit, emit, has_buttons=False)
        time = max(frame.time, play_range.start)
        while licence.review(frame, time):
            frame = _read_frame(source, time, captions)
        licence.restrict(frame, time)
        composer.compose(frame, now=0.0)
        write_png(composer, path)
        return Snapshot(screen.size, frame.time, screen.protection, identity)


def _read_frame(source: Source, time: float, captions: Captions) -> VideoFrame:
    """Return the frame at `time`. Read on a little, since its caption may be stored after it."""
    frame = None
    try:
        for item in source.read(time):
            if isinstance(item, TextSample):
                captions.feed(item)
            elif isinstance(item, VideoFrame):
                frame = frame or item
                if item.time > time + INTERLEAVE_SECONDS:
                    break
    except InputError:
        if frame is None:  # a fault further on does not spoil this frame
            raise
    if frame is None:
        raise assembly.no_picture(source.info.title)
    return frame
