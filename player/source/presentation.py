"""What a path or address turns out to hold: one file, or a manifest's chosen streams."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from player.drm.fields import Malformed
from player.drm.pssh import DrmSystem
from player.errors import PlayerError
from player.source.demux.ffmpeg_container import Container
from player.source.demux.mp4.boxes import looks_like_mp4
from player.source.demux.mp4.whole_file import Mp4File
from player.source.fetch.byte_access import Data
from player.source.manifest.renditions import Rendition
from player.source.reading import Context
from player.source.samples import Demuxer, Kind, Track


class Part(NamedTuple):
    """A demuxer, the tracks wanted from it, and what to add to its times."""

    demuxer: Demuxer
    tracks: Sequence[Track]
    offset: float = 0.0


@dataclass
class Presentation:
    format: str
    parts: list[Part] = field(default_factory=list)
    duration: float | None = None
    title: str | None = None
    systems: list[DrmSystem] = field(default_factory=list)
    renditions: Sequence[Rendition] = ()
    rendition: Rendition | None = None

    @property
    def tracks(self) -> list[Track]:
        return [track for part in self.parts for track in part.tracks]

    def add(self, demuxer: Demuxer, tracks: Sequence[Track], offset: float = 0.0) -> None:
        self.parts.append(Part(demuxer, tracks, offset))

    def start_at_zero(self) -> None:
        """Shift every part alike, so that the first one begins at time zero."""
        origin = self.parts[0].demuxer.start + self.parts[0].offset
        self.parts = [part._replace(offset=part.offset - origin) for part in self.parts]
        ends = [
            part.demuxer.end + part.offset
            for part in self.parts
            if part.demuxer.end is not None and any(t.kind is not Kind.TEXT for t in part.tracks)
        ]
        self.duration = max(ends) if ends and max(ends) > 0 else None


def open_file(context: Context, data: Data) -> Demuxer:
    if looks_like_mp4(data.head(8)):
        demuxer = Mp4File(context, data)
        # QuickTime lists uncompressed sound sample by sample, which FFmpeg knows how to regroup.
        uncompressed = any(track.codec_name.startswith("pcm_") for track in demuxer.tracks)
        if not uncompressed or any(track.scheme for track in demuxer.tracks):
            return demuxer
    container = context.resources.enter_context(closing(Container(context, data)))
    container.mend_clock()
    return container


@contextmanager
def optional_captions(context: Context) -> Iterator[None]:
    """A caption track that fails is no reason to stop the film."""
    try:
        yield
    except (PlayerError, Malformed) as error:
        if context.fetcher.cancelled.is_set():
            raise
        context.say_once(f"a caption track is left out: {error}")


def title_of(name: str) -> str:
    return os.path.basename(name.rstrip("/")) or name
