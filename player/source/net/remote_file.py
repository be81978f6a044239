"""Byte ranges of a resource on a server, whether or not that server supports `Range`."""

from __future__ import annotations

import sys
import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from player.host.text_files import format_size
from player.source.net.byte_access import Data, Download, over_limit
from player.source.net.cancel import Background, CancelToken
from player.source.net.failures import FetchError, changed_meanwhile, failure
from player.source.net.http import Answer, Request, fetch, retrying, send
from player.source.net.network import Network

SPOOL_LIMIT = 8 << 30
UNSTATED_SPOOL_LIMIT = 256 << 20  # an answer with no stated length may never end

_SPOOL_IN_MEMORY = 4 << 20
_BLOCK = 512 << 10
_BLOCKS_KEPT = 12
_BLOCKS_AHEAD = 4  # a demuxer may read several places in a file by turns, and each gets one
_MOST_UNASKED = 16 << 20  # a cache may round the start of a range down to its own block size
_NO_END = sys.maxsize


class RangeReader:
    """Reads byte ranges of one resource, and falls back to a `Spool` if `Range` is ignored.

    Any number of threads may read at once. Each has its own connection, or all share the spool.
    """

    def __init__(self, network: Network, url: str) -> None:
        self.url = url  # after redirects
        self.size: int | None = None  # as the server last stated it
        self.date: float | None = None
        self.answers = 0
        self.spool: Spool | None = None
        self._network = network
        self._lock = threading.Lock()

    def download(self, request: Request, limit: int, token: CancelToken) -> Download:
        """Make one attempt at the request's range, and return once the headers have come."""
        assert request.byte_range
        start, asked_end = request.byte_range
        end = _NO_END if asked_end is None else asked_end
        answer = self._open(request, start, end, token) if start < end else None

        def chunks(position: int) -> Iterator[bytes]:
            nonlocal answer
            while answer:
                began = position
                for chunk in self._body(request, answer, position, end, token):
                    position += len(chunk)
                    yield chunk
                if not _has_more(answer, began, position, end):
                    return
                answer = self._open(request, position, end, token)
            while self.spool and (chunk := self.spool.read_some(position, end, token)):
                position += len(chunk)
                yield chunk

        def close(error: BaseException | None) -> None:
            if answer:
                answer.close(error)

        # An open-ended range may be of a file that is still growing.
        is_stated = asked_end is not None and self.size is not None
        size = max(min(end, self.size or 0) - start, 0) if is_stated else None
        return Download(
            self.url,
            chunks(start),
            size=size,
            limit=limit,
            kind=request.kind,
            date=self.date,
            on_close=close,
        )

    def read(self, request: Request, start: int, end: int, token: CancelToken) -> bytes:
        """Return a range, with retries. As with a file, it is short only at the resource's end."""

        def next_part() -> tuple[bytes, bool]:
            if answer := self._open(request, start, end, token):
                part = b"".join(self._body(request, answer, start, end, token))
                return part, _has_more(answer, start, start + len(part), end)
            assert self.spool
            return self.spool.read_some(start, end, token), not self.spool.ends_by(start)

        parts, has_more = [], True
        while has_more and start < end:
            if self.spool and not self.spool.has(start):
                # Retries count afresh for each chunk, as `start` may be gigabytes away.
                retrying(partial(self.spool.advance, start, end, token), token)
                continue
            part, has_more = retrying(next_part, token)
            parts.append(part)
            start += len(part)
        return b"".join(parts)

    def spool_whole(self, request: Request, token: CancelToken) -> None:
        """Ask for the resource without a range, and serve all later reads from that answer."""
        self._start_spool(request, retrying(partial(self._send, request, token), token))

    def close(self) -> None:
        if self.spool:
            self.spool.close()

    def _open(self, request: Request, start: int, end: int, token: CancelToken) -> Answer | None:
        """Ask for a range. Return None if it has to be read from the spool instead."""
        if self.spool:
            return None
        byte_range = start, None if end == _NO_END else end
        answer = self._send(replace(request, byte_range=byte_range), token)
        if answer.status == 416 or (answer.status == 206 and not answer.compressed):
            return answer
        if answer.status == 206:  # part of a gzip stream cannot be decompressed
            answer.close()
            answer = self._send(replace(request, byte_range=None), token)
        self._start_spool(request, answer)
        return None

    @staticmethod
    def _body(
        request: Request, answer: Answer, start: int, end: int, token: CancelToken
    ) -> Iterator[bytes]:
        """Yield the bytes of a partial answer that lie between `start` and `end`."""
        with answer:
            if answer.status == 416:
                return
            position = answer.start
            if not max(start - _MOST_UNASKED, 0) <= position <= start:
                raise failure(
                    request.url,
                    "the server sent other bytes than those asked for; check the server",
                )
            # Reading on to the end of the answer lets its connection be used again.
            while position <= end and (chunk := answer.read(token)):
                if wanted := chunk[max(start - position, 0) : end - position]:
                    yield wanted
                position += len(chunk)

    def _send(self, request: Request, token: CancelToken) -> Answer:
        """Send the request to where the last redirect led.

        If that fails, as it does when a signed address expires, ask the original address again.
        """
        target = self.url
        try:
            answer = send(self._network, replace(request, url=target), token)
        except FetchError as error:
            if target == request.url or error.retry_after:
                raise
            self.url = request.url
            answer = send(self._network, request, token)
        self.url, self.date = answer.url, answer.date
        self.answers += 1
        self.size = self.size if answer.size is None else answer.size
        return answer

    def _start_spool(self, request: Request, answer: Answer) -> None:
        with self._lock:
            if self.spool:
                answer.close()
            else:
                self.spool = Spool(self._network, replace(request, byte_range=None), answer)


