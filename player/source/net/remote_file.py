"""Parts of a resource on a server, whether or not that server knows about ranges."""

from __future__ import annotations

import sys
import threading
from collections import OrderedDict
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from player.source.net.byte_access import Data, over_limit
from player.source.net.failures import FetchError, changed_meanwhile, failure
from player.source.net.http import Answer, Request, ask, fetch, retrying
from player.source.net.network import Network
from player.source.net.waiting import Background, Check, unless_set

if TYPE_CHECKING:
    from player.source.net.spool import Spool

_BLOCK = 512 << 10
_BLOCKS_KEPT = 12
_BLOCKS_AHEAD = 4  # one for each place that is being read
_MOST_UNASKED = 16 << 20  # a cache may round a range down to its own blocks


class Ranges:
    """Byte ranges of one resource. Threads may share it."""

    def __init__(self, network: Network, request: Request) -> None:
        self.url = request.url  # after redirects
        self.size: int | None = None  # as last stated
        self.date: float | None = None
        self.answers = 0
        self.spool: Spool | None = None
        self._network, self._request = network, request
        self._lock = threading.Lock()

    def read(self, start: int, end: int, check: Check, retry: bool = True) -> bytes:
        """As with a file, shorter than asked only where the resource ends."""
        parts: list[bytes] = []
        while start < end:  # some servers cap the size of a range
            attempt = partial(self._part, start, end, check)
            part = None if self.spool else retrying(attempt, check) if retry else attempt()
            if part is None:
                assert self.spool
                return b"".join([*parts, self.spool.read(start, end, check)])
            parts.append(part)
            start += len(part)
            if not part or (self.size is not None and start >= self.size):
                break
        return b"".join(parts)

    def download_whole(self, check: Check) -> None:
        self._spool_from(retrying(lambda: self._ask(None, check), check))

    def close(self) -> None:
        if self.spool:
            self.spool.close()

    def _part(self, start: int, end: int, check: Check) -> bytes | None:
        """None if the server sends the whole instead."""
        answer = self._ask((start, end), check)
        if answer.status not in (206, 416):
            self._spool_from(answer)
            return None
        with answer:
            if answer.status == 416:
                return b""
            if not answer.compressed:
                if not max(start - _MOST_UNASKED, 0) <= answer.start <= start:
                    raise failure(
                        self._request.url,
                        "the server sent other bytes than those asked for; check the server",
                    )
                # Meeting the end of the answer lets its connection be used again.
                content = answer.read(end - answer.start + 1, check)
                return content[start - answer.start : end - answer.start]
        self._spool_from(self._ask(None, check))  # part of a gzip stream is of no use
        return None

    def _ask(self, byte_range: tuple[int, int] | None, check: Check) -> Answer:
        """Where a redirect led is used while it works: a signed address runs out."""
        request = replace(self._request, byte_range=byte_range)
        try:
            answer = ask(self._network, replace(request, url=(target := self.url)), check)
        except FetchError as error:
            if target == request.url or error.retry_after:
                raise
            self.url = request.url
            answer = ask(self._network, request, check)
        self.url, self.date = answer.url, answer.date
        self.answers += 1
        self.size = self.size if answer.size is None else answer.size
        return answer

    def _spool_from(self, answer: Answer) -> None:
        from player.source.net.spool import Spool

        with self._lock:
            if self.spool:
                answer.close()
            else:
                self.spool = Spool(self._network, self._request, answer)


class RemoteFile(Data):
    """Read a block at a time, with the next block on its way. For one thread at a time."""

    remote = True

    def __init__(self, network: Network, request: Request, check: Check) -> None:
        self._network, self._request, self._check = network, request, check
        self._ranges = ranges = Ranges(network, request)
        self._ahead: dict[int, Background[bytes]] = {}
        self._blocks: OrderedDict[int, bytes] = OrderedDict()
        try:
            if request.kind == "manifest":
                ranges.download_whole(check)
            self._first = ranges.read(0, _BLOCK, check)
        except BaseException:
            ranges.close()
            raise
        self._size = len(self._first) if len(self._first) < _BLOCK else ranges.size
        self._stated_size = ranges.size
        self._is_one_answer = ranges.answers == 1
        self.url, self.date, self.start = ranges.url, ranges.date, 0

    @property
    def end(self) -> int:  # type: ignore[override]
        """Where no length is stated, only downloading tells."""
        if self._size is None:
            if not self._ranges.spool:
                self._ranges.download_whole(self._check)
            assert self._ranges.spool
            self._ranges.read(sys.maxsize - 1, sys.maxsize, self._check)
            self._size = self._ranges.spool.size
        return self._size or 0

    def read(self, offset: int, size: int) -> bytes:
        end = offset + size
        if end > len(self._first):
            end = min(end, self.end)
        if not 0 <= offset < end:
            return b""
        return b"".join(
            self._block(start)[max(offset - start, 0) : end - start]
            for start in range(offset - offset % _BLOCK, end, _BLOCK)
        )

    def whole(self, limit: int, what: str) -> bytes:
        """Never pieced together: a server may write a manifest anew for each request."""
        if (self._size or 0) > limit:
            raise over_limit(self.url, limit, what)
        if self._is_one_answer and self._size == len(self._first):
            return self._first
        if self._is_one_answer and self._ranges.spool:
            if len(content := self._ranges.read(0, limit + 1, self._check)) > limit:
                raise over_limit(self.url, limit, what)
            return content
        response = fetch(self._network, replace(self._request, kind="manifest"), limit, self._check)
        self.url, self.date = response.url, response.date
        return response.body

    def close(self) -> None:
        while self._ahead:
            self._ahead.popitem()[1].unwanted.set()
        self._ranges.close()

    def _block(self, start: int) -> bytes:
        if start == 0:
            return self._first
        if start not in self._blocks:
            if early := self._ahead.get(start):
                try:
                    self._blocks[start] = early.result(self._check)
                finally:
                    self._ahead.pop(start).unwanted.set()
            else:
                self._blocks[start] = self._download(start, self._check)
            if start == _BLOCK or start - _BLOCK in self._blocks:
                self._expect(start + _BLOCK)
            if len(self._blocks) > _BLOCKS_KEPT:
                self._blocks.popitem(last=False)
        self._blocks.move_to_end(start)
        return self._blocks[start]

    def _expect(self, start: int) -> None:
        if start >= self.end or self._ranges.spool or start in self._ahead or start in self._blocks:
            return
        if len(self._ahead) >= _BLOCKS_AHEAD:
            self._ahead.pop(next(iter(self._ahead))).unwanted.set()
        self._ahead[start] = Background(
            lambda unwanted: self._download(start, unless_set(unwanted, self._network.stopped))
        )

    def _download(self, start: int, check: Check) -> bytes:
        ranges, end = self._ranges, min(start + _BLOCK, self.end)
        block = ranges.read(start, end, check)
        if (size := ranges.size) != self._stated_size:
            # A recording that is still being written only grows.
            if (size or 0) < self.end or ranges.read(0, _BLOCK, check) != self._first:
                raise changed_meanwhile(self._request.url)
            self._stated_size = size
        if len(block) < end - start:
            raise changed_meanwhile(self._request.url)
        return block
