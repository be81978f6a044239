"""Samples in, clear packets out. A key is used only once it has been seen to work."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from itertools import chain, takewhile
from typing import TYPE_CHECKING, cast
from weakref import WeakKeyDictionary, WeakSet

from player.drm import sample_aes
from player.drm.encryption import BLOCK, Scheme
from player.drm.fields import Malformed
from player.errors import DecryptionError, PlayerError
from player.source import limits
from player.source.codec import Codec, Packet, packet_of
from player.source.reading import Context
from player.source.samples import Kind, Sample, Track
from player.source.secure.decrypt import key_proof, partial_block

if TYPE_CHECKING:
    from player.drm.ciphers import ContentKey

_HOLE = bytes(32 * BLOCK)  # longer than any pattern leaves clear
# What has been learnt of each stream's last partial blocks. It outlasts a seek.
_TO_THE_END: WeakKeyDictionary[Codec, bool] = WeakKeyDictionary()


class Decrypter:
    """For one pass over one lane."""

    def __init__(self, context: Context, track: Track, samples: Iterator[Sample]) -> None:
        self._context, self._track, self._samples = context, track, samples
        self._ahead: deque[Sample] = deque()
        self._failure: PlayerError | None = None
        self._group: list[Sample] = []  # since the last keyframe, in case a new key starts here
        self._group_weight = 0
        self._unjudged: WeakSet[ContentKey] = WeakSet()
        self._in_doubt: Codec | None = None  # whose last partial blocks gave no evidence

    def __iter__(self) -> Iterator[tuple[Sample, Packet | None]]:
        context = self._context
        while sample := self._ahead.popleft() if self._ahead else self._pull():
            if not sample.data:
                yield sample, None
                continue
            if sample.track is self._track and sample.codec:
                if sample.encryption:
                    self._examine(sample, sample.codec)
                if self._track.kind is Kind.VIDEO:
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

    def _packet(self, sample: Sample, to_the_end: bool | None = None) -> Packet:
        encryption = sample.encryption
        if encryption is None:
            return packet_of(sample.data)
        if len(sample.data) >= BLOCK and _HOLE.startswith(sample.data[-len(_HOLE) :]):
            raise Malformed("a sample ends in zeros, where a download has left a hole")
        key = self._key(sample)
        if encryption.scheme is Scheme.SAMPLE_AES:
            codec = sample.codec.name if sample.codec else sample.track.codec_name
            return packet_of(sample_aes.decrypt_sample(key, encryption.iv, codec, sample.data))
        if to_the_end is None and sample.codec and _has_two_readings(sample):
            to_the_end = _TO_THE_END.get(sample.codec)
        if to_the_end:
            encryption = encryption._replace(to_the_end=True)
        packet = packet_of(sample.data)
        key.decrypt(memoryview(cast(bytearray, packet)), encryption)
        return packet

    def _examine(self, sample: Sample, codec: Codec) -> None:
        """Learn what must be known before the sample is handed on."""
        key = self._key(sample)
        is_asked = codec in _TO_THE_END or codec is self._in_doubt
        if is_open := _has_two_readings(sample) and not is_asked:
            answer = partial_block.is_encrypted(codec, self._readings(sample))
            if answer is None:
                self._in_doubt = codec
            else:
                _TO_THE_END[codec] = answer
        is_new_evidence = is_open or (sample.keyframe and self._track.kind is Kind.VIDEO)
        if key not in self._context.keyring.proven and (
            is_new_evidence or key not in self._unjudged
        ):
            self._prove(key, sample, codec)
        if is_open and codec is self._in_doubt:
            self._context.say_once(
                "nothing tells whether the last partial block of its cens sound is encrypted; "
                "it is taken as clear, so if the sound is rough, package it as cenc or cbcs"
            )

    def _prove(self, key: ContentKey, first: Sample, codec: Codec) -> None:
        assert first.encryption
        keyring, key_id = self._context.keyring, first.encryption.key_id
        earlier = [] if first.keyframe else self._group
        trials = self._trials(key, chain(earlier, self._run_from(first)))
        judge = key_proof.judge_video if self._track.kind is Kind.VIDEO else key_proof.judge_audio
        verdict = judge(codec, trials)
        if verdict:
            keyring.proven.add(key)
        elif verdict is not None:
            raise keyring.wrong_key(f"the {self._track.kind} track", key_id)
        else:
            self._unjudged.add(key)
            if keyring.is_stand_in(key_id):
                self._context.say_once(
                    "its playlist gives the key ID as the key, and that could not be checked; "
                    "if it plays as noise, pass --key KID:KEY"
                )

    def _run_from(self, first: Sample) -> Iterator[Sample]:
        """This lane's samples, for as long as they are for the same decoder."""
        samples = chain([first], self._look_ahead())
        own = (sample for sample in samples if sample.track is self._track and sample.data)
        return takewhile(lambda sample: sample.codec is first.codec, own)

    def _readings(self, first: Sample) -> Iterator[tuple[bytes, bytes]]:
        for sample in self._run_from(first):
            try:
                alone = self._packet(sample, to_the_end=False)
                yield bytes(alone), bytes(self._packet(sample, _has_two_readings(sample)))
            except Malformed:
                continue
            except DecryptionError:
                return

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


def _has_two_readings(sample: Sample) -> bool:
    """Sound in cens, encrypted whole and with no pattern, that ends in a partial block."""
    encryption = sample.encryption
    if not encryption or encryption.scheme is not Scheme.CENS or all(encryption.pattern):
        return False
    is_whole = encryption.subsamples in ((), ((0, len(sample.data)),))
    return sample.track.kind is Kind.AUDIO and is_whole and len(sample.data) % BLOCK > 0
