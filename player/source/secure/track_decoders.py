"""Decodes clear packets into frames, audio chunks and captions, each with the time it is due."""

from __future__ import annotations

import math
import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, cast

import av
from av.sidedata.sidedata import Type as SideData

from player.drm.encryption import Scheme
from player.errors import PlayerError, Unplayable
from player.host.memory_shortage import require_memory
from player.model.events import Event, EventKind
from player.model.frames import AudioChunk, Orientation, Provenance, VideoFrame
from player.model.timedtext import TextCodec
from player.source import limits
from player.source.net.failures import Cancelled
from player.source.samples import TOLERANCE, CodecConfig, DamageCounter, Kind, Sample, Track
from player.source.secure.codecs import Packet, open_decoder
from player.source.secure.far_side import (
    ClearAudio,
    ClearText,
    Output,
)
from player.source.secure.key_store import KeyStore
from player.source.secure.picture_format import FrameDescriber
from player.source.secure.sei import OrientationChange, caption_triplets, orientation_change
from player.source.secure.wrong_key import WrongKeyDetector

_TICKS = 1_000_000  # in a second of the timestamps that FFmpeg is given
_HIDDEN = -(1 << 62)  # the timestamp of a picture that is decoded but not shown
_TEXT_LEAD = 0.5  # seconds by which a caption is handed over before it shows
_AUDIO_LEAD = 0.25  # and audio before the picture that goes with it
_AUDIO_JITTER = 0.015  # seconds by which timestamps may wander before that is a gap or an overlap
_MOST_IN_FLIGHT = 128  # no decoder holds back this many pictures
_BYTES_A_PIXEL = 4
# FFmpeg skips their leading pictures after a seek, but adds those pictures' captions to the next.
_LEAKS_CAPTIONS = ("hevc", "mpeg2video")
# Every packet of these holds a picture. Other codecs have packets that rightly show nothing.
_ONE_FRAME_A_PACKET = ("h264", "hevc", "av1")


class TrackDecoder:
    """Decodes one track from `start` on, and passes on any captions among its samples.

    This base class serves caption tracks. An instance is for one pass, on one thread.
    """

    def __init__(
        self, keys: KeyStore, track: Track, start: float, damage: DamageCounter, threads: int | None
    ) -> None:
        self._track, self._start, self._damage, self._threads = track, start, damage, threads
        self._wrong_key = WrongKeyDetector(keys)

    def run(self, packets: Iterable[tuple[Sample, Packet | None]]) -> Iterator[Output]:
        config, must_reset = None, False
        try:
            for sample, packet in packets:
                must_reset |= sample.discontinuity and sample.track.kind is not Kind.TEXT
                if packet is None:
                    if must_reset and config:  # a gap begins, so no later sample pushes these out
                        yield from self._drain()
                        config = None
                    yield sample.time, None
                elif sample.track.kind is Kind.TEXT:
                    due = sample.time - _TEXT_LEAD if sample.track is self._track else -math.inf
                    yield due, self._text(sample, bytes(packet))
                elif sample.codec is None:
                    self._damage.add(sample.track.kind, sample.time)
                else:
                    if must_reset or (sample.codec is not config and sample.codec != config):
                        yield from self._drain() if config else ()
                        self._open(sample.codec)
                    config, must_reset = sample.codec, False
                    self._wrong_key.on_sample(sample)
                    yield from self._decode(sample, packet)
        except PlayerError as error:
            if config and not isinstance(error, Cancelled):
                yield from self._drain()
                yield from self._finish()
            raise
        yield from self._drain() if config else ()
        yield from self._finish()
        self._wrong_key.on_end()

    def _text(self, sample: Sample, data: bytes) -> ClearText | None:
        end = sample.time + sample.duration
        # A document's cues may outlast the segment that they came in, as CEA-608's edits do.
        lingers = sample.cue_offset is not None or sample.track.text_codec is TextCodec.CEA608_BOXES
        if sample.hidden or (sample.duration and end <= self._start and not lingers):
            return None
        time = sample.time if sample.cue_offset is None else sample.cue_offset
        return ClearText(sample.track, time, end - time, data, sample.clip)

    def _open(self, config: CodecConfig) -> None:
        """Begin with a new decoder."""

    def _decode(self, sample: Sample, packet: Packet) -> Iterable[Output]:
        return ()

    def _drain(self) -> Iterable[Output]:
        """Give up what the current decoder still holds."""
        return ()

    def _finish(self) -> Iterable[Output]:
        """Give up what is left once the last decoder has been drained."""
        return ()


def _frames(
    decoder: av.AudioCodecContext | av.VideoCodecContext, packet: Packet | None
) -> list[Any]:
    try:
        return decoder.decode(packet)
    except av.BlockingIOError:
        # Errors left input waiting. PyAV only receives after a send, so it would wait for ever.
        decoder.flush_buffers()
        return decoder.decode(packet)


