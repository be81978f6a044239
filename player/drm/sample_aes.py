"""Apple's sample encryption for HLS in MPEG-TS and packed audio.

It is cbcs, with subsamples that follow from the bitstream instead of being listed.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from player.drm.encryption import Encryption, Scheme, Subsamples
from player.drm.fields import Fields

if TYPE_CHECKING:
    from player.drm.ciphers import ContentKey

CODECS = ("h264", "aac", "ac3", "eac3")

_START_CODE = b"\0\0\1"
_SLICE_TYPES = (1, 5)
_VIDEO_LEADER = 32
_LONGEST_CLEAR_SLICE = 48
_AUDIO_LEADER = 16


def decrypt_sample(key: ContentKey, iv: bytes, codec: str, sample: bytes) -> bytes:
    """Decrypt an access unit or an audio frame of one of `CODECS`."""
    if codec == "h264":
        before, *units = sample.split(_START_CODE)
        return _START_CODE.join([before, *(_decrypt_unit(key, iv, unit) for unit in units)])
    return _decrypt(key, sample, Encryption(Scheme.CBCS, None, iv, _audio_layout(codec, sample)))


def _decrypt(key: ContentKey, data: bytes, encryption: Encryption) -> bytes:
    clear = bytearray(data)
    key.decrypt(memoryview(clear), encryption)
    return bytes(clear)


def _decrypt_unit(key: ContentKey, iv: bytes, padded: bytes) -> bytes:
    unit = padded.rstrip(b"\0")
    if len(unit) <= _LONGEST_CLEAR_SLICE or unit[0] & 0x1F not in _SLICE_TYPES:
        return padded
    zeros = padded[len(unit) :]
    # Start codes were escaped a second time after encryption.
    unit = unit.replace(b"\0\0\3", b"\0\0")
    # A block is encrypted only if at least one byte follows it.
    layout = ((_VIDEO_LEADER, max(len(unit) - _VIDEO_LEADER - 1, 0)),)
    return _decrypt(key, unit, Encryption(Scheme.CBCS, None, iv, layout, (1, 9))) + zeros


def _audio_layout(codec: str, frame: bytes) -> Subsamples:
    leader = _AUDIO_LEADER
    if codec == "aac":
        lacks_crc = Fields(frame, "an ADTS header").number(2) & 1
        leader += 7 if lacks_crc else 9
    sizes = _syncframe_sizes(frame) if codec == "eac3" else [len(frame)]
    return tuple((min(leader, size), max(size - leader, 0)) for size in sizes)


def _syncframe_sizes(frame: bytes) -> list[int]:
    fields = Fields(frame, "an E-AC-3 frame")
    sizes = []
    while fields.remaining:
        sizes.append(max(2 * (fields.number(4) & 0x7FF) + 2, 4))
        fields.take(sizes[-1] - 4)
    return sizes