def _has_more(answer: Answer, began: int, reached: int, end: int) -> bool:
    """Whether the rest of a range must be asked for, as some servers cap the size of an answer."""
    if answer.size is None and end == _NO_END:
        return False
    return began < reached < (end if answer.size is None else min(end, answer.size))


class Spool:
    """Gives random access to a resource that its server sends only from the beginning.

    The resource is downloaded once, as far as it has been read, into a nameless temporary file.
    Threads may share a spool. They take turns, and whichever needs more bytes downloads them while
    it holds the lock. Nothing here retries: after an error, the next call starts a new request.
    """

    def __init__(self, network: Network, request: Request, answer: Answer) -> None:
        from tempfile import SpooledTemporaryFile

        self.size = answer.size  # if the server states none, this is None until the end has come
        self._network, self._request = network, request
        self._answer: Answer | None = answer
        self._file = SpooledTemporaryFile(_SPOOL_IN_MEMORY)  # noqa: SIM115
        self._stored = 0
        self._position = 0  # in the current answer, which after a retry is behind `_stored`
        self._lock = threading.Lock()

    def has(self, offset: int) -> bool:
        """Whether a read at `offset` needs no further download."""
        return offset < self._stored or self._stored == self.size

    def ends_by(self, offset: int) -> bool:
        return self._stored == self.size and offset >= self._stored

    def read_some(self, start: int, end: int, token: CancelToken) -> bytes:
        """Return the first bytes of a range as soon as there are any, or no bytes at the end."""
        token.check()
        while start < end and not self.has(start):
            self.advance(start, end, token)
        size = min(end, self._stored, start + _BLOCK) - start
        if size <= 0:
            return b""
        with token.holding(self._lock), self._translating_errors():
            self._file.seek(start)
            return self._file.read(size)

    def advance(self, start: int, end: int, token: CancelToken) -> None:
        """Store at least one more byte on the way to a range, or find the end of the resource."""
        with token.holding(self._lock), self._translating_errors():
            if self.has(start):
                return
            self._check_limit(end)
            stored = self._stored
            try:
                while self._stored == stored and stored != self.size:
                    self._store_chunk(token)
            except FetchError as error:
                self._hang_up(error)
                raise

    def close(self) -> None:
        self._hang_up()
        self._file.close()

    def _check_limit(self, end: int) -> None:
        limit = UNSTATED_SPOOL_LIMIT if self.size is None else SPOOL_LIMIT
        if (self._stored if self.size is None else min(end, self.size)) > limit:
            raise failure(
                self._request.url,
                f"the server sends it only whole, and it is over the limit of "
                f"{format_size(limit)} for that; download it first",
            )

    def _store_chunk(self, token: CancelToken) -> None:
        if not (answer := self._answer):
            self._file.seek(0)  # fails if the spool is closed, before a request is made in vain
            answer = self._answer = send(self._network, self._request, token)
            self._position = 0
            self.size = self.size if self._stored else answer.size
        chunk = answer.read(token)
        self._file.seek(self._position)
        known = self._file.read(len(chunk) or 1)
        if not chunk.startswith(known):
            raise changed_meanwhile(self._request.url)
        self._file.write(chunk[len(known) :])
        self._position += len(chunk)
        self._stored = max(self._stored, self._position)
        if not chunk or self._stored == self.size:
            self.size = self._stored
            self._hang_up()

    def _hang_up(self, error: FetchError | None = None) -> None:
        answer, self._answer = self._answer, None
        if answer:
            answer.close(error)

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except ValueError:  # another thread has closed the spool, or replaced it with a newer one
            self._network.token.check()
            cause = "its download was interrupted; try again"
            raise failure(self._request.url, cause, passing=True) from None
        except OSError as error:
            raise failure(
                self._request.url,
                f"cannot keep it in a temporary file ({error.strerror}); check TMPDIR",
            ) from None


