"""Clear packets to frames, chunks and text samples, each paired with the time it is due."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, cast

import av
from av.sidedata.sidedata import Type as SideData

from player.drm.encryption import Scheme
from player.errors import PlayerError
from player.host.memory_shortage import require_memory
from player.model.frames import AudioChunk, Provenance, VideoFrame
from player.model.timedtext import TextCodec, TextSample, TextTrack
from player.source import limits
from player.source.codec import Codec, Packet
from player.source.reading import Context
from player.source.samples import TOLERANCE, Kind, Sample, Track
from player.source.secure.decode.caption_data import caption_triplets
from player.source.secure.decode.picture_format import Pictures
from player.source.secure.keys.suspicion import Suspicion

Item = VideoFrame | AudioChunk | TextSample
Due = tuple[float, Item | None]
Packets = Iterable[tuple[Sample, "Packet | None"]]

_TICKS = 1_000_000
_HIDDEN = -(1 << 62)
_TEXT_LEAD = 0.5
_MOST_IN_FLIGHT = 256
_BYTES_A_PIXEL = 4
# FFmpeg skips their leading pictures after a seek, but adds those pictures' captions to the next.
_LEAKS_CAPTIONS = ("hevc", "mpeg2video")


class Lane:
    """Decodes one track from `start` on, and passes along any text that travels with it."""

    def __init__(
        self, context: Context, start: float, text_track: Callable[[Track | None], TextTrack]
    ) -> None:
        """`text_track(None)` is the track of the captions inside the pictures."""
        self._context, self._start, self._text_track = context, start, text_track
        self._suspicion = Suspicion(context.keyring)

    def run(self, track: Track, packets: Packets) -> Iterator[Due]:
        codec = None
        try:
            for sample, packet in packets:
                if packet is None:
                    yield sample.time, None
                elif sample.track.kind is Kind.TEXT:
                    due = sample.time - _TEXT_LEAD if sample.track is track else -math.inf
                    yield due, self._text(sample, bytes(packet))
                elif sample.codec is None:
                    self._context.count_damage()
                else:
                    if sample.codec is not codec:
                        yield from self._drain() if codec else ()
                        codec = sample.codec
                        self._begin(codec)
                    self._suspicion.feed(sample)
                    yield from self._decode(sample, packet)
        except PlayerError:
            if codec and not self._context.token.is_cancelled:
                yield from self._drain()
                yield from self._finish()
            raise
        yield from self._drain() if codec else ()
        yield from self._finish()
        self._suspicion.conclude()

    def _text(self, sample: Sample, data: bytes) -> TextSample | None:
        end = sample.time + sample.duration
        # A document's cues may outlast the segment that they came in, as CEA-608's edits do.
        lingers = sample.cue_offset is not None or sample.track.text_codec is TextCodec.CEA608_BOXES
        if sample.hidden or (sample.duration and end <= self._start and not lingers):
            return None
        time = sample.time if sample.cue_offset is None else sample.cue_offset
        return TextSample(self._text_track(sample.track), time, end - time, data)

    def _frames(
        self, decoder: av.AudioCodecContext | av.VideoCodecContext, packet: Packet | None
    ) -> list[Any]:
        try:
            return decoder.decode(packet)
        except av.BlockingIOError:
            # Errors left input waiting. PyAV only receives after a send, so it would wait for good.
            self._context.count_damage()
            decoder.flush_buffers()
            return decoder.decode(packet)

    def _begin(self, codec: Codec) -> None:
        pass

    def _decode(self, sample: Sample, packet: Packet) -> Iterable[Due]:
        return ()

    def _drain(self) -> Iterable[Due]:
        return ()

    def _finish(self) -> Iterable[Due]:
        return ()


class VideoLane(Lane):
    _candidate: tuple[av.VideoFrame, Pictures, Provenance] | None = None
    _reached = False
    _entry_time: float | None = None  # of the first sample, which is a keyframe

    def _begin(self, codec: Codec) -> None:
        self._decoder = cast(av.VideoCodecContext, codec.decoder())
        self._pictures = Pictures(self._decoder, codec.container_aspect)
        self._leaks_captions = codec.name in _LEAKS_CAPTIONS
        self._clear = Provenance(codec.name)
        self._encrypted: dict[int, Provenance] = {}
        self._turns: deque[int] = deque(maxlen=_MOST_IN_FLIGHT)
        self._captioned: deque[int] = deque(maxlen=_MOST_IN_FLIGHT)

    def _decode(self, sample: Sample, packet: Packet) -> Iterable[Due]:
        if self._entry_time is None:
            self._entry_time = sample.time
        elif sample.time > self._entry_time:
            self._entry_time = -math.inf  # leading pictures come before all others
        is_leading = sample.time < self._entry_time <= self._start + TOLERANCE
        if is_leading and self._leaks_captions:
            return ()
        stamp = _HIDDEN if sample.hidden else round(max(min(sample.time, 1e12), -1e12) * _TICKS)
        packet.pts = stamp
        packet.duration = round(min(sample.duration, 1e6) * _TICKS)
        packet.is_keyframe = sample.keyframe
        if sample.track.decode_times_only:
            self._turns.append(stamp)
        if caption_triplets(packet):
            self._captioned.append(stamp)
        if origin := _encrypted_origin(self._clear.codec, sample):
            self._encrypted[stamp] = origin
            if len(self._encrypted) > _MOST_IN_FLIGHT:
                del self._encrypted[next(iter(self._encrypted))]
        return self._feed(packet)

    def _drain(self) -> Iterable[Due]:
        return self._feed(None)

    def _feed(self, packet: Packet | None) -> Iterator[Due]:
        try:
            frames: list[av.VideoFrame] = self._frames(self._decoder, packet)
        except av.FFmpegError:
            pixels = self._decoder.width * self._decoder.height
            # FFmpeg reports most failures to get a picture's memory, or a thread, as bad data.
            require_memory(_BYTES_A_PIXEL * min(pixels, limits.PICTURE_PIXELS))
            self._context.count_damage()
            return
        for frame in frames:
            if frame.pts is None or frame.pts == _HIDDEN:
                continue
            origin = self._encrypted.pop(stamp := frame.pts, self._clear)
            if self._turns:
                frame.pts = self._turns.popleft()
            time = frame.pts / _TICKS
            if frame.is_corrupt:
                self._context.count_damage()
                continue
            self._context.count_success()
            self._suspicion.acquit()
            if not self._reached and time > self._start + TOLERANCE:
                yield from self._finish()
            if (captions := frame.side_data.get(SideData.A53_CC)) is not None:
                data = bytes(cast(bytes, captions))
                track = self._text_track(None)
                yield -math.inf, TextSample(track, time, frame.duration / _TICKS, data)
            elif stamp in self._captioned:  # FFmpeg drops a message that is cut short, unreported
                self._context.say_once("closed captions in a malformed SEI message are skipped")
            if self._reached:
                yield time, self._wrap(frame, self._pictures, origin)
            elif self._context.token.is_cancelled:
                raise self._context.error("the seek was cancelled")  # it can take seconds
            else:
                self._candidate = (frame, self._pictures, origin)
                if time >= self._start - TOLERANCE / 10:
                    yield from self._finish()

    def _finish(self) -> Iterator[Due]:
        """The latest frame so far turns out to be the one on screen at the start."""
        self._reached = True
        if self._candidate:
            frame = self._wrap(*self._candidate)
            self._candidate = None
            yield frame.time, frame

    def _wrap(self, frame: av.VideoFrame, pictures: Pictures, origin: Provenance) -> VideoFrame:
        try:
            picture, planes = pictures.describe(frame)
        except av.FFmpegError:
            raise self._context.error(
                f"its pixel format {frame.format.name} cannot be shown; convert it to yuv420p"
            ) from None
        time = max(frame.pts or 0, 0) / _TICKS
        return VideoFrame(picture, planes, time, frame.duration / _TICKS, origin)


def _encrypted_origin(codec: str, sample: Sample) -> Provenance | None:
    encryption, named = sample.encryption, sample.playlist_key
    if encryption and encryption.key_id:
        return Provenance(codec, str(encryption.scheme), encryption.key_id)
    if not encryption and not (named and sample.track.scheme in (None, Scheme.AES_128)):
        return None
    scheme = encryption.scheme if encryption else Scheme.AES_128  # undone with its whole segment
    return Provenance(codec, str(scheme), None, hash(named.uri if named else None))
