"""Demuxes the segments of a stream: MP4, MPEG-TS, WebM, packed audio and caption documents."""

from __future__ import annotations

import re
import struct
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

from player.drm.encryption import Encryption
from player.drm.fields import Malformed
from player.drm.pssh import DrmSystem
from player.host.text_files import decode_text
from player.model.events import Event, EventKind
from player.model.timedtext import TextCodec
from player.source import limits
from player.source.bounded import BoundedDict
from player.source.demux import mpegts
from player.source.demux.codec_config import audio_frame
from player.source.demux.container import PACKED_AUDIO, Container
from player.source.demux.mp4.boxes import Box, looks_like_mp4, walk
from player.source.demux.mp4.demuxers import Mp4File, Mp4Segment, read_head
from player.source.demux.mp4.movie import Movie
from player.source.net.byte_access import Data, Memory
from player.source.samples import (
    CodecConfig,
    Demuxer,
    Kind,
    Sample,
    TimedMetadata,
    Track,
    preferred,
)

MPEG_CLOCK = 90_000
MPEG_PERIOD = (1 << 33) / MPEG_CLOCK  # the seconds after which MPEG timestamps wrap

_SIGNATURES = (
    *(b"ID3", b"WEBVTT", b"\xef\xbb\xbfWEBVTT", b"<?xml", b"<tt"),
    *(b"\x1a\x45\xdf\xa3", b"\x1f\x43\xb6\x75"),  # WebM's header and cluster
    *(b"\xff\xf1", b"\xff\xf9", b"\xff\xfb", b"\x0b\x77"),  # frames of packed audio
)
_PACKED_AUDIO_OWNER = b"com.apple.streaming."  # of the ID3 frames that describe packed audio
_PACKED_AUDIO_TIME = _PACKED_AUDIO_OWNER + b"transportStreamTimestamp\0"
_PRIVATE_PES = re.compile(rb"\x00\x00\x01\xbd..[\x80-\xbf][\x80-\xff](.)(.{5})", re.DOTALL)
_ERROR_TEXT = re.compile(rb"[{<\[][\s!-~]*\Z")  # no MP4 box has a size that reads as text
_POINTS_TO_AN_INDEX = 1 << 31
_CODECS_KEPT = 8

Init = Movie | bytes
"""An initialization segment: parsed if it is MP4, and empty if there is none."""


class SegmentFacts(NamedTuple):
    """What the demuxer needs to know from the manifest."""

    start: float  # on the timeline
    duration: float
    timestamp: float  # what the first one should be, for media that has none of its own
    encode: object  # equal for the segments that one run of one encoder wrote
    encryption: Encryption | None = None  # of SAMPLE-AES outside MP4


class Extent(NamedTuple):
    """The timestamps that the samples of one kind cover."""

    first: float
    end: float
    starts_with_keyframe: bool = True


@dataclass
class Media:
    """The samples of a segment, or of some fragments of one, with their own timestamps."""

    format: str
    tracks: Sequence[Track] = ()
    systems: Sequence[DrmSystem] = ()
    samples: list[Sample] = field(default_factory=list)
    extents: dict[Kind, Extent] = field(default_factory=dict)  # video first, then audio
    metadata: list[TimedMetadata] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)  # to be emitted if playback gets here
    has_timestamps: bool = True
    # A transport stream's bytes: those before its first whole packet, its packets, and the rest.
    cut_off_head: bytes = b""
    packets: bytes = b""
    left_over: bytes = b""

    def measured(self) -> Media:
        for kind in Kind:
            lead = preferred(self.tracks, kind)
            if own := [sample for sample in self.samples if sample.track is lead]:
                first, end = min(s.time for s in own), max(s.time + s.duration for s in own)
                self.extents[kind] = Extent(first, end, own[0].keyframe)
        return self


