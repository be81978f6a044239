"""Tells a wrong key from a right one, which AES itself cannot do.

A wrong key spoils every sample, while damage spoils only some. So a key is right as soon as
more has decoded well than luck can explain, and wrong when most of what was tried has not.
`judge_audio` and `judge_video` test a key before it is used. For codecs that they cannot judge,
`WrongKeyDetector` watches playback instead.
"""

import math
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import groupby, islice
from typing import NamedTuple, cast

import av
from av.video.plane import VideoPlane

from player.source.samples import CodecConfig, Kind, Sample
from player.source.secure.codecs import open_strict_decoder, packet_of
from player.source.secure.far_side import (
    KeyName,
)
from player.source.secure.key_store import HeldKey, KeyStore

_JUDGED_VIDEO = ("h264", "hevc", "vp8", "vp9", "av1", "mpeg4", "mpeg2video")
_JUDGED_AUDIO = ("aac", "ac3", "eac3", "opus", "vorbis", "flac", "alac", "mp3")
_AUDIO_TRIED = 300
_AUDIO_IN_A_ROW = 12
_KEYFRAMES_TRIED = 3
_PICTURES_TRIED = 6  # from each keyframe on
_LONGEST_HISTORY = 30
_SMALLEST_JUDGED = 64  # bytes; noise as short as this too often passes for a picture
_CERTAIN = 12  # bits of evidence
_OWN_CHECK_BITS = 7  # the evidence from a decoder that detects noise, and has detected none
_TAIL = 16  # bytes at the end of a picture that are changed, to see whether they matter
_PADDINGS = (b"\0\0\3", bytes(6))
_SURPLUS = b"\xa5" * 32
_STAMP = 1
_DECODER_DELAY = 24  # samples that a decoder may have taken without giving their frames
_MOST_UNDECODED = 48
_UNDECODED_AUDIO_AT_END = 3


class WrongKeyDetector:
    """Raises `DecryptionError` once nothing decodes under a key that has never been seen to work.

    It watches one pass of one decoder.
    """

    def __init__(self, keys: KeyStore) -> None:
        self._keys = keys
        self._kind: Kind | None = None  # None until the first sample
        self._key: HeldKey | None = None
        self._undecoded = 0  # samples under this key since anything decoded
        self._overlap = 0  # for this many more samples, a frame may be from before this key

    def on_sample(self, sample: Sample) -> None:
        """Call this before the sample is decoded."""
        key = self._keys.find(KeyName.of(sample)) if sample.encryption else None
        if key is not self._key:
            self._key, self._undecoded = key, 0
            self._overlap = _DECODER_DELAY if self._kind else 0
        self._kind = sample.track.kind
        self._blame_key_after(_MOST_UNDECODED)
        self._undecoded += not sample.hidden
        self._overlap -= 1

    def on_frame(self) -> None:
        self._undecoded = 0
        if self._key and self._overlap < 0:
            self._key.has_decoded = True

    def on_end(self) -> None:
        """Call this after the decoder has given its last frame."""
        self._blame_key_after(_UNDECODED_AUDIO_AT_END if self._kind is Kind.AUDIO else 1)

    def _blame_key_after(self, samples: int) -> None:
        key = self._key
        if key and self._undecoded >= samples and not (key.is_proven or key.has_decoded):
            raise self._keys.wrong_key(f"the {self._kind} track", key)


class Trial(NamedTuple):
    """A sample as the key under test decrypts it."""

    data: bytes
    keyframe: bool
    uses_key: bool  # whether the key under test changed any of it


def judge_audio(codec: CodecConfig, trials: Iterable[Trial]) -> bool | None:
    """Whether the key is right. None if there is too little evidence."""
    if codec.name not in _JUDGED_AUDIO:
        return None
    decoder = cast(av.AudioCodecContext, open_strict_decoder(codec))
    tried = run = longest = last_length = 0
    for trial in islice(trials, _AUDIO_TRIED):
        if not trial.uses_key:
            continue
        tried += 1
        try:
            length = sum(frame.samples for frame in decoder.decode(packet_of(trial.data)))
        except av.FFmpegError:
            run = 0
            continue
        # Opus decodes almost anything, but then its frames are of random lengths.
        run = 1 if codec.name == "opus" and length != last_length else run + 1
        last_length, longest = length, max(longest, run)
        if run >= _AUDIO_IN_A_ROW:
            return True
    return None if longest * 2 >= tried else False


def judge_video(codec: CodecConfig, trials: Iterable[Trial]) -> bool | None:
    """Whether the key is right. None if there is too little evidence."""
    if codec.name not in _JUDGED_VIDEO:
        return None
    passed = failed = 0
    evidence = 0.0
    for group in islice(_groups(trials), _KEYFRAMES_TRIED):
        for bits in islice(_results(codec, group), _PICTURES_TRIED):
            if bits:
                passed += 1
                evidence += bits
            else:
                failed += 1
                evidence = max(evidence - _CERTAIN / 4, 0)
            if evidence >= _CERTAIN:
                return True
    return passed > failed if failed else None


def _groups(trials: Iterable[Trial]) -> Iterator[Iterator[Trial]]:
    """Split the trials into groups, each a keyframe with the pictures that follow it."""
    keyframes = 0

    def number(trial: Trial) -> int:
        nonlocal keyframes
        keyframes += trial.keyframe
        return keyframes

    return (group for count, group in groupby(trials, number) if count)


def _results(codec: CodecConfig, group: Iterator[Trial]) -> Iterator[float]:
    history: list[bytes] = []
    seen = 0
    for trial in group:
        is_sizeable = trial.keyframe or len(trial.data) >= _SMALLEST_JUDGED
        if trial.uses_key and is_sizeable:
            bits = _evidence(codec, history, trial.data)
            yield from () if bits is None else (bits,)
        # Each trial decodes its history again, so that must not grow without need.
        seen += trial.uses_key
        if seen > _LONGEST_HISTORY:
            return
        history.append(trial.data)


def _evidence(codec: CodecConfig, history: list[bytes], data: bytes) -> float | None:
    """How unlikely it is, in bits, that noise would decode as well as `data` does.

    The answer is 0 if `data` is spoilt, and None if it shows no picture. `history` holds the
    samples since the keyframe.

    HEVC and VP9 decoders make a picture of noise without complaint. But they then use more or less
    of it than there is, while a real picture needs all its data and no more. So the picture must
    change when the last bytes do, and must not when bytes are added.
    """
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
    """Whether it is several VP9 frames, with an index that starts and ends with one marker."""
    marker = data[-1]
    size = 2 + ((marker & 7) + 1) * ((marker >> 3 & 3) + 1)
    return marker >> 5 == 0b110 and len(data) >= size and data[-size] == marker


def _last_slice(codec: CodecConfig, data: bytes) -> tuple[int, int, int]:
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
    codec: CodecConfig, history: list[bytes], data: bytes, compare: bool = True
) -> list[int] | None:
    """Checksums of the planes that `data` gives, or None if the decoder reports a fault."""
    decoder = cast(av.VideoCodecContext, open_strict_decoder(codec))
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
