"""Segments as manifests list them."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from player.drm.encryption import Scheme
from player.source.net.addresses import resolve
from player.source.net.byte_access import Resource
from player.source.samples import PlaylistKey

MPEG_CLOCK = 90_000
MPEG_PERIOD = (1 << 33) / MPEG_CLOCK  # seconds after which its timestamps wrap


class SegmentKey(NamedTuple):
    scheme: Scheme  # AES_128, or else SAMPLE_AES whatever the samples' own scheme
    named: PlaylistKey
    iv: bytes | None
    key_id: bytes | None


class Segment(NamedTuple):
    bases: tuple[str, ...]  # what `uri` is relative to; each after the first is a mirror
    uri: str
    byte_range: tuple[int, int] | None = None
    start: float = 0.0  # on the presentation's timeline
    duration: float = 0.0
    init: Segment | None = None
    key: SegmentKey | None = None
    number: int = 0  # HLS's media sequence number
    epoch: int = 0  # and the discontinuities before it
    query: str = ""  # to add to its address
    computed: bool = False  # by arithmetic, so its times are nominal and it may not exist
    whole_file: bool = False  # of any size, and read by ranges

    @property
    def end(self) -> float:
        return self.start + self.duration

    @property
    def iv(self) -> bytes:
        return (self.key and self.key.iv) or (self.number % (1 << 128)).to_bytes(16)

    def resource(self, base: str | None = None) -> Resource:
        url = resolve(base or self.bases[0], self.uri)
        return Resource(with_query(url, self.query), self.byte_range)


def with_query(url: str, query: str) -> str:
    if not query or url.startswith("data:"):
        return url
    address, _, own = url.partition("#")[0].partition("?")
    present = own.split("&") if own else []
    return f"{address}?{'&'.join(present + [p for p in query.split('&') if p not in present])}"


def index_at(segments: Sequence[Segment], time: float) -> int:
    """Of the last that begins at or before `time`, or else the first."""
    return max(bisect_right(segments, time, key=lambda segment: segment.start) - 1, 0)


def index_after(segments: Sequence[Segment], time: float) -> int:
    """Of the first that has more to give than a rounding error, once `time` has been reached."""
    return bisect_right(segments, time, key=lambda s: s.end - min(s.duration / 2, 0.25))


def unwrapped(offset: float, near: float) -> float:
    """`offset`, give or take whole periods of the MPEG clock."""
    return offset + round((near - offset) / MPEG_PERIOD) * MPEG_PERIOD
