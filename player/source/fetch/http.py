"""Fetching over HTTP(S), bounded in time, size and retries."""

from __future__ import annotations

import re
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING
from urllib.parse import urljoin

from player.errors import InputError
from player.host.text_files import format_size

if TYPE_CHECKING:
    from urllib3 import BaseHTTPResponse
    from urllib3.util import Url

DEFAULT_LIMIT = 256 << 20
PATIENCE_SECONDS = 10.0
RETRY_PAUSES = (0.25, 1.0)
MAX_REDIRECTS = 10

_CONTENT_RANGE = re.compile(r"bytes[ =](?:(\d{1,19})-\d+|\*)/(?:(\d{1,19})|\*)")


@dataclass(frozen=True)
class Response:
    body: bytes = field(repr=False)
    url: str = field(repr=False)  # after redirects
    total_size: int | None  # of the whole resource, where known


class Cancelled(InputError):
    """The caller no longer wants the answer."""


class _Failure(Exception):
    """A cause and its remedy, still without the address."""

    def __init__(self, message: str, *, passing: bool = False) -> None:
        super().__init__(message)
        self.passing = passing


@dataclass(frozen=True)
class _Redirect:
    location: str
    keeps_data: bool


def display_url(url: str) -> str:
    """The address without its user, password, query and fragment, any of which may be secret."""
    parts = re.match(r"([^:/?#]*://)(?:[^/?#]*@)?([^/?#]*)([^?#;]*)", url)
    if not parts:
        return re.split(r"[:?#@]", url)[0] + "..."
    scheme, host, path = parts.groups()
    if not re.fullmatch(r"(\[.*\]|[^:]*)(:\d*)?", host):
        return f"{scheme}..."  # an unescaped / ? or # has cut a password in two
    return scheme + host + path


def fetch(
    url: str,
    *,
    byte_range: tuple[int, int] | None = None,
    data: bytes | None = None,
    headers: Mapping[str, str] | None = None,
    limit: int = DEFAULT_LIMIT,
    cancel: threading.Event | None = None,
) -> Response:
    """GET a resource, or POST `data` to it. Any failure is an `InputError`.

    `byte_range` is (start, end), end excluded. As with a file, the body is shorter than that
    only where the resource ends. Setting `cancel` raises `Cancelled` within 0.2 s.
    """
    request = _Request(url, byte_range, data, headers or {}, limit, cancel or threading.Event())
    try:
        return request.follow() if byte_range is None else _fetch_range(request, *byte_range)
    except _Failure as failure:
        raise InputError(f"{display_url(url)}: {failure}") from None


def _fetch_range(request: _Request, start: int, end: int) -> Response:
    """Some servers cap the size of a range, so ask until all of it is here."""
    parts = []
    response = Response(b"", request.url, None)
    while start < end:
        response = replace(request, byte_range=(start, end)).follow()
        parts.append(response.body)
        start += len(response.body)
        request = replace(request, limit=request.limit - len(response.body))
        if not response.body or (response.total_size is not None and start >= response.total_size):
            break
    return replace(response, body=b"".join(parts))


