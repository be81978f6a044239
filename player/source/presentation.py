"""The tracks and samples behind a path or address, whether that is one file or a manifest."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from player.errors import DecryptionError, InputError, UsageError
from player.source.demux.track_split import split_tracks
from player.source.samples import Demuxer, Kind, Sample, Track

if TYPE_CHECKING:
    from player.drm.pssh import DrmSystem


class Rendition(NamedTuple):
    """One encoding of a track, as its manifest describes it."""

    id: str
    bandwidth: int
    width: int | None = None
    height: int | None = None
    codecs: str | None = None

    @property
    def label(self) -> str:
        return f"{self.id} ({self.height}p)" if self.height else self.id


class StreamStatus(NamedTuple):
    """How a stream is arriving."""

    rendition: Rendition | None  # the one on screen
    requested: str  # what the user asked for: a rendition's name, auto, best or worst
    buffer: float  # seconds downloaded and not yet played
    bandwidth: float | None  # bits a second
    switches: int


class LiveWindow(NamedTuple):
    """The part of a live stream that can be played now, in seconds."""

    start: float
    end: float
    live: float  # the live position, which is the target latency before the end
    step: float  # a segment's length, which is how precisely the end is known
    has_ended: bool = False
    target: float = 0.0  # the latency to hold
    rates: tuple[float, float] | None = None  # the slowest and fastest, if it is low-latency
    max_latency: float | None = None  # beyond this, playback skips to the live position

    def shifted(self, by: float) -> LiveWindow:
        return self._replace(start=self.start + by, end=self.end + by, live=self.live + by)


class BehindLiveWindow(InputError):
    """What was to be read next has left the live window."""

    def __init__(self) -> None:
        super().__init__("playback fell out of the live window")


class CaptionReader(ABC):
    """Reads a caption track that has segments of its own. One thread uses it."""

    @abstractmethod
    def samples(self, until: float, wait: bool) -> Iterator[Sample]:
        """The samples up to `until` that have not been given yet.

        Without `wait` it never blocks, and gives only those that have been downloaded.
        """

    @abstractmethod
    def close(self) -> None: ...


class Presentation(ABC):
    """Lists a source's tracks and reads their samples. It neither decrypts nor decodes them.

    One thread at a time, the reader, calls `probe`, `read` and `close`, which may wait for a
    server. Any thread may use the rest, which never waits. Times count from `origin`.
    The defaults here are those of a source that has one rendition and is not live.
    """

    format: str
    title: str | None = None
    tracks: Sequence[Track]  # a live stream may add to them, and then emits TRACKS_CHANGED
    systems: Sequence[DrmSystem] = ()
    renditions: Sequence[Rendition] = ()
    rendition: Rendition | None = None  # the one that it starts with
    period_count = 1
    can_seek_back = True  # False for frames that come from a caller's iterator
    licence_urls: Sequence[str] = ()
    declared_key_ids: Sequence[bytes] = ()  # by the manifest, for any rendition or period
    key_error: DecryptionError | None = None  # set if segments are encrypted whole, with no key

    @property
    def audio_tracks(self) -> list[Track]:
        return [track for track in self.tracks if track.kind is Kind.AUDIO]

    @property
    @abstractmethod
    def origin(self) -> float:
        """The media's own timestamp that counts as zero."""

    @property
    def entry(self) -> float:
        """Where playback starts, unless the user names a time."""
        return 0.0

    @abstractmethod
    def duration(self, audio: Track | None) -> float | None:
        """The length of the video together with that audio track; None if it is unknown."""

    def probe(self, track: Track, thoroughly: bool = False) -> None:  # noqa: B027
        """Read some media to fill in a track that only a manifest has described so far."""

    @abstractmethod
    def read(self, tracks: Sequence[Track], start: float) -> list[tuple[Track, Iterator[Sample]]]:
        """Seek, which ends the previous read, and give an iterator for each track.

        Captions that are multiplexed with video or audio may come in that track's iterator.
        """

    def has_own_segments(self, track: Track) -> bool:
        """Whether the track is downloaded apart from the video."""
        return False

    def read_captions(self, track: Track, start: float, wake: Callable[[], None]) -> CaptionReader:
        """For a track that has segments of its own. `wake` is called when one has arrived."""
        raise NotImplementedError

    def freeze(self) -> None:  # noqa: B027
        """Make a live stream end at its present edge."""

    def live_window(self) -> LiveWindow | None:
        return None

    def select_rendition(self, name: str, time: float) -> bool:
        """Switch from the next segment on. False if the caller must seek for it to take effect."""
        if name not in ("auto", "best", "worst"):
            raise UsageError(
                f"{self.title}: is one file, with no renditions; leave out --rendition"
            )
        return True

    def rendition_names(self, time: float) -> list[str]:
        """`auto`, then the renditions from best to worst; empty if there is no choice."""
        return []

    def renditions_at(self, time: float) -> list[tuple[Rendition, bytes | None]]:
        """The video renditions from best to worst, each with the key ID that it declares."""
        return []

    def lock_renditions(self, ids: frozenset[str], time: float) -> Rendition | None:
        """Avoid these renditions, whatever the user asked for. Returns the one now preferred."""
        return None

    def status(self, time: float) -> StreamStatus | None:
        return None

    def close(self) -> None:  # noqa: B027
        """Stop its downloads and release its files."""


class FilePresentation(Presentation):
    """One media file. Whoever opened the demuxer closes it."""

    def __init__(self, demuxer: Demuxer) -> None:
        self.format, self.title = demuxer.format, demuxer.title
        self.tracks, self.systems = demuxer.tracks, demuxer.systems
        self._demuxer = demuxer

    @property
    def origin(self) -> float:
        return self._demuxer.start

    def duration(self, audio: Track | None) -> float | None:
        end = self._demuxer.end
        return end - self.origin if end is not None and end > self.origin else None

    def read(self, tracks: Sequence[Track], start: float) -> list[tuple[Track, Iterator[Sample]]]:
        return split_tracks(self._demuxer, tracks, start, self.origin)