class SegmentDemuxer:
    """For the segments of one track, which share codec configurations and MPEG-TS tables."""

    def __init__(self) -> None:
        self._codecs: BoundedDict[object, CodecConfig] = BoundedDict(_CODECS_KEPT)
        self._tables = b""
        # Where the first packet should begin in the segment that starts at each time.
        self._packet_offsets: BoundedDict[float, int] = BoundedDict(4)

    def demux(self, data: Data, init: Init, facts: SegmentFacts) -> Iterator[Media]:
        """Give one `Media`, or several for a very large segment. Raises `Malformed`."""
        events: list[Event] = []
        if not init and looks_like_mp4(data.head(8)):
            init = read_head(data)[0]
            if not init.fragmented:
                return _from_mp4(Mp4File(data, events.append), data, events)
        if isinstance(init, Movie) and _ERROR_TEXT.match(data.head(8)):
            raise Malformed("a segment holds JSON or XML in place of media")
        # HLS has no way to take an EXT-X-MAP back, so MPEG-TS may follow one after an advert.
        if isinstance(init, Movie) and not _is_transport_stream(data.head(1024)):
            return _from_mp4(Mp4Segment(data, init, facts.timestamp, events.append), data, events)
        content = data.whole(limits.SEGMENT_BYTES, "a segment")
        return iter([self._from_bytes(content, init if isinstance(init, bytes) else b"", facts)])

    def last_samples(
        self, media: Media, held: list[Sample], facts: SegmentFacts, following: Iterable[Media]
    ) -> Media:
        """Complete the samples that `hold_back` took, from the segments that follow.

        A transport stream may be cut anywhere, even inside a packet.
        """
        result = Media(media.format, media.tracks, samples=held)
        heads = (each.cut_off_head + each.packets + each.left_over for each in following)
        after, due = next(heads, b""), -len(media.left_over) % mpegts.PACKET
        if not after or mpegts.sync_offset(after, due) != due:
            if media.left_over:  # a picture does not state its length, so half of one looks whole
                result.events.append(Event(EventKind.TRUNCATED))
                result.samples = [sample for sample in held if sample.track.kind is not Kind.VIDEO]
        elif more := mpegts.continuation(media.left_over, chain([after], heads)):
            given = Counter(sample.track.id for sample in media.samples)
            whole = self._from_transport(media.packets + more, facts)
            result.tracks, result.samples = whole.tracks, []
            for sample in whole.samples:
                given[sample.track.id] -= 1
                result.samples += [sample] * (given[sample.track.id] < 0)
        return result

    def _from_bytes(self, content: bytes, init: bytes, facts: SegmentFacts) -> Media:
        tags, content = _split_id3(content)
        start, end = round(facts.start, 3), round(facts.start + facts.duration, 3)
        expected = self._packet_offsets.get(start, 0)
        if expected > len(content):  # the whole segment lies inside one packet
            self._packet_offsets[end] = expected - len(content)
            return Media("mpegts", cut_off_head=content)
        if (offset := mpegts.sync_offset(content, expected)) is not None:
            packets, left_over = mpegts.whole_packets(content, offset)
            self._packet_offsets[end] = -len(left_over) % mpegts.PACKET
            media = self._from_transport(init + packets, facts)
            media.cut_off_head, media.packets, media.left_over = (
                content[:offset],
                packets,
                left_over,
            )
            media.metadata = list(_transport_id3(packets, media.samples[:1]))
            return media.measured()
        media = self._from_ffmpeg(init + content, facts, (audio_frame(content[:7]) or (None, 0))[0])
        _, is_stamped, rest = tags.partition(_PACKED_AUDIO_TIME)
        if media.samples and (is_stamped or media.format in PACKED_AUDIO):
            time = int.from_bytes(rest[:8]) % (1 << 33) / MPEG_CLOCK
            time, media.has_timestamps = (time, True) if is_stamped else (facts.timestamp, False)
            shift = time - media.samples[0].time
            for sample in media.samples:
                sample.shift(shift)
            if len(_id3_frames(tags)) > tags.count(_PACKED_AUDIO_OWNER):
                media.metadata = [_id3(tags, time)]
        return media.measured()

    def _from_transport(self, packets: bytes, facts: SegmentFacts) -> Media:
        tables, has_media = mpegts.opening_tables(packets)
        self._tables = tables or self._tables
        if not has_media:
            return Media("mpegts")
        return self._from_ffmpeg(packets if tables else self._tables + packets, facts, "mpegts")

    def _from_ffmpeg(self, content: bytes, facts: SegmentFacts, format_name: str | None) -> Media:
        events: list[Event] = []
        with closing(Container(Memory(content), events.append, format_name)) as container:
            container.longest_gap = facts.duration + 1.0
            samples = list(container.samples(container.tracks))
        # FFmpeg describes each segment anew, and differently if it has no keyframe. The first
        # description is kept, so that the decoder runs on.
        for track in container.tracks:
            if track.codec:
                name = facts.encode, track.kind, track.codec.name
                known = self._codecs.get(name)
                is_complete = known and (known.size[0] or known.sample_rate)
                track.codec = self._codecs[name] = known if known and is_complete else track.codec
        for sample in samples:
            if sample.codec:
                sample.codec = sample.track.codec
                sample.encryption = sample.encryption or facts.encryption
        return Media(container.format, container.tracks, samples=samples, events=events)


