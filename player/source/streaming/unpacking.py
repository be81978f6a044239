"""A downloaded segment's samples, still on their own clock."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain

from player.drm import sample_aes
from player.drm.encryption import Encryption, Scheme
from player.drm.pssh import DrmSystem
from player.model.events import Event, EventKind
from player.source import limits
from player.source.bounded import BoundedDict
from player.source.demux import ts_packets
from player.source.demux.ffmpeg_container import Container
from player.source.demux.ffmpeg_packets import PACKED_AUDIO
from player.source.demux.headers import sound_frame
from player.source.demux.mp4.boxes import looks_like_mp4
from player.source.demux.mp4.media_segment import Mp4Segment
from player.source.demux.mp4.movie import Movie
from player.source.demux.mp4.whole_file import Mp4File, read_head
from player.source.manifest.segments import MPEG_CLOCK
from player.source.net.byte_access import Memory
from player.source.reading import Context
from player.source.samples import CodecConfig, Demuxer, Kind, Sample, Track, preferred
from player.source.streaming.placement import Extent, Extents
from player.source.streaming.segment_loading import Piece

_PACKED_AUDIO_TIME = b"com.apple.streaming.transportStreamTimestamp\0"
_CODECS_KEPT = 8


@dataclass
class Unpacked:
    format: str
    tracks: Sequence[Track] = ()
    systems: Sequence[DrmSystem] = ()
    opening: list[Sample] = field(default_factory=list)  # all of them, unless they are too many
    rest: Iterator[Sample] | None = None
    transport: tuple[bytes, bytes] | None = None  # its whole packets, and what is left over
    is_cut_short: bool = False

    def extents(self, duration: float) -> Extents:
        """`duration` is the manifest's word for it."""
        found = {}
        for kind in Kind:
            lead = preferred(self.tracks, kind)
            if own := [sample for sample in self.opening if sample.track is lead]:
                first = min(sample.time for sample in own)
                end = first + duration if self.rest else max(s.time + s.duration for s in own)
                found[kind] = Extent(first, end, own[0].keyframe)
        return found


