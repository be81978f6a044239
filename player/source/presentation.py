"""What a path or address turns out to hold: one file, or a manifest's streams."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING, NamedTuple

from player.drm.fields import Malformed
from player.drm.pssh import DrmSystem
from player.errors import PlayerError, UsageError
from player.source.demux.ffmpeg_container import Container
from player.source.demux.mp4.boxes import looks_like_mp4
from player.source.demux.mp4.whole_file import Mp4File
from player.source.net.byte_access import Data
from player.source.net.failures import Cancelled
from player.source.reading import Context
from player.source.samples import Demuxer, Kind, Sample, Track

if TYPE_CHECKING:
    from player.source.manifest.timeline import Rendition
    from player.source.schedule.live_edge import Window


class Part(NamedTuple):
    """A demuxer, and the tracks wanted from it."""

    demuxer: Demuxer
    tracks: Sequence[Track]


class Delivery(NamedTuple):
    """How a stream is arriving."""

    rendition: Rendition | None
    wish: str
    buffer: float  # seconds downloaded and not yet played
    bandwidth: float | None  # bits a second
    switches: int


class CaptionSource(ABC):
    @abstractmethod
    def samples(self, until: float, wait: bool) -> Iterator[Sample]:
        """Those not given yet. Without `wait`, only those that have arrived."""

    @abstractmethod
    def close(self) -> None: ...


class Presentation:
    """As it stands, one file. Its methods take and give times that count from `origin`."""

    def __init__(self, format_name: str, title: str | None = None) -> None:
        self.format, self.title = format_name, title
        self.parts: list[Part] = []
        self.systems: list[DrmSystem] = []
        self.renditions: Sequence[Rendition] = ()
        self.rendition: Rendition | None = None
        self.period_count = 1
        self.licence_urls: Sequence[str] = ()

    @property
    def tracks(self) -> list[Track]:
        return [track for part in self.parts for track in part.tracks]

    @property
    def sounds(self) -> list[Track]:
        return [track for track in self.tracks if track.kind is Kind.AUDIO]

    @property
    def origin(self) -> float:
        """The demuxers' time that counts as zero."""
        return self.parts[0].demuxer.start

    @property
    def entry(self) -> float:
        """Where playback starts, unless the user says."""
        return 0.0

    def duration(self, sound: Track | None) -> float | None:
        heard = [part for part in self.parts if part is self.parts[0] or sound in part.tracks]
        ends = [part.demuxer.end - self.origin for part in heard if part.demuxer.end is not None]
        return max(ends) if ends and max(ends) > 0 else None

    def add(self, demuxer: Demuxer, tracks: Sequence[Track]) -> None:
        self.parts.append(Part(demuxer, tracks))

    def examine(self, track: Track, thoroughly: bool = False) -> None:
        """Fill in a track that only a manifest has described so far."""

    def is_apart(self, track: Track) -> bool:
        """Whether it has segments of its own."""
        return False

    def captions(self, track: Track, time: float, wake: Callable[[], None]) -> CaptionSource:
        """For a track that is apart. This alone uses the demuxers' times."""
        raise NotImplementedError

    def stop_reading(self) -> None:
        """Cancel what is being downloaded ahead of pictures and sound."""

    def freeze(self) -> None:
        """Let a live stream end where it has got to."""

    def window(self) -> Window | None:
        return None

    def choose_rendition(self, wish: str, time: float) -> bool:
        """False if that takes a seek."""
        if wish not in ("auto", "best", "worst"):
            raise UsageError(
                f"{self.title}: is one file, with no renditions; leave out --rendition"
            )
        return True

    def rendition_names(self, time: float) -> list[str]:
        return []

    def delivery(self, time: float) -> Delivery | None:
        return None


def open_file(context: Context, data: Data, resources: ExitStack) -> Demuxer:
    if looks_like_mp4(data.head(8)):
        demuxer = Mp4File(context, data)
        # QuickTime lists uncompressed sound sample by sample, which FFmpeg knows how to regroup.
        uncompressed = any(track.codec_name.startswith("pcm_") for track in demuxer.tracks)
        if not uncompressed or any(track.scheme for track in demuxer.tracks):
            return demuxer
    container = resources.enter_context(closing(Container(context, data)))
    container.mend_clock()
    return container


@contextmanager
def optional(context: Context, kind: Kind) -> Iterator[None]:
    """A side track that fails is no reason to stop the film."""
    try:
        yield
    except Cancelled:
        raise
    except (PlayerError, Malformed) as error:
        what = "caption" if kind is Kind.TEXT else "sound"
        context.say_once(f"a {what} track is left out: {context.without_name(error)}")


def title_of(name: str) -> str:
    return os.path.basename(name.rstrip("/")) or name
