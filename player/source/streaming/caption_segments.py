"""Caption tracks whose segments are whole WebVTT or TTML documents."""

from collections.abc import Callable, Iterator, Sequence

from player.source import limits
from player.source.manifest.segments import Segment, index_at
from player.source.reading import Context
from player.source.samples import Demuxer, Sample, Track
from player.source.streaming.segment_loading import load

_SEGMENTS_BACK = 3  # not every packager repeats a long cue in each segment that it spans


class Documents(Demuxer):
    format = "text"

    def __init__(
        self,
        context: Context,
        track: Track,
        segments: Sequence[Segment],
        cue_offset: Callable[[Segment, bytes], float] = lambda *_: 0.0,
    ) -> None:
        self.tracks = [track]
        self._context, self._segments, self._cue_offset = context, segments, cue_offset

    def samples(self, tracks: Sequence[Track], near: float | None = None) -> Iterator[Sample]:
        track, segments = self.tracks[0], self._segments
        for index in range(max(index_at(segments, near) - _SEGMENTS_BACK, 0), len(segments)):
            segment = segments[index]
            if index + 1 < len(segments):
                self._context.fetcher.expect(segments[index + 1].resource)
            with load(self._context, segment) as data:
                text = data.whole(limits.MANIFEST_BYTES, "a caption segment")
            offset = self._cue_offset(segment, text)
            yield Sample(track, segment.start, segment.duration, text, cue_offset=offset)
