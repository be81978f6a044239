"""One HTTP request and its answer, on a thread that the caller can walk away from.

Socket timeouts alone end neither a slow name look-up nor a server that drips bytes.
"""

import logging
import socket
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any
from urllib.parse import unquote
from urllib.request import getproxies, proxy_bypass

import urllib3
from urllib3.connection import HTTPConnection, HTTPSConnection
from urllib3.util import Url, make_headers, parse_url

from player.source.net.waiting import POLL_SECONDS, Check, held_up

_CHUNK = 16 << 10  # the least that must arrive in each period of patience
_READ_AHEAD = 512 << 10
_CONNECTIONS_KEPT = 8


class Exchange(threading.Thread):
    """`head`, then `read` any number of times, then `close`. A cancelled wait loses nothing."""

    def __init__(
        self, url: str, data: bytes | None, headers: Mapping[str, str], patience: float
    ) -> None:
        super().__init__(name="http", daemon=True)
        self.stated_length: int | None = None
        self._url, self._data, self._headers, self._patience = url, data, headers, patience
        self._changed = threading.Condition()
        self._answer: urllib3.BaseHTTPResponse | None = None
        self._body = bytearray()
        self._wanted = 0
        self._progress_at = 0.0
        self._socket: socket.socket | None = None
        self._error: Exception | None = None
        self._ended = self._abandoned = False
        self.start()

    @property
    def received(self) -> int:
        """Bytes of the body so far, as they were sent."""
        return self._answer.tell() if self._answer else 0

    def head(self, check: Check) -> urllib3.BaseHTTPResponse:
        with self._changed:
            self._await(lambda: self._answer is not None, check)
            assert self._answer
            return self._answer

    def has(self, size: int, check: Check) -> bool:
        """Whether so many more bytes come before the end."""
        with self._changed:
            self._wanted = size
            self._changed.notify_all()
            self._await(lambda: len(self._body) >= size, check)
            return len(self._body) >= size

    def read(self, size: int, check: Check) -> bytes:
        self.has(size, check)
        with self._changed:
            content = bytes(memoryview(self._body)[:size])
            del self._body[:size]
            self._changed.notify_all()
            return content

    def close(self) -> None:
        with self._changed:
            self._abandoned = True
            self.watch(self._socket)
            self._changed.notify_all()

    def watch(self, connection: socket.socket | None) -> None:
        """Shutting the socket down is what wakes an abandoned thread."""
        with self._changed:
            self._socket = connection
            if self._abandoned and connection and self.stated_length != 0:
                with suppress(OSError):
                    socket.socket.shutdown(connection, socket.SHUT_RDWR)  # beneath any TLS

    def _await(self, is_ready: Callable[[], bool], check: Check) -> None:
        self._progress_at = time.monotonic()
        while not is_ready() and not self._ended:
            check()
            if time.monotonic() - self._progress_at > self._patience:
                raise TimeoutError
            with held_up():
                self._changed.wait(POLL_SECONDS)
        if self._error and not is_ready():
            raise self._error

    def run(self) -> None:
        try:
            self._converse()
        except Exception as error:
            self._error = error
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def _converse(self) -> None:
        url = parse_url(self._url)
        answer = _pools(_proxy_for(url)).urlopen(
            "GET" if self._data is None else "POST",
            url._replace(auth=None, fragment=None).url,
            body=self._data,
            headers=self._headers,
            timeout=self._patience,
            retries=False,
            redirect=False,
            preload_content=False,
        )
        try:
            with self._changed:
                self._answer, self.stated_length = answer, answer.length_remaining
                self._changed.notify_all()
            while (chunk := answer.read(_CHUNK)) and self._keep(chunk):
                pass
        finally:
            answer.close()  # a body read to its end has already returned its connection
            answer.release_conn()

    def _keep(self, chunk: bytes) -> bool:
        """Waits for room for the next chunk. False if that is not wanted."""
        with self._changed:
            self._body += chunk
            self._progress_at = time.monotonic()
            if len(self._body) >= self._wanted:
                self._changed.notify_all()
            self._changed.wait_for(
                lambda: self._abandoned or len(self._body) < max(self._wanted, _READ_AHEAD)
            )
            if self._abandoned:
                self._error = ConnectionAbortedError()
            return not self._abandoned


def _watch(connection: socket.socket | None) -> None:
    exchange = threading.current_thread()
    assert isinstance(exchange, Exchange)
    exchange.watch(connection)


class _Connection(HTTPConnection):
    def getresponse(self) -> Any:
        _watch(self.sock)
        return super().getresponse()


class _SecureConnection(_Connection, HTTPSConnection):
    pass


class _Pool(urllib3.HTTPConnectionPool):
    ConnectionCls = _Connection

    def _put_conn(self, conn: Any) -> None:
        _watch(None)  # from here on it may carry another request
        super()._put_conn(conn)


class _SecurePool(_Pool, urllib3.HTTPSConnectionPool):
    ConnectionCls = _SecureConnection


def _proxy_for(url: Url) -> str | None:
    proxy = getproxies().get(url.scheme or "")
    return proxy if proxy and not proxy_bypass(url.netloc or "") else None


@cache
def _pools(proxy: str | None) -> urllib3.PoolManager:
    if proxy:
        address = parse_url(proxy if "://" in proxy else f"http://{proxy}")
        login = address.auth and unquote(address.auth, encoding="latin-1")
        pools: urllib3.PoolManager = urllib3.ProxyManager(
            address._replace(auth=None).url,
            proxy_headers=make_headers(
                proxy_basic_auth=login if not login or ":" in login else f"{login}:"
            ),
            maxsize=_CONNECTIONS_KEPT,
        )
    else:
        pools = urllib3.PoolManager(maxsize=_CONNECTIONS_KEPT)
    pools.pool_classes_by_scheme = {"http": _Pool, "https": _SecurePool}
    return pools


# urllib3 logs whole addresses and unparsed headers. A host program's own requests stay logged.
for _module in ("connection", "connectionpool", "poolmanager", "response", "util.retry"):
    logging.getLogger(f"urllib3.{_module}").addFilter(
        lambda _: not isinstance(threading.current_thread(), Exchange)
    )
