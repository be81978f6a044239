"""The near side: makes sure that the far side has each key before a sample needs it."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from player.drm.encryption import BLOCK, Scheme
from player.drm.fields import Malformed
from player.drm.key_formats import format_key_id
from player.errors import DecryptionError, InputError
from player.model.events import Emit, discard
from player.model.frames import AudioChunk, VideoFrame
from player.model.timedtext import TextSample, TextTrack
from player.source.bounded import BoundedDict
from player.source.net.addresses import resolve
from player.source.net.cancel import Background, CancelToken
from player.source.net.failures import Cancelled, cause_of
from player.source.net.fetcher import Fetcher
from player.source.samples import Kind, PlaylistKey, Sample, Track
from player.source.secure.decoder import SecureDecoder
from player.source.secure.far_side import (
    KEYS_KEPT,
    ClearAudio,
    ClearText,
    FarSide,
    KeyName,
    SuppliedKey,
    UserKey,
)
from player.source.secure.key_store import SWAPPED
from player.source.secure.keys import Keys
from player.source.secure.licences import LicenceClient

Item = VideoFrame | AudioChunk | TextSample
Due = tuple[float, Item | None]
"""When an item is due, and the item. None only says that the track has nothing before then."""

_IDS_LISTED = 8  # in an error
_FETCHED_AT_ONCE = 8
_SAMPLES_CHECKED = 300  # of unheard audio, under each key
_CHECK_STEP = 0.5  # seconds by which unheard audio is read at a time
_KEY_LIMIT = 4096  # bytes of a key server's answer


class Keyring:
    """Finds each key: the user's, else the playlist's, else the callback's or a licence server's.

    It never reads the user's keys, and it hands the keys that it fetches to the far side. Any
    thread may call it. Only the calls that take a token block; each fetch has a thread of its own,
    which goes on if the wait for it is cancelled.
    """

    def __init__(self, keys: Keys | FarSide, fetcher: Fetcher) -> None:
        """`keys` is either the user's keys, or a far side in another process that has them."""
        self.far_side: FarSide = SecureDecoder(keys) if isinstance(keys, Keys) else keys
        self._fetcher = fetcher
        self._licences = LicenceClient(keys.license_url, fetcher, keys.callback)
        self._user_keys: BoundedDict[bytes | None, UserKey] = BoundedDict(KEYS_KEPT)
        self._supplied: BoundedDict[KeyName, SuppliedKey] = BoundedDict(KEYS_KEPT)
        self._fetches: BoundedDict[KeyName, Background[SuppliedKey | str]] = BoundedDict(KEYS_KEPT)
        self._lock = threading.Lock()

    def add_licence_urls(
        self, urls: Iterable[str], key_id: bytes | None, manifest_url: str = ""
    ) -> None:
        """Note the servers that a manifest names. None is asked until a key is missing.

        If `manifest_url` is HTTPS, a server that is plain HTTP will be refused.
        """
        for url in urls:
            self._licences.add_server(url, key_id, manifest_url)

    def holds(self, key_id: bytes | None, playlist_key: PlaylistKey | None) -> bool:
        """Whether `require_key` would return without asking a server."""
        return (key_id, playlist_key) in self._supplied or self._is_given(key_id)

    def is_missing(self, key_id: bytes) -> bool:
        """Whether it is already known that neither the user nor a licence server has this key."""
        return not self._is_given(key_id) and self._licences.is_refused(key_id)

    def missing(self, key_ids: Iterable[bytes], token: CancelToken) -> list[bytes]:
        """The keys that cannot be had. One licence request asks for all that the user lacks."""
        return list(self._refusals(key_ids, token))

    def prefetch(self, key_id: bytes | None, playlist_key: PlaylistKey | None) -> None:
        """Start to fetch a key that will soon be needed. A failure is left for `require_key`."""
        if self.holds(*(name := KeyName(key_id, playlist_key))):
            return
        with self._lock:
            running = sum(fetch.is_alive() for fetch in self._fetches.values())
            if name not in self._fetches and running < _FETCHED_AT_ONCE:
                self._start_fetch(name)

    def require_key(
        self, kind: str, key_id: bytes | None, playlist_key: PlaylistKey | None, token: CancelToken
    ) -> None:
        """Wait until the far side has this key. Raises `DecryptionError` if it cannot be had."""
        if not self.holds(key_id, playlist_key):
            self._obtain(kind, KeyName(key_id, playlist_key), token)

    def require_for(self, tracks: Iterable[Track], token: CancelToken) -> None:
        """Raise one error that names every missing key that these tracks declare."""
        needs: list[tuple[str, bytes]] = []
        for track in tracks:
            playlist_key = track.playlist_key
            if playlist_key and (playlist_key.uri or not track.key_ids):
                name = KeyName(next(iter(track.key_ids), None), playlist_key)
                self._require_for_scheme(track.kind, track.scheme, name, token)
            else:
                needs += [(track.kind, key_id) for key_id in track.key_ids]
        if refusals := self._refusals((key_id for _, key_id in needs), token):
            raise self._missing_keys(needs, refusals)

    def decrypt_segment(
        self,
        scheme: Scheme,
        key_id: bytes | None,
        playlist_key: PlaylistKey | None,
        iv: bytes,
        content: bytes,
        token: CancelToken,
        is_media: Callable[[bytes], bool],
    ) -> bytes:
        """Remove whole-segment encryption. Raises `DecryptionError` if the key is missing or wrong.

        Under a key that has worked before, a damaged segment comes back as noise, or as it was if
        it fails authentication, and is left for the demuxer to skip.
        """
        name = KeyName(key_id, playlist_key)
        self._require_for_scheme("media", scheme, name, token)
        clear = self.far_side.decrypt_segment(scheme, name, iv, content)
        if not content or clear == b"":
            return b""

        def is_good() -> bool:
            return clear is not None and (scheme is Scheme.AES_256_GCM or is_media(clear))

        if not is_good() and self._has_changed(name, token):
            clear = self.far_side.decrypt_segment(scheme, name, iv, content)
        self.far_side.judge_segment_key(name, is_good())
        return content if clear is None else clear

    def _is_given(self, key_id: bytes | None) -> bool:
        return self._user_key(key_id) is UserKey.GIVEN

    def _user_key(self, key_id: bytes | None) -> UserKey:
        if (answer := self._user_keys.get(key_id)) is None:
            answer = self._user_keys[key_id] = self.far_side.user_key(key_id)
        return answer

    def _require_for_scheme(
        self, kind: str, scheme: Scheme | None, name: KeyName, token: CancelToken
    ) -> None:
        if scheme is not Scheme.AES_256_GCM:
            self.require_key(kind, *name, token)
        elif name not in self._supplied:  # the user's keys are all 128 bits long
            self._obtain(kind, name, token, remedy="check its address")

    def _obtain(
        self,
        kind: str,
        name: KeyName,
        token: CancelToken,
        remedy: str = "pass --key KEY, with no key ID",
    ) -> None:
        with self._lock:
            fetch = self._fetches.get(name)
            if fetch and not fetch.is_alive() and not isinstance(fetch.value, SuppliedKey):
                fetch = None  # a live stream's key may have been asked for before it existed
                if name.key_id is not None:
                    self._licences.forget_refusal(name.key_id)
            fetch = fetch or self._start_fetch(name)
        answer = fetch.result(token)
        if isinstance(answer, SuppliedKey):
            self._supply(name, answer)
        elif name.key_id is None:
            raise DecryptionError(f"{answer}; {remedy}")
        else:
            raise self._missing_keys([(kind, name.key_id)], {name.key_id: answer})

    def _supply(self, name: KeyName, key: SuppliedKey) -> None:
        self.far_side.supply_key(name, key)
        self._supplied[name] = key

    def _has_changed(self, name: KeyName, token: CancelToken) -> bool:
        """Fetch a playlist's key again, since some origins replace the key behind an address."""
        known = self._supplied.get(name)
        if not (known and name.playlist_key and name.playlist_key.uri):
            return False
        answer = self._fetch(name, token)
        if isinstance(answer, str) or answer == known:
            return False
        self._supply(name, answer)
        return True

    def _start_fetch(self, name: KeyName) -> Background[SuppliedKey | str]:
        fetch = Background(lambda token: self._fetch(name, token), self._fetcher.token)
        self._fetches[name] = fetch
        return fetch

    def _fetch(self, name: KeyName, token: CancelToken) -> SuppliedKey | str:
        """The key, or why there is none."""
        key_id, playlist_key = name
        value, cause = None, "its playlist leaves the key to a DRM system"
        if playlist_key and playlist_key.uri:
            try:
                url = resolve(playlist_key.playlist, playlist_key.uri)
                body = self._fetcher.document(url, token, _KEY_LIMIT, kind="key").body
                if len(body) not in (BLOCK, 2 * BLOCK):
                    raise InputError(f"it has {len(body)} bytes, not {BLOCK}")
                value = body
            except Cancelled:
                raise
            except InputError as error:
                cause = f"cannot get the playlist's key ({cause_of(error)})"
        if value and value != key_id:
            return SuppliedKey(value)
        if key_id is None:
            return cause
        key, refusal = self._licences.obtain([key_id], token)[key_id]
        if key:
            return SuppliedKey(key)
        if value:
            # Shaka Packager puts the ID where the key belongs, but some keys do equal their IDs.
            return SuppliedKey(value, refusal)
        return refusal or (f", and {cause}" if playlist_key and playlist_key.uri else "")

    def _refusals(self, key_ids: Iterable[bytes], token: CancelToken) -> dict[bytes, str]:
        lacking = [key_id for key_id in dict.fromkeys(key_ids) if not self._is_given(key_id)]
        grants = self._licences.obtain(lacking, token)
        return {key_id: grant.refusal for key_id, grant in grants.items() if not grant.key}

    def _missing_keys(
        self, needs: list[tuple[str, bytes]], refusals: dict[bytes, str]
    ) -> DecryptionError:
        key_ids = list(map(format_key_id, refusals))
        if any(self._user_key(key_id) is UserKey.SWAPPED for key_id in refusals):
            return DecryptionError(
                f"it does not decrypt, probably the wrong key{SWAPPED}", key_ids=key_ids
            )
        by_kind: dict[str, list[str]] = {}
        for kind, key_id in dict.fromkeys(needs):
            if key_id in refusals:
                by_kind.setdefault(kind, []).append(format_key_id(key_id))
        clauses = []
        for kind, ids in by_kind.items():
            listed = ", ".join(ids[:_IDS_LISTED])
            if len(ids) > _IDS_LISTED:
                listed += f" and {len(ids) - _IDS_LISTED} more that pplay probe lists"
            clauses.append(f"the {kind} track needs the key{'s' * (len(ids) > 1)} for {listed}")
        why = next(iter(refusals.values()))
        return DecryptionError(
            f"{', and '.join(clauses)}{why}; pass --key KID:KEY", key_ids=key_ids
        )


