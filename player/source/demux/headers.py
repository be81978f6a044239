"""The little that is read from headers that FFmpeg sees but does not report."""

_ADTS_RATES = (
    96000,
    88200,
    64000,
    48000,
    44100,
    32000,
    24000,
    22050,
    16000,
    12000,
    11025,
    8000,
    7350,
)
_AC3_RATES = (48000, 44100, 32000)
_EAC3_BLOCKS = (1, 2, 3, 6)
_MATROSKA_SEGMENT = b"\x18\x53\x80\x67"


def sound_frame(head: bytes) -> tuple[str, float] | None:
    """The codec and duration of an ADTS, AC-3 or E-AC-3 frame. FFmpeg knows them only of frames
    that decode, which encrypted ones do not."""
    if len(head) < 7:
        return None
    if int.from_bytes(head[:2]) & 0xFFF6 == 0xFFF0 and (rate := head[2] >> 2 & 15) < len(
        _ADTS_RATES
    ):
        return "aac", 1024 * ((head[6] & 3) + 1) / _ADTS_RATES[rate]
    if head.startswith(b"\x0b\x77") and (rate := head[4] >> 6) < len(_AC3_RATES):
        if head[5] >> 3 <= 10:
            return "ac3", 1536 / _AC3_RATES[rate]
        return "eac3", 256 * _EAC3_BLOCKS[head[4] >> 4 & 3] / _AC3_RATES[rate]
    return None


def matroska_size(head: bytes) -> int:
    """Where the Segment element says that it ends; 0 if it does not say."""
    _, _, rest = head.partition(_MATROSKA_SEGMENT)
    if not rest or not rest[0]:
        return 0
    width = 9 - rest[0].bit_length()
    unknown = (1 << 7 * width) - 1
    size = int.from_bytes(rest[:width]) & unknown
    return 0 if size == unknown else len(head) - len(rest) + width + size
