"""Demuxes with FFmpeg: every container but MP4, and MP4 that has uncompressed audio."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from typing import cast

import av
from av.container import InputContainer
from av.stream import Discard, Disposition, Stream

from player.drm import webm
from player.drm.encryption import Scheme
from player.drm.fields import Malformed
from player.model.events import Emit, Event, EventKind
from player.model.timedtext import TextCodec
from player.source import limits
from player.source.demux.codec_config import audio_frame, config_of
from player.source.demux.matroska import stated_size, subtitle_entries
from player.source.demux.mp4.boxes import looks_like_mp4
from player.source.demux.mp4.demuxers import Mp4File
from player.source.demux.mpegts import LONGEST_GAP, Joins, Packet, clock_jumps, without_jumps
from player.source.net.byte_access import Data, FileView
from player.source.samples import DamageCounter, Demuxer, Kind, Sample, Track, preferred

# None of these opens other files or addresses, as FFmpeg's playlist formats would.
_FORMATS = (
    "matroska,webm,mpegts,mov,avi,flv,ogg,mpeg,asf,mxf,nut,ivf,yuv4mpegpipe,gif,"
    "h264,hevc,obu,mpegvideo,m4v,aac,ac3,eac3,mp3,flac,wav"
)
_BARE_VIDEO = ("h264", "hevc", "obu", "mpegvideo", "m4v")
_CUES_REVISITED = 6
_LONGEST_BLOCK_HEADER = 256  # bytes between two Matroska packets, with a cluster's header
_LONGEST_LOSS = 60.0  # seconds; a larger step in the timestamps is a jump of the clock
_TS_PACKET_SIZES = (188, 192, 204)
_KINDS = {"video": Kind.VIDEO, "audio": Kind.AUDIO, "subtitle": Kind.TEXT}
_TEXT_CODECS = {
    "subrip": TextCodec.SUBRIP,
    "text": TextCodec.SUBRIP,
    "ass": TextCodec.ASS,
    "mov_text": TextCodec.MOV_TEXT,
    "webvtt": TextCodec.WEBVTT_CUE,
}
_FONT_FILE = re.compile(r"\.[ot]t[fc]$", re.IGNORECASE)
_ROLES = {
    Disposition.visual_impaired | Disposition.descriptions: "description",
    Disposition.comment: "commentary",
    Disposition.dub: "dub",
    Disposition.forced: "forced-subtitle",
}
PACKED_AUDIO = ("aac", "ac3", "eac3", "mp3")
_NO_DURATION = 1e-5  # a bare stream with no timing gets one tick for each picture


def open_file(data: Data, emit: Emit, resources: ExitStack) -> Demuxer:
    """Open a file with our MP4 demuxer or with FFmpeg's. Closing `resources` releases it."""
    if looks_like_mp4(data.head(8)):
        demuxer = Mp4File(data, emit)
        # QuickTime lists uncompressed audio sample by sample, which FFmpeg knows how to regroup.
        uncompressed = any(track.codec_name.startswith("pcm_") for track in demuxer.tracks)
        if not uncompressed or any(track.scheme for track in demuxer.tracks):
            return demuxer
    container = resources.enter_context(closing(Container(data, emit)))
    container.mend_clock()
    return container


