"""Segments as manifests list them, and fetching one with its whole-segment encryption removed."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from player.drm.encryption import Scheme
from player.source import limits
from player.source.access import Data, Memory, Resource
from player.source.addresses import is_remote, resolve
from player.source.context import Context
from player.source.keyring import PlaylistKey
from player.source.mp4.boxes import looks_like_mp4

MPEG_CLOCK = 90_000
MPEG_PERIOD = (1 << 33) / MPEG_CLOCK  # seconds after which its timestamps wrap

_TS_PACKET = 188
_SIGNATURES = (b"ID3", b"WEBVTT", b"\xef\xbb\xbfWEBVTT", b"\x1a\x45\xdf\xa3", b"<?xml")
_FRAME_SYNCS = (b"\xff\xf1", b"\xff\xf9", b"\xff\xfb", b"\x0b\x77")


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


def load(context: Context, segment: Segment) -> Data:
    data = context.fetcher.open(segment.resource)
    if not segment.key or segment.key.scheme is not Scheme.AES_128:
        return data
    with data:
        key = context.keyring.key("media", segment.key.key_id, segment.key.named)
        clear = key.decrypt_segment(segment.iv, data.whole(limits.SEGMENT_BYTES, "a segment"))
    if _is_media(clear):
        context.keyring.proven.add(key)
    elif clear and key not in context.keyring.proven:
        raise context.keyring.wrong_key("a segment", segment.key.key_id)
    return Memory(clear, url=data.url)


def _is_media(content: bytes) -> bool:
    if content.startswith(_SIGNATURES + _FRAME_SYNCS) or looks_like_mp4(content):
        return True
    syncs = content[: 256 * _TS_PACKET : _TS_PACKET]
    return len(syncs) > 1 and syncs.count(0x47) * 2 > len(syncs)
