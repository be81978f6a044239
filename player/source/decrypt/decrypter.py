"""Samples in, clear packets out. A key is used only once it has been seen to work."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING, cast

from player.drm import sample_aes
from player.drm.encryption import BLOCK, Scheme
from player.drm.fields import Malformed
from player.errors import DecryptionError, PlayerError
from player.source import limits
from player.source.codec import Packet, packet_of
from player.source.decrypt import key_proof
from player.source.reading import Context
from player.source.samples import Kind, Sample, Track

if TYPE_CHECKING:
    from player.drm.ciphers import ContentKey

_HOLE = bytes(32 * BLOCK)  # longer than any pattern leaves clear


class Decrypter:
    """For one pass over one lane."""

    def __init__(self, context: Context, track: Track, samples: Iterator[Sample]) -> None:
        self._context, self._track, self._samples = context, track, samples
        self._ahead: deque[Sample] = deque()
        self._failure: PlayerError | None = None
        self._group: list[Sample] = []  # since the last keyframe, in case a new key starts here
        self._group_weight = 0
        self._unjudged: set[ContentKey] = set()

    def __iter__(self) -> Iterator[tuple[Sample, Packet | None]]:
        context = self._context
        proven = context.keyring.proven
        remembers = self._track.kind is Kind.VIDEO and self._track.scheme is not None
        while sample := self._ahead.popleft() if self._ahead else self._pull():
            if not sample.data:
                yield sample, None
                continue
            if sample.encryption and sample.track is self._track:
                key = self._key(sample)
                is_new_evidence = sample.keyframe and self._track.kind is Kind.VIDEO
                if key not in proven and (is_new_evidence or key not in self._unjudged):
                    self._prove(key, sample)
            if remembers and sample.track is self._track:
                self._remember(sample)
            try:
                packet = self._packet(sample)
            except Malformed:
                context.count_damage()
            else:
                yield sample, packet
        if self._failure:
            raise self._failure

    def _pull(self) -> Sample | None:
        """A failure waits until the samples before it have been played."""
        try:
            return None if self._failure else next(self._samples, None)
        except PlayerError as error:
            self._failure = error
            return None

    def _remember(self, sample: Sample) -> None:
        if sample.keyframe:
            self._group, self._group_weight = [], 0
        if self._group_weight < limits.READ_AHEAD_BYTES // 8:
            self._group.append(sample)
            self._group_weight += sample.weight

    def _key(self, sample: Sample) -> ContentKey:
        assert sample.encryption
        keyring = self._context.keyring
        return keyring.key(sample.track.kind, sample.encryption.key_id, sample.playlist_key)

    def _packet(self, sample: Sample) -> Packet:
        encryption = sample.encryption
        if encryption is None:
            return packet_of(sample.data)
        if len(sample.data) >= BLOCK and _HOLE.startswith(sample.data[-len(_HOLE) :]):
            raise Malformed("a sample ends in zeros, where a download has left a hole")
        key = self._key(sample)
        if encryption.scheme is Scheme.SAMPLE_AES:
            codec = sample.track.codec_name
            return packet_of(sample_aes.decrypt_sample(key, encryption.iv, codec, sample.data))
        packet = packet_of(sample.data)
        key.decrypt(memoryview(cast(bytearray, packet)), encryption)
        return packet

    def _prove(self, key: ContentKey, first: Sample) -> None:
        assert first.encryption
        if self._track.kind is Kind.TEXT or first.codec is None:
            return
        earlier = [] if first.keyframe else self._group
        trials = self._trials(key, chain(earlier, [first], self._look_ahead()))
        judge = key_proof.judge_video if self._track.kind is Kind.VIDEO else key_proof.judge_audio
        verdict = judge(first.codec, trials)
        if verdict is None:
            self._unjudged.add(key)
        elif verdict:
            self._context.keyring.proven.add(key)
        else:
            what = f"the {self._track.kind} track"
            raise self._context.keyring.wrong_key(what, first.encryption.key_id)

    def _look_ahead(self) -> Iterator[Sample]:
        yield from list(self._ahead)
        weight = sum(sample.weight for sample in self._ahead)
        while weight < limits.READ_AHEAD_BYTES and (sample := self._pull()):
            self._ahead.append(sample)
            weight += sample.weight
            yield sample

    def _trials(self, key: ContentKey, samples: Iterator[Sample]) -> Iterator[key_proof.Trial]:
        proven = self._context.keyring.proven
        for sample in samples:
            if sample.track is not self._track or not sample.data:
                continue
            try:
                used = self._key(sample) if sample.encryption else None
                if used not in (None, key) and used not in proven:
                    return
                clear = bytes(self._packet(sample))
            except Malformed:
                continue
            except DecryptionError:
                return
            yield key_proof.Trial(clear, sample.keyframe, used is key and clear != sample.data)