class _InFlight(NamedTuple):
    """What is known of a picture that the decoder has taken and not yet returned."""

    time: float
    provenance: Provenance
    is_keyframe: bool = False
    is_expected: bool = False  # it should be shown, so it counts as lost if it never comes out
    has_captions: bool = False
    orientation: OrientationChange | None = None


class _Decoded(NamedTuple):
    frame: av.VideoFrame
    describer: FrameDescriber
    provenance: Provenance
    orientation: Orientation


class VideoDecoder(TrackDecoder):
    """Its first frame is the one on screen at `start`. It counts each frame that is lost."""

    _candidate: _Decoded | None = None  # the latest frame, until `start` has been reached
    _has_reached_start = False

    def _open(self, config: CodecConfig) -> None:
        self._config = config
        self._decoder = cast(av.VideoCodecContext, open_decoder(config, self._threads))
        self._describer = FrameDescriber(self._decoder, config, self._damage.emit)
        self._clear = Provenance(config.name)
        self._entry_time: float | None = None  # of the first sample, until a later one has come
        self._in_flight: dict[int, _InFlight] = {}  # by timestamp, in decoding order
        self._decode_times: deque[int] = deque(maxlen=_MOST_IN_FLIGHT)
        self._expects_every_frame = config.name in _ONE_FRAME_A_PACKET
        self._has_failed = False  # whether the decoder has reported an error

    def _decode(self, sample: Sample, packet: Packet) -> Iterable[Output]:
        if self._entry_time is None:
            self._entry_time = sample.time
        elif sample.time > self._entry_time:
            self._entry_time = -math.inf  # leading pictures come before all others
        is_leading = sample.time < self._entry_time
        is_skipped = is_leading and self._entry_time <= self._start + TOLERANCE
        if is_skipped and self._config.name in _LEAKS_CAPTIONS:
            return ()
        stamp = _HIDDEN if sample.hidden else round(max(min(sample.time, 1e12), -1e12) * _TICKS)
        packet.pts = stamp
        packet.duration = round(min(sample.duration, 1e6) * _TICKS)
        packet.is_keyframe = sample.keyframe
        if sample.track.decode_times_only:
            self._decode_times.append(stamp)
        picture = memoryview(cast(bytes, packet))
        change = orientation_change(self._config, picture)
        if sample.hidden:
            self._describer.follow(change)
        else:
            self._in_flight[stamp] = _InFlight(
                sample.time,
                provenance_of(self._config.name, sample) or self._clear,
                sample.keyframe,
                not is_leading and sample.time > self._start - TOLERANCE,
                bool(caption_triplets(picture)),
                change,
            )
            if len(self._in_flight) > _MOST_IN_FLIGHT:
                self._give_up(next(iter(self._in_flight)))
        return self._feed(packet)

    def _drain(self) -> Iterator[Output]:
        yield from self._feed(None)
        for stamp in list(self._in_flight):
            self._give_up(stamp)

    def _give_up(self, stamp: int) -> None:
        """Accept that the decoder will never return this picture."""
        picture = self._in_flight.pop(stamp)
        if picture.is_expected and (self._expects_every_frame or self._has_failed):
            self._damage.add(Kind.VIDEO, picture.time)

    def _feed(self, packet: Packet | None) -> Iterator[Output]:
        try:
            frames: list[av.VideoFrame] = _frames(self._decoder, packet)
        except av.FFmpegError:
            pixels = self._decoder.width * self._decoder.height
            # FFmpeg reports most failures to get a picture's memory, or a thread, as bad data.
            require_memory(_BYTES_A_PIXEL * min(pixels, limits.PICTURE_PIXELS))
            self._has_failed = True  # with frame threads, the error may be an earlier picture's
            return
        for frame in frames:
            if frame.pts is not None and frame.pts != _HIDDEN:
                yield from self._accept(frame, frame.pts)

    def _accept(self, frame: av.VideoFrame, stamp: int) -> Iterator[Output]:
        known = self._in_flight.get(stamp) or _InFlight(0.0, self._clear)
        if frame.interlaced_frame:  # each of its fields may have come in a packet of its own
            self._expects_every_frame = False
        if known.is_keyframe and frame.key_frame:  # whatever came before it is out by now
            while (oldest := next(iter(self._in_flight))) != stamp:
                self._give_up(oldest)
        self._in_flight.pop(stamp, None)
        if self._decode_times:
            frame.pts = stamp = self._decode_times.popleft()
        time = stamp / _TICKS
        self._describer.follow(known.orientation)
        if frame.is_corrupt:
            if known.is_expected:
                self._damage.add(Kind.VIDEO, time)
            return
        self._damage.reset()
        self._wrong_key.on_frame()
        if not self._has_reached_start and time > self._start + TOLERANCE:
            yield from self._finish()
        side_data = frame.side_data
        if (captions := side_data.get(SideData.A53_CC)) is not None:
            data = bytes(cast(bytes, captions))
            yield -math.inf, ClearText(None, time, frame.duration / _TICKS, data)
        elif known.has_captions:  # FFmpeg drops a message that is cut short, and reports nothing
            notice = "closed captions in a malformed SEI message are skipped"
            self._damage.emit(Event(EventKind.NOTICE, notice, Kind.VIDEO, time=time))
        orientation = self._describer.orientation(side_data.get(SideData.DISPLAYMATRIX))
        decoded = _Decoded(frame, self._describer, known.provenance, orientation)
        if self._has_reached_start:
            yield time, _video_frame(decoded)
        else:
            self._candidate = decoded
            if time >= self._start - TOLERANCE / 10:
                yield from self._finish()

    def _finish(self) -> Iterator[Output]:
        """The latest frame so far turns out to be the one on screen at the start."""
        self._has_reached_start = True
        if self._candidate:
            frame, self._candidate = _video_frame(self._candidate), None
            yield frame.time, frame


