"""Fetching one segment, with its whole-segment encryption removed."""

from player.drm.encryption import Scheme
from player.source import limits
from player.source.demux.mp4.boxes import looks_like_mp4
from player.source.fetch.byte_access import Data, Memory
from player.source.manifest.segments import Segment
from player.source.reading import Context

_TS_PACKET = 188
_SIGNATURES = (b"ID3", b"WEBVTT", b"\xef\xbb\xbfWEBVTT", b"\x1a\x45\xdf\xa3", b"<?xml")
_FRAME_SYNCS = (b"\xff\xf1", b"\xff\xf9", b"\xff\xfb", b"\x0b\x77")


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
