"""Reads what FFmpeg does not report from a Matroska header: its size, and unknown subtitles."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from player.source import limits
from player.source.net.byte_access import Data

_SEGMENT, _TRACKS, _CLUSTER = 0x18538067, 0x1654AE6B, 0x1F43B675
_SEEK_HEAD, _SEEK_ID, _SEEK_POSITION = 0x114D9B74, 0x53AB, 0x53AC
_TRACK_TYPE, _CODEC_ID, _CODEC_PRIVATE = 0x83, 0x86, 0x63A2
_SUBTITLE_TYPE = b"\x11"


class SubtitleEntry(NamedTuple):
    """A subtitle track's CodecID and CodecPrivate."""

    codec_id: str
    private: bytes


class _Element(NamedTuple):
    id: int
    body: int
    end: int


def subtitle_entries(data: Data) -> list[SubtitleEntry]:
    """The subtitle tracks, in the order of FFmpeg's subtitle streams."""
    tracks = _find_tracks(data)
    entries = (_fields(data, entry) for entry in _children(data, tracks)) if tracks else ()
    return [
        SubtitleEntry(name.rstrip(b"\0").decode("latin-1"), fields.get(_CODEC_PRIVATE, b""))
        for fields in islice(entries, limits.TRACKS)
        if fields.get(_TRACK_TYPE) == _SUBTITLE_TYPE and (name := fields.get(_CODEC_ID))
    ]


def stated_size(head: bytes) -> int:
    """Where the Segment element says that it ends; 0 if it does not say."""
    _, _, rest = head.partition(_SEGMENT.to_bytes(4))
    if not rest or not rest[0]:
        return 0
    width = 9 - rest[0].bit_length()
    unknown = (1 << 7 * width) - 1
    size = int.from_bytes(rest[:width]) & unknown
    return 0 if size == unknown else len(head) - len(rest) + width + size


def _find_tracks(data: Data) -> _Element | None:
    """Find the Tracks element. An editor that has no room before the clusters puts it last."""
    whole = _Element(0, data.start, data.end)
    segment = next((found for found in _children(data, whole) if found.id == _SEGMENT), whole)
    for element in _children(data, segment):
        if element.id == _TRACKS:
            return element
        if element.id == _CLUSTER:
            break
        for seek in _children(data, element) if element.id == _SEEK_HEAD else ():
            fields = _fields(data, seek)
            if fields.get(_SEEK_ID) == _TRACKS.to_bytes(4):
                place = segment.body + int.from_bytes(fields.get(_SEEK_POSITION, b"")[:8])
                found = next(_children(data, segment._replace(body=place)), None)
                if found and found.id == _TRACKS:
                    return found
    return None


def _fields(data: Data, parent: _Element) -> dict[int, bytes]:
    wanted = (_SEEK_ID, _SEEK_POSITION, _TRACK_TYPE, _CODEC_ID, _CODEC_PRIVATE)
    found = {child.id: child for child in _children(data, parent) if child.id in wanted}
    return {name: data.read(at, min(end - at, limits.MIB)) for name, at, end in found.values()}


def _children(data: Data, parent: _Element) -> Iterator[_Element]:
    offset = parent.body
    for _ in range(4 * limits.TRACKS):
        head = data.read(offset, 12) if offset < parent.end else b""
        id_width = 9 - head[0].bit_length() if head else 9
        if id_width > 4 or len(head) <= id_width or not head[id_width]:
            return
        width = 9 - head[id_width].bit_length()
        unknown = (1 << 7 * width) - 1
        size = int.from_bytes(head[id_width : id_width + width]) & unknown
        body = offset + id_width + width
        offset = parent.end if size == unknown else min(body + size, parent.end)
        yield _Element(int.from_bytes(head[:id_width]), body, max(offset, body))