class Unpacker:
    """For the segments of one stream, which share decoders and a transport stream's tables."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._codecs: BoundedDict[object, CodecConfig] = BoundedDict(_CODECS_KEPT)
        self._tables = b""
        self._offsets: BoundedDict[float, int] = BoundedDict(4)

    def unpack(self, piece: Piece) -> Unpacked:
        context, truncations = self._context, []

        def emit(event: Event) -> None:
            if event.kind is EventKind.TRUNCATED and self._context is not context:
                truncations.append(event)
            else:
                context.emit(event)

        self._context = Context(context.fetcher, context.keyring, emit)
        try:
            unpacked = self._unpack(piece)
            unpacked.is_cut_short = bool(truncations)
            return unpacked
        finally:
            self._context = context

    def _unpack(self, piece: Piece) -> Unpacked:
        data, init = piece.data, piece.init
        assert data
        time = piece.segment.start - (piece.offer.media_offset or 0.0)
        if not init and looks_like_mp4(data.head(8)):
            init = read_head(data)[0]
            if not init.fragmented:
                return _from_mp4(Mp4File(data, self._context.emit))
        if isinstance(init, Movie):
            return _from_mp4(Mp4Segment(data, init, time, self._context.emit))
        content, tagged = _without_id3(data.whole(limits.SEGMENT_BYTES, "a segment"))
        expected = self._offsets.get(round(piece.segment.start, 3), 0)
        if expected > len(content):  # it is all inside one packet
            self._offsets[round(piece.segment.end, 3)] = expected - len(content)
            return Unpacked("mpegts")
        if (offset := ts_packets.sync_offset(content, expected)) is not None:
            packets, left_over = ts_packets.whole_packets(content, offset)
            return self._from_transport(piece, init + packets, left_over)
        unpacked = self._from_ffmpeg(piece, init + content)
        if unpacked.opening and (tagged is not None or unpacked.format in PACKED_AUDIO):
            shift = (time if tagged is None else tagged) - unpacked.opening[0].time
            for sample in unpacked.opening:
                sample.shift(shift)
        return unpacked

    def samples(
        self, piece: Piece, unpacked: Unpacked, following: Iterable[Piece]
    ) -> Iterator[Sample]:
        """A transport stream's last samples may go on in the segments `following`, so they wait."""
        if not unpacked.transport:
            yield from chain(unpacked.opening, unpacked.rest or ())
            return
        packets, left_over = unpacked.transport
        last = {sample.track: sample for sample in unpacked.opening}
        given = [sample for sample in unpacked.opening if last[sample.track] is not sample]
        yield from given
        held = list(last.values())
        contents = (p.data.head(p.size) for p in following if p.data)
        after = next(contents, b"")
        due = self._offsets[round(piece.segment.end, 3)] = -len(left_over) % ts_packets.PACKET
        if not after or ts_packets.sync_offset(after, due) != due:
            if left_over:  # it does not say how long a picture is, so half of one looks whole
                unpacked.is_cut_short = True
                held = [sample for sample in held if sample.track.kind is not Kind.VIDEO]
        elif more := ts_packets.continuation(left_over, chain([after], contents)):
            counts = Counter(sample.track.id for sample in given)
            held = []
            for sample in self._from_transport(piece, packets + more, b"").opening:
                counts[sample.track.id] -= 1
                held += [sample] * (counts[sample.track.id] < 0)
        yield from held

    def _from_transport(self, piece: Piece, packets: bytes, left_over: bytes) -> Unpacked:
        tables, has_media = ts_packets.opening_tables(packets)
        self._tables = tables or self._tables
        unpacked = Unpacked("mpegts")
        if has_media:
            unpacked = self._from_ffmpeg(
                piece, packets if tables else self._tables + packets, "mpegts"
            )
        unpacked.transport = packets, left_over
        return unpacked

    def _from_ffmpeg(
        self, piece: Piece, content: bytes, format_name: str | None = None
    ) -> Unpacked:
        format_name = format_name or (sound_frame(content[:7]) or (None, 0))[0]
        segment = piece.segment
        with closing(Container(Memory(content), self._context.emit, format_name)) as container:
            container.longest_gap = segment.duration + 1.0
            samples = list(container.samples(container.tracks))
        key = segment.key if segment.key and segment.key.scheme is Scheme.SAMPLE_AES else None
        encryption = key and Encryption(key.scheme, key.key_id, segment.iv)
        # Each segment is opened anew, but the decoder runs on.
        stream = piece.offer.name, piece.period.start, segment.epoch, segment.init
        for track in container.tracks:
            if track.codec:
                name = stream, track.kind, track.codec.name
                track.codec = self._codecs[name] = self._codecs.get(name, track.codec)
        for sample in samples:
            if sample.codec:
                sample.codec = sample.track.codec
                sample.encryption = sample.encryption or encryption
        return Unpacked(container.format, container.tracks, opening=samples)

    def check_scheme(self, piece: Piece, unpacked: Unpacked, track: Track) -> None:
        key = piece.segment.key
        if not key or key.scheme is not Scheme.SAMPLE_AES or unpacked.format == "mp4":
            return
        if track.kind is not Kind.TEXT and track.codec_name not in sample_aes.CODECS:
            raise self._context.error(
                f"SAMPLE-AES is not defined for {track.codec_name} outside MP4; "
                "package it as fragmented MP4"
            )


def _from_mp4(demuxer: Demuxer) -> Unpacked:
    demuxer.examine()
    unpacked = Unpacked("mp4", demuxer.tracks, demuxer.systems)
    samples, weight = demuxer.samples(demuxer.tracks), 0
    for sample in samples:
        unpacked.opening.append(sample)
        if (weight := weight + sample.weight) > limits.READ_AHEAD_BYTES:
            unpacked.rest = samples
            break
    return unpacked


def _without_id3(content: bytes) -> tuple[bytes, float | None]:
    """What follows any ID3 tags, and the timestamp that packed audio keeps in them."""
    offset = 0
    while content.startswith(b"ID3", offset):
        size = content[offset + 6 : offset + 10]
        offset += 10 + sum((byte & 0x7F) << 7 * place for place, byte in enumerate(size[::-1]))
    _, found, rest = content[:offset].partition(_PACKED_AUDIO_TIME)
    return content[offset:], int.from_bytes(rest[:8]) % (1 << 33) / MPEG_CLOCK if found else None
