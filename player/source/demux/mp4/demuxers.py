"""The demuxers for a whole MP4 file, progressive or fragmented, and for one media segment."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, takewhile

from player.drm.fields import Malformed
from player.model.events import Emit, Event, EventKind, discard
from player.model.timedtext import TextCodec
from player.source import limits
from player.source.demux.mp4.boxes import Box, walk
from player.source.demux.mp4.fragments import (
    Fragment,
    FragmentIndex,
    first_systems,
    fragment_entries,
    track_fragments,
)
from player.source.demux.mp4.movie import Edit, Movie, MovieTrack
from player.source.demux.mp4.sample_tables import (
    EDIT_MARGIN,
    Entry,
    SampleTables,
    first_time,
    read_samples,
)
from player.source.net.byte_access import Data
from player.source.samples import Demuxer, Kind, Sample, Track, preferred

_ROTATION_SHOWS_WITHIN = 12  # fragments
_CEA608_LOOKBACK = 30.0  # seconds; it is a stream of edits, so what shows was sent earlier


def read_head(data: Data) -> tuple[Movie, list[Box], int]:
    """Returns the movie, the sidx boxes that follow it, and the offset of its first fragment."""
    movie = None
    indexes = []
    offset = data.start
    for box in islice(walk(data, data.start, data.end), limits.BOXES_IN_PARENT):
        if box.type == b"moof":
            if not movie:
                raise Malformed("it is a segment without its initialization segment")
            break
        if box.type == b"moov" and not movie:
            movie = Movie(box)
            if not movie.fragmented:
                break
        elif box.type == b"sidx":
            indexes.append(box)
        offset = box.end
    if not movie:
        raise Malformed(
            "it has no index, the moov box, as when a recording or download stops early"
        )
    return movie, indexes, offset


def declared_key_ids(track: MovieTrack, fragments: Iterable[Fragment], cheap: bool) -> list[bytes]:
    """The IDs of the keys that a track uses.

    Rotating keys are named fragment by fragment. If reading is `cheap`, as from a local file, all
    the fragments of a track that rotates are visited; otherwise only the first is.
    """
    defaults = [d.protection for d in track.descriptions if d.protection]
    declared = [d.key_id for d in defaults if d.protected]
    placeholder = not any(map(any, declared))
    used: dict[bytes, None] = {}
    rotates = False
    for seen, fragment in enumerate(fragments if defaults else ()):
        try:
            key_ids, named_here = fragment.key_ids(track)
        except Malformed:
            continue  # reported if playback gets there
        used.update(dict.fromkeys(key_ids))
        rotates |= named_here
        if not cheap or (used and not rotates and seen >= _ROTATION_SHOWS_WITHIN):
            break
    return list(used) or ([] if placeholder else declared)


class Mp4File(Demuxer):
    """Demuxes a whole MP4 file. Each track can be read at its own pace."""

    format = "mp4"
    reads_tracks_apart = True

    def __init__(self, data: Data, emit: Emit) -> None:
        self._data, self._emit = data, emit
        self._movie, indexes, first = read_head(data)
        tracks = self._movie.tracks
        self._tables: dict[int, SampleTables] = {}
        for track in list(tracks.values()):
            try:
                tables = self._tables[track.id] = SampleTables(track)
                track.track.key_ids = tuple(tables.key_ids())
                first_time(track, tables.entries(-math.inf))
            except Malformed as fault:
                self._movie.leave_out(track, fault)
        self._movie.name_broken_tracks(emit)
        self._index = None
        self.systems = self._movie.systems
        if self._movie.fragmented:
            self._index = FragmentIndex(data, self._movie, first, indexes, emit)
            self.systems = self.systems or first_systems(data, first)
        self.title = self._movie.title
        self.tracks = [track.track for track in tracks.values()]
        for track in tracks.values():
            self._describe_keys(track)
        self.find_start(lambda t: first_time(tracks[t.id], self._entries(tracks[t.id], -math.inf)))
        chosen = (preferred(self.tracks, kind) for kind in (Kind.VIDEO, Kind.AUDIO))
        ends = [self._end(tracks[track.id]) for track in chosen if track]
        self.end = max((end for end in ends if end), default=None)

    def samples(self, tracks: Sequence[Track], near: float | None = None) -> Iterator[Sample]:
        streams = [self._samples(self._movie.tracks[track.id], near) for track in tracks]
        return streams[0] if len(streams) == 1 else heapq.merge(*streams, key=lambda s: s.time)

    def _samples(self, track: MovieTrack, near: float | None) -> Iterator[Sample]:
        edits = self._edits(track)
        if near is not None and track.track.text_codec is TextCodec.CEA608_BOXES:
            near -= _CEA608_LOOKBACK
        for edit in edits:
            if near is not None and edit.end <= near and edit is not edits[-1]:
                continue
            if near is not None and near > edit.start:
                media_time = min(near, edit.end) - edit.shift
            else:
                media_time = self._lead_in(track, edit.media_time)
            entries = self._entries(track, media_time * track.timescale, self._emit)
            yield from read_samples(self._data, track, edit, entries, self._emit)
        if self._index and self._index.promised_size > self._data.end:
            self._emit(Event(EventKind.TRUNCATED))

    def _lead_in(self, track: MovieTrack, time: float) -> float:
        """The media time from which to read, in order to present an edit that starts at `time`.

        Video needs a keyframe that is shown by then. Starting at one that is only decoded by then
        would lose the leading pictures of an open GOP.
        """
        lead, ticks = EDIT_MARGIN, time * track.timescale
        while track.track.kind is Kind.VIDEO and lead < time:
            entries = self._entries(track, (time - lead) * track.timescale)
            early = takewhile(lambda entry: entry.decode_time <= ticks, entries)
            if any(e.keyframe and e.decode_time + e.composition_offset <= ticks for e in early):
                break
            lead *= 4
        return time - lead

    def _edits(self, track: MovieTrack) -> list[Edit]:
        """The last edit of a fragmented file has no end, as it was written before the fragments."""
        if self._index:
            return [*track.edits[:-1], track.edits[-1]._replace(end=math.inf)]
        return track.edits

    def _entries(self, track: MovieTrack, near: float, emit: Emit = discard) -> Iterator[Entry]:
        in_moov = self._tables[track.id].entries(near)
        if not self._index:
            return in_moov
        fragments = self._fragments(track, near)
        first = next(fragments, None)
        if first is None:
            return in_moov
        later = fragment_entries(self._data, track, chain([first], fragments), emit)
        return later if first.time <= near else chain(in_moov, later)

    def _fragments(self, track: MovieTrack, near: float) -> Iterator[Fragment]:
        if not self._index:
            return iter(())
        return self._index.fragments(track, self._tables[track.id].duration(), near)

    def _describe_keys(self, track: MovieTrack) -> None:
        if track.protection:
            key_ids = list(track.track.key_ids)
            if self._index:
                fragments = self._fragments(track, -math.inf)
                key_ids += declared_key_ids(track, fragments, cheap=not self._data.remote)
            track.track.key_ids = tuple(dict.fromkeys(key_ids))

    def _end(self, track: MovieTrack) -> float | None:
        edit = self._edits(track)[-1]
        if math.isfinite(edit.end):
            return edit.end
        ticks: int | None = track.duration
        if self._index and self._index.promised_end:
            return self._index.promised_end
        if self._index:
            ticks = self._index.end_time(track, self._tables[track.id].duration())
        if ticks is None:
            return None
        # The last picture is shown as long after it is decoded as the first one is.
        first = next(self._entries(track, -math.inf), None)
        return (ticks + (first.composition_offset if first else 0)) / track.timescale + edit.shift


class Mp4Segment(Demuxer):
    """Demuxes one media segment, given the movie from its initialization segment."""

    format = "mp4"

    def __init__(self, data: Data, movie: Movie, time: float, emit: Emit) -> None:
        """`time` is the segment's time in the manifest, for fragments that state none."""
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
