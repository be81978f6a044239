"""What a segment needs in order to play: keys, which are fetched ahead, and a decoder."""

from collections.abc import Iterator
from contextlib import suppress

from player.drm.encryption import Scheme
from player.drm.fields import Malformed
from player.errors import DecryptionError
from player.source.choice.offers import no_key
from player.source.demux.mp4.fragments import Fragment
from player.source.demux.mp4.media_segment import Mp4Segment
from player.source.demux.mp4.movie import Movie, MovieTrack
from player.source.net.cancel import CancelToken
from player.source.reading import Context
from player.source.samples import Kind, PlaylistKey
from player.source.streaming.segment_loading import Piece

KeyName = tuple[bytes | None, PlaylistKey | None]


def obstacle(context: Context, piece: Piece, with_keys: bool, cancel: CancelToken) -> str | None:
    """Why another rendition would do better, as far as that shows without demuxing."""
    if isinstance(piece.init, Movie) and piece.offer.kind is not Kind.TEXT:
        tracks = [t.track for t in piece.init.tracks.values() if t.track.kind is piece.offer.kind]
        if tracks and not any(track.codec for track in tracks):
            return f"there is no decoder for {tracks[0].codec_name}"
    for key_id, named in keys_of(context, piece) if with_keys else ():
        try:
            context.keyring.require_key(piece.offer.kind, key_id, named, cancel)
        except DecryptionError:
            return no_key(key_id)
    return None


def expect_keys(context: Context, piece: Piece) -> None:
    for key_id, named in keys_of(context, piece):
        context.keyring.prefetch(key_id, named)


def keys_of(context: Context, piece: Piece) -> list[KeyName]:
    key = piece.segment.key
    if not isinstance(piece.init, Movie):
        return [(key.key_id, key.named)] if key and key.scheme is Scheme.SAMPLE_AES else []
    key_ids: list[bytes] = []
    for track in piece.init.tracks.values():
        with suppress(Malformed):  # reported if playback gets there
            for fragment in fragments_of(context, piece, track) if track.protection else ():
                key_ids += fragment.key_ids(track)[0]
    named = key.named if key else None
    return [(real_key_id(piece, key_id), named) for key_id in dict.fromkeys(key_ids)]


def fragments_of(context: Context, piece: Piece, track: MovieTrack) -> Iterator[Fragment]:
    assert piece.data
    assert isinstance(piece.init, Movie)
    return Mp4Segment(piece.data, piece.init, 0.0, context.emit).fragments(track)


def real_key_id(piece: Piece, key_id: bytes) -> bytes:
    """Some packagers leave zeros in the media, and name the key only in the manifest."""
    if any(key_id):
        return key_id
    key = piece.segment.key
    return piece.offer.protection.key_id or (key and key.key_id) or key_id
