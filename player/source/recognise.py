"""From what the user typed to a presentation."""

import os
import re

from player.drm.fields import Malformed
from player.errors import InputError, Notify, UsageError
from player.host.text_files import decode_text
from player.source.fetch.addresses import is_remote, printable_url, url_of
from player.source.fetch.byte_access import Data
from player.source.fetch.network import Network
from player.source.keys.store import Keys
from player.source.presentation import Part, Presentation, open_file, title_of
from player.source.reading import Context


def new_context(
    location: str, keys: Keys, notify: Notify, network: Network | None = None
) -> Context:
    if not location:
        raise UsageError("the name of the source is empty; give a file or URL")
    scheme = re.match(r"([a-z][a-z0-9+.-]*)://", location, re.IGNORECASE)
    is_foreign = scheme and scheme[1].lower() not in ("http", "https", "file")
    if (is_foreign or location == "-") and not os.path.exists(location):
        what = f"{scheme[1]}:// addresses" if scheme else "standard input"
        raise InputError(f"cannot play {what}; give a file, or an HTTP(S) address")
    name = printable_url(location) if is_remote(location) else location
    return Context(name, keys, notify, network)


def open_presentation(
    context: Context, location: str, rendition: str | None, audio: bool
) -> Presentation:
    """What it opens is released by `context.close()`."""
    data = context.resources.enter_context(
        context.fetcher.open_file(url_of(location), context.name)
    )
    try:
        presentation = _recognise(context, data, rendition, audio)
    except Malformed as fault:
        raise context.unplayable(fault) from None
    presentation.start_at_zero()
    presentation.title = presentation.title or title_of(context.name)
    presentation.systems += [s for part in presentation.parts for s in part.demuxer.systems]
    context.damaged = 0  # opening skims what playing will read again
    return presentation


def _recognise(context: Context, data: Data, rendition: str | None, audio: bool) -> Presentation:
    head = data.head(1024)
    if not head:
        raise context.error("is empty; check that it was copied or downloaded in full")
    text = decode_text(head).lstrip()
    if text.startswith("#EXTM3U"):
        from player.source.streaming.hls_streams import open_hls

        return open_hls(context, data, rendition, audio)
    if text.startswith("<"):
        from player.source.streaming.dash_streams import open_dash

        return open_dash(context, data, rendition, audio)
    if rendition not in (None, "best", "worst"):
        raise UsageError(f"{context.name}: is one file, with no renditions; leave out --rendition")
    demuxer = open_file(context, data)
    return Presentation(demuxer.format, [Part(demuxer, demuxer.tracks)], title=demuxer.title)
