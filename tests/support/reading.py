"""Opening a source and collecting what it gives."""

import hashlib
import math
from types import SimpleNamespace

from player.errors import PlayerError
from player.model.events import NoticePrinter
from player.model.frames import AudioChunk, VideoFrame
from player.model.timedtext import TextSample
from player.source.description import packed
from player.source.preferences import TrackPreferences
from player.source.source import open_source
from tests.support.packaged import keys


def opened(location, held=None, news=None, network=None, clock=None, **wishes):
    notify = (news if news is not None else []).append
    given = {"preferences": TrackPreferences(**wishes), "network": network, "clock": clock}
    return open_source(str(location), held or keys(), emit=NoticePrinter(notify), **given)


def digest(frame):
    return hashlib.md5(packed(frame)).hexdigest()


def only(kind, items):
    return (item for item in items if isinstance(item, kind))


def first_frame(source, start=0.0):
    return next(only(VideoFrame, source.read(start)))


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
