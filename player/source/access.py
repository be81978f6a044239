"""Random access to bytes, on disk, in memory or on a server."""

from __future__ import annotations

import os
import stat
import threading
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Self
from urllib.parse import unquote_to_bytes, urljoin, urlsplit

from player.errors import InputError
from player.source import limits

_BLOCK = 512 << 10
_BLOCKS_KEPT = 12
_EARLY_DOWNLOADS = 8


def is_remote(url: str) -> bool:
    return url[:8].lower().startswith(("http://", "https://"))


def url_of(location: str) -> str:
    """What the user typed: an address, or a path with any characters in it."""
    if not os.path.lexists(location) and (is_remote(location) or location.startswith("file://")):
        return location
    return Path(location).absolute().as_uri()


def printable_url(url: str) -> str:
    if url.startswith("file:"):
        return _path_of(url)
    from player.http import display_url

    return display_url(url)


def resolve(base: str, reference: str) -> str:
    """An address found in the manifest at `base`. Only a local manifest may name local files."""
    try:
        url = urljoin(base, reference)
        scheme = urlsplit(url).scheme
    except ValueError:
        scheme = ""
    if scheme in ("http", "https", "data") or (scheme == "file" and base.startswith("file:")):
        return scheme + url[len(scheme) :]
    cause = "a local file" if scheme == "file" else "an address that is not HTTP(S)"
    raise InputError(
        f"{printable_url(base)}: refers to {cause}, which is refused; mend the manifest"
    )


def _path_of(url: str) -> str:
    path = url.removeprefix("file:").partition("#")[0].partition("?")[0]
    if path.startswith("//"):
        path = "/" + path[2:].partition("/")[2]
    return os.fsdecode(unquote_to_bytes(path))


class Resource(NamedTuple):
    url: str
    byte_range: tuple[int, int] | None = None  # the end is excluded


class Data(ABC):
    """Bytes `start` to `end` of a resource. Offsets count from the resource's beginning."""

    url: str
    start: int
    end: int
    remote = False

    @abstractmethod
    def read(self, offset: int, size: int) -> bytes:
        """Shorter than `size` only at the end."""

    def head(self, size: int) -> bytes:
        return self.read(self.start, size)

    def whole(self, limit: int, what: str) -> bytes:
        if self.end - self.start > limit:
            raise InputError(
                f"{printable_url(self.url)}: is over the limit of {limit // limits.MIB} MiB "
                f"for {what}; check that it is one"
            )
        return self.head(self.end - self.start)

    def close(self) -> None:  # noqa: B027 - only files hold anything
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Memory(Data):
    def __init__(self, content: bytes, start: int = 0, url: str = "") -> None:
        self.url, self.start, self.end = url, start, start + len(content)
        self._content = content

    def read(self, offset: int, size: int) -> bytes:
        offset -= self.start
        return self._content[offset : offset + size] if offset >= 0 else b""


class LocalFile(Data):
    def __init__(self, resource: Resource, name: str | None = None) -> None:
        self.url = resource.url
        path = _path_of(resource.url)
        self._name = name or path
        try:
            status = os.stat(path)
            if not stat.S_ISREG(status.st_mode):
                kind = "a directory" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
                raise InputError(f"{self._name}: is {kind}; give a video file or a manifest")
            self._file = open(path, "rb", buffering=0)  # noqa: SIM115
        except (OSError, ValueError) as error:
            raise self._failure(error) from None
        self.start, end = resource.byte_range or (0, status.st_size)
        self.end = max(min(end, status.st_size), self.start)

    def read(self, offset: int, size: int) -> bytes:
        size = min(size, self.end - offset)
        if size <= 0 or offset < self.start:
            return b""
        try:
            return os.pread(self._file.fileno(), size, offset)
        except (OSError, ValueError, OverflowError) as error:
            raise self._failure(error) from None

    def close(self) -> None:
        self._file.close()

    def _failure(self, error: Exception) -> InputError:
        if isinstance(error, FileNotFoundError):
            return InputError(f"{self._name}: no such file; check the name")
        reason = error.strerror if isinstance(error, OSError) else error
        return InputError(
            f"{self._name}: cannot read it ({reason}); check the name and permissions"
        )


