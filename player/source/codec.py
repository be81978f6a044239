"""A stream's decoder, as FFmpeg set it up from the container's description."""

from __future__ import annotations

import os
from typing import Any, TypeAlias, cast

import av
from av.stream import Stream

from player.source import limits

Packet: TypeAlias = "av.Packet[Any]"

_MAX_THREADS = 6  # each one holds a picture or two more


class Codec:
    """Samples that share this object share a decoder; a new object means a new one."""

    def __init__(self, stream: Stream) -> None:
        self._context = context = stream.codec_context
        self.name: str = context.codec.canonical_name
        self.extradata = context.extradata or b""
        self.size = (0, 0)
        self.container_aspect: float | None = None  # overrides the bitstream's pixel aspect
        self.sample_rate = self.channels = 0
        if isinstance(stream, av.VideoStream):
            picture = stream.codec_context
            self.size = (picture.width, picture.height)
            aspect = stream.sample_aspect_ratio
            if aspect and aspect != picture.sample_aspect_ratio:
                self.container_aspect = float(aspect)
        elif isinstance(stream, av.AudioStream):
            self.sample_rate = stream.codec_context.sample_rate
            self.channels = stream.codec_context.channels

    @classmethod
    def of(cls, stream: Stream) -> Codec | None:
        return cls(stream) if cast(object, stream.codec_context) is not None else None

    def decoder(self) -> av.CodecContext:
        """The one decoder, reset. It carries the container's colour tags and display matrix."""
        context = self._context
        if not context.is_open:
            context.options = {"max_pixels": str(limits.PICTURE_PIXELS), "flags2": "+skip_manual"}
            if self.name == "h264":
                # Where no reorder depth is stated, this takes the level's. FFmpeg would start
                # from none, and lose a picture each time that proved too little.
                context.options["strict"] = "strict"
            if context.type == "video":
                context.thread_type = "AUTO"
                context.thread_count = min(len(os.sched_getaffinity(0)), _MAX_THREADS)
        context.flush_buffers()
        return context

    def strict_decoder(self) -> av.CodecContext:
        """A decoder of its own that reports every fault at once, and spends nothing on looks."""
        context = av.CodecContext.create(self._context.codec)
        context.extradata = self.extradata or None
        context.thread_count = 1
        context.options = {
            "err_detect": "+crccheck+bitstream+buffer+explode",
            "flags2": "+skip_manual",
            "max_pixels": str(limits.PICTURE_PIXELS),
            "skip_loop_filter": "all",
        }
        if self.name == "av1":
            context.options["strict"] = "strict"  # dav1d then checks how each tile ends
        if isinstance(context, av.AudioCodecContext) and self.channels:
            context.sample_rate = self.sample_rate
            context.layout = cast(av.AudioCodecContext, self._context).layout
        elif isinstance(context, av.VideoCodecContext):
            context.width, context.height = self.size
        return context


def packet_of(data: bytes) -> Packet:
    """A copy in FFmpeg's own memory, which has the padding that decoders read into."""
    packet: Packet = av.Packet(len(data))
    packet.update(data)
    return packet
