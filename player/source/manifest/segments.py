"""Segments as manifests list them."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from player.drm.encryption import Scheme
from player.source.fetch.addresses import is_remote, resolve
from player.source.fetch.byte_access import Resource
from player.source.samples import PlaylistKey

MPEG_CLOCK = 90_000
MPEG_PERIOD = (1 << 33) / MPEG_CLOCK  # seconds after which its timestamps wrap


class SegmentKey(NamedTuple):
    scheme: Scheme  # AES_128, or else SAMPLE_AES whatever the samples' own scheme
    named: PlaylistKey
    iv: bytes | None
    key_id: bytes | None


class Segment(NamedTuple):
    base: str
    uri: str
    byte_range: tuple[int, int] | None = None
    start: float = 0.0
    duration: float = 0.0
    init: Segment | None = None
    key: SegmentKey | None = None
    number: int = 0  # HLS's media sequence number
    epoch: int = 0  # and the discontinuities before it

    @property
    def resource(self) -> Resource:
        return Resource(resolve(self.base, self.uri), self.byte_range)

    @property
    def is_remote(self) -> bool:
        return is_remote(self.resource.url)

    @property
    def iv(self) -> bytes:
        return (self.key and self.key.iv) or (self.number % (1 << 128)).to_bytes(16)


def index_at(segments: Sequence[Segment], time: float | None) -> int:
    if time is None:
        return 0
    return max(bisect_right(segments, time, key=lambda segment: segment.start) - 1, 0)


def unwrapped(offset: float, near: float) -> float:
    """`offset`, give or take whole periods of the MPEG clock."""
    return offset + round((near - offset) / MPEG_PERIOD) * MPEG_PERIOD
