"""Finds out what a stream holds, from its first segments and from what the manifest says."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice

from player.drm.encryption import Scheme
from player.drm.fields import Malformed
from player.errors import DecryptionError, InputError
from player.model.events import discard
from player.source.demux.mp4.demuxers import Mp4Segment, declared_key_ids
from player.source.demux.mp4.fragments import Fragment
from player.source.demux.mp4.movie import Movie, MovieTrack
from player.source.manifest.model import (
    LENGTH_SLACK,
    Period,
    Representation,
    Segment,
    index_at,
    is_audio_codec,
)
from player.source.net.failures import Cancelled
from player.source.samples import LONGEST_PRIMING, Kind, Track, preferred
from player.source.secure.keyring import Keyring
from player.source.streaming.downloader import Chunk, real_key_id
from player.source.streaming.loader import ChunkQueue, no_key
from player.source.streaming.scheduler import Gap, SegmentRequest
from player.source.streaming.stream import TrackStream

_LATEST_VIDEO = 30.0  # seconds of audio after which video is no longer looked for
_PLACES_SEARCHED = 8
_DAMAGED_AT_FIRST = 3  # segments, after which the stream is refused


class Probe:
    """Fills in one stream's tracks, start and end, on the reader's thread.

    `run` reads the head of the stream's own queue, so it meets the same selector and error policy
    as playback. The looks further ahead make one attempt each and change nothing. A fault that
    they meet is reported if playback gets there.
    """

    def __init__(self, stream: TrackStream, keyring: Keyring) -> None:
        self._stream, self._keyring = stream, keyring
        self._tracker, self._token = stream.tracker, stream.token
        self._best_base = stream.selector.exclusions.best_base

    def run(self, time: float) -> None:
        """A live stream stays without tracks if it has none at `time`.

        Raises `DecryptionError` if its segments are encrypted whole and there is no key.
        """
        stream = self._stream
        try:
            while True:
                with closing(stream.load(time, loads_ahead=False)) as queue:
                    if self._read_head(queue):
                        return
        except DecryptionError:
            # What the manifest says can still be described.
            stream.tracks = [Track(stream.selector.kind, "unknown", scheme=Scheme.AES_128)]
            stream.end = self._listed_end()
            raise

    def find_audio(self, awaited: Track) -> None:
        """Look for audio that the video's segments bring only later."""
        period = self._tracker.periods[0]
        if not (representation := self._stream.selector.select(period)):
            return
        segments = self._segments(representation)
        spread = segments[:: -max(math.ceil(len(segments) / 3), 1)]
        firsts = {s.discontinuity: s for s in reversed(segments)} if period.id is None else {}
        after_breaks = sorted(firsts.values(), key=lambda s: s.start)[1:_PLACES_SEARCHED]
        for segment in *after_breaks, *spread:
            chunk = self._look_into(SegmentRequest(period, representation, segment))
            if chunk and (found := preferred(chunk.media.tracks, Kind.AUDIO)):
                awaited.become(self._described(chunk, found))
                return

    def describe_coding_in(self, period: Period, track: Track) -> None:
        """Describe a track by the programme, and not by an advert that plays first."""
        if not (representation := self._stream.selector.select(period)):
            return
        segments = self._segments(representation)
        for segment in segments[index_at(segments, period.start) :][:1]:
            if chunk := self._look_into(SegmentRequest(period, representation, segment)):
                with suppress(Malformed):
                    own = self._stream.demuxer_of(chunk.file) if chunk.file else chunk.media
                    if (found := preferred(own.tracks, track.kind)) and found.codec:
                        track.codec, track.codec_name = found.codec, found.codec_name
                        track.frame_rate = found.frame_rate

    def _read_head(self, queue: ChunkQueue) -> bool:
        """Return False if the rendition has been excluded, so that another must be probed."""
        stream, faults = self._stream, list[Malformed]()
        while len(faults) < _DAMAGED_AT_FIRST and (item := queue.take(self._token)):
            if isinstance(item, Gap):
                faults += [item.fault] if item.fault and not self._tracker.edge else []
                if self._tracker.edge and stream.leader and not (item.fault or item.is_announced):
                    return True
                continue
            self._describe(item)
            video = preferred(stream.tracks, Kind.VIDEO)
            if video and stream.selector.kind is Kind.VIDEO and self._excludes(queue, item, video):
                return False
            if not (video and video.codec and video.codec.size[0]) and not item.file:
                self._find_video(queue, item)
            return True
        if faults:
            raise faults[0]
        if not self._tracker.edge:
            raise Malformed("its manifest lists no segments")
        return True

    def _excludes(self, queue: ChunkQueue, chunk: Chunk, video: Track) -> bool:
        """The loader cannot judge a whole file, nor the keys that come after a clear lead."""
        period, representation, _, _ = chunk.request
        policy = queue.loader.policy
        if not video.codec:
            cause = f"there is no decoder for {video.codec_name}"
            return policy.on_unusable(period, representation, cause, for_good=True)
        try:
            self._keyring.require_for([video] if self._stream.selector.adapts else [], self._token)
        except DecryptionError:
            return policy.on_unusable(
                period, representation, no_key(next(iter(video.key_ids), None))
            )
        return False

    def _describe(self, chunk: Chunk) -> None:
        stream, tracker = self._stream, self._tracker
        period, representation, segment, _ = chunk.request
        drift, file_end = 0.0, None
        if chunk.file:
            demuxer, offset = stream.demuxer_of(chunk.file), representation.media_offset or 0.0
            stream.format, tracks, systems = demuxer.format, demuxer.tracks, demuxer.systems
            stream.start, file_end = demuxer.start + offset, demuxer.end and demuxer.end + offset
        else:
            media, offset = chunk.media, chunk.offset
            stream.format, tracks, systems = media.format, media.tracks, media.systems
            if tracks and (follower := stream.follower(tracks[0])):
                list(follower.enter(chunk))
                offset = follower.offset
            firsts = {kind: extent.first + offset for kind, extent in media.extents.items()}
            drift = next(iter(firsts.values()), segment.start) - segment.start
        stream.tracks = [self._described(chunk, track) for track in tracks]
        stream.systems = [*systems, *representation.protection.systems]
        if not chunk.file:
            stream.find_start(lambda track: firsts.get(track.kind))
        if representation.trims_start:
            stream.start = max(stream.start, period.start)
        if tracker.edge:
            return
        is_only_period = len(tracker.periods) == 1
        if is_only_period and representation.kind is Kind.VIDEO:
            stream.start = min(stream.start, self._earlier_audio(chunk.request))
            tracker.end_extension = max(stream.start - period.start, 0.0)
        end = tracker.end_of(tracker.periods[-1])
        if is_only_period or end == math.inf:
            media_end = ((is_only_period and file_end) or self._listed_end()) + drift
            is_rounded = media_end < end + LENGTH_SLACK and not segment.is_computed
            end = media_end if is_rounded else min(end, media_end)
        stream.end = end

    def _earlier_audio(self, video: SegmentRequest) -> float:
        """Find when the audio begins, if the manifest says that the video begins well after it."""
        late, period = video.segment.start - LONGEST_PRIMING, video.period
        audio = [each for each in period.of_kind(Kind.AUDIO) if each.media_offset is not None]
        segments = self._segments(audio[0]) if audio and late > period.start else ()
        if segments and segments[0].start < late:
            return max(segments[0].start, period.start)
        return math.inf

    def _listed_end(self) -> float:
        period = self._tracker.periods[-1]
        representation = self._stream.selector.select(period)
        segments = self._segments(representation) if representation else ()
        return segments[-1].end if segments else period.start

    def _find_video(self, queue: ChunkQueue, first: Chunk) -> None:
        """A multiplexed stream may begin with audio alone."""
        stream, representation = self._stream, first.request.representation
        is_audio = representation.codecs and all(map(is_audio_codec, representation.codecs))
        if (
            representation.kind is not Kind.VIDEO
            or is_audio
            or stream.format not in ("mpegts", "mp4")
        ):
            return
        later = iter(lambda: queue.peek(0, self._token) and queue.take(), None)
        firsts = (item for item in later if isinstance(item, Gap) or item.is_first)
        for chunk in islice(firsts, 2 if self._tracker.edge else 64):
            if isinstance(chunk, Gap):
                return
            if chunk.request.segment.start > first.request.segment.start + _LATEST_VIDEO:
                return
            if Kind.VIDEO in chunk.media.extents:
                found = [track for track in chunk.media.tracks if track.kind is Kind.VIDEO]
                others = [track for track in stream.tracks if track.kind is not Kind.VIDEO]
                stream.tracks = [self._described(chunk, track) for track in found] + others
                return

    def _described(self, chunk: Chunk, own: Track) -> Track:
        """Copy a segment's track, and add every key that can be known now."""
        request, track = chunk.request, replace(own)
        segments = self._segments(request.representation)
        coming = segments[index_at(segments, request.segment.start) :]
        if isinstance(chunk.init, Movie) and chunk.media.format == "mp4":
            track.key_ids = self._mp4_key_ids(chunk, chunk.init, own, coming)
        key_ids = [real_key_id(request, key_id) for key_id in track.key_ids]
        listed = coming if self._tracker.format == "hls" else coming[:1]
        if (keyed := next((segment for segment in listed if segment.key), None)) and keyed.key:
            key = keyed.key
            later = (
                None if track.scheme else self._in_init(request._replace(segment=keyed), own.kind)
            )
            if later:
                track.scheme, key_ids = later.scheme, [k for k in later.key_ids if any(k)]
            track.scheme, track.playlist_key = track.scheme or key.scheme, key.playlist_key
            key_ids = key_ids or [key.key_id] if key.key_id else key_ids
        for representation in self._in_later_periods(request) if own.kind is not Kind.TEXT else ():
            track.scheme = track.scheme or representation.protection.scheme
            key_ids += filter(None, [representation.protection.key_id])
        track.key_ids = tuple(dict.fromkeys(key_ids))
        return track

    def _mp4_key_ids(
        self, chunk: Chunk, movie: Movie, own: Track, coming: Sequence[Segment]
    ) -> tuple[bytes, ...]:
        """Rotating keys are named fragment by fragment, so all are read if they are on disk."""
        track = movie.tracks[own.id]
        if not chunk.is_remote and not self._tracker.edge and track.protection:
            fragments = self._fragments(chunk.request, movie, track, coming)
            return tuple(declared_key_ids(track, fragments, cheap=True))
        used = (s.encryption for s in chunk.media.samples if s.track is own and s.encryption)
        key_ids = dict.fromkeys(encryption.key_id for encryption in used if encryption.key_id)
        return tuple(key_ids or declared_key_ids(track, (), cheap=False))

    def _fragments(
        self, first: SegmentRequest, movie: Movie, track: MovieTrack, segments: Sequence[Segment]
    ) -> Iterator[Fragment]:
        with suppress(InputError, Malformed, DecryptionError):
            for segment in segments:
                if segment.init != first.segment.init:
                    return
                if not segment.is_gap:
                    data = self._stream.downloader.content(segment, self._token)
                    yield from Mp4Segment(data, movie, 0.0, discard).fragments(track)

    def _in_init(self, request: SegmentRequest, kind: Kind) -> Track | None:
        """A playlist says SAMPLE-AES for cbcs too, and need not name the key."""
        if not request.segment.key or request.segment.key.scheme is not Scheme.SAMPLE_AES:
            return None
        with suppress(InputError, Malformed):
            movie = self._stream.downloader.init(
                request, self._best_base(request.representation), self._token
            )
            for found in movie.tracks.values() if isinstance(movie, Movie) else ():
                if found.track.kind is kind:
                    return replace(found.track, key_ids=tuple(declared_key_ids(found, (), False)))
        return None

    def _in_later_periods(self, request: SegmentRequest) -> list[Representation]:
        selector = self._stream.selector
        if self._tracker.edge or selector.adapts:
            return []
        later = (period for period in self._tracker.periods if period.start > request.period.start)
        return [found for period in later if (found := selector.select(period))]

    def _segments(self, representation: Representation) -> Sequence[Segment]:
        with suppress(InputError, Malformed):
            index = self._tracker.segment_index(representation, self._token)
            base, downloader = self._best_base(representation), self._stream.downloader
            return downloader.with_subsegments(representation, index, base, self._token).segments
        self._token.check()
        return ()

    def _look_into(self, request: SegmentRequest) -> Chunk | None:
        try:
            base = self._best_base(request.representation)
            return self._stream.downloader.first_chunk(request, base, self._token)
        except Cancelled:
            raise
        except (InputError, DecryptionError, Malformed):
            return None
