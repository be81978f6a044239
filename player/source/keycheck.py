"""Telling a wrong key from a right one, which AES itself cannot do.

A wrong key spoils every sample, while damage spoils only some. So a key is right as soon as
enough samples decode well, and wrong when those tried do not.
"""

import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import groupby, islice
from typing import NamedTuple, cast

import av
from av.video.plane import VideoPlane

from player.source.codec import Codec, packet_of

_KEYFRAMES_TRIED = 3
_PICTURES_TRIED = 6  # after each keyframe that fails
_SOUND_TRIED = 300
_SOUND_IN_A_ROW = 10
_TAIL = 16
_SMALLEST_TELLING = 4 * _TAIL
_MUST_FIT = ("hevc", "vp9", "vp8")
_PADDINGS = (b"\0\0\3", bytes(4))
_SURPLUS = b"\xa5" * 32


class Trial(NamedTuple):
    data: bytes
    keyframe: bool
    telling: bool  # whether the key in question changed any of it


def judge_audio(codec: Codec, trials: Iterable[Trial]) -> bool | None:
    """Opus makes sound of almost anything, but then its frames are of random lengths."""
    decoder = cast(av.AudioCodecContext, codec.strict_decoder())
    tried = run = longest = last_length = 0
    for trial in islice(trials, _SOUND_TRIED):
        if not trial.telling:
            continue
        tried += 1
        try:
            length = sum(frame.samples for frame in decoder.decode(packet_of(trial.data)))
        except av.FFmpegError:
            run = 0
            continue
        run = run + 1 if length == last_length or codec.name != "opus" or not run else 1
        last_length, longest = length, max(longest, run)
        if run >= _SOUND_IN_A_ROW:
            return True
    return None if longest == tried else False


def judge_video(codec: Codec, trials: Iterable[Trial]) -> bool | None:
    """None if no sample was encrypted enough to tell."""
    failures = 0
    for group in islice(_groups(trials), _KEYFRAMES_TRIED):
        passed = tried = 0
        history: list[bytes] = []
        for trial in group:
            if trial.telling and (trial.keyframe or len(trial.data) >= _SMALLEST_TELLING):
                tried += 1
                passed += _decodes_well(codec, history, trial.data)
                if passed and trial.keyframe:
                    return True
                if passed > _PICTURES_TRIED // 2:
                    return True
                if tried - passed > _PICTURES_TRIED // 2:
                    break
            history.append(trial.data)
        if passed * 2 <= tried:
            failures += tried
    return False if failures else None


def _groups(trials: Iterable[Trial]) -> Iterator[Iterator[Trial]]:
    """Each keyframe with the pictures that follow it."""
    number = 0

    def group_number(trial: Trial) -> int:
        nonlocal number
        number += trial.keyframe
        return number

    return (group for number, group in groupby(trials, group_number) if number)


def _decodes_well(codec: Codec, history: list[bytes], data: bytes) -> bool:
    """HEVC and VP9 decoders make a picture of noise without complaint. But they then use more
    or less of it than there is, while a real picture needs exactly all its data."""
    exact = codec.name in _MUST_FIT
    picture = _decode(codec, history, data, exact)
    if picture is None or not exact:
        return picture is not None
    start, end, length_size = _last_slice(codec, data)
    if data.endswith(_PADDINGS, start, end):
        return True  # too long by design, and far too regular for noise
    size = min(_TAIL, (end - start) // 2)
    spoilt = data[: end - size] + bytes(byte ^ 0x5A for byte in data[end - size : end]) + data[end:]
    if _decode(codec, history, spoilt, exact) == picture:
        return False
    if not length_size:
        return True  # VP9 itself reports a read past the end
    length = (end - start + len(_SURPLUS)).to_bytes(length_size)
    longer = data[: start - length_size] + length + data[start:end] + _SURPLUS + data[end:]
    return _decode(codec, history, longer, exact) == picture


def _last_slice(codec: Codec, data: bytes) -> tuple[int, int, int]:
    """Where the last coded data starts and ends, and the size of the length field before it."""
    if codec.name != "hevc" or len(codec.extradata) < 23 or codec.extradata[0] != 1:
        return 0, len(data), 0
    length_size = (codec.extradata[21] & 3) + 1
    found = (0, len(data), 0)
    end = 0
    while (start := end + length_size) + 2 < len(data):
        end = start + int.from_bytes(data[end:start])
        is_base_layer_slice = int.from_bytes(data[start : start + 2]) & 0x41F8 == 0
        if is_base_layer_slice and end <= len(data) and end - start < 256**length_size - 64:
            found = (start, end, length_size)
    return found


def _decode(codec: Codec, history: list[bytes], data: bytes, digest: bool) -> list[int] | None:
    """Checksums of the planes that `data` gives after `history`; None if the decoder objects."""
    decoder = cast(av.VideoCodecContext, codec.strict_decoder())
    for earlier in history:
        with suppress(av.FFmpegError):
            decoder.decode(packet_of(earlier))
    packet = packet_of(data)
    packet.pts = 1
    try:
        frames = [f for f in decoder.decode(packet) + decoder.decode(None) if f.pts == 1]
    except av.FFmpegError:
        return None
    if not frames or any(frame.is_corrupt for frame in frames):
        return None
    return [_checksum(plane, frame) for frame in frames for plane in frame.planes if digest]


def _checksum(plane: VideoPlane, frame: av.VideoFrame) -> int:
    view = memoryview(cast(bytes, plane))
    width = plane.width * (1 if frame.format.components[0].bits <= 8 else 2)
    value = 0
    for start in range(0, len(view), plane.line_size):
        value = zlib.crc32(view[start : start + width], value)
    return value
