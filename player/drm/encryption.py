"""How one sample is encrypted, whatever container it came in."""

from enum import StrEnum
from typing import NamedTuple

BLOCK = 16


class Scheme(StrEnum):
    CENC = "cenc"
    CENS = "cens"
    CBC1 = "cbc1"
    CBCS = "cbcs"
    WEBM = "webm"
    SAMPLE_AES = "sample-aes"  # HLS, in MPEG-TS and packed audio
    AES_128 = "aes-128"  # HLS, whole segments
    AES_256_GCM = "aes-256-gcm"  # HLS, whole segments

    @property
    def covers_segment(self) -> bool:
        """Whether it encrypts whole segments, and so is removed before they are demuxed."""
        return self in (Scheme.AES_128, Scheme.AES_256_GCM)


Subsamples = tuple[tuple[int, int], ...]
"""Counts of clear bytes, then protected bytes. With none, the whole sample is protected."""


class Encryption(NamedTuple):
    scheme: Scheme
    key_id: bytes | None  # HLS names its keys by address instead
    iv: bytes
    subsamples: Subsamples = ()
    pattern: tuple[int, int] = (0, 0)  # blocks encrypted, then blocks skipped
    to_the_end: bool = False  # cens, as some write it: a last partial block is encrypted too