def _video_frame(decoded: _Decoded) -> VideoFrame:
    frame = decoded.frame
    try:
        picture, planes = decoded.describer.describe(frame, decoded.orientation)
    except av.FFmpegError:
        raise Unplayable(
            f"its pixel format {frame.format.name} cannot be shown; convert it to yuv420p"
        ) from None
    time = max(frame.pts or 0, 0) / _TICKS
    return VideoFrame(picture, planes, time, frame.duration / _TICKS, decoded.provenance)


def provenance_of(codec: str, sample: Sample) -> Provenance | None:
    """None for a sample that was stored in the clear."""
    encryption, playlist_key = sample.encryption, sample.playlist_key
    if encryption and encryption.key_id:
        return Provenance(codec, str(encryption.scheme), encryption.key_id)
    # Whole-segment encryption has been removed by now, and only the playlist's key tells of it.
    scheme = encryption.scheme if encryption else sample.track.scheme or Scheme.AES_128
    if not encryption and not (playlist_key and scheme.covers_segment):
        return None
    address = (playlist_key and playlist_key.uri) or ""
    return Provenance(codec, str(scheme), None, zlib.crc32(address.encode(errors="replace")) + 1)


class AudioDecoder(TrackDecoder):
    """Resamples to the one format that playback uses, and smooths jitter out of the timestamps."""

    _resampler: av.AudioResampler | None = None
    _layout: tuple[object, ...] = ()
    _expected = 0.0  # the time at which the next decoded frame should begin
    _clock = 0.0  # the time of the next resampled sample

    def _open(self, config: CodecConfig) -> None:
        self._decoder = cast(av.AudioCodecContext, open_decoder(config))
        self._codec_name = config.name

    def _decode(self, sample: Sample, packet: Packet) -> Iterator[Output]:
        try:
            frames: list[av.AudioFrame] = _frames(self._decoder, packet)
        except av.FFmpegError:
            self._damage.add(Kind.AUDIO, sample.time)
            yield sample.time - _AUDIO_LEAD, None
            return
        self._damage.reset()
        if frames:
            self._wrong_key.on_frame()
        time = sample.time
        if sample.lead_in:  # an encoder's priming would silence the end of the period before
            self._start = max(self._start, time + sample.lead_in)
        for frame in () if sample.hidden else frames:
            layout = (frame.format.name, frame.layout.name, frame.sample_rate)
            is_continuous = abs(time - self._expected) <= _AUDIO_JITTER
            if not (self._resampler and layout == self._layout and is_continuous):
                yield from self._drain()
                # Without the ceiling, a downmix of loud surround audio would clip.
                self._resampler = av.AudioResampler(
                    "flt", "stereo", AudioChunk.RATE, options={"rematrix_maxval": "1"}, threads=1
                )
                self._layout = layout
                self._expected = self._clock = time
            length = frame.samples / (frame.sample_rate or AudioChunk.RATE)
            self._expected += length
            time += length
            yield from self._resample(frame)

    def _drain(self) -> Iterator[Output]:
        yield from self._resample(None)
        self._resampler = None

    def _resample(self, frame: av.AudioFrame | None) -> Iterator[Output]:
        try:
            converted = self._resampler.resample(frame) if self._resampler else []
        except av.FFmpegError:
            self._resampler = None
            self._damage.add(Kind.AUDIO, self._clock)
            return
        for part in filter(None, converted):
            time = self._clock
            self._clock += part.samples / AudioChunk.RATE
            early = round(min(max(self._start - time, 0) * AudioChunk.RATE, part.samples))
            if early < part.samples:
                time = max(time + early / AudioChunk.RATE, self._start)
                plane, size = memoryview(cast(bytes, part.planes[0])), AudioChunk.FRAME_BYTES
                samples = bytes(plane[early * size : part.samples * size])
                yield time - _AUDIO_LEAD, ClearAudio(time, self._codec_name, samples)
