"""One media segment of a fragmented MP4 stream."""

import heapq
import math
from collections.abc import Iterator, Sequence

from player.model.events import Emit, discard
from player.source.demux.mp4.entries import Entry, first_time, read_samples
from player.source.demux.mp4.fragments import (
    Fragment,
    first_systems,
    fragment_entries,
    track_fragments,
)
from player.source.demux.mp4.movie import Movie, MovieTrack
from player.source.net.byte_access import Data
from player.source.samples import Demuxer, Sample, Track


class Mp4Segment(Demuxer):
    format = "mp4"

    def __init__(self, data: Data, movie: Movie, time: float, emit: Emit) -> None:
        """`time` is where the manifest puts it, for fragments that do not say."""
        self._data, self._time, self._emit = data, time, emit
        self.movie = movie
        movie.name_broken_tracks(emit)
        self.tracks = [track.track for track in movie.tracks.values()]

    def examine(self) -> None:
        self.systems = self.movie.systems or first_systems(self._data, self._data.start)
        self.find_start(
            lambda track: first_time(
                own := self.movie.tracks[track.id], self._entries(own, discard)
            )
        )

    def samples(self, tracks: Sequence[Track], near: float | None = None) -> Iterator[Sample]:
        streams = [self._samples(self.movie.tracks[track.id]) for track in tracks]
        return heapq.merge(*streams, key=lambda sample: sample.time)

    def fragments(self, track: MovieTrack, emit: Emit = discard) -> Iterator[Fragment]:
        time = round(self._time * track.timescale)
        return track_fragments(self._data, self.movie, track, self._data.start, time, emit)

    def _entries(self, track: MovieTrack, emit: Emit) -> Iterator[Entry]:
        return fragment_entries(self._data, track, self.fragments(track, emit), emit)

    def _samples(self, track: MovieTrack) -> Iterator[Sample]:
        edit = track.edits[0]._replace(end=math.inf)
        return read_samples(self._data, track, edit, self._entries(track, self._emit), self._emit)
