"""From what the user typed to a presentation."""

import os
import re

from player.drm.fields import Malformed
from player.errors import InputError, Notify, UsageError
from player.host.text_files import decode_text, refuse_address
from player.source import limits
from player.source.net.addresses import is_remote, printable_url, url_of
from player.source.net.byte_access import Data
from player.source.net.network import Network
from player.source.presentation import Presentation, open_file, title_of
from player.source.reading import Clock, Context
from player.source.secure.keys.store import Keys


def new_context(
    location: str,
    keys: Keys,
    notify: Notify,
    network: Network | None = None,
    clock: Clock | None = None,
) -> Context:
    if not location:
        raise UsageError("the name of the source is empty; give a file or URL")
    scheme = re.match(r"([a-z][a-z0-9+.-]*)://", location, re.IGNORECASE)
    is_foreign = scheme and scheme[1].lower() not in ("http", "https", "file")
    if (is_foreign or location == "-") and not os.path.exists(location):
        what = f"{scheme[1]}:// addresses" if scheme else "standard input"
        raise InputError(f"cannot play {what}; give a file, or an HTTP(S) address")
    if not scheme:
        refuse_address(location, "begin it with http:// or https://, and no space")
    name = printable_url(location) if is_remote(location) else location
    return Context(name, keys, notify, network, clock)


def open_presentation(context: Context, location: str, rendition: str | None) -> Presentation:
    """What it opens is released by `context.close()`."""
    url = url_of(location)
    data = context.resources.enter_context(context.fetcher.open_file(url, context.name))
    try:
        presentation = _recognise(context, data, url, rendition)
    except Malformed as fault:
        raise context.unplayable(fault) from None
    presentation.title = presentation.title or title_of(context.name)
    return presentation


def _recognise(context: Context, data: Data, url: str, rendition: str | None) -> Presentation:
    head = data.head(1024)
    if not head:
        raise context.error("is empty; check that it was copied or downloaded in full")
    text = decode_text(head).lstrip()
    if text.startswith(("#EXTM3U", "<")):
        return _open_manifest(context, data, url, rendition, is_hls=text.startswith("#"))
    presentation = Presentation("", context.name)
    presentation.choose_rendition(rendition or "best", 0.0)
    demuxer = open_file(context, data, context.resources)
    presentation.format, presentation.title = demuxer.format, demuxer.title
    presentation.add(demuxer, demuxer.tracks)
    presentation.systems += demuxer.systems
    return presentation


def _open_manifest(
    context: Context, data: Data, url: str, rendition: str | None, is_hls: bool
) -> Presentation:
    from player.source.schedule.mirrors import Mirrors
    from player.source.streaming.manifest_tracks import Streamed

    content = data.whole(limits.MANIFEST_BYTES, "a playlist" if is_hls else "a manifest")
    mirrors = Mirrors(context)
    if is_hls:
        from player.source.schedule.playlist_updates import HlsSchedule

        return Streamed(context, HlsSchedule(context, content, data.url, url), mirrors, rendition)
    from player.source.schedule.mpd_updates import DashSchedule

    schedule = DashSchedule(context, mirrors, content, data.url, url)
    return Streamed(context, schedule, mirrors, rendition)
