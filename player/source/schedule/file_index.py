"""A single-file representation, cut into the segments that its sidx box lists."""

import struct
from contextlib import suppress

from player.drm.fields import Malformed
from player.source import limits
from player.source.demux.mp4.boxes import Box, looks_like_mp4, walk
from player.source.manifest.segments import Segment
from player.source.net.cancel import CancelToken
from player.source.schedule.mirrors import Mirrors

_POINTS_TO_AN_INDEX = 1 << 31


def indexed_segments(
    mirrors: Mirrors,
    whole: Segment,
    index_end: int,
    media_offset: float,
    cancel: CancelToken,
) -> list[Segment]:
    """`whole` alone, unless one flat index covers all of it."""
    if index_end > limits.BOX_BYTES:
        return [whole]
    with mirrors.open(whole._replace(byte_range=(0, index_end)), cancel) as data:
        boxes = list(walk(data, 0, data.end)) if looks_like_mp4(data.head(8)) else []
        indexes = [box for box in boxes if box.type == b"sidx"]
        movie = next((box for box in boxes if box.type == b"moov"), None)
        if not movie or len(indexes) != 1:
            return [whole]
        init = Segment(whole.bases, whole.uri, (0, movie.end), query=whole.query)
        with suppress(Malformed):
            segments = _listed(
                indexes[0], whole._replace(init=init, whole_file=False), media_offset
            )
            length = sum(segment.duration for segment in segments)
            if len(segments) > 1 and length > whole.duration - segments[0].duration:
                return segments
    return [whole]


def _listed(box: Box, pattern: Segment, media_offset: float) -> list[Segment]:
    fields = box.fields()
    width = 8 if fields.version_and_flags()[0] else 4
    _, timescale = fields.number(4), fields.number(4) or 1
    time, offset = fields.number(width), box.end + fields.number(width)
    count = fields.number(4) & 0xFFFF
    segments = []
    for size, duration, _ in struct.iter_unpack(">III", fields.take(12 * count)):
        if size & _POINTS_TO_AN_INDEX or not duration:
            return []
        start, part = time / timescale + media_offset, (offset, offset + size)
        segments.append(
            pattern._replace(byte_range=part, start=start, duration=duration / timescale)
        )
        time, offset = time + duration, offset + size
    return segments
