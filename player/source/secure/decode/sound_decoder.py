"""Decoding sound into the one format that playback uses, on an unbroken clock."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, cast

import av

from player.model.frames import AudioChunk
from player.source.codec import Codec, Packet
from player.source.samples import Sample
from player.source.secure.decode.decoders import Due, Lane

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_JITTER = 0.015  # seconds by which timestamps may wander before they count as a gap or overlap
_LEAD = 0.25  # sound is handed over this long before the picture that goes with it


def samples_of(frame: av.AudioFrame) -> NDArray[np.float32]:
    """A view of a frame of interleaved stereo floats."""
    import numpy as np

    count = frame.samples * AudioChunk.CHANNELS
    plane = cast(bytes, frame.planes[0])
    return np.frombuffer(plane, np.float32, count).reshape(-1, AudioChunk.CHANNELS)


class AudioLane(Lane):
    _resampler: av.AudioResampler | None = None
    _layout: tuple[object, ...] = ()
    _expected = 0.0  # the time of the next frame in
    _clock = 0.0  # and of the next sample out

    def _begin(self, codec: Codec) -> None:
        self._decoder = cast(av.AudioCodecContext, codec.decoder())
        self._codec_name = codec.name

    def _decode(self, sample: Sample, packet: Packet) -> Iterator[Due]:
        try:
            frames: list[av.AudioFrame] = self._frames(self._decoder, packet)
        except av.FFmpegError:
            self._context.count_damage()
            yield sample.time - _LEAD, None
            return
        self._context.count_success()
        if frames:
            self._suspicion.acquit()
        time = sample.time
        if sample.lead_in:  # an encoder's priming would silence the end of the period before
            self._start = max(self._start, time + sample.lead_in)
        for frame in () if sample.hidden else frames:
            layout = (frame.format.name, frame.layout.name, frame.sample_rate)
            if (
                not self._resampler
                or layout != self._layout
                or abs(time - self._expected) > _JITTER
            ):
                yield from self._drain()
                # Without the ceiling, a downmix of loud surround sound would clip.
                self._resampler = av.AudioResampler(
                    "flt", "stereo", AudioChunk.RATE, options={"rematrix_maxval": "1"}, threads=1
                )
                self._layout = layout
                self._expected = self._clock = time
            length = frame.samples / (frame.sample_rate or AudioChunk.RATE)
            self._expected += length
            time += length
            yield from self._resample(frame)

    def _drain(self) -> Iterator[Due]:
        yield from self._resample(None)
        self._resampler = None

    def _resample(self, frame: av.AudioFrame | None) -> Iterator[Due]:
        try:
            converted = self._resampler.resample(frame) if self._resampler else []
        except av.FFmpegError:
            self._resampler = None
            self._context.count_damage()
            return
        for part in filter(None, converted):
            time = self._clock
            self._clock += part.samples / AudioChunk.RATE
            early = round(min(max(self._start - time, 0) * AudioChunk.RATE, part.samples))
            if early < part.samples:
                time = max(time + early / AudioChunk.RATE, self._start)
                yield time - _LEAD, AudioChunk(samples_of(part)[early:], time, self._codec_name)
