"""One HTTP request and its answer, on a thread that the caller can walk away from.

Socket timeouts alone end neither a slow name look-up nor a server that drips bytes.
"""

import logging
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any
from urllib.parse import unquote
from urllib.request import getproxies, proxy_bypass

import urllib3
from urllib3.connection import HTTPConnection, HTTPSConnection
from urllib3.util import Url, make_headers, parse_url

from player.source.net.cancel import POLL_SECONDS, CancelToken

_LEAST_PROGRESS = 16 << 10  # a server has stalled if it sends less than this within the timeout
_LARGEST_CHUNK = 128 << 10
_READ_AHEAD = 512 << 10
_CONNECTIONS_KEPT = 8


class Exchange(threading.Thread):
    """Sends one request, and reads its answer a little ahead of the caller.

    The caller calls `head`, then `read` any number of times, then `close`. The first two block,
    and lose nothing if they are cancelled. Any thread may call `close`. The connection belongs to
    the exchange's own thread, and `_changed` guards everything that the two threads share.
    """

    def __init__(
        self, url: str, data: bytes | None, headers: Mapping[str, str], timeout: float
    ) -> None:
        super().__init__(name="pplay-http", daemon=True)
        self.stated_length: int | None = None
        self._url, self._data, self._headers, self._timeout = url, data, headers, timeout
        self._changed = threading.Condition()
        self._answer: urllib3.BaseHTTPResponse | None = None
        self._chunks: deque[bytes] = deque()
        self._buffered = 0
        # Both restart whenever another `_LEAST_PROGRESS` bytes have arrived.
        self._bytes_arrived, self._seconds_waited = 0, 0.0
        self._socket: socket.socket | None = None
        self._error: Exception | None = None
        self._ended = self._abandoned = False
        self.start()

    @property
    def received(self) -> int:
        """How many bytes of the body have arrived, before any decompression."""
        return self._answer.tell() if self._answer else 0

    def head(self, token: CancelToken) -> urllib3.BaseHTTPResponse:
        with self._changed:
            self._await(lambda: self._answer is not None, token)
            assert self._answer
            self._seconds_waited = 0.0
            return self._answer

    def read(self, token: CancelToken) -> bytes:
        """Return the next bytes of the body as soon as there are any, or no bytes at its end."""
        token.check()
        with self._changed:
            self._await(lambda: bool(self._chunks), token)
            chunk = self._chunks.popleft() if self._chunks else b""
            self._buffered -= len(chunk)
            self._changed.notify_all()
            return chunk

    def close(self) -> None:
        with self._changed:
            self._abandoned = True
            self.watch(self._socket)
            self._changed.notify_all()

    def watch(self, connection: socket.socket | None) -> None:
        """Note which socket is in use. Only shutting it down can wake an abandoned thread."""
        with self._changed:
            self._socket = connection
            if self._abandoned and connection and self.stated_length != 0:
                with suppress(OSError):
                    socket.socket.shutdown(connection, socket.SHUT_RDWR)  # bypasses the TLS wrapper

    def _await(self, is_ready: Callable[[], bool], token: CancelToken) -> None:
        while not is_ready() and not self._ended:
            token.check()
            if self._seconds_waited > self._timeout:
                raise TimeoutError
            began = time.monotonic()
            with token.waiting():
                self._changed.wait(POLL_SECONDS)
            # A process that was suspended meanwhile must not blame the server for that time.
            self._seconds_waited += min(time.monotonic() - began, 1.0)
        if self._error and not is_ready():
            raise self._error

    def run(self) -> None:
        try:
            self._transfer()
        except Exception as error:
            self._error = error
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def _transfer(self) -> None:
        url = parse_url(self._url)
        answer = _pools(_proxy_for(url)).urlopen(
            "GET" if self._data is None else "POST",
            url._replace(auth=None, fragment=None).url,
            body=self._data,
            headers=self._headers,
            timeout=self._timeout,
            retries=False,
            redirect=False,
            preload_content=False,
        )
        try:
            with self._changed:
                self._answer, self.stated_length = answer, answer.length_remaining
                self._changed.notify_all()
            while chunk := answer.read1(_LARGEST_CHUNK, decode_content=True):
                self._hand_over(chunk)
        finally:
            answer.close()  # a body read to its end has already returned its connection
            answer.release_conn()

    def _hand_over(self, chunk: bytes) -> None:
        """Queue a chunk for the caller, and wait until there is room for another."""
        with self._changed:
            self._chunks.append(chunk)
            self._buffered += len(chunk)
            self._bytes_arrived += len(chunk)
            if self._bytes_arrived >= _LEAST_PROGRESS:
                self._bytes_arrived, self._seconds_waited = 0, 0.0
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._abandoned or self._buffered < _READ_AHEAD)
            if self._abandoned:
                raise ConnectionAbortedError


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
        _watch(None)  # the connection may now carry another request, so it must stay open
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


# urllib3 logs whole addresses and unparsed headers, which may hold secrets. This filter drops its
# lines about the player's requests, and keeps those about a host program's own.
for _module in ("connection", "connectionpool", "poolmanager", "response", "util.retry"):
    logging.getLogger(f"urllib3.{_module}").addFilter(
        lambda _: not isinstance(threading.current_thread(), Exchange)
    )
