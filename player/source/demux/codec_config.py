"""Describes one of FFmpeg's streams as a `CodecConfig`."""

import io
import re
from contextlib import suppress
from dataclasses import replace
from typing import cast

import av
from av.stream import Stream

from player.source.samples import CodecConfig

_SELF_DESCRIBING = ("aac", "aac_latm", "ac3", "eac3", "mp2", "mp3", "opus", "vorbis", "flac")
_ADTS_RATES: tuple[int, ...] = (96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000)
_ADTS_RATES += (12000, 11025, 8000, 7350)
_AC3_RATES = (48000, 44100, 32000)
_EAC3_BLOCKS = (1, 2, 3, 6)
_EMPTY_CLUSTER = b"\x1f\x43\xb6\x75\x80"  # FFmpeg refuses a Matroska file that has no cluster
# A Dolby Vision record, as an MP4 box or a Matroska BlockAdditionMapping. The groups are the
# bytes that begin with the profile and with the compatibility ID.
_DOLBY_VISION = re.compile(rb"dv[cvw]C(?:\x41\xed\x98)?..(.).(.)", re.DOTALL)


def config_from_header(header: bytes, header_format: str) -> CodecConfig | None:
    """Describe a file of one track and no samples. None if there is no decoder for the track."""
    with (
        suppress(av.FFmpegError),
        av.open(io.BytesIO(header), "r", header_format, metadata_errors="replace") as container,
    ):
        if streams := container.streams.video or container.streams.audio:
            return _with_header(_parameters(streams[0]), header, header_format)
    return None


def config_of(stream: Stream, format_name: str) -> CodecConfig | None:
    """Describe a stream of an open container. None if there is no decoder for it."""
    config = _parameters(stream)
    if not config or stream.type not in ("video", "audio") or config.name in _SELF_DESCRIBING:
        return config
    if format_name == "mpegts" and config.name != "hevc":
        return config  # a transport stream adds nothing to a bitstream, except for Dolby Vision
    header_format = "matroska" if stream.type == "video" else "wav"
    return _with_header(config, _remuxed_header(stream, header_format), header_format)


def audio_frame(head: bytes) -> tuple[str, float] | None:
    """The codec and duration of the ADTS, AC-3 or E-AC-3 frame that begins with `head`.

    FFmpeg knows these only for frames that it can decode, and encrypted frames do not decode.
    """
    if len(head) < 7:
        return None
    is_adts = int.from_bytes(head[:2]) & 0xFFF6 == 0xFFF0
    if is_adts and (rate := head[2] >> 2 & 15) < len(_ADTS_RATES):
        return "aac", 1024 * ((head[6] & 3) + 1) / _ADTS_RATES[rate]
    if head.startswith(b"\x0b\x77") and (rate := head[4] >> 6) < len(_AC3_RATES):
        if head[5] >> 3 <= 10:
            return "ac3", 1536 / _AC3_RATES[rate]
        return "eac3", 256 * _EAC3_BLOCKS[head[4] >> 4 & 3] / _AC3_RATES[rate]
    return None


def _parameters(stream: Stream) -> CodecConfig | None:
    context = stream.codec_context
    if cast(object, context) is None:
        return None
    config = CodecConfig(
        context.codec.canonical_name,
        context.name,
        context.extradata or b"",
        tag=context.codec_tag,
        bit_rate=context.bit_rate or 0,
    )
    if isinstance(context, av.AudioCodecContext):
        rate, layout = context.sample_rate, context.layout
        return replace(config, sample_rate=rate, channels=layout.nb_channels, layout=layout.name)
    if not isinstance(stream, av.VideoStream):
        return config
    video = stream.codec_context
    aspect, coded = stream.sample_aspect_ratio, video.sample_aspect_ratio
    return replace(
        config,
        size=(video.width, video.height),
        pixel_format=video.pix_fmt or "",
        bits_per_sample=video.bits_per_coded_sample,
        reorder_depth=video.reorder_depth,
        colour=(video.color_primaries, video.color_trc, video.colorspace, video.color_range),
        coded_aspect=(coded.numerator, coded.denominator) if coded else (0, 1),
        container_aspect=float(aspect) if aspect and aspect != coded else None,
    )


def _with_header(config: CodecConfig | None, header: bytes, name: str) -> CodecConfig | None:
    if not (config and header):
        return config
    record = _DOLBY_VISION.search(header)
    # The compatibility ID is 0 where the base layer is no ordinary video by itself.
    needs_dolby_vision = bool(record and record[1][0] >> 1 in (5, 10, 20) and record[2][0] < 16)
    return replace(config, header=header, header_format=name, needs_dolby_vision=needs_dolby_vision)


def _remuxed_header(stream: Stream, format_name: str) -> bytes:
    """A file that holds only this stream's header. Empty if the format cannot hold the stream."""
    written = io.BytesIO()
    try:
        with av.open(written, "w", format_name, container_options={"fflags": "+bitexact"}) as copy:
            copy.add_stream_from_template(stream, opaque=True)
            copy.start_encoding()
    except (av.FFmpegError, ValueError):
        return b""
    return written.getvalue() + (_EMPTY_CLUSTER if format_name == "matroska" else b"")
