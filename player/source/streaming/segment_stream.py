"""A run of segments, demuxed one after another as if it were one file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

from player.drm import sample_aes
from player.drm.encryption import Encryption, Scheme
from player.drm.fields import Malformed
from player.errors import DecryptionError, InputError
from player.source import limits
from player.source.codec import Codec
from player.source.demux.ffmpeg_container import Container
from player.source.demux.ffmpeg_packets import PACKED_AUDIO
from player.source.demux.headers import sound_frame
from player.source.demux.mp4.boxes import looks_like_mp4
from player.source.demux.mp4.fragments import Fragment
from player.source.demux.mp4.media_segment import Mp4Segment
from player.source.demux.mp4.movie import Movie, MovieTrack
from player.source.demux.mp4.whole_file import declared_key_ids, read_head
from player.source.fetch.byte_access import Data, Memory
from player.source.manifest.segments import MPEG_CLOCK, Segment, index_at
from player.source.reading import Context
from player.source.samples import Demuxer, Kind, Sample, Track, preferred
from player.source.streaming.segment_loading import load

_PACKED_AUDIO_TIME = b"com.apple.streaming.transportStreamTimestamp\0"


class SegmentStream(Demuxer):
    """Its times are those inside the segments, unless a subclass moves them."""

    def __init__(
        self, context: Context, segments: Sequence[Segment], kind: Kind = Kind.VIDEO
    ) -> None:
        """`kind` is what the manifest says that it holds."""
        if not segments:
            raise Malformed("its manifest lists no segments")
        self._context, self.segments = context, segments
        self._init: tuple[Segment, Movie | bytes] | None = None
        self._codecs: dict[tuple[Segment | None, str], Codec] = {}
        self._kept: tuple[Segment, Data] | None = None
        self.end = segments[-1].start + segments[-1].duration
        try:
            with self._open(segments[0]) as (first, base):
                first.examine()
                self.format, self.systems = first.format, first.systems
                self.start = base + first.start
                self.tracks = [replace(track) for track in first.tracks]
        except DecryptionError as error:
            # What the manifest says can still be probed.
            context.sealed = context.sealed or error
            self.format, self.tracks = "unknown", [Track(kind, "unknown")]
            return
        for track in self.tracks:
            self._describe_keys(track, first.movie if isinstance(first, Mp4Segment) else None)

    def samples(self, tracks: Sequence[Track], near: float | None = None) -> Iterator[Sample]:
        context, count = self._context, len(self.segments)
        for index in range(index_at(self.segments, near), count):
            segment = self.segments[index]
            try:
                with self._open(segment, following=index + 1) as (demuxer, base):
                    offset = base + self._offset(segment, demuxer, base)
                    yield from self._read(segment, demuxer, tracks, offset)
            except Malformed:
                context.cut_short = True
            if context.cut_short and index + 1 < count:
                context.cut_short = False
                context.say_once("a segment is damaged or incomplete")
                context.count_damage()

    def start_of(self, segment: Segment) -> float:
        """By the timestamps inside it."""
        with self._open(segment) as (demuxer, base):
            demuxer.examine()
            return base + demuxer.start

    def _offset(self, segment: Segment, demuxer: Demuxer, base: float) -> float:
        return 0.0

    def _read(
        self, segment: Segment, demuxer: Demuxer, tracks: Sequence[Track], offset: float
    ) -> Iterator[Sample]:
        ours = {twin: track for track in tracks if (twin := _twin(track, demuxer.tracks))}
        in_mp4 = isinstance(demuxer, Mp4Segment)
        key, encryption = segment.key, None
        if key and key.scheme is Scheme.SAMPLE_AES and not in_mp4:
            encryption = Encryption(key.scheme, key.key_id, segment.iv)
            for track in ours:
                if track.kind is not Kind.TEXT and track.codec_name not in sample_aes.CODECS:
                    raise self._context.error(
                        f"SAMPLE-AES is not defined for {track.codec_name} outside MP4; "
                        "package it as fragmented MP4"
                    )
        for sample in demuxer.samples(list(ours)):
            sample.track = ours[sample.track]
            if sample.codec and not in_mp4:
                # Each segment is opened anew, but the decoder runs on.
                sample.codec = self._codecs.setdefault(
                    (segment.init, sample.codec.name), sample.codec
                )
                sample.encryption = sample.encryption or encryption
            sample.playlist_key = key.named if key else None
            yield sample.shift(offset)

    @contextmanager
    def _open(
        self, segment: Segment, following: int | None = None
    ) -> Iterator[tuple[Demuxer, float]]:
        """A demuxer, and what its times lack: packed audio has its timestamp in an ID3 tag."""
        context = self._context
        init = self._load_init(segment.init) if segment.init else b""
        with self._load(segment) as data:
            if following is not None and following < len(self.segments):
                context.fetcher.expect(self.segments[following].resource)
            if isinstance(init, Movie):
                yield Mp4Segment(context, data, init, segment.start), 0.0
            elif not init and looks_like_mp4(data.head(8)):
                yield Mp4Segment(context, data, read_head(data)[0], segment.start), 0.0
            else:
                content, time = _without_id3(init + data.whole(limits.SEGMENT_BYTES, "a segment"))
                codec, _ = sound_frame(content[:7]) or (None, 0)
                with closing(Container(context, Memory(content), codec)) as container:
                    if time is None and container.format in PACKED_AUDIO:
                        time = segment.start
                    yield container, 0.0 if time is None else time - container.start

    def _load(self, segment: Segment) -> Data:
        """The latest download is kept, since opening, seeking and stepping all come back to it."""
        if self._kept and self._kept[0] == segment:
            return self._kept[1]
        data = load(self._context, segment)
        self._kept = (segment, data) if isinstance(data, Memory) else None
        return data

    def _load_init(self, segment: Segment) -> Movie | bytes:
        if not self._init or self._init[0] != segment:
            with load(self._context, segment) as data:
                content = data.whole(limits.BOX_BYTES, "an initialization segment")
            is_mp4 = looks_like_mp4(content)
            self._init = segment, read_head(Memory(content))[0] if is_mp4 else content
        return self._init[1]

    def _describe_keys(self, track: Track, movie: Movie | None) -> None:
        if movie:
            own = movie.tracks[track.id]
            cheap = not self.segments[0].is_remote
            track.key_ids = tuple(declared_key_ids(own, self._fragments(own), cheap))

    def _fragments(self, track: MovieTrack) -> Iterator[Fragment]:
        with suppress(InputError, Malformed):  # reported if playback gets there
            for segment in self.segments:
                if segment.init != self.segments[0].init:
                    return
                with self._open(segment) as (demuxer, _):
                    yield from demuxer.fragments(track) if isinstance(demuxer, Mp4Segment) else ()


def _twin(track: Track, offered: Sequence[Track]) -> Track | None:
    """The same track in another segment, where it may have another number."""
    same = (t for t in offered if (t.kind, t.id) == (track.kind, track.id))
    return next(same, None) or preferred(offered, track.kind)


def _without_id3(content: bytes) -> tuple[bytes, float | None]:
    """What follows any ID3 tags, and the timestamp that packed audio keeps in them."""
    offset = 0
    while content.startswith(b"ID3", offset):
        size = content[offset + 6 : offset + 10]
        offset += 10 + sum((byte & 0x7F) << 7 * place for place, byte in enumerate(size[::-1]))
    _, found, rest = content[:offset].partition(_PACKED_AUDIO_TIME)
    return content[offset:], int.from_bytes(rest[:8]) % (1 << 33) / MPEG_CLOCK if found else None
