"""The entry point of this package: reads a resource from a server, a file or a data: address."""

from __future__ import annotations

import re
import threading
from collections import OrderedDict
from collections.abc import Iterator
from weakref import WeakSet

from player.source import limits
from player.source.net import http
from player.source.net.addresses import inline_content, is_remote
from player.source.net.byte_access import (
    ByteRange,
    Data,
    Download,
    LocalFile,
    Memory,
    Resource,
    noun_for,
    over_limit,
)
from player.source.net.cancel import CancelToken
from player.source.net.http import Request, Response
from player.source.net.network import Network
from player.source.net.remote_file import RangeReader, RemoteFile

_MANIFEST_NAME = re.compile(r"[^?#]*\.(mpd|m3u8?)([?#;]|$)", re.IGNORECASE)
_RANGE_READERS_KEPT = 16
_LOCAL_CHUNK = 4 << 20


class Fetcher:
    """Reads the resources of one source, wherever they are. It knows nothing about media.

    Any thread may call any method. A call blocks until the server has answered, or raises
    `Cancelled` once its token is cancelled. That token should descend from `self.token`, which
    `close` cancels.

    `kind` names a request in the log, and decides which of the user's headers it carries.
    `timeout` is how many seconds the server may stall, where the default is too short.
    """

    def __init__(self, network: Network | None = None) -> None:
        self.network = network or Network()
        self.token = self.network.token
        self._range_readers: OrderedDict[str, RangeReader] = OrderedDict()
        self._files: WeakSet[Data] = WeakSet()
        self._lock = threading.Lock()

    def document(
        self,
        url: str,
        token: CancelToken,
        limit: int = limits.MANIFEST_BYTES,
        *,
        kind: str = "manifest",
        json: bytes | None = None,
        retry: bool = True,
        timeout: float | None = None,
    ) -> Response:
        """Return a small resource whole, from a single answer. `json` makes the request a POST."""
        if is_remote(url):
            request = Request(url, kind, json=json, timeout=timeout)
            return http.fetch(self.network, request, limit, token, retry)
        with self._open_local(Resource(url)) as data:
            return Response(data.whole(limit, noun_for(kind)), data.url)

    def open_file(self, url: str, token: CancelToken, name: str | None = None) -> Data:
        """Open a resource of any size for random access. Later reads obey `token` too.

        `name` is what errors call a local file.
        """
        if not is_remote(url):
            return self._open_local(Resource(url), name)
        request = Request(url, "manifest" if _MANIFEST_NAME.match(url) else "file")
        return self._close_later(RemoteFile(self.network, request, token))

    def download(
        self,
        resource: Resource,
        token: CancelToken,
        *,
        kind: str = "segment",
        limit: int = limits.SEGMENT_BYTES,
        timeout: float | None = None,
    ) -> Download:
        """Make one attempt at a resource, and return once the headers have come.

        It never retries or sleeps. As with a file, a range is short if the resource ends within it.
        """
        token.check()
        url, byte_range = resource
        if not is_remote(url):
            data = self._open_local(resource)
            return Download(
                data.url,
                _chunks_of(data, token),
                size=data.end - data.start,
                limit=limit,
                kind=kind,
                on_close=lambda _: data.close(),
            )
        request = Request(url, kind, byte_range, timeout=timeout)
        if not byte_range:
            return http.download(self.network, request, limit, token)
        if (byte_range[1] or 0) - byte_range[0] > limit:
            raise over_limit(url, limit, noun_for(kind))
        return self._range_reader(url, byte_range).download(request, limit, token)

    def close(self) -> None:
        """End every request, and close every file that was opened here."""
        self.network.close()
        with self._lock:
            still_open: list[Data | RangeReader] = [*self._files, *self._range_readers.values()]
        for each in still_open:
            each.close()

    def _open_local(self, resource: Resource, name: str | None = None) -> Data:
        if not resource.url.startswith("data:"):
            return self._close_later(LocalFile(resource, name))
        start, end = resource.byte_range or (0, None)
        return Memory(inline_content(resource.url)[start:end], start, url="data:")

    def _close_later(self, file: Data) -> Data:
        with self._lock:
            self._files.add(file)
        return file

    def _range_reader(self, url: str, byte_range: ByteRange) -> RangeReader:
        """Segments in one file share a reader, so a server that ignores `Range` sends it once."""
        start, end = byte_range
        least_size = start + 1 if end is None else end
        with self._lock:
            reader = self._range_readers.pop(url, None)
            size = reader.spool.size if reader and reader.spool else None
            if reader and size is not None and size < least_size:
                reader.close()  # a live stream's file has grown since it was spooled
                reader = None
            reader = self._range_readers[url] = reader or RangeReader(self.network, url)
            if len(self._range_readers) > _RANGE_READERS_KEPT:
                self._range_readers.popitem(last=False)[1].close()
            return reader


def _chunks_of(data: Data, token: CancelToken) -> Iterator[bytes]:
    offset = data.start
    while chunk := data.read(offset, _LOCAL_CHUNK):
        token.check()
        offset += len(chunk)
        yield chunk