def hold_back(media: Media) -> list[Sample]:
    """Take out each track's last sample, since the next MPEG-TS segment may finish it."""
    last = {sample.track: sample for sample in media.samples}
    media.samples = [sample for sample in media.samples if last[sample.track] is not sample]
    return list(last.values())


def caption_document(content: bytes, init: Init) -> Media:
    """A WebVTT or TTML segment is one sample. WebVTT may have its header in an EXT-X-MAP."""
    if not content:
        return Media("text")
    if isinstance(init, bytes) and init.removeprefix(b"\xef\xbb\xbf").startswith(b"WEBVTT"):
        content = init + b"\n\n" + content
    is_xml = decode_text(content[:64]).lstrip().startswith("<")
    track = Track(
        Kind.TEXT, "", text_codec=TextCodec.TTML_FILE if is_xml else TextCodec.WEBVTT_FILE
    )
    return Media("text", [track], samples=[Sample(track, 0.0, data=content)])


def parse_init(content: bytes) -> Init:
    return read_head(Memory(content))[0] if looks_like_mp4(content) else content


def is_media(content: bytes) -> bool:
    """Judge by its first bytes, which is how a wrong key for a whole segment shows."""
    return (
        content.startswith(_SIGNATURES) or looks_like_mp4(content) or _is_transport_stream(content)
    )


def complete_fragments(content: bytearray, offset: int) -> int:
    """Find where the last whole mdat box ends in an MP4 segment that is still arriving.

    `offset` is where a box begins, and is returned if no fragment after it is complete.
    """
    end = offset
    while offset + 8 <= len(content):
        size = int.from_bytes(content[offset : offset + 4])
        if size < 8 or offset + size > len(content):
            break
        if content[offset + 4 : offset + 8] == b"mdat":
            end = offset + size
        offset += size
    return end


class Subsegment(NamedTuple):
    byte_range: tuple[int, int]
    timestamp: float
    duration: float


def read_sidx(data: Data) -> tuple[int, list[Subsegment]]:
    """Read the head of a single file: where its moov box ends, and what its sidx box lists.

    The list is empty unless the file has exactly one index, which refers straight to media.
    """
    boxes = list(walk(data, 0, data.end)) if looks_like_mp4(data.head(8)) else []
    indexes = [box for box in boxes if box.type == b"sidx"]
    movie = next((box for box in boxes if box.type == b"moov"), None)
    found = []
    with suppress(Malformed):
        if movie and len(indexes) == 1:
            fields = indexes[0].fields()
            width = 8 if fields.version_and_flags()[0] else 4
            _, timescale = fields.number(4), fields.number(4) or 1
            time, offset = fields.number(width), indexes[0].end + fields.number(width)
            count = fields.number(4) & 0xFFFF
            for size, duration, _ in struct.iter_unpack(">III", fields.take(12 * count)):
                if size & _POINTS_TO_AN_INDEX or not duration:
                    return 0, []
                byte_range = offset, offset + size
                found.append(Subsegment(byte_range, time / timescale, duration / timescale))
                time, offset = time + duration, offset + size
    return movie.end if movie else 0, found


