"""Puts a clip's tracks into an MP4. A track is copied if possible, and converted if not."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import av
from av.container import InputContainer, OutputContainer
from av.stream import Disposition, Stream

from player.errors import Notify

_COPIED_VIDEO = {"h264", "hevc", "av1", "vp9", "mpeg4", "mpeg2video"}
# AC-3 and E-AC-3 are converted, because FFmpeg's muxer marks them as encrypted but writes them in
# the clear. So is MP3, because its demuxer splits packets by their content, which encryption hides.
_COPIED_AUDIO = {"aac", "opus", "flac", "alac"}
_UNTIMED_FORMATS = {"avi", "h264", "hevc", "m4v", "mpegvideo", "mpeg"}  # these have no PTS
_RGB_MATRIX = 0

Packet = Any  # av.Packet, whose type parameter varies from track to track


@dataclass
class OutputTrack:
    """Retimes one track's packets, so that decoding times start at zero and always increase."""

    stream: Stream
    convert: Callable[[Packet], Iterable[Packet]]
    shift: Fraction
    _last: Fraction | None = None

    def packets_for(self, source: Packet) -> Iterator[Packet]:
        for packet in self.convert(source):
            self._retime(packet)
            packet.stream = self.stream
            yield packet

    def _retime(self, packet: Packet) -> None:
        tick = packet.time_base
        if packet.dts is not None:
            if self._last is not None and packet.dts * tick + self.shift <= self._last:
                self.shift = self._last + ((packet.duration or 1) - packet.dts) * tick
            packet.dts += round(self.shift / tick)
            self._last = packet.dts * tick
        if packet.pts is not None:
            packet.pts += round(self.shift / tick)


def is_video_track(stream: Stream) -> bool:
    return stream.type == "video" and not stream.disposition & Disposition.attached_pic


def add_tracks(
    clip: InputContainer, output: OutputContainer, notify: Notify
) -> dict[int, OutputTrack]:
    """Add a track to `output` for each usable stream, and return them by the stream's index."""
    tracks = {}
    shift = -Fraction(max(clip.start_time or 0, 0), av.time_base)
    for source in clip.streams:
        is_media = is_video_track(source) or source.type == "audio"
        if source.codec_context is None or not is_media:
            reason = "there is no decoder for it" if is_media else "it is not video or sound"
            notify(f"left out track {source.index + 1} ({source.type}); {reason}")
            continue
        codec = source.codec_context.codec.canonical_name
        stream: Stream
        convert: Callable[[Packet], Iterable[Packet]]
        timed = clip.format.name not in _UNTIMED_FORMATS
        if codec in _COPIED_AUDIO or (codec in _COPIED_VIDEO and timed):
            stream, convert = _copy(source, output), lambda packet: [packet] if packet.size else []
        elif isinstance(source, av.VideoStream):
            converter = _VideoConverter(source, output)
            stream, convert = converter.stream, converter.convert
            notify(f"the {codec} video cannot be copied; it becomes {converter.description}")
        else:
            assert isinstance(source, av.AudioStream)
            stream, convert = _convert_audio(source, output)
            notify(f"the {codec} sound cannot be copied; it becomes AAC")
        stream.metadata.update({"language": source.language} if source.language else {})
        stream.disposition = source.disposition
        tracks[source.index] = OutputTrack(stream, convert, shift)
    return tracks


def _copy(source: Any, output: OutputContainer) -> Stream:
    stream = output.add_stream_from_template(source, opaque=True)
    if source.type == "video" and source.sample_aspect_ratio:
        stream.codec_context.sample_aspect_ratio = source.sample_aspect_ratio
    assert isinstance(stream, Stream)
    return stream


def _convert_audio(
    source: av.AudioStream, output: OutputContainer
) -> tuple[Stream, Callable[[Packet], Iterator[Packet]]]:
    layout = {1: "mono", 6: "5.1", 8: "7.1"}.get(source.channels, "stereo")
    stream = output.add_stream("aac", rate=48_000, layout=layout)
    stream.bit_rate = 96_000 * stream.channels

    def convert(packet: Packet) -> Iterator[Packet]:
        for frame in packet.decode():
            yield from stream.encode(frame)
        if not packet.size:
            yield from stream.encode(None)

    return stream, convert


class _VideoConverter:
    """Re-encodes video as lossless H.264, in the source's pixel format if H.264 supports it."""

    def __init__(self, source: av.VideoStream, output: OutputContainer) -> None:
        pixels = _h264_pixel_format(source)
        rate = source.guessed_rate or Fraction(25)
        self.description = "lossless H.264" + ("" if pixels == source.pix_fmt else f" in {pixels}")
        self.stream: av.VideoStream = output.add_stream(
            "libx264rgb" if pixels == "rgb24" else "libx264",
            rate=rate,
            options={"qp": "0", "preset": "veryfast"},
            width=source.width,
            height=source.height,
            pix_fmt=pixels,
            time_base=source.time_base,
        )
        for tag in ("color_range", "color_primaries", "color_trc", "colorspace"):
            setattr(self.stream, tag, getattr(source, tag))
        if pixels == "rgb24":
            self.stream.colorspace = _RGB_MATRIX
        if source.sample_aspect_ratio:
            self.stream.codec_context.sample_aspect_ratio = source.sample_aspect_ratio
        self._tick = source.time_base or 1 / rate
        self._step = max(round(1 / rate / self._tick), 1)
        self._last: int | None = None
        self._timed_by_order = source.container.format.name == "avi"

    def convert(self, packet: Packet) -> Iterator[Packet]:
        for frame in packet.decode():
            if self._timed_by_order:
                frame.pts = frame.dts
            if self._last is None:
                if matrix := frame.side_data.get("DISPLAYMATRIX"):
                    self.stream.set_display_matrix(memoryview(bytes(matrix)).cast("i").tolist())
                frame.pts = frame.pts or 0
            elif frame.pts is None or frame.pts <= self._last:
                frame.pts = self._last + self._step
            self._last, frame.time_base = frame.pts, self._tick
            frame.pict_type = av.video.frame.PictureType.NONE
            yield from self._encode(frame)
        if not packet.size:
            yield from self._encode(None)

    def _encode(self, frame: av.VideoFrame | None) -> Iterator[Packet]:
        for packet in self.stream.encode(frame):
            packet.duration = packet.duration or self._step
            yield packet


def _h264_pixel_format(source: av.VideoStream) -> str:
    pixels = source.format
    if pixels.is_rgb or pixels.has_palette:
        return "rgb24"
    offered = {each.name for each in av.Codec("libx264", "w").video_formats or ()}
    if pixels.name in offered and source.width % 2 == source.height % 2 == 0:
        return pixels.name
    return "yuv444p10le" if pixels.components[0].bits > 8 else "yuv444p"
