"""The boundary between the near side and the far side, and the plain data that crosses it."""

from __future__ import annotations

from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple, Protocol

from player.drm.encryption import Scheme
from player.model.events import Emit
from player.model.frames import VideoFrame
from player.source.samples import PlaylistKey, Sample, Track
from player.source.secure.keys import KeyCallback

# By the near side. The far side keeps twice as many, so it has every key that the near side lists.
KEYS_KEPT = 256


class KeyName(NamedTuple):
    """How media refers to its key: by ID, by a playlist's address, or by both."""

    key_id: bytes | None
    playlist_key: PlaylistKey | None = None

    @classmethod
    def of(cls, sample: Sample) -> KeyName:
        assert sample.encryption
        return cls(sample.encryption.key_id, sample.playlist_key)


class SuppliedKey(NamedTuple):
    """A key from a playlist's address or a licence server."""

    value: bytes
    # Set if `value` is only the key ID, tried for want of a key. It says why there is no key.
    refusal: str | None = None

    def __repr__(self) -> str:
        return "<SuppliedKey>"


class UserKey(StrEnum):
    """What the user's keys say about a key ID."""

    GIVEN = "given"
    ABSENT = "absent"
    SWAPPED = "swapped"  # it is absent, and the ID was given where a key belongs


class ClearAudio(NamedTuple):
    """Decoded audio: interleaved 32-bit floats, at `AudioChunk`'s rate and channels."""

    time: float
    codec: str
    samples: bytes


class ClearText(NamedTuple):
    """A decrypted caption sample."""

    track: Track | None  # None for the closed captions inside the pictures
    time: float
    duration: float
    data: bytes
    clip: tuple[float, float] | None = None


Output = tuple[float, VideoFrame | ClearAudio | ClearText | None]
"""When an item is due, and the item. None only says that the track has nothing before then."""


class FarSide(Protocol):
    """What the near side may ask of the far side, whichever process that is in.

    Any thread may call these. None of them waits for a server, except by reading `samples`.
    """

    # Where the user says that other keys may be had. It is the near side that asks them.
    license_url: str | None
    callback: KeyCallback | None

    def user_key(self, key_id: bytes | None) -> UserKey: ...

    def supply_key(self, name: KeyName, key: SuppliedKey) -> None: ...

    def decrypt_segment(
        self, scheme: Scheme, name: KeyName, iv: bytes, content: bytes
    ) -> bytes | None:
        """None if the segment fails its authentication."""

    def judge_segment_key(self, name: KeyName, gave_media: bool) -> None:
        """Note whether a key worked. Raises `DecryptionError` if it did not, and never has."""

    def decode(
        self, track: Track, samples: Iterator[Sample], start: float, emit: Emit
    ) -> Iterator[Output]:
        """Decrypt and decode one track from `start` on, with any captions among its samples."""

    def captions_before(
        self, track: Track, samples: Iterator[Sample], start: float
    ) -> list[ClearText]:
        """The closed captions that come before the keyframe from which decoding reaches `start`.

        They are in presentation order, and no picture is decoded to find them.
        """