def unwrapped(offset: float, near: float) -> float:
    """Add to `offset` the whole periods of the MPEG clock that bring it nearest to `near`."""
    return offset + round((near - offset) / MPEG_PERIOD) * MPEG_PERIOD


def _is_transport_stream(content: bytes) -> bool:
    if len(content) <= mpegts.PACKET or looks_like_mp4(content):
        return False
    return mpegts.sync_offset(content) is not None


def _from_mp4(demuxer: Demuxer, data: Data, events: list[Event]) -> Iterator[Media]:
    demuxer.examine()
    media, weight = Media("mp4", demuxer.tracks, demuxer.systems), 0
    for box in walk(data, data.start, data.end):
        with suppress(Malformed):
            media.metadata += [_emsg(box, demuxer.start)] if box.type == b"emsg" else []
    for sample in demuxer.samples(demuxer.tracks):
        if weight > limits.READ_AHEAD_BYTES:
            yield media.measured()
            media, weight = Media("mp4", demuxer.tracks, demuxer.systems), 0
        media.samples.append(sample)
        weight += sample.weight
    media.events = events
    yield media.measured()


def _emsg(box: Box, segment_time: float) -> TimedMetadata:
    """Read an event message box (ISO/IEC 23009-1, 5.10.3.3)."""
    content = box.data.read(box.body, min(box.end - box.body, 4096))
    try:
        if content[0] == 0:
            scheme, value, rest = content[4:].split(b"\0", 2)
            timescale, ticks, duration, number = struct.unpack_from(">IIII", rest)
            message = rest[16:]
        else:
            timescale, ticks, duration, number = struct.unpack_from(">IQII", content, 4)
            scheme, value, message = content[24:].split(b"\0", 2)
        time = ticks / timescale + (segment_time if content[0] == 0 else 0.0)
    except (IndexError, ValueError, struct.error, ZeroDivisionError):
        raise Malformed("an emsg box is malformed") from None
    seconds = 0.0 if duration in (0xFFFF, 0xFFFFFFFF) else duration / timescale  # those are unknown
    names = scheme.decode(errors="replace"), value.decode(errors="replace"), str(number)
    return TimedMetadata("emsg", time, seconds, *names, message)


def _split_id3(content: bytes) -> tuple[bytes, bytes]:
    """Split off the ID3 tags that packed audio begins with."""
    offset = 0
    while content.startswith(b"ID3", offset):
        offset += 10 + _syncsafe(content[offset + 6 : offset + 10])
    return content[:offset], content[offset:]


def _transport_id3(packets: bytes, near: list[Sample]) -> Iterator[TimedMetadata]:
    """Timed ID3 travels in private PES packets. Only the first packet of a tag is looked into."""
    for found in _PRIVATE_PES.finditer(packets):
        payload = found.start(2) + found[1][0]
        if packets.startswith(b"ID3", payload):
            bits = int.from_bytes(found[2])
            ticks = (bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF
            time = unwrapped(ticks / MPEG_CLOCK, near[0].time if near else ticks / MPEG_CLOCK)
            packet_end = payload - payload % mpegts.PACKET + mpegts.PACKET
            yield _id3(packets[payload:packet_end], time)


def _id3(tags: bytes, time: float) -> TimedMetadata:
    return TimedMetadata("ID3", time, value=" ".join(_id3_frames(tags)), data=tags)


def _id3_frames(tags: bytes) -> list[str]:
    names: list[str] = []
    offset = 0
    while len(names) < 16:
        if tags.startswith(b"ID3", offset):
            offset += 10
        if not re.fullmatch(rb"[A-Z0-9]{4}", name := tags[offset : offset + 4]):
            break
        names.append(name.decode())
        size = tags[offset + 4 : offset + 8]
        offset += 10 + (_syncsafe(size) if tags[3] >= 4 else int.from_bytes(size))
    return names


def _syncsafe(size: bytes) -> int:
    return sum((byte & 0x7F) << 7 * place for place, byte in enumerate(size[::-1]))
