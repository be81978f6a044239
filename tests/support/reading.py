"""Opening a source and collecting what it gives."""

import hashlib
import math
from contextlib import closing
from types import SimpleNamespace

from player.errors import PlayerError
from player.model.events import EventBus, NoticePrinter
from player.model.frames import AudioChunk, VideoFrame
from player.model.timedtext import TextSample
from player.source.description import packed
from player.source.preferences import TrackPreferences
from player.source.recognise import OpenedMedia
from player.source.secure.keyring import clear_packets
from player.source.selection import choose_audio
from player.source.source import open_source
from tests.support.packaged import keys


def opened(location, held=None, news=None, network=None, clock=None, events=None, **wishes):
    """Notices are added to the list `news`, and all events to the list `events`."""
    bus = EventBus()
    bus.subscribe(NoticePrinter((news if news is not None else []).append))
    if events is not None:
        bus.subscribe(events.append)
    given = {"preferences": TrackPreferences(**wishes), "network": network, "clock": clock}
    return open_source(str(location), held or keys(), emit=bus.emit, **given)


def digest(frame):
    return hashlib.md5(packed(frame)).hexdigest()


def only(kind, items):
    return (item for item in items if isinstance(item, kind))


def first_frame(source, start=0.0):
    return next(only(VideoFrame, source.read(start)))


def clear_audio(location, held=None, news=None):
    """The decrypted packets of the audio track that plays."""
    emit = NoticePrinter((news if news is not None else []).append)
    with closing(OpenedMedia(str(location), held or keys(), emit, TrackPreferences())) as media:
        ((track, samples),) = media.read([choose_audio(media, TrackPreferences())], 0.0)
        packets = clear_packets(media.keyring, track, samples, media.reporter.emit, media.token)
        return [bytes(packet) for _, packet in packets if packet is not None]


def captions_apart(source, start=0.0):
    """Of every track that has segments of its own."""
    feeds = (source.captions(track, start) for track in source.info.text_tracks)
    return [text for feed in feeds if feed for text in feed.take(math.inf, wait=True)]


def play(location, held=None, start=0.0, *, may_fail=False, **options):
    """Everything that comes out, with the error that ended it if it `may_fail`."""
    played = SimpleNamespace(items=[], news=[], error=None)
    try:
        with opened(location, held, played.news, **options) as source:
            played.info = source.info
            played.items.extend(source.read(start))
            played.items += captions_apart(source, start)
            played.damaged = source.damaged
    except PlayerError as error:
        if not may_fail:
            raise
        played.error = error
    played.frames = list(only(VideoFrame, played.items))
    played.chunks = list(only(AudioChunk, played.items))
    played.texts = list(only(TextSample, played.items))
    played.digests = [digest(frame) for frame in played.frames]
    return played
