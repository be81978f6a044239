"""Finding the key for a sample, and saying so when it is missing or wrong."""

from __future__ import annotations

import threading
from collections.abc import Iterable
from typing import TYPE_CHECKING
from weakref import WeakSet

from player.drm.encryption import BLOCK
from player.drm.key_formats import format_key_id
from player.errors import DecryptionError, InputError
from player.source.bounded import BoundedDict
from player.source.net.addresses import resolve
from player.source.net.cancel import Background, CancelToken
from player.source.net.failures import Cancelled
from player.source.net.fetcher import Fetcher
from player.source.samples import PlaylistKey, Track
from player.source.secure.keys.licence_server import Licences
from player.source.secure.keys.store import Keys

if TYPE_CHECKING:
    from player.drm.ciphers import ContentKey

_IDS_LISTED = 8
_KEYS_KEPT = 256
_FETCHED_AT_ONCE = 8
_KEY_LIMIT = 4096

_Name = tuple[bytes | None, PlaylistKey | None]


class Keyring:
    """Threads may share one. A call that is given no `cancel` obeys `token`."""

    def __init__(
        self, name: str, keys: Keys, fetcher: Fetcher, token: CancelToken | None = None
    ) -> None:
        self.proven: WeakSet[ContentKey] = WeakSet()  # seen to give good media
        self.fruitful: WeakSet[ContentKey] = WeakSet()  # seen to give something that decodes
        self._name = name
        self._keys = keys
        self._fetcher, self._token = fetcher, token or fetcher.token
        self._licences = Licences(keys.license_url, fetcher)
        # One object for each name: a bare key that suits one key ID may not suit the next.
        self._by_name: BoundedDict[_Name, ContentKey] = BoundedDict(_KEYS_KEPT)
        self._searches: BoundedDict[_Name, Background[bytes | str]] = BoundedDict(_KEYS_KEPT)
        # Key IDs that are being tried as their own keys.
        self._stand_ins: BoundedDict[bytes, str] = BoundedDict(_KEYS_KEPT)
        self._lock = threading.Lock()

    def add_licence_server(
        self, url: str, key_ids: Iterable[bytes] = (), manifest_url: str = ""
    ) -> None:
        """One that a manifest names. It is not asked until a key is missing."""
        self._licences.add_server(url, key_ids, manifest_url)

    def missing(self, key_ids: Iterable[bytes], cancel: CancelToken | None = None) -> list[bytes]:
        """Those that neither the user nor a licence server has a key for."""
        return list(self._refusals(key_ids, cancel))

    def require(self, needs: Iterable[tuple[str, bytes]]) -> None:
        """Raise one error for all the missing keys among (kind of track, key ID)."""
        needs = list(needs)
        if refusals := self._refusals((key_id for _, key_id in needs), None):
            raise self._needed(needs, refusals)

    def require_for(self, tracks: Iterable[Track]) -> None:
        needs = []
        for track in tracks:
            named = track.playlist_key
            if named and (named.uri or not track.key_ids):
                self.key(track.kind, next(iter(track.key_ids), None), named)
            else:
                needs += [(track.kind, key_id) for key_id in track.key_ids]
        self.require(needs)

    def expect(self, key_id: bytes | None, named: PlaylistKey | None) -> None:
        """Start to fetch a key that will soon be needed. Any failure is left for `key`."""
        name = key_id, named
        with self._lock:
            if name in self._by_name or name in self._searches or self._given(key_id):
                return
            if sum(search.is_alive() for search in self._searches.values()) < _FETCHED_AT_ONCE:
                self._start_search(name)

    def key(
        self,
        kind: str,
        key_id: bytes | None,
        named: PlaylistKey | None,
        cancel: CancelToken | None = None,
    ) -> ContentKey:
        """The user's key if there is one, else the playlist's, else a licence server's."""
        if key := self._by_name.get(name := (key_id, named)):
            return key
        from player.drm.ciphers import ContentKey

        value = self._given(key_id) or self._await_search(name, cancel)
        if isinstance(value, str):
            if key_id is not None:
                raise self._needed([(kind, key_id)], {key_id: value})
            raise DecryptionError(f"{self._name}: {value}; pass --key KEY, with no key ID")
        with self._lock:
            key = self._by_name[name] = self._by_name.get(name) or ContentKey(value)
        return key

    def holds(self, key_id: bytes | None, named: PlaylistKey | None) -> bool:
        """Whether `key` would answer without asking a server."""
        return (key_id, named) in self._by_name or self._given(key_id) is not None

    def is_stand_in(self, key_id: bytes | None) -> bool:
        """Whether the ID itself is being tried, for want of another key."""
        return key_id in self._stand_ins

    def wrong_key(self, what: str, key_id: bytes | None) -> DecryptionError:
        if key_id is not None and key_id in self._stand_ins:
            return DecryptionError(
                f"{self._name}: {what} needs the key for {format_key_id(key_id)}"
                f"{self._stand_ins[key_id]}; pass --key KID:KEY"
            )
        if key_id is not None and self._keys.looks_swapped(key_id):
            advice = ": the key ID and the key look swapped; the order is --key KID:KEY"
        elif key_id is not None:
            advice = f" for {format_key_id(key_id)}; check the key"
        else:
            advice = "; check the key, or the one that the playlist names"
        return DecryptionError(
            f"{self._name}: {what} does not decrypt, probably the wrong key{advice}"
        )

    def _given(self, key_id: bytes | None) -> bytes | None:
        return self._keys.unnamed if key_id is None else self._keys.find(key_id)

    def _refusals(self, key_ids: Iterable[bytes], cancel: CancelToken | None) -> dict[bytes, str]:
        lacking = [key_id for key_id in dict.fromkeys(key_ids) if not self._given(key_id)]
        grants = self._licences.obtain(lacking, cancel or self._token)
        return {key_id: grant.refusal for key_id, grant in grants.items() if not grant.key}

    def _needed(
        self, needs: list[tuple[str, bytes]], refusals: dict[bytes, str]
    ) -> DecryptionError:
        if swapped := [key_id for key_id in refusals if self._keys.looks_swapped(key_id)]:
            return self.wrong_key("it", swapped[0])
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
        return DecryptionError(f"{self._name}: {', and '.join(clauses)}{why}; pass --key KID:KEY")

    def _start_search(self, name: _Name) -> Background[bytes | str]:
        search = self._searches[name] = Background(
            lambda cancel: self._search(*name, cancel), self._fetcher.token
        )
        return search

    def _await_search(self, name: _Name, cancel: CancelToken | None) -> bytes | str:
        with self._lock:
            search = self._searches.get(name)
            if search and not search.is_alive() and not isinstance(search.value, bytes):
                search = None  # a live stream's key may have been asked for before it existed
                if name[0] is not None:
                    self._licences.forget_refusal(name[0])
            search = search or self._start_search(name)
        return search.result(cancel or self._token)

    def _search(
        self, key_id: bytes | None, named: PlaylistKey | None, cancel: CancelToken
    ) -> bytes | str:
        """The key, or why there is none."""
        value, cause = None, "its playlist leaves the key to a DRM system"
        if named and named.uri:
            try:
                value = self._fetch(resolve(named.playlist, named.uri), cancel)
            except Cancelled:
                raise
            except InputError as error:
                cause = f"cannot get the playlist's key ({str(error).partition('; ')[0]})"
        if value and value != key_id:
            return self._keys.find(value) or value
        if key_id is None:
            return cause
        key, refusal = self._licences.obtain([key_id], cancel)[key_id]
        if value and not key:
            # Shaka Packager puts the ID where the key belongs, but some keys do equal their IDs.
            self._stand_ins[key_id] = refusal
        elif named and named.uri and not refusal:
            refusal = f", and {cause}"
        return key or value or refusal

    def _fetch(self, url: str, cancel: CancelToken) -> bytes:
        value = self._fetcher.document(url, cancel, _KEY_LIMIT, kind="key").body
        if len(value) != BLOCK:
            raise InputError(f"it has {len(value)} bytes, not {BLOCK}")
        return value