@dataclass(frozen=True, repr=False)
class _Request:
    url: str
    byte_range: tuple[int, int] | None
    data: bytes | None
    headers: Mapping[str, str]
    limit: int
    cancel: threading.Event

    def follow(self) -> Response:
        request = self
        for _ in range(MAX_REDIRECTS + 1):
            answer = request._retry()
            if isinstance(answer, Response):
                return answer
            request = request._redirected(answer)
        raise _Failure("the server redirects without end; check the address")

    def _redirected(self, redirect: _Redirect) -> _Request:
        try:
            url = urljoin(self.url, redirect.location)
            old, new = _parse(self.url), _parse(url)
        except (ValueError, _Failure):
            raise _Failure(
                "the server redirects to something that is not an HTTP(S) address; check the server"
            ) from None
        headers = self.headers
        if (old.scheme, old.netloc) != (new.scheme, new.netloc):
            private = ("authorization", "cookie")
            headers = {name: text for name, text in headers.items() if name.lower() not in private}
        data = self.data if redirect.keeps_data else None
        return replace(self, url=url, headers=headers, data=data)

    def _retry(self) -> Response | _Redirect:
        for pause in RETRY_PAUSES:
            try:
                return self._attempt()
            except _Failure as failure:
                if not failure.passing:
                    raise
            self.cancel.wait(pause)
        return self._attempt()

    def _attempt(self) -> Response | _Redirect:
        # Playing a local file should not pay for importing urllib3 and ssl.
        from concurrent.futures import CancelledError

        from urllib3.exceptions import HTTPError

        from player.source.fetch.http_exchange import Exchange

        headers = {"User-Agent": "pplay", **self.headers}
        if self.byte_range:
            headers["Range"] = f"bytes={self.byte_range[0]}-{self.byte_range[1] - 1}"
        exchange = Exchange(_parse(self.url), self.data, headers, self._read, PATIENCE_SECONDS)
        try:
            if self.cancel.is_set():
                raise CancelledError
            return exchange.result(self.cancel)
        except CancelledError:
            raise Cancelled(f"{display_url(self.url)}: the download was cancelled") from None
        except (HTTPError, OSError, ValueError) as error:
            raise _network_failure(error) from None

    def _read(self, answer: BaseHTTPResponse, chunks: Iterator[bytes]) -> Response | _Redirect:
        if location := answer.get_redirect_location():
            return _Redirect(location, keeps_data=answer.status != 303)
        start, end = self.byte_range or (0, None)
        content_range = _CONTENT_RANGE.fullmatch(answer.headers.get("Content-Range", ""))
        total = int(content_range[2]) if content_range and content_range[2] else None
        if answer.status == 416 and self.byte_range:
            return Response(b"", self.url, total)
        if not 200 <= answer.status < 300:
            raise _status_failure(answer.status)
        position = 0
        if answer.status == 206:
            if not (content_range and content_range[1]) or int(content_range[1]) > start:
                raise _Failure("the server sent other bytes than those asked for; check the server")
            position = int(content_range[1])
        elif "Content-Encoding" not in answer.headers:
            total = answer.length_remaining
        if end is None:
            self._check_size(total or 0)

        body = bytearray()
        for chunk in chunks:  # a server that ignores Range starts from the first byte
            body += chunk[max(start - position, 0) : None if end is None else end - position]
            position += len(chunk)
            self._check_size(len(body))
            if position < start and position > DEFAULT_LIMIT:
                raise _Failure("the server cannot seek in so large a file; download it first")
            if end is not None and position >= end:
                break
        else:
            total = total if answer.status == 206 else position
        return Response(bytes(body), self.url, total)

    def _check_size(self, size: int) -> None:
        if size > self.limit:
            raise _Failure(
                f"the answer is over the limit of {format_size(self.limit)}; check the address"
            )


def _parse(url: str) -> Url:
    from urllib3.util import parse_url

    try:
        parts = parse_url(url)
    except ValueError:
        raise _Failure("the address is malformed; check it") from None
    if parts.scheme not in ("http", "https") or not parts.host:
        raise _Failure("not an HTTP(S) address; give one that starts with http:// or https://")
    return parts


def _status_failure(status: int) -> _Failure:
    """The server's own words are left out: they often repeat the query."""
    from http.client import responses

    passing = status in (408, 429) or status >= 500
    remedy = "try again later" if passing else "check the address"
    if status in (401, 403, 407):
        remedy = "check the address and its credentials"
    answer = f"{status} {responses.get(status, '')}".strip()
    return _Failure(f"the server answered {answer}; {remedy}", passing=passing)


def _network_failure(error: Exception) -> _Failure:
    """urllib3's messages are left out: they hold the whole address."""
    from urllib3 import exceptions

    match error:
        case exceptions.ProxyError() | exceptions.ProxySchemeUnknown():
            return _Failure("cannot use the proxy; check http_proxy and https_proxy", passing=True)
        case exceptions.SSLError() if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return _Failure(
                "the server's certificate is not trusted; name its authority in SSL_CERT_FILE"
            )
        case exceptions.SSLError():
            return _Failure("the TLS connection failed; check the address", passing=True)
        case exceptions.NameResolutionError():
            message = "cannot find that host; check the address and the network"
        case exceptions.NewConnectionError():
            message = "cannot connect; check the address, and that the server is running"
        case exceptions.TimeoutError() | TimeoutError():
            message = f"the server stalled for {PATIENCE_SECONDS:g} s; check it and the network"
        case ValueError():
            return _Failure("the address or the answer is malformed; check the address")
        case _:
            message = "the answer was broken or cut short; check the server and the network"
    return _Failure(message, passing=True)
