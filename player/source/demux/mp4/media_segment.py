"""One media segment of a fragmented MP4 stream."""

import heapq
import math
from collections.abc import Iterator, Sequence

from player.source.demux.mp4.entries import Entry, first_time, read_samples
from player.source.demux.mp4.fragments import Fragment, fragment_entries, moofs, track_fragments
from player.source.demux.mp4.movie import Movie, MovieTrack, drm_systems
from player.source.net.byte_access import Data
from player.source.reading import Context
from player.source.samples import Demuxer, Sample, Track


class Mp4Segment(Demuxer):
    format = "mp4"

    def __init__(self, context: Context, data: Data, movie: Movie, time: float) -> None:
        """`time` is where the manifest puts it, for fragments that do not say."""
        self._context, self._data, self._time = context, data, time
        self.movie = movie
        movie.name_broken_tracks(context)
        self.tracks = [track.track for track in movie.tracks.values()]

    def examine(self) -> None:
        self.systems = self.movie.systems
        if not self.systems and (
            moof := next(moofs(self._context, self._data, self._data.start), None)
        ):
            self.systems = drm_systems(moof.children())
        self.find_start(
            lambda track: first_time(own := self.movie.tracks[track.id], self._entries(own))
        )

    def samples(self, tracks: Sequence[Track], near: float | None = None) -> Iterator[Sample]:
        streams = [self._samples(self.movie.tracks[track.id]) for track in tracks]
        return heapq.merge(*streams, key=lambda sample: sample.time)

    def fragments(self, track: MovieTrack) -> Iterator[Fragment]:
        time = round(self._time * track.timescale)
        return track_fragments(self._context, self._data, self.movie, track, self._data.start, time)

    def _entries(self, track: MovieTrack) -> Iterator[Entry]:
        return fragment_entries(self._context, self._data, track, self.fragments(track))

    def _samples(self, track: MovieTrack) -> Iterator[Sample]:
        edit = track.edits[0]._replace(end=math.inf)
        return read_samples(self._context, self._data, track, edit, self._entries(track))