class RemoteFile(Data):
    """Read by ranges, a block at a time, with the next block on its way."""

    remote = True

    def __init__(self, url: str, fetcher: Fetcher) -> None:
        from player.http import fetch

        self._fetcher = fetcher
        first = fetch(url, byte_range=(0, _BLOCK), cancel=fetcher.cancelled)
        size = len(first.body) if len(first.body) < _BLOCK else first.total_size
        self._blocks = OrderedDict({0: first.body})
        self._whole: bytes | None = None
        if size is None:
            self._whole = fetch(url, cancel=fetcher.cancelled).body
            size = len(self._whole)
        self.url, self.start, self.end = first.url, 0, size

    def read(self, offset: int, size: int) -> bytes:
        end = min(offset + size, self.end)
        if not 0 <= offset < end:
            return b""
        if self._whole is not None:
            return self._whole[offset:end]
        return b"".join(
            self._block(start)[max(offset - start, 0) : end - start]
            for start in range(offset - offset % _BLOCK, end, _BLOCK)
        )

    def _block(self, start: int) -> bytes:
        if start not in self._blocks:
            self._blocks[start] = self._fetcher.open(self._range(start)).read(start, _BLOCK)
            following = start + _BLOCK
            if start - _BLOCK in self._blocks and following < self.end:
                self._fetcher.expect(self._range(following))
            if len(self._blocks) > _BLOCKS_KEPT:
                self._blocks.popitem(last=False)
        self._blocks.move_to_end(start)
        return self._blocks[start]

    def _range(self, start: int) -> Resource:
        return Resource(self.url, (start, min(start + _BLOCK, self.end)))


class _Download(threading.Thread):
    def __init__(self, download: Callable[[threading.Event], Data]) -> None:
        super().__init__(name="pplay-download", daemon=True)
        self.unwanted = threading.Event()
        self._download = download
        self._outcome: Data | InputError = InputError("a download failed; try again")
        self.start()

    def run(self) -> None:
        try:
            self._outcome = self._download(self.unwanted)
        except InputError as error:
            self._outcome = error

    def result(self, cancelled: threading.Event) -> Data:
        while self.is_alive():
            if cancelled.is_set():
                self.unwanted.set()
            self.join(0.05)
        if isinstance(self._outcome, InputError):
            raise self._outcome
        return self._outcome


class Fetcher:
    """Opens resources. One thread uses it; any thread may set `cancelled`."""

    def __init__(self) -> None:
        self.cancelled = threading.Event()
        self._early: dict[Resource, _Download] = {}

    def open_file(self, url: str, name: str | None = None) -> Data:
        """A file of any size."""
        return RemoteFile(url, self) if is_remote(url) else LocalFile(Resource(url), name)

    def open(self, resource: Resource, limit: int = limits.SEGMENT_BYTES) -> Data:
        """A resource small enough to download whole."""
        if is_remote(resource.url):
            if early := self._early.pop(resource, None):
                return early.result(self.cancelled)
            return _download(resource, limit, self.cancelled)
        if resource.url.startswith("data:"):
            return Memory(_inline_content(resource.url), url="data:")
        return LocalFile(resource)

    def expect(self, resource: Resource) -> None:
        """Start to download what `open` will soon be asked for."""
        if is_remote(resource.url) and resource not in self._early:
            if len(self._early) >= _EARLY_DOWNLOADS:
                self._early.pop(next(iter(self._early))).unwanted.set()
            self._early[resource] = _Download(
                lambda unwanted: _download(resource, limits.SEGMENT_BYTES, unwanted)
            )

    def forget_expected(self) -> None:
        while self._early:
            self._early.popitem()[1].unwanted.set()


def _download(resource: Resource, limit: int, cancel: threading.Event) -> Data:
    from player.http import fetch

    response = fetch(resource.url, byte_range=resource.byte_range, limit=limit, cancel=cancel)
    return Memory(response.body, resource.byte_range[0] if resource.byte_range else 0, response.url)


def _inline_content(url: str) -> bytes:
    from base64 import b64decode

    media_type, _, text = url.partition(",")
    content = unquote_to_bytes(text)
    try:
        return b64decode(content + b"==", b"-_") if media_type.endswith(";base64") else content
    except ValueError:
        raise InputError("a data: address is not valid base64; mend the manifest") from None
