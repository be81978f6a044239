"""Makes FFmpeg's decoders from a `CodecConfig`, and FFmpeg's packets from bytes."""

from __future__ import annotations

import io
import os
from contextlib import suppress
from fractions import Fraction
from typing import Any, TypeAlias

import av

from player.source import limits
from player.source.samples import CodecConfig

Packet: TypeAlias = "av.Packet[Any]"

_MAX_THREADS = 6  # each thread holds one or two more pictures in memory


def open_decoder(config: CodecConfig, threads: int | None = None) -> av.CodecContext:
    """A decoder for playback. Its frames carry the container's colour tags and display matrix."""
    context = _configured(config)
    context.options = {"max_pixels": str(limits.PICTURE_PIXELS), "flags2": "+skip_manual"}
    if config.name == "h264":
        # If the stream states no reorder depth, this takes the level's maximum. FFmpeg would
        # start from zero, and lose a picture each time that proved too little.
        context.options["strict"] = "strict"
    if context.type == "video":
        context.thread_type = "AUTO"
        context.thread_count = threads or min(len(os.sched_getaffinity(0)), _MAX_THREADS)
    return context


def open_strict_decoder(config: CodecConfig) -> av.CodecContext:
    """A decoder for testing keys. It reports every fault at once, and skips the loop filter."""
    context = _bare(config)
    context.thread_count = 1
    context.options = {
        "err_detect": "+crccheck+bitstream+buffer+explode",
        "flags2": "+skip_manual",
        "max_pixels": str(limits.PICTURE_PIXELS),
        "skip_loop_filter": "all",
    }
    if config.name == "av1":
        context.options["strict"] = "strict"  # dav1d then checks how each tile ends
    return context


def packet_of(data: bytes) -> Packet:
    """Copy `data` into FFmpeg's own memory, which has the padding that decoders read into."""
    packet: Packet = av.Packet(len(data))
    packet.update(data)
    return packet


def _bare(config: CodecConfig) -> av.CodecContext:
    context = av.CodecContext.create(config.decoder, "r")
    context.extradata = config.extradata or None
    if isinstance(context, av.VideoCodecContext):
        context.width, context.height = config.size
    elif isinstance(context, av.AudioCodecContext) and config.channels:
        context.sample_rate = config.sample_rate
        try:
            context.layout = config.layout
        except ValueError:  # FFmpeg cannot parse every layout name that it prints
            context.layout = f"{config.channels}c"
    return context


def _configured(config: CodecConfig) -> av.CodecContext:
    context = _from_header(config) or _bare(config)
    context.extradata = config.extradata or None
    context.codec_tag = config.tag
    context.bit_rate = config.bit_rate
    if isinstance(context, av.VideoCodecContext):
        context.width, context.height = config.size
        context.bits_per_coded_sample = config.bits_per_sample
        context.reorder_depth = config.reorder_depth
        context.sample_aspect_ratio = Fraction(*config.coded_aspect)
        context.color_primaries, context.color_trc, context.colorspace, context.color_range = (
            config.colour
        )
        if config.pixel_format:
            context.pix_fmt = config.pixel_format
    return context


def _from_header(config: CodecConfig) -> av.CodecContext | None:
    if config.header:
        opening = io.BytesIO(config.header)
        with (
            suppress(av.FFmpegError, IndexError),
            av.open(opening, "r", config.header_format, metadata_errors="replace") as container,
        ):
            context = container.streams[0].codec_context
            if context and context.name == config.decoder:
                return context
    return None
