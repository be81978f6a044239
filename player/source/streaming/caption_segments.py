"""A caption track that has segments of its own. Nothing ever waits for it but a snapshot."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

from player.drm.fields import Malformed
from player.host.text_files import decode_text
from player.model.timedtext import TextCodec
from player.source import limits
from player.source.demux.mp4.boxes import looks_like_mp4
from player.source.manifest.segments import MPEG_CLOCK, Segment, unwrapped
from player.source.presentation import CaptionReader
from player.source.reading import Context
from player.source.samples import Kind, Sample, Track
from player.source.streaming.download_queue import DownloadQueue
from player.source.streaming.placement import SAME_CLOCK
from player.source.streaming.segment_loading import Piece
from player.source.streaming.segment_stream import SegmentStream

_SEGMENTS_BACK = 3  # not every packager repeats a long cue in each segment that it spans
_LEAD = 0.1  # seconds; the pictures that a segment goes with have been placed by then


class CaptionSegments(CaptionReader):
    def __init__(
        self,
        context: Context,
        stream: SegmentStream,
        video: SegmentStream,
        time: float,
        origin: float,
        wake: Callable[[], None],
    ) -> None:
        self._context, self._stream, self._video = context, stream, video
        self._is_live = stream.schedule.edge is not None
        stream.stop()
        self._origin, time = origin, time + origin
        self._queue = stream.queue = DownloadQueue(
            context, stream.route, time, is_live=self._is_live, earlier=_SEGMENTS_BACK, wake=wake
        )

    def samples(self, until: float, wait: bool) -> Iterator[Sample]:
        until += self._origin
        queue, check = self._queue, self._context.token if wait else None
        while not (self._is_live and wait and queue.read_up_to > until):
            item = queue.peek(0, check)
            if isinstance(item, Piece) and not self._is_due(item, until):
                return
            if not (item := queue.take() if item or queue.has_failed else None):
                return
            queue.read_up_to = item.end
            if isinstance(item, Piece):
                yield from (sample.shift(-self._origin) for sample in self._read(item))

    def close(self) -> None:
        self._queue.close()

    def _is_due(self, piece: Piece, until: float) -> bool:
        """Live playlists are only roughly in step, so theirs are wanted early."""
        segment = piece.segment
        is_early = self._is_live and self._video.placement.corrections(segment.start, segment.epoch)
        return segment.start <= until + (segment.duration if is_early else _LEAD)

    def _read(self, piece: Piece) -> Iterator[Sample]:
        assert piece.data
        segment, stated = piece.segment, piece.offer.media_offset
        time = segment.start + min(_LEAD, segment.duration / 2)
        placement = self._video.placement
        shared = placement.corrections(time, segment.epoch) or placement.corrections(time) or [0.0]
        if looks_like_mp4(piece.data.head(8)):
            yield from self._from_mp4(piece, shared[0])
            return
        document = piece.data.whole(limits.MANIFEST_BYTES, "a caption segment")
        is_xml = decode_text(document[:64]).lstrip().startswith("<")
        track = Track(
            Kind.TEXT, "", text_codec=TextCodec.TTML_FILE if is_xml else TextCodec.WEBVTT_FILE
        )
        offset = _cue_offset(segment, document, shared[0]) if stated is None else stated
        yield Sample(track, segment.start, segment.duration, document, cue_offset=offset)

    def _from_mp4(self, piece: Piece, shared: float) -> Iterator[Sample]:
        unpacked = self._stream.unpacker.unpack(piece)
        samples = [sample for sample in unpacked.opening if sample.track.kind is Kind.TEXT]
        if samples and not samples[0].track.text_codec:
            raise Malformed(f"its format, {samples[0].track.codec_name}, cannot be drawn")
        stated, start = piece.offer.media_offset, piece.segment.start
        first = samples[0].time if samples else 0.0
        if stated is not None:
            offset = min(stated, stated + shared, key=lambda guess: abs(first + guess - start))
        elif abs(first + shared - start) < max(SAME_CLOCK, 2 * piece.segment.duration):
            offset = shared
        else:
            offset = start - first
        for sample in samples:
            sample.playlist_key = piece.segment.key.named if piece.segment.key else None
            yield sample.shift(offset)


def _cue_offset(segment: Segment, document: bytes, video_offset: float) -> float:
    """X-TIMESTAMP-MAP ties cue times to the video's timestamps. Without it, packagers count
    from the start of the playlist, which a live one has left behind."""
    cue = re.search(rb"(?:(\d{1,9}):)?(\d\d):(\d\d\.\d{3})\s+-->", document[:4096])
    fitting = segment.start - (_seconds(cue) if cue else 0.0)
    line = re.search(rb"X-TIMESTAMP-MAP=.*", document[:1024])
    ticks = line and re.search(rb"MPEGTS:(\d{1,20})", line[0])
    local = line and re.search(rb"LOCAL:(?:(\d{1,9}):)?(\d\d):(\d\d\.\d{1,9})", line[0])
    if ticks and local:
        return unwrapped(int(ticks[1]) / MPEG_CLOCK - _seconds(local) + video_offset, fitting)
    if not cue or -fitting < segment.duration + 1.0:
        return 0.0
    return unwrapped(video_offset, fitting)


def _seconds(time: re.Match[bytes]) -> float:
    return int(time[1] or 0) * 3600 + int(time[2]) * 60 + float(time[3])
