"""Reads what FFmpeg does not report in full from a coded picture: captions and orientation."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from player.model.frames import Orientation
from player.source.samples import CodecConfig

# ATSC A/53's header, after H.264's, HEVC's and AV1's T.35 codes or MPEG-2's user data start code.
_CAPTION_HEADER = re.compile(
    rb"GA94\x03(?:(?<=\xb5\x00\x31.{5})|(?<=\x00\x01\xb2.{5}))(.).", re.DOTALL
)
_PROCESS_CC_DATA, _CC_COUNT = 0x40, 0x1F
_START_CODE = re.compile(b"\0\0\1")
_DISPLAY_ORIENTATION = 47
_LONGEST_SEI = 4096  # bytes of an SEI unit that are searched


class OrientationChange(NamedTuple):
    orientation: Orientation | None  # None ends the orientation that was in force
    persists: bool = False  # whether it also applies to the pictures that follow


def caption_triplets(picture: memoryview) -> bytes:
    """The cc_data triplets. Each begins with marker bits, so none holds an escaped start code."""
    return b"".join(
        picture[header.end() : header.end() + 3 * (header[1][0] & _CC_COUNT)]
        for header in _CAPTION_HEADER.finditer(picture)
        if header[1][0] & _PROCESS_CC_DATA
    )


def orientation_change(config: CodecConfig, picture: memoryview) -> OrientationChange | None:
    """What a picture does to the display orientation (H.264 D.2.27, H.265 D.3.17).

    A message applies until the next one, or until a new coded video sequence begins.
    """
    if config.name not in ("h264", "hevc"):
        return None
    is_hevc = config.name == "hevc"
    for unit in _nal_units(config, picture):
        kind = unit[0] >> 1 & 0x3F if is_hevc else unit[0] & 0x1F
        if kind == (39 if is_hevc else 6):
            for payload_type, payload in _sei_messages(unit[1 + is_hevc :]):
                if payload_type == _DISPLAY_ORIENTATION and payload:
                    return _parse_orientation(payload, is_hevc)
        elif kind < 32 if is_hevc else 1 <= kind <= 5:  # the first slice; no SEI may follow it
            starts_sequence = 16 <= kind <= 20 if is_hevc else kind == 5
            return OrientationChange(None) if starts_sequence else None
    return None


def _parse_orientation(payload: bytes, is_hevc: bool) -> OrientationChange:
    bits = int.from_bytes(payload[:3].ljust(3, b"\0"))
    if bits >> 23:  # the cancel flag
        return OrientationChange(None)
    flip_x, flip_y = bool(bits >> 22 & 1), bool(bits >> 21 & 1)
    quarter_turns = round((bits >> 5 & 0xFFFF) / 0x4000) % 4  # anticlockwise, after the flips
    orientation = Orientation(False, flip_x, flip_y)
    for _ in range(quarter_turns):
        orientation = Orientation(
            not orientation.transpose, orientation.flip_y, not orientation.flip_x
        )
    # HEVC has a persistence flag here. H.264 has a repetition period, in which 0 is coded as 1.
    return OrientationChange(orientation, bool(bits >> 4 & 1) == is_hevc)


def _nal_units(config: CodecConfig, picture: memoryview) -> Iterator[memoryview]:
    """In a byte stream, a unit's end is not looked for: each runs to the end of the picture."""
    record, place = config.extradata, 21 if config.name == "hevc" else 4
    if len(record) <= place or record.startswith((b"\0\0\1", b"\0\0\0\1")):
        starts = (code.end() for code in _START_CODE.finditer(picture))
        yield from (picture[start:] for start in starts if start < len(picture))
        return
    length_size, end = (record[place] & 3) + 1, 0
    while (start := end + length_size) < len(picture):
        end = start + int.from_bytes(picture[end:start])
        if end == start:
            return
        yield picture[start:end]


def _sei_messages(unit: memoryview) -> Iterator[tuple[int, bytes]]:
    rest = bytes(unit[:_LONGEST_SEI]).partition(b"\0\0\1")[0].replace(b"\0\0\3", b"\0\0")
    while len(rest) > 2:
        payload_type, rest = _sei_number(rest)
        size, rest = _sei_number(rest)
        yield payload_type, rest[:size]
        rest = rest[size:]


def _sei_number(data: bytes) -> tuple[int, bytes]:
    """A payload's type or size is the sum of a run of 0xFF bytes and the byte after it."""
    length = len(data) - len(data.lstrip(b"\xff")) + 1
    return sum(data[:length]), data[length:]
