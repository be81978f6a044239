"""Finding the key for a sample, and saying so when it is missing or wrong."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from player.drm.encryption import BLOCK
from player.drm.key_formats import format_key_id
from player.errors import DecryptionError, InputError
from player.source.fetch.addresses import resolve
from player.source.fetch.byte_access import Resource
from player.source.fetch.fetcher import Fetcher
from player.source.keys.store import Keys
from player.source.samples import PlaylistKey, Track

if TYPE_CHECKING:
    from player.drm.ciphers import ContentKey

_IDS_LISTED = 8


class Keyring:
    def __init__(self, name: str, keys: Keys, fetcher: Fetcher) -> None:
        self.proven: set[ContentKey] = set()  # seen to give good media
        self._name = name
        self._keys = keys
        self._fetcher = fetcher
        self._by_name: dict[tuple[bytes | None, PlaylistKey | None], ContentKey] = {}

    def require(self, needs: Iterable[tuple[str, bytes]]) -> None:
        """Raise one error for all the missing keys among (kind of track, key ID)."""
        needs = list(needs)
        missing = self._keys.require([key_id for _, key_id in needs], self._fetcher.cancelled)
        if not missing:
            return
        if swapped := [key_id for key_id in missing if self._keys.looks_swapped(key_id)]:
            raise self.wrong_key("it", swapped[0])
        clauses = []
        for kind in dict.fromkeys(kind for kind, key_id in needs if key_id in missing):
            ids = [format_key_id(key_id) for key_id in missing if (kind, key_id) in needs]
            listed = ", ".join(ids[:_IDS_LISTED])
            if len(ids) > _IDS_LISTED:
                listed += f" and {len(ids) - _IDS_LISTED} more that pplay probe lists"
            clauses.append(f"the {kind} track needs the key{'s' * (len(ids) > 1)} for {listed}")
        raise DecryptionError(f"{self._name}: {', and '.join(clauses)}; pass --key KID:KEY")

    def require_for(self, tracks: Iterable[Track]) -> None:
        needs = []
        for track in tracks:
            named = track.playlist_key
            if named and (named.uri or not track.key_ids):
                self.key(track.kind, next(iter(track.key_ids), None), named)
            else:
                needs += [(track.kind, key_id) for key_id in track.key_ids]
        self.require(needs)

    def key(self, kind: str, key_id: bytes | None, named: PlaylistKey | None) -> ContentKey:
        """The user's key if there is one, else the one that the playlist names."""
        if (key := self._by_name.get((key_id, named))) is None:
            from player.drm.ciphers import ContentKey

            # One object for each name: a bare key that suits one key ID may not suit the next.
            key = self._by_name[key_id, named] = ContentKey(self._find(kind, key_id, named))
        return key

    def wrong_key(self, what: str, key_id: bytes | None) -> DecryptionError:
        if key_id is not None and self._keys.looks_swapped(key_id):
            advice = ": the key ID and the key look swapped; the order is --key KID:KEY"
        elif key_id is not None:
            advice = f" for {format_key_id(key_id)}; check the key"
        else:
            advice = "; check the key, or the one that the playlist names"
        return DecryptionError(
            f"{self._name}: {what} does not decrypt, probably the wrong key{advice}"
        )

    def _find(self, kind: str, key_id: bytes | None, named: PlaylistKey | None) -> bytes:
        value = self._keys.unnamed if key_id is None else self._keys.find(key_id)
        if value is not None:
            return value
        cause = "its playlist leaves the key to a DRM system"
        if named and named.uri:
            try:
                value = self._fetch(resolve(named.playlist, named.uri))
                # Unless told otherwise, Shaka Packager puts the key's ID where the key belongs.
                if value != key_id:
                    return self._keys.find(value) or value
            except InputError as error:
                if self._fetcher.cancelled.is_set():
                    raise
                cause = f"cannot get the playlist's key ({str(error).partition('; ')[0]})"
        if key_id is None:
            raise DecryptionError(f"{self._name}: {cause}; pass --key KEY, with no key ID")
        self.require([(kind, key_id)])
        return self._find(kind, key_id, None)

    def _fetch(self, url: str) -> bytes:
        with self._fetcher.open(Resource(url), limit=4096) as data:
            if data.end != BLOCK:
                raise InputError(f"it has {data.end} bytes, not {BLOCK}")
            return data.head(BLOCK)
