"""One track's segments, demuxed one after another as if they were one file."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import count

from player.drm.fields import Malformed, OverLimit
from player.errors import PlayerError
from player.model.events import Event, EventKind
from player.source.choice.offers import Choice
from player.source.demux.mp4.movie import Movie
from player.source.demux.open_file import open_file
from player.source.manifest.timeline import LENGTH_SLACK, Offer
from player.source.net.cancel import CancelToken
from player.source.reading import Context
from player.source.samples import Demuxer, Kind, Sample, Track
from player.source.schedule.listing import Schedule
from player.source.schedule.mirrors import Mirrors
from player.source.streaming.download_queue import DownloadQueue
from player.source.streaming.placement import Placement
from player.source.streaming.route import Route
from player.source.streaming.segment_loading import Loader, Lull, Piece
from player.source.streaming.segment_needs import real_key_id
from player.source.streaming.trimming import Trimmer
from player.source.streaming.unpacking import Unpacked, Unpacker

_SOUND_LEAD = 0.3  # seconds before a silence ends that the next segment is looked into


class SegmentStream(Demuxer):
    """Its tracks stand for whatever each period and rendition has of their kind."""

    format = "unknown"

    def __init__(
        self,
        context: Context,
        schedule: Schedule,
        mirrors: Mirrors,
        choice: Choice,
        leader: SegmentStream | None = None,
    ) -> None:
        self.tracks: list[Track] = []
        self.schedule, self.choice = schedule, choice
        self.loader = Loader(context, mirrors, choice.bandwidth)
        self.placement = Placement(leader._corrections if leader else None)
        self.unpacker = Unpacker(context)
        self.queue: DownloadQueue | None = None
        self.switches = 0
        self.offers_read: deque[tuple[float, Offer]] = deque(maxlen=16)  # and from when
        self.is_one_file = False
        self._context, self._mirrors = context, mirrors
        self._previous: Piece | None = None
        self._is_cut_short = False  # the segment that was read last
        self._changes_seen = choice.changes
        self._file: tuple[object, Demuxer] | None = None
        self._file_resources = context.resources.enter_context(ExitStack())
        context.resources.callback(self.stop)

    def route(
        self, cancel: CancelToken, read_up_to: Callable[[], float] = lambda: math.inf
    ) -> Route:
        return Route(self._context, self.schedule, self.choice, self.loader, cancel, read_up_to)

    def earliest(self) -> float:
        return self.schedule.edge.window().start if self.schedule.edge else self.start

    def stop(self) -> None:
        if self.queue:
            self.queue.close()

    def samples(self, tracks: Sequence[Track], near: float | None = None) -> Iterator[Sample]:
        context, check = self._context, self._context.token
        queue = self._download_from(-math.inf if near is None else near, seek=True)
        self.offers_read.clear()
        self._is_cut_short, trimmer = False, Trimmer(self._next_picture)
        try:
            while item := queue.take(check):
                if isinstance(item, Lull):
                    yield from _nothing(tracks, item.start, item.end)
                    continue
                if item.data and not item.size:  # its file has ended
                    self._is_cut_short = True
                    continue
                if self._is_cut_short:
                    self._is_cut_short = False
                    context.say_once("a segment is damaged or incomplete")
                    context.count_damage()
                self._note_rendition(item)
                middle = item.segment.start + item.segment.duration / 2
                try:
                    for sample in self._read(item, tracks, near, trimmer):
                        queue.read_up_to = sample.time
                        # There is still time to fetch the next segment in another rendition.
                        if self._changes_seen != self.choice.changes and sample.time < middle:
                            queue = self._download_from(item.end, seek=False)
                        yield sample
                except OverLimit:
                    raise
                except Malformed:
                    self._is_cut_short = True
            context.note_truncation(self._is_cut_short)
        finally:
            queue.close()

    def whole_file(self, piece: Piece) -> Demuxer:
        name = piece.segment.bases
        if not self._file or self._file[0] != name:
            self._file = None
            self._file_resources.close()
            data = self._file_resources.enter_context(
                self._mirrors.open(piece.segment, self._context.token)
            )
            self._file = name, open_file(data, self._context.emit, self._file_resources)
        return self._file[1]

    def placed(self, piece: Piece) -> tuple[Unpacked, float]:
        """Its samples, and what to add to their times."""
        unpacked = self.unpacker.unpack(piece)
        return unpacked, self.placement.offset(piece, unpacked.extents(piece.segment.duration))

    def _download_from(self, time: float, seek: bool) -> DownloadQueue:
        self.stop()
        self._changes_seen = self.choice.changes
        is_live = self.schedule.edge is not None
        self.queue = DownloadQueue(self._context, self.route, time, is_live=is_live, seek=seek)
        return self.queue

    def _note_rendition(self, piece: Piece) -> None:
        previous, self._previous = self._previous, piece
        switched = previous is not None and previous.offer.name != piece.offer.name
        if switched or not self.offers_read:
            self.offers_read.append((piece.segment.start, piece.offer))
        same_period = previous is not None and previous.period.start == piece.period.start
        if switched and same_period and piece.offer.kind is Kind.VIDEO:
            self.switches += 1
            self._context.emit(
                Event(EventKind.RENDITION_CHANGE, rendition=piece.offer.rendition.id)
            )

    def _read(
        self, piece: Piece, tracks: Sequence[Track], near: float | None, trimmer: Trimmer
    ) -> Iterator[Sample]:
        self.is_one_file = piece.data is None
        if piece.data is None:
            demuxer, offset = self.whole_file(piece), piece.offer.media_offset or 0.0
            twins = self._twins(tracks, demuxer.tracks)
            first = piece.period.start if piece.offer.trims_start else -math.inf
            own_time = max(near or -math.inf, first) - offset
            samples = demuxer.samples(list(twins), own_time if own_time > demuxer.start else None)
            present, reached = set(twins), (demuxer.end or math.inf) + offset
        else:
            unpacked, offset = self.placed(piece)
            twins = self._twins(tracks, unpacked.tracks)
            for twin in twins:
                self.unpacker.check_scheme(piece, unpacked, twin)
            samples = self._unpacked_samples(piece, unpacked)
            present = set(twins) if unpacked.rest else {s.track for s in unpacked.opening}
            reached = max((s.time for s in unpacked.opening), default=-math.inf) + offset
        absent = [track for track in tracks if track not in map(twins.get, present)]
        yield from _nothing(absent, piece.segment.start, max(piece.segment.end, reached - 1.0))
        cut = self.schedule.end_of(piece.period)
        if piece.may_overrun and reached < cut + LENGTH_SLACK:
            cut = math.inf
        yield from trimmer.trimmed(piece, _as_ours(piece, samples, twins, offset), cut)

    def _unpacked_samples(self, piece: Piece, unpacked: Unpacked) -> Iterator[Sample]:
        yield from self.unpacker.samples(piece, unpacked, self._following(piece))
        self._is_cut_short |= unpacked.is_cut_short

    def _twins(self, tracks: Sequence[Track], offered: Sequence[Track]) -> dict[Track, Track]:
        """Ours, by the segment's own. The numbers that a container gives them may change."""
        twins = {}
        for track in tracks:
            alike = [other for other in offered if other.kind is track.kind]
            if not alike:
                continue
            place = [own for own in self.tracks if own.kind is track.kind].index(track)
            twin = alike[place if place < len(alike) else 0]
            if twin.codec or track.kind is Kind.TEXT:
                twins[twin] = track
            elif track.kind is Kind.AUDIO:
                self._context.say_once(f"there is no decoder for its {twin.codec_name} sound")
            else:
                raise self._context.error(
                    f"there is no decoder for its {twin.codec_name} video; convert it"
                )
        return twins

    def _following(self, piece: Piece) -> Iterator[Piece]:
        """Those that carry on its bytes, waited for one by one."""
        for index in count():
            after = self.queue.peek(index, self._context.token) if self.queue else None
            if not isinstance(after, Piece) or after.offer.name != piece.offer.name:
                return
            own, other = piece.segment, after.segment
            if own.epoch != other.epoch or abs(other.start - own.end) > LENGTH_SLACK:
                return
            yield (piece := after)

    def _next_picture(self) -> float:
        after = self.queue.peek(0, self._context.token) if self.queue else None
        if isinstance(after, Piece) and isinstance(after.init, Movie):
            with suppress(Malformed):
                unpacked = Unpacker(self._context.aside()).unpack(after)
                if extent := unpacked.extents(0.0).get(Kind.VIDEO):
                    return extent.first + (after.offer.media_offset or 0.0)
        return math.inf

    def _corrections(self, time: float) -> list[float]:
        """For the sound, which is read a little ahead of the pictures."""
        if not self.placement.covers(time):
            with suppress(PlayerError, Malformed):  # the pictures' own reader reports it
                piece = next(self.route(self._context.token).pieces(time), None)
                if isinstance(piece, Piece) and piece.data:
                    self.placed(piece)
            self._context.token.check()
        return self.placement.corrections(time)


def _as_ours(
    piece: Piece, samples: Iterator[Sample], twins: dict[Track, Track], offset: float
) -> Iterator[Sample]:
    ours = {(twin.kind, twin.id): track for twin, track in twins.items()}
    named = piece.segment.key.named if piece.segment.key else None
    for sample in samples:
        if track := ours.get((sample.track.kind, sample.track.id)):
            sample.track, sample.playlist_key = track, named
            if (own := sample.encryption) and own.key_id and not any(own.key_id):
                sample.encryption = own._replace(key_id=real_key_id(piece, own.key_id))
            yield sample.shift(offset)


def _nothing(tracks: Sequence[Track], start: float, end: float) -> Iterator[Sample]:
    """Tells the other tracks' readers not to wait for these."""
    for track in tracks:
        if track.kind is Kind.AUDIO:
            yield Sample(track, start, keyframe=True)
        if track.kind is not Kind.TEXT and end < math.inf:
            yield Sample(track, max(end - _SOUND_LEAD, start))
