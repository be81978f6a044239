"""The plain data that demuxers hand to decoders: tracks, codec configurations and samples."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

from player.drm.encryption import Encryption, Scheme
from player.drm.pssh import DrmSystem
from player.errors import Unplayable
from player.model.events import Emit, Event, EventKind
from player.model.timedtext import TextCodec
from player.source import limits

TOLERANCE = 0.001  # seconds within which two times count as the same
LONGEST_PRIMING = 0.25  # seconds of audio that an encoder may put before the first picture
_SAMPLE_OVERHEAD = 512  # bytes


class Kind(StrEnum):
    VIDEO = "video"
    AUDIO = "audio"
    TEXT = "text"


class PlaylistKey(NamedTuple):
    """The address that an HLS playlist gives for a key."""

    playlist: str
    uri: str | None  # None where only a DRM system can supply the key
    version: int = 0  # a new version is fetched anew, although its address is the same

    def __repr__(self) -> str:
        return "<PlaylistKey>"  # a data: URI is the key itself


@dataclass(frozen=True)
class CodecConfig:
    """All that a decoder is made from. A decoder runs on while its samples' configs stay equal."""

    name: str  # of the coding, such as av1
    decoder: str  # FFmpeg's name for the decoder, such as libdav1d
    extradata: bytes = b""
    tag: str = "\0\0\0\0"  # the container's four-character code
    bit_rate: int = field(default=0, compare=False)
    # A file of this one track with no samples. It carries the parameters that PyAV cannot read or
    # set: the display matrix, chroma siting, HDR metadata and an audio block's size.
    header: bytes = field(default=b"", repr=False)
    header_format: str = ""

    size: tuple[int, int] = (0, 0)
    pixel_format: str = ""
    bits_per_sample: int = 0
    reorder_depth: int = field(default=0, compare=False)
    colour: tuple[int, int, int, int] = (2, 2, 2, 0)  # H.273 primaries, transfer, matrix; range
    coded_aspect: tuple[int, int] = (0, 1)  # the pixel aspect, until the bitstream states one
    container_aspect: float | None = None  # overrides the bitstream's pixel aspect
    needs_dolby_vision: bool = False  # its pictures are not YCbCr, as in profile 5

    sample_rate: int = 0
    channels: int = 0
    layout: str = ""


@dataclass(eq=False)
class Track:
    """One video, audio or caption track. Tracks compare by identity."""

    kind: Kind
    codec_name: str
    id: int = 0  # the container's own
    codec: CodecConfig | None = None  # None for captions, and where there is no decoder
    text_codec: TextCodec | None = None
    header: bytes = b""
    language: str | None = None
    title: str | None = None
    default: bool = False
    roles: tuple[str, ...] = ()  # as DASH names them
    awaited: bool = False  # the stream has no media for it yet, but may bring some later
    frame_rate: float | None = None
    decode_times_only: bool = False  # its samples do not say when they are shown
    scheme: Scheme | None = None
    key_ids: tuple[bytes, ...] = ()
    playlist_key: PlaylistKey | None = None  # the first that its playlist names

    def become(self, found: Track) -> None:
        """Copy what a segment says about this track, but keep the manifest's labels."""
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
    """One coded picture, audio frame or caption, timed in seconds.

    A sample with no data only says that its track has nothing new before `time`.
    """

    track: Track
    time: float
    duration: float = 0.0
    data: bytes = field(default=b"", repr=False)
    keyframe: bool = False
    codec: CodecConfig | None = None
    encryption: Encryption | None = None
    playlist_key: PlaylistKey | None = None
    hidden: bool = False  # outside the edit list: decoded, but not presented
    lead_in: float = 0.0  # seconds of its audio that lie before its period
    cue_offset: float | None = None  # of a caption document: what to add to the times in it
    clip: tuple[float, float] | None = None  # of captions: the span that their cues are cut to
    discontinuity: bool = False  # another encode begins here, so the decoder is drained and reset

    @property
    def weight(self) -> int:
        """Roughly how many bytes of memory it takes."""
        return len(self.data) + _SAMPLE_OVERHEAD

    def shift(self, seconds: float) -> Sample:
        self.time += seconds
        if self.cue_offset is not None:
            self.cue_offset += seconds
        if self.clip:
            self.clip = self.clip[0] + seconds, self.clip[1] + seconds
        return self

    def copy(self) -> Sample:
        return replace(self)


class TimedMetadata(NamedTuple):
    """An event that a manifest or a segment attaches to a time, such as an advert's cue."""

    source: str  # EventStream, emsg, EXT-X-DATERANGE or ID3
    time: float
    duration: float = 0.0
    scheme: str = ""  # DASH's schemeIdUri, or HLS's CLASS
    value: str = ""
    id: str = ""
    data: bytes = b""  # it may hold tokens, so it is never reported


class DamageCounter:
    """Reports damaged media as events, and ends a read that meets nothing but damage."""

    def __init__(self, emit: Emit) -> None:
        self.emit = emit
        self._in_a_row = 0

    def add(
        self, kind: Kind | None, time: float | None = None, count: int = 1, why: str | None = None
    ) -> None:
        """`count` samples of a track were lost. `why` is a notice for the user."""
        self.emit(Event(EventKind.DAMAGE, why, kind, time=time, details={"count": count}))
        self._in_a_row += 1
        if self._in_a_row > limits.DAMAGED_IN_A_ROW:
            self._in_a_row = 0
            raise Unplayable(
                f"over {limits.DAMAGED_IN_A_ROW} samples in a row are damaged; fetch it again"
            )

    def reset(self) -> None:
        """Note that a sample was good."""
        self._in_a_row = 0


class Demuxer(ABC):
    """Reads the samples of one file or segment. Times are the container's own."""

    format: str
    tracks: Sequence[Track]
    start: float = 0.0  # when the presentation begins
    end: float | None = None
    title: str | None = None
    systems: Sequence[DrmSystem] = ()
    reads_tracks_apart = False  # whether several `samples` iterators may run at once

    @abstractmethod
    def samples(self, tracks: Sequence[Track], near: float | None = None) -> Iterator[Sample]:
        """The samples in decoding order, from the beginning or from a point before `near`.

        That point may be a guess, so `track_split` checks it and asks again if it is too late.
        """

    def earliest(self) -> float:
        """The first time that can still be read."""
        return self.start

    def examine(self) -> None:  # noqa: B027 - the others know all this once they are open
        """Fill in `start` and `systems`, in a demuxer that does not do so when it opens."""

    def find_start(self, first_time: Callable[[Track], float | None]) -> None:
        """Set `start` to the first picture's time, unless audio leads it by more than priming."""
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
    """The first track of a kind. One that has a decoder is preferred, and then a default one."""
    candidates = [track for track in tracks if track.kind is kind]
    return max(candidates, key=lambda t: (t.codec is not None, t.default), default=None)
