"""What both kinds of manifest are parsed into. The names are DASH's, and HLS has one period.

Times are in seconds on the manifest's timeline. Nothing here changes once it has been made.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from player.drm.encryption import Scheme
from player.drm.fields import Malformed
from player.drm.pssh import DrmSystem
from player.source.net.addresses import resolve
from player.source.net.byte_access import ByteRange, Resource
from player.source.presentation import Rendition
from player.source.samples import Kind, PlaylistKey, TimedMetadata

# Manifests round the lengths that they state, so media may outlast them by this many seconds.
LENGTH_SLACK = 0.1


class BaseUrl(NamedTuple):
    """A place that serves a representation's segments."""

    url: str
    pathway: str | None = None  # its name in content steering
    query: str = ""  # parameters to set in each address


class SegmentKey(NamedTuple):
    scheme: Scheme  # a whole-segment scheme, or else SAMPLE_AES whatever the samples' own is
    playlist_key: PlaylistKey
    iv: bytes | None
    key_id: bytes | None
    method: str = ""  # HLS's METHOD, which tells AES-CBC samples from AES-CTR ones


class Segment(NamedTuple):
    """A media segment, an initialization segment, or a part of a low-latency HLS segment."""

    base: str  # what `uri` is relative to, unless another `BaseUrl` takes over
    uri: str
    byte_range: ByteRange | None = None
    start: float = 0.0
    duration: float = 0.0
    init: Segment | None = None
    key: SegmentKey | None = None
    number: int = 0  # HLS's media sequence number
    discontinuity: int = 0  # HLS's discontinuity sequence number
    date: float | None = None  # EXT-X-PROGRAM-DATE-TIME, as Unix time
    query: str = ""  # to add to its address
    parts: tuple[Segment, ...] = ()
    is_unfinished: bool = False  # only some of its parts have been published, and it has no URI
    is_gap: bool = False  # the playlist says that it has no media
    is_computed: bool = False  # a template gave it, so its times are nominal and it may not exist
    is_whole_file: bool = False  # it may be of any size, and is read by ranges
    is_chunked: bool = False  # the server may send it while the encoder is still writing it
    is_part: bool = False
    is_independent: bool = False  # it is a part that begins with a keyframe
    is_hint: bool = False  # it is a part that is announced, but not published yet

    @property
    def end(self) -> float:
        return self.start + self.duration

    @property
    def iv(self) -> bytes:
        return (self.key and self.key.iv) or (self.number % (1 << 128)).to_bytes(16)

    def resource(self, base: BaseUrl | None = None) -> Resource:
        url = with_query(resolve(base.url if base else self.base, self.uri), self.query)
        return Resource(with_parameters(url, base.query) if base else url, self.byte_range)


class Labels(NamedTuple):
    """What tells one track from another, in any period."""

    language: str | None = None
    title: str | None = None
    roles: tuple[str, ...] = ()
    default: bool = False


class ContentProtection(NamedTuple):
    systems: tuple[DrmSystem, ...] = ()
    scheme: Scheme | None = None
    key_id: bytes | None = None
    licence_urls: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Representation:
    """One sequence of segments: a DASH Representation, or an HLS media playlist."""

    kind: Kind
    rendition: Rendition
    group: str  # its adaptation set, or its HLS group
    labels: Labels = field(default_factory=Labels)
    switches_to: frozenset[str] = frozenset()  # the other groups that ABR may switch to
    mime_type: str = ""
    frame_rate: float | None = None
    sample_rate: float | None = None
    channels: float | None = None
    max_segment_duration: float | None = None  # in DASH; an HLS playlist states its own
    protection: ContentProtection = field(default_factory=ContentProtection)
    base_urls: tuple[BaseUrl, ...] = ()  # in DASH; each after the first is a mirror
    pathway: str | None = None  # in HLS, its name in content steering
    media_offset: float | None = None  # from its timestamps to the timeline, if that is stated
    trims_start: bool = False  # whether media from before its period is to be cut
    unplayable_reason: str | None = None

    @property
    def identity(self) -> tuple[Kind, str, Rendition]:
        """Identifies it across reloads, each of which makes a new object."""
        return self.kind, self.group, self.rendition

    @property
    def label(self) -> str:
        what = "rendition" if self.kind is Kind.VIDEO else f"{self.kind} stream"
        return f"{what} {self.rendition.label}"

    @property
    def codecs(self) -> list[str]:
        return [name.strip() for name in (self.rendition.codecs or "").lower().split(",") if name]

    @property
    def has_audio(self) -> bool:
        return self.kind is Kind.AUDIO or any(map(is_audio_codec, self.codecs))

    @property
    def is_separate(self) -> bool:
        """Whether it has segments of its own."""
        return True

    def is_copy_of(self, other: Representation) -> bool:
        """Whether it is the same media, perhaps from another server."""
        return self.identity == other.identity

    def goes_with(self, video: Representation) -> bool:
        """Whether the manifest offers this audio or caption track together with that video."""
        return True

    def is_inside(self, video: Representation) -> bool:
        """Whether it only labels a track that the video's own segments carry."""
        return False


class Period(NamedTuple):
    start: float
    end: float = math.inf
    representations: Sequence[Representation] = ()
    id: str | None = None
    metadata: Sequence[TimedMetadata] = ()

    def of_kind(self, kind: Kind) -> list[Representation]:
        return [each for each in self.representations if each.kind is kind]


class ContentSteering(NamedTuple):
    """A manifest's steering server."""

    url: str
    default_pathways: tuple[str, ...] = ()
    query_before_start: bool = False


def is_audio_codec(name: str) -> bool:
    return name.startswith(("mp4a", "ac-3", "ec-3", "ac-4", "opus", "vorbis", "flac", "alac"))


def with_query(url: str, query: str) -> str:
    """Add the parameters of `query` that the address does not have already."""
    if not query or url.startswith("data:"):
        return url
    address, _, own = url.partition("#")[0].partition("?")
    present = own.split("&") if own else []
    return f"{address}?{'&'.join(present + [p for p in query.split('&') if p not in present])}"


def with_parameters(url: str, query: str) -> str:
    """Add the parameters of `query`, in place of any that the address has of the same names."""
    if not query or url.startswith("data:"):
        return url
    address, _, own = url.partition("#")[0].partition("?")
    names = {parameter.partition("=")[0] for parameter in query.split("&")}
    kept = [p for p in own.split("&") if p and p.partition("=")[0] not in names]
    return f"{address}?{'&'.join([*kept, query])}"


def index_at(segments: Sequence[Segment], time: float) -> int:
    """Find the last segment that begins at or before `time`, or else the first."""
    return max(bisect_right(segments, time, key=lambda segment: segment.start) - 1, 0)


def index_after(segments: Sequence[Segment], time: float) -> int:
    """Find the first segment that reaches past `time` by more than a rounding error."""
    return bisect_right(segments, time, key=lambda s: s.end - min(s.duration / 2, 0.25))


def unix_time(text: str) -> float:
    """Parse an ISO 8601 date. One with no time zone is in UTC."""
    try:
        moment = datetime.fromisoformat(text.strip())
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise Malformed("it has a date that is not in the form 2020-01-31T23:59:59Z") from None