class RemoteFile(Data):
    """A file on a server, read in blocks. While one block is read, the next is downloaded.

    One thread at a time may use it. Reads block, retry by `Backoff`, and obey the token that the
    file was opened with. Blocks that are read ahead have threads and tokens of their own, so a
    seek does not discard the ones that nobody is waiting for.
    """

    remote = True

    def __init__(self, network: Network, request: Request, token: CancelToken) -> None:
        self._network, self._request, self._token = network, request, token
        self._ranges = ranges = RangeReader(network, request.url)
        self._ahead: dict[int, Background[bytes]] = {}
        self._blocks: OrderedDict[int, bytes] = OrderedDict()
        try:
            if request.kind == "manifest":
                ranges.spool_whole(request, token)
            self._first = ranges.read(request, 0, _BLOCK, token)
        except BaseException:
            ranges.close()
            raise
        self._size = len(self._first) if len(self._first) < _BLOCK else ranges.size
        self._stated_size = ranges.size
        self._is_one_answer = ranges.answers == 1
        self.url, self.date, self.start = ranges.url, ranges.date, 0

    @property
    def end(self) -> int:  # type: ignore[override]
        """The size of the file. If the server states none, this downloads all of it."""
        if self._size is None:
            if not self._ranges.spool:
                self._ranges.spool_whole(self._request, self._token)
            assert self._ranges.spool
            self._ranges.read(self._request, sys.maxsize - 1, sys.maxsize, self._token)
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
        """Return the body of a single answer, since a manifest may differ on each request."""
        if (self._size or 0) > limit:
            raise over_limit(self.url, limit, what)
        if self._is_one_answer and self._size == len(self._first):
            return self._first
        if self._is_one_answer and self._ranges.spool:
            if len(content := self._ranges.read(self._request, 0, limit + 1, self._token)) > limit:
                raise over_limit(self.url, limit, what)
            return content
        response = fetch(self._network, replace(self._request, kind="manifest"), limit, self._token)
        self.url, self.date = response.url, response.date
        return response.body

    def close(self) -> None:
        while self._ahead:
            self._ahead.popitem()[1].token.cancel()
        self._ranges.close()

    def _block(self, start: int) -> bytes:
        if start == 0:
            return self._first
        if start not in self._blocks:
            if early := self._ahead.get(start):
                try:
                    self._blocks[start] = early.result(self._token)
                finally:
                    self._ahead.pop(start).token.cancel()
            else:
                self._blocks[start] = self._download(start, self._token)
            if start == _BLOCK or start - _BLOCK in self._blocks:
                self._read_ahead(start + _BLOCK)
            if len(self._blocks) > _BLOCKS_KEPT:
                self._blocks.popitem(last=False)
        self._blocks.move_to_end(start)
        return self._blocks[start]

    def _read_ahead(self, start: int) -> None:
        if start >= self.end or self._ranges.spool or start in self._ahead or start in self._blocks:
            return
        if len(self._ahead) >= _BLOCKS_AHEAD:
            self._ahead.pop(next(iter(self._ahead))).token.cancel()
        self._ahead[start] = Background(partial(self._download, start), self._network.token)

    def _download(self, start: int, token: CancelToken) -> bytes:
        ranges, end = self._ranges, min(start + _BLOCK, self.end)
        block = ranges.read(self._request, start, end, token)
        if (size := ranges.size) != self._stated_size:
            # A recording that is still being written may grow, but its beginning stays the same.
            if (size or 0) < self.end or ranges.read(
                self._request, 0, _BLOCK, token
            ) != self._first:
                raise changed_meanwhile(self._request.url)
            self._stated_size = size
        if len(block) < end - start:
            raise changed_meanwhile(self._request.url)
        return block
