"""The far side's keys: the user's, those that servers supplied, and which are known to work."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from player.drm.encryption import BLOCK
from player.drm.key_formats import format_key_id
from player.errors import DecryptionError
from player.source.bounded import BoundedDict
from player.source.secure.far_side import (
    KEYS_KEPT,
    KeyName,
    SuppliedKey,
)
from player.source.secure.keys import Keys

if TYPE_CHECKING:
    from player.drm.ciphers import ContentKey

SWAPPED = ": the key ID and the key look swapped; the order is --key KID:KEY"


@dataclass(eq=False, repr=False)
class HeldKey:
    """A key as used for one key ID or address. A bare key may suit one and not the next."""

    key_id: bytes | None
    value: bytes
    refusal: str | None  # as in `SuppliedKey`
    is_proven: bool = False  # it has passed the test in `wrong_key`
    has_decoded: bool = False  # something that it decrypted has decoded

    @cached_property
    def cipher(self) -> ContentKey:
        from player.drm.ciphers import ContentKey

        self.require_size(BLOCK)
        return ContentKey(self.value)

    def require_size(self, size: int) -> None:
        if len(self.value) != size:
            remedy = "pass --key KEY, with no key ID" if size == BLOCK else "check its address"
            raise DecryptionError(
                f"cannot get the playlist's key (it has {len(self.value)} bytes, not {size}); "
                + remedy
            )


class KeyStore:
    """Looks keys up by name. Any thread may call it, and no call blocks."""

    def __init__(self, user_keys: Keys) -> None:
        self.user_keys = user_keys
        self._supplied: BoundedDict[KeyName, SuppliedKey] = BoundedDict(2 * KEYS_KEPT)
        self._held: BoundedDict[object, HeldKey] = BoundedDict(KEYS_KEPT)
        self._lock = threading.Lock()

    def supply(self, name: KeyName, key: SuppliedKey) -> None:
        with self._lock:
            self._supplied[name] = key

    def find(self, name: KeyName) -> HeldKey:
        """The near side has made sure that there is one, and supplies only keys the user lacks."""
        key_id, playlist_key = name
        value, refusal = self.user_keys.find(key_id), None
        if supplied := self._supplied.get(name):
            # Some playlists serve a key's ID in its place, and the user may have that key.
            value = self.user_keys.by_id.get(supplied.value, supplied.value)
            refusal = supplied.refusal
        if value is None:
            raise DecryptionError("a key was dropped before it was used; please report this")
        # A key that is fetched again and has not changed keeps what is known about it.
        identity = key_id, playlist_key and playlist_key.uri, value
        if (held := self._held.get(identity)) is None:
            with self._lock:
                held = self._held.setdefault(identity, HeldKey(key_id, value, refusal))
        return held

    def wrong_key(self, what: str, key: HeldKey) -> DecryptionError:
        key_ids = [format_key_id(key.key_id)] if key.key_id else []
        if key.key_id is None:
            advice = "; check the key, or the one that the playlist names"
        elif key.refusal is not None:
            return DecryptionError(
                f"{what} needs the key for {format_key_id(key.key_id)}{key.refusal}; "
                "pass --key KID:KEY",
                key_ids=key_ids,
            )
        elif self.user_keys.looks_swapped(key.key_id):
            advice = SWAPPED
        else:
            advice = f" for {format_key_id(key.key_id)}; check the key"
        return DecryptionError(
            f"{what} does not decrypt, probably the wrong key{advice}", key_ids=key_ids
        )