class DecoderClient:
    """Feeds a reader's samples to the far side, each once its key is there.

    `text_track` describes the track of a caption. It is given None for the closed captions inside
    the pictures. Use each iterator on one thread; it blocks while `samples` or a key does.
    """

    def __init__(
        self,
        keyring: Keyring,
        emit: Emit,
        token: CancelToken,
        text_track: Callable[[Track | None], TextTrack],
    ) -> None:
        self._keyring, self._emit, self._token, self._text_track = keyring, emit, token, text_track

    def decode(self, track: Track, samples: Iterable[Sample], start: float) -> Iterator[Due]:
        """Decode one track from `start` on, with any captions among its samples."""
        fed = _awaiting_keys(self._keyring, samples, self._token, start)
        for due, item in self._keyring.far_side.decode(track, fed, start, self._emit):
            if isinstance(item, ClearAudio):
                yield due, _audio_chunk(item)
            else:
                yield due, self._described(item) if isinstance(item, ClearText) else item

    def check_keys(self, track: Track, samples: Iterable[Sample]) -> Iterator[Due]:
        """Test each key of an audio track as playback reaches it, and give no audio.

        Only a missing or wrong key is an error, because the track itself is not wanted.
        """

        def first_of_each_key() -> Iterator[Sample]:
            name, count, time = None, 0, -math.inf
            with suppress(InputError, Malformed):
                for sample in samples:
                    if sample.encryption and sample.data:
                        count = count + 1 if KeyName.of(sample) == name else 0
                        name = KeyName.of(sample)
                        if count < _SAMPLES_CHECKED:
                            yield sample
                    if abs(sample.time - time) > _CHECK_STEP:
                        time = sample.time
                        yield Sample(track, time - _CHECK_STEP)

        fed = _awaiting_keys(self._keyring, first_of_each_key(), self._token, 0.0)
        for due, _ in self._keyring.far_side.decode(track, fed, math.inf, discard):
            yield due, None

    def captions_before(
        self, track: Track, samples: Iterable[Sample], start: float
    ) -> list[TextSample]:
        """The closed captions before the keyframe from which decoding reaches `start`."""
        fed = _awaiting_keys(self._keyring, samples, self._token, start)
        return list(map(self._described, self._keyring.far_side.captions_before(track, fed, start)))

    def _described(self, text: ClearText) -> TextSample:
        track = self._text_track(text.track)
        return TextSample(track, text.time, text.duration, text.data, clip=text.clip)


def _audio_chunk(audio: ClearAudio) -> AudioChunk:
    import numpy as np

    samples = np.frombuffer(audio.samples, np.float32).reshape(-1, AudioChunk.CHANNELS)
    return AudioChunk(samples, audio.time, audio.codec)


def clear_packets(
    keyring: Keyring, track: Track, samples: Iterable[Sample], emit: Emit, token: CancelToken
) -> Iterator[tuple[Sample, memoryview | None]]:
    """Each sample with its decrypted bytes, if it has any. Only for a far side in this process."""
    assert isinstance(keyring.far_side, SecureDecoder)
    return keyring.far_side.decrypt(track, _awaiting_keys(keyring, samples, token, 0.0), emit)


def _awaiting_keys(
    keyring: Keyring, samples: Iterable[Sample], token: CancelToken, start: float
) -> Iterator[Sample]:
    for sample in samples:
        if sample.time < start and sample.track.kind is Kind.VIDEO:
            token.check()  # decoding up to the target of a seek can take seconds
        if sample.encryption and sample.data:
            keyring.require_key(
                sample.track.kind, sample.encryption.key_id, sample.playlist_key, token
            )
        yield sample
