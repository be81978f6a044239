"""One HTTP request and its answer, on a thread that the caller can walk away from.

Socket timeouts alone end neither a slow name look-up nor a server that drips bytes.
"""

import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, Future, wait
from contextlib import suppress
from functools import cache
from typing import Any, Generic, TypeVar
from urllib.parse import unquote
from urllib.request import getproxies, proxy_bypass

import urllib3
from urllib3.connection import HTTPConnection, HTTPSConnection
from urllib3.util import Url, make_headers, parse_url

CHUNK = 16 << 10  # the least that must arrive in each period of patience
_POLL_SECONDS = 0.05

T = TypeVar("T")
Reader = Callable[[urllib3.BaseHTTPResponse, Iterator[bytes]], T]


class Exchange(threading.Thread, Generic[T]):
    """`read` gets the answer's head and its body in chunks; `result` gives what it returns."""

    def __init__(
        self,
        url: Url,
        data: bytes | None,
        headers: Mapping[str, str],
        read: Reader[T],
        patience: float,
    ) -> None:
        super().__init__(name="http", daemon=True)
        self._url, self._data, self._read, self._patience = url, data, read, patience
        self._headers = {**_basic_auth(url, "basic_auth"), **headers}
        self._outcome: Future[T] = Future()
        self._progress_at = time.monotonic()
        self._socket: socket.socket | None = None
        self._abandoned = False

    def result(self, cancel: threading.Event) -> T:
        self.start()
        try:
            while not wait([self._outcome], _POLL_SECONDS).done:
                if cancel.is_set():
                    raise CancelledError
                if time.monotonic() - self._progress_at > self._patience:
                    raise TimeoutError
            return self._outcome.result()
        finally:
            self._abandoned = True
            self.watch(self._socket)

    def watch(self, connection: socket.socket | None) -> None:
        """Shutting the socket down is what wakes an abandoned thread."""
        self._socket = connection
        if self._abandoned and connection:
            with suppress(OSError):
                socket.socket.shutdown(connection, socket.SHUT_RDWR)  # beneath any TLS

    def run(self) -> None:
        try:
            self._outcome.set_result(self._converse())
        except Exception as error:
            self._outcome.set_exception(error)

    def _converse(self) -> T:
        answer = _pools(_proxy_for(self._url)).urlopen(
            "GET" if self._data is None else "POST",
            self._url._replace(auth=None, fragment=None).url,
            body=self._data,
            headers=self._headers,
            timeout=self._patience,
            retries=False,
            redirect=False,
            preload_content=False,
        )
        try:
            return self._read(answer, self._chunks(answer))
        finally:
            self._socket = None
            answer.close()  # a body read to its end has already returned its connection
            answer.release_conn()

    def _chunks(self, answer: urllib3.BaseHTTPResponse) -> Iterator[bytes]:
        while chunk := answer.read(CHUNK):
            self._progress_at = time.monotonic()
            yield chunk


class _Connection(HTTPConnection):
    def getresponse(self) -> Any:
        exchange = threading.current_thread()
        assert isinstance(exchange, Exchange)
        exchange.watch(self.sock)
        return super().getresponse()


class _SecureConnection(_Connection, HTTPSConnection):
    pass


class _Pool(urllib3.HTTPConnectionPool):
    ConnectionCls = _Connection


class _SecurePool(urllib3.HTTPSConnectionPool):
    ConnectionCls = _SecureConnection


def _basic_auth(url: Url, kind: str) -> dict[str, str]:
    if not url.auth:
        return {}
    user, _, password = url.auth.partition(":")
    options: dict[str, Any] = {kind: unquote(f"{user}:{password}", encoding="latin-1")}
    return make_headers(**options)


def _proxy_for(url: Url) -> str | None:
    proxy = getproxies().get(url.scheme or "")
    return proxy if proxy and not proxy_bypass(url.netloc or "") else None


@cache
def _pools(proxy: str | None) -> urllib3.PoolManager:
    if proxy:
        address = parse_url(proxy if "://" in proxy else f"http://{proxy}")
        credentials = _basic_auth(address, "proxy_basic_auth")
        pools: urllib3.PoolManager = urllib3.ProxyManager(
            address._replace(auth=None).url, proxy_headers=credentials, maxsize=4
        )
    else:
        pools = urllib3.PoolManager(maxsize=4)
    pools.pool_classes_by_scheme = {"http": _Pool, "https": _SecurePool}
    return pools
