"""Encodes BGRA pictures and audio samples into an MP4 of H.264 and AAC."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter
from numpy.typing import NDArray

from player.errors import OutputError
from player.model.drawlist import Rect
from player.model.frames import AudioChunk

_TICKS = 90_000  # in a second of video
# The quality keeps the forensic mark. With no B-frames, each packet's duration is simply known.
_X264 = {"preset": "superfast", "crf": "18", "bf": "0", "g": "120"}
_BT709 = 1  # as H.273 numbers primaries, transfers and matrices


class RecordingFile:
    """The first picture decides the size. Times count from 0, and must increase.

    One thread at a time may use it. A failure to write raises OSError.
    """

    def __init__(self, path: Path, size: tuple[int, int], rate: float, has_audio: bool) -> None:
        self._size = size[0] + size[0] % 2, size[1] + size[1] % 2  # as 4:2:0 requires
        self._reformatter = VideoReformatter()
        self._samples = 0
        self._last_packet: av.Packet[av.VideoStream] | None = None
        with _explaining_errors():
            options = {"movflags": "+faststart", "flush_packets": "1"}  # a full disk shows at once
            self._file = av.open(f"file:{path}", "w", format="mp4", options=options)
            nominal = Fraction(rate).limit_denominator(1001)
            self._video = video = self._file.add_stream("libx264", nominal, _X264)
            video.width, video.height = self._size
            video.pix_fmt = "yuv420p"
            video.time_base = video.codec_context.time_base = Fraction(1, _TICKS)
            codec = video.codec_context
            codec.colorspace = codec.color_primaries = codec.color_trc = _BT709
            codec.color_range = ColorRange.MPEG
            self._audio = None
            if has_audio:
                self._audio = self._file.add_stream("aac", AudioChunk.RATE, {"aac_coder": "fast"})
                self._audio.bit_rate = 160_000

    def add_picture(self, pixels: NDArray[np.uint8], time: float) -> None:
        with _explaining_errors():
            frame = self._reformatter.reformat(
                av.VideoFrame.from_ndarray(self._fitted(pixels), "bgra"),
                format="yuv420p",
                dst_colorspace=Colorspace.ITU709,
                dst_color_range=ColorRange.MPEG,
            )
            frame.pts, frame.time_base = round(time * _TICKS), Fraction(1, _TICKS)
            self._write_video(self._video.encode(frame))

    def add_audio(self, samples: NDArray[np.float32]) -> None:
        """Append stereo samples, which have one row for each instant."""
        if self._audio:
            with _explaining_errors():
                frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), "flt", "stereo")
                frame.sample_rate, frame.pts = AudioChunk.RATE, self._samples
                self._samples += len(samples)
                self._file.mux(self._audio.encode(frame))

    def finish(self, end: float) -> None:
        """Make the last picture stay until `end`, and write the index."""
        with _explaining_errors():
            self._write_video(self._video.encode())
            self._write_last_packet(round(end * _TICKS))
            if self._audio:
                self._file.mux(self._audio.encode())
            self._file.close()

    def abandon(self) -> None:
        with suppress(av.FFmpegError, OSError):
            self._file.close()

    def _write_video(self, packets: "list[av.Packet[av.VideoStream]]") -> None:
        """Hold one packet back, because its duration is known only once the next has come."""
        for packet in packets:
            self._write_last_packet(packet.pts or 0)
            self._last_packet = packet

    def _write_last_packet(self, until: int) -> None:
        if (packet := self._last_packet) is not None:
            packet.duration = max(until - (packet.pts or 0), 1)
            self._file.mux(packet)

    def _fitted(self, pixels: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Pad an odd size by a pixel. After a resize, scale the picture and add black bars."""
        height, width = pixels.shape[:2]
        if (width, height) == self._size:
            return pixels
        if (width + width % 2, height + height % 2) == self._size:
            return np.pad(pixels, ((0, height % 2), (0, width % 2), (0, 0)), "edge")
        rect = Rect(0, 0, *self._size).fitted(width, height)
        scaled = av.VideoFrame.from_ndarray(pixels, "bgra").reformat(rect.width, rect.height)
        fitted = np.zeros((self._size[1], self._size[0], 4), np.uint8)
        fitted[rect.y : rect.bottom, rect.x : rect.right] = scaled.to_ndarray()
        return fitted


@contextmanager
def _explaining_errors() -> Iterator[None]:
    try:
        yield
    except (OSError, MemoryError):
        raise
    except (av.FFmpegError, ValueError) as error:
        raise OutputError(
            f"the recording cannot be encoded ({getattr(error, 'strerror', None) or error}); "
            "use a smaller --geometry, or a PyAV that has libx264"
        ) from None
