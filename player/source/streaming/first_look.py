"""What a stream holds, from its first segments and from what its manifest says of the rest."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from player.drm.encryption import Scheme
from player.drm.fields import Malformed
from player.errors import DecryptionError, InputError
from player.source.choice.offers import no_key
from player.source.demux.mp4.fragments import Fragment
from player.source.demux.mp4.movie import Movie, MovieTrack
from player.source.demux.mp4.whole_file import declared_key_ids
from player.source.manifest.segments import Segment, index_at
from player.source.manifest.timeline import LENGTH_SLACK, Offer, Period, is_sound_codec
from player.source.reading import Context
from player.source.samples import LONGEST_PRIMING, Kind, Track, preferred
from player.source.streaming.segment_loading import Piece
from player.source.streaming.segment_needs import fragments_of, real_key_id
from player.source.streaming.segment_stream import SegmentStream

_LATEST_PICTURES = 30.0  # seconds of sound after which pictures are no longer looked for
_PLACES_SEARCHED = 8
_DAMAGED_AT_FIRST = 3  # segments, after which the stream is refused


def examine(context: Context, stream: SegmentStream, time: float) -> None:
    """Fill in its tracks, start and end. It stays without tracks if it is live and has none yet."""
    faults: list[Malformed] = []
    try:
        for piece in _pieces(context, stream, time):
            try:
                _look_into(context, stream, piece)
            except Malformed as fault:  # reported if playback gets there
                faults.append(fault)
                if len(faults) < _DAMAGED_AT_FIRST:
                    continue
                break
            video = preferred(stream.tracks, Kind.VIDEO)
            reason = video and _unfitness(context, stream, video)
            if reason and stream.choice.leave_out(piece.period, piece.offer, reason):
                return examine(context, stream, time)
            if not (video and video.codec and video.codec.size[0]) and piece.data:
                _look_for_pictures(context, stream, piece)
            return None
    except DecryptionError as error:
        # What the manifest says can still be probed.
        context.sealed = context.sealed or error
        stream.tracks = [Track(stream.choice.kind, "unknown", scheme=Scheme.AES_128)]
        stream.end = _listed_end(context, stream)
        return None
    if faults:
        raise faults[0]
    if not stream.schedule.edge:
        raise Malformed("its manifest lists no segments")
    return None


def look_for_sound(context: Context, stream: SegmentStream, awaited: Track) -> None:
    """After each of the first discontinuities, and at some places spread over the rest."""
    period, cancel = stream.schedule.periods[0], context.token
    offer = stream.choice.choose(period)
    segments = stream.schedule.listing(offer, cancel).segments if offer else []
    spread = segments[:: -max(math.ceil(len(segments) / 3), 1)]
    firsts = {s.epoch: s for s in reversed(segments)} if stream.schedule.format == "hls" else {}
    for segment in [*sorted(firsts.values(), key=lambda s: s.start)[1:_PLACES_SEARCHED], *spread]:
        assert offer
        with suppress(InputError, DecryptionError, Malformed):  # reported if playback gets there
            piece = stream.loader.piece(period, offer, segment, cancel)
            if found := preferred(stream.unpacker.unpack(piece).tracks, Kind.AUDIO):
                awaited.become(_described(context, stream, piece, found))
                return


def describe_from(context: Context, stream: SegmentStream, period: Period, track: Track) -> None:
    """Its coding in `period`, in place of that of an advert that plays first."""
    with suppress(InputError, DecryptionError, Malformed):  # reported if playback gets there
        piece = next(stream.route(context.token).pieces(period.start), None)
        if not isinstance(piece, Piece):
            return
        read = stream.unpacker.unpack(piece) if piece.data else stream.whole_file(piece)
        if (found := preferred(read.tracks, track.kind)) and found.codec:
            track.codec, track.codec_name = found.codec, found.codec_name
            track.frame_rate = found.frame_rate


def _unfitness(context: Context, stream: SegmentStream, video: Track) -> str | None:
    if stream.choice.kind is not Kind.VIDEO:
        return None
    if not video.codec:
        return f"there is no decoder for {video.codec_name}"
    try:  # after a clear lead, the first segment needs none of them
        context.keyring.require_for([video] if stream.choice.adapts else [], context.token)
    except DecryptionError:
        return no_key(next(iter(video.key_ids), None))
    return None


def _pieces(context: Context, stream: SegmentStream, time: float) -> Iterator[Piece]:
    for item in stream.route(context.token).pieces(time):
        if isinstance(item, Piece):
            yield item
        elif stream.schedule.edge:
            return


def _look_into(context: Context, stream: SegmentStream, piece: Piece) -> None:
    schedule, period = stream.schedule, piece.period
    drift, file_end = 0.0, None
    if piece.data is None:
        demuxer, offset = stream.whole_file(piece), piece.offer.media_offset or 0.0
        stream.format, tracks, systems = demuxer.format, demuxer.tracks, demuxer.systems
        stream.start, file_end = demuxer.start + offset, demuxer.end and demuxer.end + offset
    else:
        unpacked, offset = stream.placed(piece)
        stream.format, tracks, systems = unpacked.format, unpacked.tracks, unpacked.systems
        firsts = {kind: e.first + offset for kind, e in unpacked.extents(0.0).items()}
        drift = next(iter(firsts.values()), piece.segment.start) - piece.segment.start
    stream.tracks = [_described(context, stream, piece, track) for track in tracks]
    stream.systems = [*systems, *piece.offer.protection.systems]
    if piece.data is not None:
        stream.find_start(lambda track: firsts.get(track.kind))
    if piece.offer.trims_start:
        stream.start = max(stream.start, period.start)
    if schedule.edge:
        return
    if len(schedule.periods) == 1 and piece.offer.kind is Kind.VIDEO:
        stream.start = min(stream.start, _earlier_sound(context, stream, piece))
        schedule.lateness = max(stream.start - period.start, 0.0)
    end = schedule.end_of(schedule.periods[-1])
    if len(schedule.periods) == 1 or end == math.inf:
        media_end = _listed_end(context, stream)
        if piece.data is None and len(schedule.periods) == 1:
            media_end = file_end or media_end
        is_rounded = media_end + drift < end + LENGTH_SLACK and not piece.segment.computed
        end = media_end + drift if is_rounded else min(end, media_end + drift)
    stream.end = end


def _earlier_sound(context: Context, stream: SegmentStream, first: Piece) -> float:
    """When it begins, if the manifest says that the pictures begin well after it."""
    late, period = first.segment.start - LONGEST_PRIMING, first.period
    sounds = [offer for offer in period.of_kind(Kind.AUDIO) if offer.media_offset is not None]
    if sounds and late > period.start:
        with suppress(InputError, Malformed):  # reported when it is chosen
            segments = stream.schedule.listing(sounds[0], context.token).segments
            if segments and segments[0].start < late:
                return max(segments[0].start, period.start)
    return math.inf


def _listed_end(context: Context, stream: SegmentStream) -> float:
    period = stream.schedule.periods[-1]
    segments = stream.route(context.token).segments(period)
    return segments[-1].end if segments else period.start


def _look_for_pictures(context: Context, stream: SegmentStream, first: Piece) -> None:
    codecs = first.offer.codecs
    is_sound = first.offer.kind is not Kind.VIDEO or (codecs and all(map(is_sound_codec, codecs)))
    if is_sound or stream.format not in ("mpegts", "mp4"):
        return
    later = stream.route(context.token).pieces(first.segment.end, seek=False)
    with suppress(InputError, Malformed):  # reported if playback gets there
        for piece in islice(later, 2 if stream.schedule.edge else 64):
            if (
                not isinstance(piece, Piece)
                or piece.segment.start > first.segment.start + _LATEST_PICTURES
            ):
                return
            unpacked, _ = stream.placed(piece)
            if Kind.VIDEO in unpacked.extents(0.0):
                found = [t for t in unpacked.tracks if t.kind is Kind.VIDEO]
                others = [t for t in stream.tracks if t.kind is not Kind.VIDEO]
                stream.tracks = [_described(context, stream, piece, t) for t in found] + others
                return


def _described(context: Context, stream: SegmentStream, piece: Piece, own: Track) -> Track:
    """A copy, with every key that can be known now."""
    track = replace(own)
    if isinstance(piece.init, Movie):
        in_movie = piece.init.tracks[own.id]
        cheap = bool(piece.data and not piece.data.downloaded and not stream.schedule.edge)
        fragments = _fragments(context, stream, piece, in_movie)
        track.key_ids = tuple(declared_key_ids(in_movie, fragments, cheap))
    key_ids = [real_key_id(piece, key_id) for key_id in track.key_ids]
    segments = stream.schedule.listing(piece.offer, context.token).segments
    coming = segments[index_at(segments, piece.segment.start) :]
    listed = coming if stream.schedule.format == "hls" else coming[:1]
    if (keyed := next((segment for segment in listed if segment.key), None)) and keyed.key:
        key = keyed.key
        if not track.scheme and (later := _declared_by(context, stream, keyed, track.kind)):
            track.scheme, key_ids = later.scheme, [k for k in later.key_ids if any(k)]
        track.scheme, track.playlist_key = track.scheme or key.scheme, key.named
        key_ids = key_ids or [key.key_id] if key.key_id else key_ids
    for offer in _later_offers(stream, piece) if track.kind is not Kind.TEXT else ():
        track.scheme = track.scheme or offer.protection.scheme
        key_ids += filter(None, [offer.protection.key_id])
    track.key_ids = tuple(dict.fromkeys(key_ids))
    return track


def _declared_by(
    context: Context, stream: SegmentStream, segment: Segment, kind: Kind
) -> Track | None:
    """A playlist says SAMPLE-AES for cbcs too, and need not name the key."""
    if not segment.init or not segment.key or segment.key.scheme is not Scheme.SAMPLE_AES:
        return None
    with suppress(InputError, Malformed):  # reported if playback gets there
        movie = stream.loader.init(segment.init, context.token)
        for found in movie.tracks.values() if isinstance(movie, Movie) else ():
            if found.track.kind is kind:
                return replace(found.track, key_ids=tuple(declared_key_ids(found, (), False)))
    return None


def _later_offers(stream: SegmentStream, piece: Piece) -> list[Offer]:
    if stream.schedule.edge or stream.choice.adapts:
        return []
    later = (period for period in stream.schedule.periods if period.start > piece.period.start)
    return [offer for period in later if (offer := stream.choice.choose(period))]


def _fragments(
    context: Context, stream: SegmentStream, first: Piece, track: MovieTrack
) -> Iterator[Fragment]:
    yield from fragments_of(context, first, track)
    later = stream.route(context.token).pieces(first.segment.end, seek=False)
    with suppress(InputError, Malformed):  # reported if playback gets there
        for piece in later:
            if not isinstance(piece, Piece) or piece.segment.init != first.segment.init:
                return
            yield from fragments_of(context, piece, track)
