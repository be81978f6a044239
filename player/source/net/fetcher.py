"""Opening resources wherever they are."""

from __future__ import annotations

import re
import threading
import time
from collections import OrderedDict
from weakref import WeakSet

from player.source import limits
from player.source.net import http
from player.source.net.addresses import inline_content, is_remote
from player.source.net.byte_access import Data, LocalFile, Memory, Resource, Transfer, over_limit
from player.source.net.http import Request, Response
from player.source.net.network import Network
from player.source.net.remote_file import Ranges, RemoteFile
from player.source.net.waiting import Check, unless_set

_MANIFEST_NAME = re.compile(r"[^?#]*\.(mpd|m3u8?)([?#;]|$)", re.IGNORECASE)
_RANGED_KEPT = 16


class Fetcher:
    """Threads may share one.

    A call that is given a `cancel` event obeys that. Any other obeys `cancelled`, which a seek
    sets too. Either way it raises `Cancelled`. `kind` names a request in the log.
    """

    def __init__(self, network: Network | None = None) -> None:
        self.network = network or Network()
        self.cancelled = threading.Event()
        self._ranged: OrderedDict[str, Ranges] = OrderedDict()
        self._files: WeakSet[Data] = WeakSet()
        self._lock = threading.Lock()

    def document(
        self,
        url: str,
        limit: int = limits.MANIFEST_BYTES,
        *,
        kind: str = "manifest",
        json: bytes | None = None,
        cancel: threading.Event | None = None,
        retry: bool = True,
    ) -> Response:
        """One bounded answer, never ranges. With `json` the request is a POST."""
        if is_remote(url):
            request = Request(url, kind, json=json)
            return http.fetch(self.network, request, limit, self.checker(cancel), retry)
        with self.open(Resource(url)) as data:
            return Response(data.whole(limit, http.noun_for(kind)), data.url)

    def open_file(
        self, url: str, name: str | None = None, *, cancel: threading.Event | None = None
    ) -> Data:
        """A file of any size, or a manifest."""
        if not is_remote(url):
            return LocalFile(Resource(url), name)
        request = Request(url, "manifest" if _MANIFEST_NAME.match(url) else "file")
        return self._kept(RemoteFile(self.network, request, self.checker(cancel)))

    def open(
        self,
        resource: Resource,
        limit: int = limits.SEGMENT_BYTES,
        *,
        kind: str = "segment",
        cancel: threading.Event | None = None,
        retry: bool = True,
    ) -> Data:
        """A resource small enough to download whole."""
        if resource.url.startswith("data:"):
            return Memory(inline_content(resource.url), url="data:")
        if not is_remote(resource.url):
            return self._kept(LocalFile(resource))
        start, end = resource.byte_range or (0, 0)
        if end - start > limit:
            raise over_limit(resource.url, limit, http.noun_for(kind))
        if resource.byte_range:
            got = self._part(Request(resource.url, kind), start, end, self.checker(cancel), retry)
        else:
            got = self.document(resource.url, limit, kind=kind, cancel=cancel, retry=retry)
        data = Memory(got.body, start, got.url)
        data.date, data.transfer = got.date, got.transfer
        return data

    def checker(self, cancel: threading.Event | None) -> Check:
        return unless_set(cancel or self.cancelled, self.network.stopped)

    def check(self) -> None:
        self.checker(None)()

    def interrupt(self) -> None:
        self.cancelled.set()

    def resume(self) -> None:
        with self._lock:
            if not self.network.stopped.is_set():
                self.cancelled.clear()

    def cancel(self) -> None:
        """For good, and every request."""
        with self._lock:
            self.cancelled.set()
            self.network.stop()

    def close(self) -> None:
        """Also closes the segments that abandoned reads still hold."""
        self.cancel()
        self.network.close()
        with self._lock:
            held: list[Data | Ranges] = [*self._files, *self._ranged.values()]
        for each in held:
            each.close()

    def _kept(self, file: Data) -> Data:
        with self._lock:
            self._files.add(file)
        return file

    def _part(self, request: Request, start: int, end: int, check: Check, retry: bool) -> Response:
        began, ranges = time.monotonic(), self._ranges_of(request, end)
        body = ranges.read(start, end, check, retry)
        transfer = Transfer(len(body), time.monotonic() - began)
        return Response(
            body, ranges.url, ranges.date, ranges.spool.transfer if ranges.spool else transfer
        )

    def _ranges_of(self, request: Request, end: int) -> Ranges:
        """Segments that share a file share what has been learnt and downloaded of it."""
        with self._lock:
            ranges = self._ranged.pop(request.url, None)
            if ranges and ranges.spool and end > (ranges.spool.size or end):
                ranges.close()  # a live stream's file has grown since
                ranges = None
            ranges = self._ranged[request.url] = ranges or Ranges(self.network, request)
            if len(self._ranged) > _RANGED_KEPT:
                self._ranged.popitem(last=False)[1].close()
            return ranges