class Container(Demuxer):
    """Demuxes one file or segment with FFmpeg. Only one pass over its samples can run at a time."""

    longest_gap = LONGEST_GAP  # in a transport stream; a longer one is a jump of its clock

    def __init__(self, data: Data, emit: Emit, format_name: str | None = None) -> None:
        self._data, self._emit, self._format_name = data, emit, format_name
        self._options = {"format_whitelist": _FORMATS, "protocol_whitelist": "none"}
        self._joins: Joins | None = None
        container = self._open()
        self.format = {"matroska,webm": "matroska"}.get(name := container.format.name, name)
        self.title = container.metadata.get("title")
        self.tracks = tracks_of(container, data, emit)
        self.find_start(self._first_time)
        if container.duration and container.duration > 0:
            # Matroska states where it ends, the others how long they last.
            origin = 0 if self.format == "matroska" else container.start_time or 0
            self.end = (origin + container.duration) / av.time_base
        if any(track.scheme for track in self.tracks):
            # FFmpeg's parsers would take the encryption headers for frame headers.
            self._options["fflags"] = "+noparse+nofillin"
            container.close()
            self._open()

    def mend_clock(self) -> None:
        """If this is a local transport stream whose clock jumps, give it one unbroken clock."""
        video = preferred(self.tracks, Kind.VIDEO)
        if self.format != "mpegts" or self._data.remote or not video:
            return
        self._fresh = False
        with suppress(av.FFmpegError):
            if clock_jumps(self._container, video.id, self._data.end):
                self._rewind()
                self._joins = Joins(self._packets(self.tracks), video.id)
                self.end = self._joins.end

    def samples(self, tracks: Sequence[Track], near: float | None = None) -> Iterator[Sample]:
        lead = preferred(tracks, Kind.VIDEO) or preferred(tracks, Kind.AUDIO)
        if near is None or not lead or self.format in _BARE_VIDEO or not self._seek(lead, near):
            self._rewind()
        samples = self._read(tracks)
        if self.format not in ("mpegts", "mpeg"):
            return samples
        if not self._joins:
            samples = without_jumps(samples, self.longest_gap)
        return _without_last_picture(samples) if self._is_cut_short() else samples

    def earlier_text(self, tracks: Sequence[Track], time: float) -> list[Sample]:
        """Matroska's index lists every cue, so each of the latest few can be visited."""
        found = []
        for track in tracks if self.format == "matroska" else ():
            if track.kind is Kind.TEXT and self._seek(track, time):
                stream = self._container.streams[track.id]
                entries, tick = stream.index_entries, float(stream.time_base or 1)
                last = entries.search_timestamp(int(time / tick), any_frame=True)
                times = {
                    e.timestamp * tick for e in entries[max(last - _CUES_REVISITED, 0) : last + 1]
                }
                for cue_time in sorted(times):
                    if self._seek(track, cue_time + tick / 2):
                        found += self._cues_at(track, cue_time)
        return found

    def close(self) -> None:
        self._container.close()

    def _open(self) -> InputContainer:
        self._file = FileView(self._data)
        try:
            self._container = av.open(
                self._file,
                "r",
                self._format_name,
                options={"max_pixels": str(limits.PICTURE_PIXELS), "threads": "1"},
                container_options=self._options,
                metadata_errors="replace",
            )
        except av.FFmpegError:
            self._file.check()
            raise Malformed(
                "it is not a video file or manifest of a kind that pplay knows"
            ) from None
        self._file.check()
        self._fresh = True
        return self._container

    def _rewind(self) -> None:
        """Reopen the file, since not every format can seek to its very first packet."""
        if not self._fresh:
            self._container.close()
            self._open()

    def _seek(self, track: Track, time: float) -> bool:
        if self._file.failure:
            self._rewind()
        self._fresh = False
        with suppress(av.FFmpegError, OverflowError, IndexError):
            stream = self._container.streams[track.id]
            stream.discard = Discard.default
            if self._joins:
                self._container.seek(self._joins.position(time), unsupported_byte_offset=True)
            else:
                self._container.seek(int(time / (stream.time_base or 1)), stream=stream)
            return True
        self._file.check()
        return False

    def _first_time(self, track: Track) -> float | None:
        stream = self._container.streams[track.id]
        if stream.start_time is None:
            return None
        first = stream.start_time
        if self.format == "avi" and isinstance(stream, av.VideoStream):
            # AVI counts pictures as they are decoded, and the first is shown a little later.
            first += 0 if track.decode_times_only else stream.codec_context.reorder_depth
        return float(first * (stream.time_base or 0))

    def _cues_at(self, track: Track, time: float) -> list[Sample]:
        cues = []
        for packet in self._packets(self.tracks):
            packet_time = float((packet.pts or 0) * packet.time_base)
            if packet.stream_index == track.id and packet_time <= time:
                cues.append(sample_of(track, packet, packet_time, float(packet.time_base)))
            elif cues or packet_time > time + 10:
                break
        return cues

    def _packets(self, tracks: Sequence[Track]) -> Iterator[Packet]:
        self._fresh = False
        wanted = {track.id for track in tracks}
        for stream in self._container.streams:
            # `_LostFrames` must see every byte of a Matroska file accounted for.
            is_read = stream.index in wanted or self.format == "matroska"
            stream.discard = Discard.default if is_read else Discard.all
        for _ in range(limits.DAMAGED_IN_A_ROW):
            try:
                yield from (packet for packet in self._container.demux() if packet.size)
                break
            except IndexError:
                break  # PyAV raises this after the last packet if a stream began after the header
            except av.FFmpegError:
                if self._file.failure or self._file.tell() >= self._data.end - self._data.start:
                    break
                DamageCounter(self._emit).add(None, count=0)
        self._file.check()

    def _read(self, tracks: Sequence[Track]) -> Iterator[Sample]:
        by_index = {track.id: track for track in tracks}
        ticks = {stream.index: float(stream.time_base or 0) for stream in self._container.streams}
        joins, damage = self._joins, DamageCounter(self._emit)
        following = dict.fromkeys(by_index, self.start)
        lost = _LostFrames(damage, has_contiguous_packets=self.format == "matroska")
        for packet in self._packets(tracks):
            lost.on_packet(packet)
            if not (track := by_index.get(packet.stream_index)):
                continue
            tick = ticks[track.id]
            stamp = packet.dts if packet.pts is None or track.decode_times_only else packet.pts
            # The later frames of a PES packet, and all of packed audio, have only guessed times.
            guessed = track.kind is Kind.AUDIO and (
                self.format in PACKED_AUDIO or (self.format == "mpegts" and packet.pos is None)
            )
            if stamp is None or guessed or self.format in ("h264", "hevc"):
                time = following[track.id]
            else:
                time = stamp * tick + (joins.offset(track.id, packet.pos or 0) if joins else 0)
            try:
                sample = sample_of(track, packet, time, tick)
            except Malformed:
                damage.add(track.kind, time)
                continue
            damage.reset()
            following[track.id] = time + sample.duration
            if track.kind is Kind.VIDEO:
                # Decoding times have no gaps where pictures are reordered, but Matroska has none.
                if packet.dts is not None and stamp is not None and self.format == "mpegts":
                    time += (packet.dts - stamp) * tick
                lost.on_picture(sample, time)
            yield sample
        lost.on_end()
        if self._is_cut_short():
            self._emit(Event(EventKind.TRUNCATED))

    def _is_cut_short(self) -> bool:
        size = self._data.end - self._data.start
        if self.format == "mpegts":
            return all(size % packet for packet in _TS_PACKET_SIZES)
        return self.format == "matroska" and size < stated_size(self._data.head(256))


