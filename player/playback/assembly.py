"""Joins the parts of a run into its loop: source, decoder, screen, captions, sound, stage."""

import time
from contextlib import ExitStack, closing
from pathlib import Path

from player.errors import Notify
from player.forensic.identity import identify
from player.model.user_commands import Action
from player.playback import fast_start, parts
from player.playback.dispatch import Dispatcher
from player.playback.loop import Loop
from player.playback.options import Options, plays_audio
from player.playback.programme.follower import Follower
from player.playback.programme.panel_rows import statistics_rows
from player.playback.report.meter import Meter
from player.playback.report.trace_events import TimelineFile
from player.playback.time.transport import Transport
from player.source.net.cancel import CancelToken


def assemble(
    stack: ExitStack,
    location: str,
    options: Options,
    meter: Meter,
    notify: Notify,
    stopped: CancelToken,
) -> Loop:
    identity = identify(options.session, options.forensic_mark, options.mark_secret)
    if options.timeline is not None:
        stack.enter_context(closing(TimelineFile(Path(options.timeline), [location])))
    with fast_start.meanwhile(fast_start.load_drivers):
        decoder, play_range = parts.start_decoding(stack, location, options, notify, stopped)
    source, info = decoder.source, decoder.source.info
    with fast_start.meanwhile(fast_start.import_interface):
        problem = parts.display_problem(options)
        # A missing or wrong key shows here, before any window opens.
        first = parts.await_first_frame(decoder, info.title)
        screen = parts.open_screen(
            stack, options, source, first, identity.mark, notify, blind=bool(problem)
        )
    meter.device, meter.stages["decode"] = screen.describe(), decoder.decode_seconds
    captions = parts.open_captions(stack, location, info, options, notify)
    screen.reveal()
    if problem:
        notify(f"{problem}; playing headless")
    decoder.wake = screen.wake

    may_play_audio = plays_audio(options) and source.presentation.audio_tracks
    audio = parts.open_audio(stack, notify) if may_play_audio else None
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

    def statistics() -> list[tuple[str, str]]:
        return statistics_rows(decoder, transport, loop.report())

    composer = parts.open_composer(
        stack, screen, captions, info, options, identity, notify, statistics
    )
    composer.status.position = play_range.start
    composer.status.frame_intervals = meter.recent_intervals
    follower = Follower(decoder, transport, composer, audio, time.monotonic, notify)
    stack.enter_context(closing(follower))
    dispatcher = Dispatcher(transport, composer, follower, audio, time.monotonic, notify)
    stack.enter_context(closing(dispatcher))
    dispatcher.switch(Action.TOGGLE_LICENCE_PANEL, on=options.expires is not None)
    loop = Loop(
        decoder, transport, composer, follower, dispatcher, meter, options, time.monotonic, notify
    )
    return loop
