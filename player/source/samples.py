"""What every demuxer hands to the decoders: tracks, and samples timed in seconds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, NamedTuple

from player.drm.encryption import Encryption, Scheme
from player.drm.pssh import DrmSystem
from player.model.timedtext import TextCodec

if TYPE_CHECKING:
    from player.source.codec import Codec

TOLERANCE = 0.001  # seconds within which two times count as the same
LONGEST_PRIMING = 0.25
_SAMPLE_OVERHEAD = 512


class Kind(StrEnum):
    VIDEO = "video"
    AUDIO = "audio"
    TEXT = "text"


class PlaylistKey(NamedTuple):
    """An HLS playlist's own pointer to a key."""

    playlist: str
    uri: str | None  # None where only a DRM system can supply the key

    def __repr__(self) -> str:
        return "<PlaylistKey>"  # a data: URI is the key itself


@dataclass(eq=False)
class Track:
    kind: Kind
    codec_name: str
    id: int = 0  # the container's own
    codec: Codec | None = None  # of video and audio that FFmpeg can decode
    text_codec: TextCodec | None = None
    header: bytes = b""
    language: str | None = None
    title: str | None = None
    default: bool = False
    roles: tuple[str, ...] = ()  # as DASH names them
    awaited: bool = False  # sound that a stream has none of yet, but may bring later
    frame_rate: float | None = None
    decode_times_only: bool = False  # its samples do not say when they are shown
    scheme: Scheme | None = None
    key_ids: tuple[bytes, ...] = ()
    playlist_key: PlaylistKey | None = None  # the first that its playlist names

    def become(self, found: Track) -> None:
        """Take on what a segment says. The manifest's own labels stay."""
        labels = (
            self.language or found.language,
            self.title or found.title,
            self.roles,
            self.default,
        )
        vars(self).update(vars(found))
        self.language, self.title, self.roles, self.default = labels

    @property
    def label(self) -> str:
        details = ", ".join(filter(None, [self.title and self.language, *self.roles]))
        return (self.title or self.language or self.codec_name) + f" ({details})" * bool(details)


@dataclass(slots=True, eq=False)
class Sample:
    """With no data, a sample only says that its track has nothing new before `time`."""

    track: Track
    time: float
    duration: float = 0.0
    data: bytes = field(default=b"", repr=False)
    keyframe: bool = False
    codec: Codec | None = None
    encryption: Encryption | None = None
    playlist_key: PlaylistKey | None = None
    hidden: bool = False  # outside the edit list: decoded, but not presented
    lead_in: float = 0.0  # seconds of its sound that lie before its period
    cue_offset: float | None = None  # of a caption document: what to add to the times in it

    @property
    def weight(self) -> int:
        """Roughly the memory that holding on to it takes."""
        return len(self.data) + _SAMPLE_OVERHEAD

    def shift(self, seconds: float) -> Sample:
        self.time += seconds
        if self.cue_offset is not None:
            self.cue_offset += seconds
        return self


class Demuxer(ABC):
    """One file, or one run of segments. Times are the container's own."""

    format: str
    tracks: Sequence[Track]
    start: float = 0.0  # when the presentation begins
    end: float | None = None
    title: str | None = None
    systems: Sequence[DrmSystem] = ()
    reads_tracks_apart = False  # whether several `samples` iterators may run at once

    @abstractmethod
    def samples(self, tracks: Sequence[Track], near: float | None = None) -> Iterator[Sample]:
        """In decoding order, from the beginning or from a point at or before `near`.

        That point may be a guess; `lanes` checks it and asks again.
        """

    def earliest(self) -> float:
        """The first time that can still be read."""
        return self.start

    def examine(self) -> None:  # noqa: B027 - the others know all this once they are open
        """Fill in `start` and `systems`, for a demuxer that puts that off."""

    def find_start(self, first_time: Callable[[Track], float | None]) -> None:
        """The first picture's time, unless sound leads it by more than an encoder's priming."""
        chosen = (preferred(self.tracks, kind) for kind in (Kind.VIDEO, Kind.AUDIO))
        video, audio = (first_time(track) if track else None for track in chosen)
        if video is None or (audio is not None and audio < video - LONGEST_PRIMING):
            self.start = audio or 0.0
        else:
            self.start = video

    def earlier_text(self, tracks: Sequence[Track], time: float) -> list[Sample]:
        """Cues that may still show at `time`, although `samples` would start after them."""
        return []


def preferred(tracks: Sequence[Track], kind: Kind) -> Track | None:
    """The first of its kind, with those that can be decoded and those marked default in front."""
    candidates = [track for track in tracks if track.kind is kind]
    return max(candidates, key=lambda t: (t.codec is not None, t.default), default=None)