class _LostFrames:
    """Counts the frames that FFmpeg's demuxer drops without an error as it steps over damage.

    A gap in the timestamps is no proof, since the frame rate may vary. So frames count as lost
    only between two keyframes where the packets also show signs of damage.
    """

    def __init__(self, damage: DamageCounter, has_contiguous_packets: bool) -> None:
        self._damage, self._has_contiguous_packets = damage, has_contiguous_packets
        self._is_suspect = False
        self._position: int | None = None  # where the latest packet began
        self._size = 0  # of the packets that began there
        self._rate = 0.0
        self._pictures = 0  # since the last keyframe
        self._first = self._latest = 0.0  # their times

    def on_packet(self, packet: Packet) -> None:
        self._is_suspect |= packet.is_corrupt
        if self._has_contiguous_packets and (position := packet.pos) is not None:
            if position != self._position:  # laced packets share one position
                skipped = 0 if self._position is None else position - self._position - self._size
                self._is_suspect |= skipped > _LONGEST_BLOCK_HEADER
                self._position, self._size = position, 0
            self._size += packet.size

    def on_picture(self, sample: Sample, time: float) -> None:
        if sample.keyframe or not self._pictures:
            self._count_until(time, extra=0)
            self._first = self._latest = time
            self._rate, self._pictures = sample.track.frame_rate or 0.0, 0
        self._latest = max(self._latest, time)
        self._pictures += 1

    def on_end(self) -> None:
        self._count_until(self._latest, extra=1)

    def _count_until(self, time: float, extra: int) -> None:
        if self._is_suspect and self._pictures and time - self._latest < _LONGEST_LOSS:
            expected = round((time - self._first) * self._rate) + extra
            if expected > self._pictures:
                self._damage.add(Kind.VIDEO, self._first, expected - self._pictures)
        self._is_suspect = False


