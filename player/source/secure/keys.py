"""The keys that the user gave, on the command line and in key files."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from player.drm.key_formats import (
    KEY_FILE_LIMIT,
    KeyEntry,
    KeySyntaxError,
    looks_like_key,
    parse_key,
    parse_key_file,
)
from player.errors import DecryptionError, InputError, PlayerError, UsageError
from player.host.text_files import decode_text, opened_file, within_limit

KeyCallback = Callable[[str], bytes | str | None]
"""Takes a key ID as a UUID, and returns its key, or None if it does not have it."""


class Keys:
    """The user's keys by key ID, and the licence server to ask for others."""

    def __init__(
        self,
        keys: Mapping[bytes, bytes] | None = None,
        fallback: bytes | None = None,
        license_url: str | None = None,
    ) -> None:
        self.by_id = dict(keys or {})
        self.fallback = fallback  # serves every key ID that has no key of its own
        given = set(self.by_id.values())
        # If the user gave only one key, it must be meant for media that names no key ID.
        self.unnamed = fallback or (given.pop() if len(given) == 1 else None)
        self.license_url = license_url
        self.callback: KeyCallback | None = None  # asked for a missing key before any server

    def __repr__(self) -> str:
        return f"<Keys: {len(self.by_id) + (self.fallback is not None)} held>"

    def find(self, key_id: bytes | None) -> bytes | None:
        return self.unnamed if key_id is None else self.by_id.get(key_id, self.fallback)

    def looks_swapped(self, key_id: bytes) -> bool:
        """Whether this key ID was given where a key belongs."""
        if self.by_id.get(key_id) == key_id:
            return False  # some test streams use one value for both
        return key_id == self.fallback or key_id in self.by_id.values()


class ReplacingKeyFile(str):
    """The name of a key file whose keys replace earlier ones, as a dropped file's do."""


def load_keys(
    keys: Iterable[str] = (),
    key_files: Iterable[str | Path] = (),
    license_url: str | None = None,
    descriptors: Mapping[str, int] | None = None,
) -> Keys:
    """`descriptors` gives, by name, the key files that another process has opened."""
    if license_url is not None and not license_url.lower().startswith(("http://", "https://")):
        raise UsageError("--license-url is not an address; give one that starts with http(s)://")
    files, opened = list(key_files), descriptors or {}
    if not (files and isinstance(files[-1], ReplacingKeyFile)):
        return _combined(list(keys), files, opened, license_url)
    new = _combined([], files[-1:], opened, license_url)
    try:
        old = load_keys(keys, files[:-1], license_url, opened)
    except PlayerError:  # that may be the very error that the viewer is putting right
        return new
    return Keys(old.by_id | new.by_id, new.fallback or old.fallback, license_url)


def _combined(
    texts: list[str], files: list[str | Path], opened: Mapping[str, int], license_url: str | None
) -> Keys:
    entries = list(_given_keys(texts))
    for path in files:
        entries += _read_key_file(path, opened.get(str(path)))
    known: dict[bytes | None, KeyEntry] = {}
    for entry in entries:
        first = known.setdefault(entry.key_id, entry)
        if first.key != entry.key:
            clash = (
                "different keys for one key ID; remove one"
                if entry.key_id
                else "different keys without a key ID; write each as KID:KEY"
            )
            raise UsageError(f"{first.place} and {entry.place} give {clash}")
    by_id = {key_id: entry.key for key_id, entry in known.items() if key_id}
    return Keys(by_id, known[None].key if None in known else None, license_url)


def _given_keys(texts: list[str]) -> Iterator[KeyEntry]:
    for number, text in enumerate(texts, 1):
        place = "--key" if len(texts) == 1 else f"--key number {number}"
        try:
            yield parse_key(text, place)
        except KeySyntaxError as error:
            if os.path.isfile(text):
                raise UsageError(f"{place} names a file; use --key-file for that") from None
            raise UsageError(f"{place}: {error}") from None


def parse_any_key_file(text: str) -> list[KeyEntry]:
    if not text.lstrip().startswith("<"):
        return parse_key_file(text)
    from player.drm.cpix import parse_cpix

    return parse_cpix(text)


@contextmanager
def opened_key_file(path: str | Path) -> Iterator[BinaryIO]:
    if looks_like_key(str(path)) and not os.path.exists(path):
        raise UsageError("--key-file was given what looks like a key; use --key for that")
    try:
        with opened_file(path, "key file") as file:
            yield file
    except InputError as error:
        raise DecryptionError(str(error)) from None


def _read_key_file(path: str | Path, descriptor: int | None) -> list[KeyEntry]:
    if descriptor is None:
        with opened_key_file(path) as file:
            content = file.read(KEY_FILE_LIMIT + 1)
    else:
        content = os.pread(descriptor, KEY_FILE_LIMIT + 1, 0)
    try:
        text = decode_text(within_limit(content, path, KEY_FILE_LIMIT, "key file"))
        entries = parse_any_key_file(text)
    except InputError as error:
        raise DecryptionError(str(error)) from None
    except KeySyntaxError as error:
        raise DecryptionError(f"{path}: {error}") from None
    if not entries:
        raise DecryptionError(f"{path}: holds no keys; write one KID:KEY on each line")
    return [KeyEntry(entry.key_id, entry.key, f"{path} {entry.place}") for entry in entries]
