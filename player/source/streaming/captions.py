"""Reads a caption track that has segments of its own, without ever holding up the video."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator

from player.drm.fields import Malformed
from player.model.events import Emit, Event, EventKind
from player.source.demux.segments import MPEG_CLOCK, unwrapped
from player.source.manifest.model import Segment
from player.source.net.cancel import CancelToken
from player.source.presentation import CaptionReader
from player.source.samples import Kind, Sample
from player.source.streaming.downloader import Chunk
from player.source.streaming.stream import TrackStream
from player.source.streaming.timestamps import SAME_CLOCK

_SEGMENTS_BACK = 3  # not every packager repeats a long cue in each segment that it spans
_LEAD = 0.1  # seconds; the video that a segment goes with has been placed by then
_CUE_TIME = re.compile(rb"(?:(\d{1,9}):)?(\d\d):(\d\d\.\d{3})\s+-->")


class SegmentedCaptions(CaptionReader):
    """It has the same loader as any track, and moves each cue by the video's correction.

    The thread that draws captions owns it. Only a snapshot makes it wait.
    """

    def __init__(
        self,
        stream: TrackStream,
        start: float,
        origin: float,
        token: CancelToken,
        emit: Emit,
        wake: Callable[[], None],
    ) -> None:
        """`token` must outlast a seek, which may be under way when this reader is opened."""
        self._stream, self._origin, self._emit = stream, origin, emit
        self._is_live = stream.tracker.edge is not None
        self._queue = stream.load(start + origin, token=token, earlier=_SEGMENTS_BACK, wake=wake)
        self._read_up_to, self._offset = start + origin, 0.0

    def samples(self, until: float, wait: bool) -> Iterator[Sample]:
        queue, until = self._queue, until + self._origin
        while not (self._is_live and wait and self._read_up_to > until):
            item = queue.peek(0, self._stream.token if wait else None)
            if isinstance(item, Chunk) and not self._is_due(item.request.segment, until):
                return
            if not (item := queue.take() if item or queue.has_failed else None):
                return
            if isinstance(item, Chunk):
                self._read_up_to = item.request.end
                yield from (sample.shift(-self._origin) for sample in self._placed(item))
            else:
                self._read_up_to = item.end
                if item.fault:
                    message = f"a caption segment is skipped: {item.fault}"
                    self._emit(Event(EventKind.NOTICE, message, Kind.TEXT, time=item.start))
            queue.loader.read_up_to = self._read_up_to

    def close(self) -> None:
        self._queue.close()

    def _is_due(self, segment: Segment, until: float) -> bool:
        """Live playlists are only roughly in step, so their segments are wanted early."""
        known = self._stream.adjuster.correction_near(segment.start, segment.discontinuity)
        is_early = self._is_live and known is not None
        return segment.start <= until + (segment.duration if is_early else _LEAD)

    def _placed(self, chunk: Chunk) -> Iterator[Sample]:
        period, representation, segment, _ = chunk.request
        for event in chunk.media.events:
            self._emit(event)
        if not (samples := [s for s in chunk.media.samples if s.track.kind is Kind.TEXT]):
            return
        if not samples[0].track.text_codec:
            raise Malformed(f"its format, {samples[0].track.codec_name}, cannot be drawn")
        adjuster, time = self._stream.adjuster, segment.start + min(_LEAD, segment.duration / 2)
        video = adjuster.correction_near(time, segment.discontinuity)
        video = (adjuster.correction_near(time) or 0.0) if video is None else video
        stated, first = representation.media_offset, samples[0].time
        if chunk.media.format != "mp4":
            document = samples[0]
            document.time, document.duration = segment.start, segment.duration
            document.cue_offset = (
                _cue_offset(segment, document.data, video) if stated is None else stated
            )
            self._offset = 0.0
        elif not chunk.is_first:
            pass  # the later chunks of a segment keep the offset of its first
        elif stated is not None:
            guesses = stated, stated + video
            self._offset = min(guesses, key=lambda guess: abs(first + guess - segment.start))
        elif abs(first + video - segment.start) < max(SAME_CLOCK, 2 * segment.duration):
            self._offset = video
        else:
            self._offset = segment.start - first
        start = period.start if representation.trims_start else -math.inf
        for sample in samples:
            sample.shift(self._offset).clip = start, self._stream.tracker.end_of(period)
            yield sample


def _cue_offset(segment: Segment, document: bytes, video_offset: float) -> float:
    """Find what to add to the times in an HLS caption segment.

    X-TIMESTAMP-MAP ties them to the video's timestamps. Without it, packagers count from the start
    of the playlist, which a live playlist has left behind.
    """
    cue = _CUE_TIME.search(document[: 1 << 16])
    fitting = segment.start - (_seconds(cue) if cue else 0.0)
    maps = re.findall(rb"X-TIMESTAMP-MAP=.*", document[: cue.start() if cue else 1 << 16]) or [b""]
    ticks = re.search(rb"MPEGTS:(\d{1,20})", maps[-1])
    local = re.search(rb"LOCAL:(?:(\d{1,9}):)?(\d\d):(\d\d\.\d{1,9})", maps[-1])
    if ticks and local:
        return unwrapped(int(ticks[1]) / MPEG_CLOCK - _seconds(local) + video_offset, fitting)
    if not cue or -fitting < segment.duration + 1.0:
        return 0.0
    return unwrapped(video_offset, fitting)


def _seconds(time: re.Match[bytes]) -> float:
    return int(time[1] or 0) * 3600 + int(time[2]) * 60 + float(time[3])
