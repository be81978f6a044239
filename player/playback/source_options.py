"""Opens and probes a source as the options ask.

The source's modules load FFmpeg, so they are imported late: see `fast_start`.
"""

from __future__ import annotations

import math
import os
from contextlib import ExitStack
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

from player.errors import CannotShareError, Notify, UsageError
from player.model.events import Emit, Event, EventKind, NoticePrinter, discard
from player.playback import fast_start
from player.playback.options import Options
from player.playback.time.live_control import is_near_edge
from player.playback.time.notation import format_time, resolve_time
from player.playback.time.transport import PlayRange
from player.source.net.cancel import CancelToken

if TYPE_CHECKING:
    from player.isolation.remote_decoder import RemoteDecoder
    from player.source.preferences import TrackPreferences
    from player.source.secure.keys import Keys
    from player.source.source import Source


def start_isolated_decoder(stack: ExitStack, options: Options, emit: Emit) -> RemoteDecoder | None:
    """None if the decoder is to run in this process. Closing `stack` ends the other process."""
    if not options.isolate:
        return None
    from player.isolation.messages import DeviceChoice
    from player.isolation.supervisor import SANDBOX, Supervisor
    from player.source.secure.keys import load_keys

    license_url = load_keys(license_url=options.license_url).license_url
    device = DeviceChoice(options.protection, options.device, options.validation, options.profile)
    files = [os.fspath(name) for name in options.key_files]
    supervisor = stack.enter_context(Supervisor(device, options.keys, files, emit))
    # The other process takes a while to start, and these will be needed anyway.
    import_module("player.source.source")
    import_module("player.isolation.importer")
    fast_start.import_interface()
    from player.isolation.remote_decoder import RemoteDecoder

    try:
        supervisor.process()
    except CannotShareError as error:
        if options.isolate != "auto":
            raise
        cause = str(error).rpartition("; ")[0]
        emit(Event(EventKind.NOTICE, f"the decoder is not isolated: {cause}"))
        return None
    if missing := " and no ".join(name for name in SANDBOX if name not in supervisor.sandbox):
        notice = f"the decoder's sandbox has no {missing} here; see `pplay doctor`"
        emit(Event(EventKind.NOTICE, notice))
    return RemoteDecoder(supervisor, license_url, options.key_callback)


def check_key_file(path: str, options: Options) -> None:
    """Raise the error that this key file would cause. Under `isolate`, a decoder reads it."""
    alone = replace(options, keys=(), key_files=[path], validation=None)
    with ExitStack() as stack:
        if not start_isolated_decoder(stack, alone, discard):
            keys_of(alone)


def open_media(
    location: str,
    options: Options,
    emit: Emit,
    audio: bool,
    stopped: CancelToken | None = None,
    continues_log: bool = False,
    isolated: RemoteDecoder | None = None,
) -> Source:
    from player.source.net.network import open_network
    from player.source.source import open_source

    keys = isolated or keys_of(options)
    network = open_network(location, options, stopped, continues_log)
    preferences = _preferences(options, audio)
    return open_source(location, keys, emit=emit, preferences=preferences, network=network)


def probe_media(location: str, options: Options, notify: Notify, checksum: bool) -> dict[str, Any]:
    from player.source.description import probe
    from player.source.net.network import open_network

    keys, network = keys_of(options), open_network(location, options)
    emit, preferences = NoticePrinter(notify), _preferences(options, options.audio)
    with network:
        return probe(
            location, keys, emit=emit, preferences=preferences, checksum=checksum, network=network
        )


def range_to_play(options: Options, source: Source) -> PlayRange:
    duration, is_at_edge = source.info.duration, False
    if options.loop and not source.presentation.can_seek_back:
        raise UsageError("an iterator of frames plays only once; give a list, or leave out loop")
    if window := source.presentation.live_window():
        # The number 0 is the default. `--start 0` arrives as the text "0", the oldest part.
        start = source.presentation.entry
        if options.start != 0:
            last = window.end if window.has_ended else window.live
            start = min(max(resolve_time(options.start, last), window.start), last)
        else:
            is_at_edge = is_near_edge(window, start)  # EXT-X-START may name another place
        end = math.inf if options.end is None else start + resolve_time(options.end, None)
    else:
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
    return PlayRange(start, end, duration, is_at_edge)


def keys_of(options: Options) -> Keys:
    from player.source.secure.keys import load_keys

    files = [os.fspath(name) for name in options.key_files]
    keys = load_keys(options.keys, files, options.license_url)
    keys.callback = options.key_callback
    return keys


def _preferences(options: Options, audio: bool) -> TrackPreferences:
    from player.source.preferences import TrackPreferences

    aid = None if isinstance(options.aid, str) else int(options.aid)
    with_audio = audio and options.aid != "no"
    unheard = options.untimed and options.audio and options.aid != "no"
    choices = options.rendition, with_audio, aid, options.alang, options.sid, options.slang
    return TrackPreferences(
        *choices, options.live_delay, checks_audio_keys=unheard and not with_audio
    )
