"""Decrypts samples into packets. A key is tested before anything that it decrypts is played."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, MutableMapping
from itertools import chain, takewhile
from typing import cast
from weakref import WeakSet

from player.drm import sample_aes
from player.drm.encryption import BLOCK, Scheme
from player.drm.fields import Malformed
from player.errors import DecryptionError, PlayerError
from player.model.events import Event, EventKind
from player.source import limits
from player.source.samples import CodecConfig, DamageCounter, Kind, Sample, Track
from player.source.secure import partial_block, wrong_key
from player.source.secure.codecs import Packet, packet_of
from player.source.secure.far_side import (
    KeyName,
)
from player.source.secure.key_store import HeldKey, KeyStore

_HOLE = bytes(32 * BLOCK)  # longer than any pattern leaves clear


class Decrypter:
    """Iterates over one pass of a track's samples, each with its clear packet if it has data.

    It reads ahead in `samples` while it tests a new key.
    """

    def __init__(
        self,
        keys: KeyStore,
        partial_blocks: MutableMapping[CodecConfig, bool],
        track: Track,
        samples: Iterator[Sample],
        damage: DamageCounter,
    ) -> None:
        """`partial_blocks` records, for each cens stream, whether its last blocks are encrypted."""
        self._keys, self._partial_blocks = keys, partial_blocks
        self._track, self._samples, self._damage = track, samples, damage
        self._ahead: deque[Sample] = deque()
        self._failure: PlayerError | None = None
        self._group: list[Sample] = []  # since the last keyframe, in case a new key starts here
        self._group_weight = 0
        self._unjudged: WeakSet[HeldKey] = WeakSet()
        self._in_doubt: CodecConfig | None = None  # whose last partial blocks gave no evidence

    def __iter__(self) -> Iterator[tuple[Sample, Packet | None]]:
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
                self._damage.add(sample.track.kind, sample.time, int(not sample.hidden))
            else:
                yield sample, packet
        if self._failure:
            raise self._failure

    def _pull(self) -> Sample | None:
        """The next sample. A failure is kept until the samples before it have been played."""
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

    def _key(self, sample: Sample) -> HeldKey:
        return self._keys.find(KeyName.of(sample))

    def _notify(self, message: str) -> None:
        self._damage.emit(Event(EventKind.NOTICE, message, self._track.kind))

    def _packet(self, sample: Sample, to_the_end: bool | None = None) -> Packet:
        encryption = sample.encryption
        if encryption is None:
            return packet_of(sample.data)
        if len(sample.data) >= BLOCK and _HOLE.startswith(sample.data[-len(_HOLE) :]):
            raise Malformed("a sample ends in zeros, where a download has left a hole")
        key = self._key(sample).cipher
        if encryption.scheme is Scheme.SAMPLE_AES:
            codec = sample.codec.name if sample.codec else sample.track.codec_name
            return packet_of(sample_aes.decrypt_sample(key, encryption.iv, codec, sample.data))
        if to_the_end is None and sample.codec and _has_two_readings(sample):
            to_the_end = self._partial_blocks.get(sample.codec)
        if to_the_end:
            encryption = encryption._replace(to_the_end=True)
        packet = packet_of(sample.data)
        key.decrypt(memoryview(cast(bytearray, packet)), encryption)
        return packet

    def _examine(self, sample: Sample, codec: CodecConfig) -> None:
        """Test the sample's key and the form of its last block, unless that has been done."""
        key = self._key(sample)
        is_asked = codec in self._partial_blocks or codec == self._in_doubt
        if is_open := _has_two_readings(sample) and not is_asked:
            answer = partial_block.is_encrypted(codec, self._readings(sample))
            if answer is None:
                self._in_doubt = codec
            else:
                self._partial_blocks[codec] = answer
        is_new_evidence = is_open or (sample.keyframe and self._track.kind is Kind.VIDEO)
        if not key.is_proven and (is_new_evidence or key not in self._unjudged):
            self._prove(key, sample, codec)
        if is_open and codec == self._in_doubt:
            self._notify(
                "nothing tells whether the last partial block of its cens sound is encrypted; "
                "it is taken as clear, so if the sound is rough, package it as cenc or cbcs"
            )

    def _prove(self, key: HeldKey, first: Sample, codec: CodecConfig) -> None:
        earlier = [] if first.keyframe else self._group
        trials = self._trials(key, chain(earlier, self._run_from(first)))
        judge = wrong_key.judge_video if self._track.kind is Kind.VIDEO else wrong_key.judge_audio
        verdict = judge(codec, trials)
        if verdict:
            key.is_proven = True
        elif verdict is not None:
            raise self._keys.wrong_key(f"the {self._track.kind} track", key)
        else:
            self._unjudged.add(key)
            if key.refusal is not None:
                self._notify(
                    "its playlist gives the key ID as the key, and that could not be checked; "
                    "if it plays as noise, pass --key KID:KEY"
                )

    def _run_from(self, first: Sample) -> Iterator[Sample]:
        """This track's samples from `first` on, for as long as they are for the same decoder."""
        samples = chain([first], self._look_ahead())
        own = (sample for sample in samples if sample.track is self._track and sample.data)
        return takewhile(lambda sample: sample.codec == first.codec, own)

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

    def _trials(self, key: HeldKey, samples: Iterator[Sample]) -> Iterator[wrong_key.Trial]:
        for sample in samples:
            try:
                used = self._key(sample) if sample.encryption else None
                if used and used is not key and not used.is_proven:
                    return
                clear = bytes(self._packet(sample))
            except Malformed:
                continue
            except DecryptionError:
                return
            yield wrong_key.Trial(clear, sample.keyframe, used is key and clear != sample.data)


def _has_two_readings(sample: Sample) -> bool:
    """Whether it is cens audio with no pattern or clear part, and ends in a partial block."""
    encryption = sample.encryption
    if not encryption or encryption.scheme is not Scheme.CENS or all(encryption.pattern):
        return False
    is_whole = encryption.subsamples in ((), ((0, len(sample.data)),))
    return sample.track.kind is Kind.AUDIO and is_whole and len(sample.data) % BLOCK > 0