def _without_last_picture(samples: Iterator[Sample]) -> Iterator[Sample]:
    """Drop the last picture of a truncated transport stream, where half of one looks whole."""
    held = None
    for sample in samples:
        if sample.track.kind is not Kind.VIDEO:
            yield sample
            continue
        if held:
            yield held
        held = sample


def tracks_of(container: InputContainer, data: Data, emit: Emit) -> list[Track]:
    """The container's video, audio and caption streams, as tracks."""
    name = container.format.name
    tracks = [track for stream in container.streams if (track := _track_of(stream, name))]
    if len(tracks) > limits.TRACKS:
        raise Malformed(f"it has over {limits.TRACKS} tracks")
    text = [track for track in tracks if track.kind is Kind.TEXT]
    if name.startswith("matroska") and any(track.codec_name == "unknown" for track in text):
        for track, entry in zip(text, subtitle_entries(data), strict=False):
            if entry.codec_id == "S_TEXT/WEBVTT":
                track.codec_name, track.text_codec = "webvtt", TextCodec.WEBVTT_CUE
                track.header = entry.private
            elif track.codec_name == "unknown" and entry.codec_id.isprintable():
                track.codec_name = entry.codec_id[:40]
    attached = (stream.metadata.get("filename", "") for stream in container.streams.attachments)
    if any(t.text_codec is TextCodec.ASS for t in text) and any(map(_FONT_FILE.search, attached)):
        notice = "its attached fonts are not used; install them to see its captions in them"
        emit(Event(EventKind.NOTICE, notice, Kind.TEXT))
    return tracks


def _track_of(stream: Stream, format_name: str) -> Track | None:
    kind = _KINDS.get(stream.type)
    if not kind or stream.disposition & Disposition.attached_pic:
        return None
    codec = config_of(stream, format_name)
    language = stream.metadata.get("language")
    track = Track(
        kind,
        codec.name if codec else "unknown",
        stream.index,
        language=None if language == "und" else language,
        title=stream.metadata.get("title"),
        default=bool(stream.disposition & Disposition.default),
        roles=tuple(role for flags, role in _ROLES.items() if stream.disposition & flags),
    )
    if kind is Kind.TEXT:
        track.text_codec = _TEXT_CODECS.get(track.codec_name)
        track.header = codec.extradata if codec else b""
    else:
        track.codec = codec
    if kind is Kind.VIDEO and (rate := stream.guessed_rate or stream.average_rate):
        track.frame_rate = float(rate)
    if format_name in ("avi", "h264", "hevc"):
        track.decode_times_only = track.codec_name in ("h264", "hevc")
    with suppress(KeyError, ValueError):
        track.key_ids = (base64.b64decode(stream.metadata["enc_key_id"]),)
        track.scheme = Scheme.WEBM
    return track


def sample_of(track: Track, packet: Packet, time: float, tick: float) -> Sample:
    if packet.size > limits.SAMPLE_BYTES:
        raise Malformed(f"a sample is over {limits.SAMPLE_BYTES // limits.MIB} MiB")
    data, encryption = bytes(packet), None
    if track.scheme is Scheme.WEBM:
        data, encryption = webm.parse_block(data, track.key_ids[0])
    if track.text_codec is TextCodec.WEBVTT_CUE:
        data = _cue_settings(packet) + b"\n" + data
    duration = (packet.duration or 0) * tick
    if track.codec_name in PACKED_AUDIO and not encryption and (frame := audio_frame(data[:7])):
        _, duration = frame
    elif duration < _NO_DURATION and track.frame_rate:
        duration = 1 / track.frame_rate
    keyframe = packet.is_keyframe or track.kind is not Kind.VIDEO
    return Sample(track, time, duration, data, keyframe, track.codec, encryption)


def _cue_settings(packet: Packet) -> bytes:
    """A WebVTT cue's settings.

    WebM keeps them in the block. Matroska keeps them in a block addition, after its 8-byte ID.
    """
    settings, addition = (
        bytes(cast(bytes, packet.get_sidedata(kind) or b""))
        for kind in ("webvtt_settings", "matroska_block_additional")
    )
    return settings or addition[8:].partition(b"\n")[0]
