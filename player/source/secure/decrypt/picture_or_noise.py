"""Whether a sample is a coded picture or noise.

HEVC and VP9 decoders make a picture of noise without complaint. But they then use more or less
of it than there is, while a real picture needs all its data and no more. So the picture must
change when the last bytes do, and must not when bytes are added.
"""

import math
import zlib
from contextlib import suppress
from typing import cast

import av
from av.video.plane import VideoPlane

from player.source.codec import Codec, packet_of

CODECS = ("h264", "hevc", "vp8", "vp9", "av1", "mpeg4", "mpeg2video")

_TAIL = 16
_OWN_CHECK_BITS = 7  # what it is worth that a decoder which notices noise has noticed none
_PADDINGS = (b"\0\0\3", bytes(6))
_SURPLUS = b"\xa5" * 32
_STAMP = 1


def evidence(codec: Codec, history: list[bytes], data: bytes) -> float | None:
    """How unlikely it is, in bits, that noise would decode this well: 0 if `data` is spoilt,
    and None if it shows no picture. `history` is what was decoded since the keyframe."""
    # H.264's predicted pictures are forgiving: noise can say "skip all the rest".
    notices_noise = codec.name not in ("hevc", "vp8", "vp9", "h264" if history else "")
    picture = _decode(codec, history, data, compare=not notices_noise)
    if picture is None:
        return 0
    if not picture:
        return None if history or codec.name == "h264" else 0
    bits = math.log2(max(len(data) / _TAIL, 2))
    if notices_noise:
        return bits + _OWN_CHECK_BITS
    if codec.name == "vp9" and _is_superframe(data):
        return None
    start, end, length_size = _last_slice(codec, data)
    if data.endswith(_PADDINGS, start, end):
        return bits  # too long by design, and far too regular for noise
    tail = end - min(_TAIL, (end - start) // 2)
    spoilt = data[:tail] + bytes(byte ^ 0x5A for byte in data[tail:end]) + data[end:]
    if _decode(codec, history, spoilt) == picture:
        return 0
    if codec.name == "h264":  # which does report a read past the end
        return bits
    length = (end - start + len(_SURPLUS)).to_bytes(length_size) if length_size else b""
    longer = data[: start - length_size] + length + data[start:end] + _SURPLUS + data[end:]
    return bits if _decode(codec, history, longer) == picture else 0


def _is_superframe(data: bytes) -> bool:
    """Several VP9 frames, followed by an index that starts and ends with the same marker."""
    marker = data[-1]
    size = 2 + ((marker & 7) + 1) * ((marker >> 3 & 3) + 1)
    return marker >> 5 == 0b110 and len(data) >= size and data[-size] == marker


def _last_slice(codec: Codec, data: bytes) -> tuple[int, int, int]:
    """Where the last coded data starts and ends, and the size of the length field before it."""
    found = (0, len(data), 0)
    if codec.name != "hevc" or len(codec.extradata) < 23:
        return found
    length_size = (codec.extradata[21] & 3) + 1
    end = 0
    while (start := end + length_size) + 2 < len(data):
        end = start + int.from_bytes(data[end:start])
        is_base_layer_slice = int.from_bytes(data[start : start + 2]) & 0x41F8 == 0
        has_room = end - start + len(_SURPLUS) < 256**length_size
        if is_base_layer_slice and has_room and end <= len(data):
            found = (start, end, length_size)
    return found


def _decode(
    codec: Codec, history: list[bytes], data: bytes, compare: bool = True
) -> list[int] | None:
    """Checksums of the planes that `data` gives; None if the decoder objects to it."""
    decoder = cast(av.VideoCodecContext, codec.strict_decoder())
    if history and codec.name == "h264":
        # It flags spoilt pictures anyway, and must conceal a damaged one for the next to refer to.
        del decoder.options["err_detect"]
    for earlier in history:
        with suppress(av.FFmpegError):
            decoder.decode(packet_of(earlier))
    packet = packet_of(data)
    packet.pts = _STAMP
    try:
        frames = [f for f in decoder.decode(packet) + decoder.decode(None) if f.pts == _STAMP]
    except av.FFmpegError:
        return None
    if any(frame.is_corrupt for frame in frames):
        return None
    return [_checksum(plane, f) if compare else 0 for f in frames for plane in f.planes]


def _checksum(plane: VideoPlane, frame: av.VideoFrame) -> int:
    view = memoryview(cast(bytes, plane))
    width = plane.width * (1 if frame.format.components[0].bits <= 8 else 2)
    value = 0
    for start in range(0, len(view), plane.line_size):
        value = zlib.crc32(view[start : start + width], value)
    return value
