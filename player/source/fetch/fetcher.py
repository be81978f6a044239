"""Opening resources wherever they are, and downloading the next before it is needed."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable
from weakref import WeakSet

from player.errors import InputError
from player.source import limits
from player.source.fetch.addresses import inline_content, is_remote
from player.source.fetch.byte_access import Data, LocalFile, Memory, Resource

_BLOCK = 512 << 10
_BLOCKS_KEPT = 12
_EARLY_DOWNLOADS = 8


class RemoteFile(Data):
    """Read by ranges, a block at a time, with the next block on its way."""

    remote = True

    def __init__(self, url: str, fetcher: Fetcher) -> None:
        from player.source.fetch.http import fetch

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
        self._files: WeakSet[LocalFile] = WeakSet()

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
            return Memory(inline_content(resource.url), url="data:")
        self._files.add(file := LocalFile(resource))
        return file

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

    def close(self) -> None:
        """Also closes the segments that abandoned reads still hold."""
        self.forget_expected()
        for file in list(self._files):
            file.close()


def _download(resource: Resource, limit: int, cancel: threading.Event) -> Data:
    from player.source.fetch.http import fetch

    response = fetch(resource.url, byte_range=resource.byte_range, limit=limit, cancel=cancel)
    return Memory(response.body, resource.byte_range[0] if resource.byte_range else 0, response.url)
