"""The far side's one entry point. Everything that it takes and returns is plain data."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

from player.drm.encryption import Scheme
from player.model.events import Emit, discard
from player.source.bounded import BoundedDict
from player.source.samples import TOLERANCE, CodecConfig, DamageCounter, Kind, Sample, Track
from player.source.secure.decrypter import Decrypter
from player.source.secure.far_side import (
    ClearText,
    KeyName,
    Output,
    SuppliedKey,
    UserKey,
)
from player.source.secure.key_store import KeyStore
from player.source.secure.keys import Keys
from player.source.secure.sei import caption_triplets
from player.source.secure.track_decoders import (
    AudioDecoder,
    TrackDecoder,
    VideoDecoder,
)

_DECODERS = {Kind.VIDEO: VideoDecoder, Kind.AUDIO: AudioDecoder, Kind.TEXT: TrackDecoder}
_GCM_KEY_SIZE = 32
_CODECS_REMEMBERED = 64


class SecureDecoder:
    """The far side: it holds the keys, decrypts and decodes. `FarSide` describes its calls."""

    def __init__(self, user_keys: Keys) -> None:
        self.threads: int | None = None  # of each video decoder; by default, one for each core
        self.license_url, self.callback = user_keys.license_url, user_keys.callback
        self._keys = KeyStore(user_keys)
        # Whether each stream's last partial blocks are encrypted. This outlasts a seek.
        self._partial_blocks: BoundedDict[CodecConfig, bool] = BoundedDict(_CODECS_REMEMBERED)

    def user_key(self, key_id: bytes | None) -> UserKey:
        keys = self._keys.user_keys
        if keys.find(key_id):
            return UserKey.GIVEN
        return UserKey.SWAPPED if key_id and keys.looks_swapped(key_id) else UserKey.ABSENT

    def supply_key(self, name: KeyName, key: SuppliedKey) -> None:
        self._keys.supply(name, key)

    def decrypt_segment(
        self, scheme: Scheme, name: KeyName, iv: bytes, content: bytes
    ) -> bytes | None:
        key = self._keys.find(name)
        if scheme is not Scheme.AES_256_GCM:
            return key.cipher.decrypt_segment(iv, content)
        from player.drm.ciphers import decrypt_gcm_segment

        key.require_size(_GCM_KEY_SIZE)
        return decrypt_gcm_segment(key.value, content)

    def judge_segment_key(self, name: KeyName, gave_media: bool) -> None:
        key = self._keys.find(name)
        key.is_proven |= gave_media
        if not key.is_proven:
            raise self._keys.wrong_key("a segment", key)

    def decode(
        self,
        track: Track,
        samples: Iterator[Sample],
        start: float,
        emit: Emit,
        threads: int | None = None,
    ) -> Iterator[Output]:
        damage = DamageCounter(emit)
        packets = Decrypter(self._keys, self._partial_blocks, track, samples, damage)
        decoder = _DECODERS[track.kind](self._keys, track, start, damage, threads or self.threads)
        return decoder.run(packets)

    def captions_before(
        self, track: Track, samples: Iterator[Sample], start: float
    ) -> list[ClearText]:
        found, keyframe_time = [], 0.0
        for sample, packet in self.decrypt(track, samples, discard):
            if packet is None:
                continue
            if sample.time > start + TOLERANCE:
                break
            if sample.keyframe:
                keyframe_time = sample.time
            if not sample.hidden and (data := caption_triplets(packet)):
                found.append(ClearText(None, sample.time, sample.duration, data))
        return sorted((text for text in found if text.time < keyframe_time), key=lambda t: t.time)

    def decrypt(
        self, track: Track, samples: Iterator[Sample], emit: Emit
    ) -> Iterator[tuple[Sample, memoryview | None]]:
        """Each sample with its clear bytes. A decoder in another process never gives these out."""
        damage = DamageCounter(emit)
        for sample, packet in Decrypter(self._keys, self._partial_blocks, track, samples, damage):
            damage.reset()
            yield sample, None if packet is None else memoryview(cast(bytes, packet))
