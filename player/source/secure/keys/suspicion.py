"""Blaming a key that could not be proven beforehand, once nothing decodes under it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from player.source.samples import Kind, Sample
from player.source.secure.keys.lookup import Keyring

if TYPE_CHECKING:
    from player.drm.ciphers import ContentKey

_HELD_BACK = 24  # samples that a decoder may have taken without giving their frames
_FRUITLESS = 48
_FRUITLESS_SOUND_AT_END = 3


class Suspicion:
    """For one pass of one decoder."""

    def __init__(self, keyring: Keyring) -> None:
        self._keyring = keyring
        self._latest: Sample | None = None
        self._key: ContentKey | None = None
        self._fruitless = 0  # samples under this key since anything decoded
        self._overlap = 0  # for so many more, a frame may be from before this key

    def feed(self, sample: Sample) -> None:
        """Before it is decoded."""
        key = None
        if sample.encryption:
            key_id = sample.encryption.key_id
            key = self._keyring.key(sample.track.kind, key_id, sample.playlist_key)
        if key is not self._key:
            self._key, self._fruitless = key, 0
            self._overlap = _HELD_BACK if self._latest else 0
        self._latest = sample
        self._accuse_after(_FRUITLESS)
        self._fruitless += not sample.hidden
        self._overlap -= 1

    def acquit(self) -> None:
        """Something has decoded."""
        self._fruitless = 0
        if self._key and self._overlap < 0:
            self._keyring.fruitful.add(self._key)

    def conclude(self) -> None:
        """After the decoder has given its last frame."""
        is_sound = self._latest and self._latest.track.kind is Kind.AUDIO
        self._accuse_after(_FRUITLESS_SOUND_AT_END if is_sound else 1)

    def _accuse_after(self, samples: int) -> None:
        keyring, key, latest = self._keyring, self._key, self._latest
        if self._fruitless < samples or not (latest and latest.encryption):
            return
        if key not in keyring.proven and key not in keyring.fruitful:
            raise keyring.wrong_key(f"the {latest.track.kind} track", latest.encryption.key_id)
