"""HTTP(S) requests, with limits on their time, size, redirects and retries."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar
from urllib.parse import urljoin

from player.source.net import failures
from player.source.net.addresses import is_secure, printable_url
from player.source.net.byte_access import ByteRange, Download
from player.source.net.cancel import CancelToken
from player.source.net.credentials import parse_target
from player.source.net.failures import Backoff, FetchError, failure
from player.source.net.network import Network
from player.source.net.request_log import RequestRecord, format_range

TIMEOUT_SECONDS = 10.0
MAX_REDIRECTS = 10

_CONTENT_RANGE = re.compile(r"bytes[ =](?:(\d{1,19})-\d+|\*)/(?:(\d{1,19})|\*)")
_ENCODINGS = ("gzip", "x-gzip", "deflate")
_UNREADABLE_ENCODINGS = ("br", "zstd", "compress")

T = TypeVar("T")


@dataclass(frozen=True, repr=False)
class Request:
    url: str
    kind: str  # as the request log names it
    byte_range: ByteRange | None = None
    json: bytes | None = None  # a body, which makes the request a POST
    timeout: float | None = None  # in seconds; the default is TIMEOUT_SECONDS


@dataclass(frozen=True)
class Response:
    body: bytes = field(repr=False)
    url: str = field(repr=False)  # after redirects
    date: float | None = None  # the Date header, in Unix seconds


def fetch(
    network: Network, request: Request, limit: int, token: CancelToken, retry: bool = True
) -> Response:
    """Return the whole body of one answer."""

    def attempt() -> Response:
        with download(network, request, limit, token) as body:
            return Response(b"".join(body), body.url, body.date)

    return retrying(attempt, token) if retry else attempt()


def download(network: Network, request: Request, limit: int, token: CancelToken) -> Download:
    """Make one attempt at a whole resource, and return once the headers have come."""
    answer = send(network, request, token)

    def chunks() -> Iterator[bytes]:
        received = 0
        while not answer.start and (chunk := answer.read(token)):
            received += len(chunk)
            yield chunk
        if answer.start or received < (answer.size or 0):
            raise failure(request.url, "the server sent only part of it; check the server")

    return Download(
        answer.url,
        chunks(),
        size=answer.size,
        limit=limit,
        kind=request.kind,
        date=answer.date,
        on_close=answer.close,
    )


def retrying(attempt: Callable[[], T], token: CancelToken) -> T:
    """Call `attempt` until it succeeds or `Backoff` gives up."""
    backoff = Backoff()
    while True:
        try:
            return attempt()
        except FetchError as error:
            if (delay := backoff.next_delay(error)) is None:
                raise
        token.sleep(delay)


def send(network: Network, request: Request, token: CancelToken) -> Answer:
    """Make one attempt, follow any redirects, and return once the final headers have come."""
    asked = request.url
    for _ in range(MAX_REDIRECTS + 1):
        answer = Answer(network, request, asked, token)
        if answer.location is None:
            return answer
        answer.close()
        try:
            url = urljoin(request.url, answer.location)
            parse_target(url)
        except ValueError:
            raise failure(
                asked,
                "the server redirects to something that is not an HTTP(S) address; "
                "check the server",
            ) from None
        if request.kind in ("key", "licence") and is_secure(request.url) and not is_secure(url):
            raise failure(
                asked, "the server redirects from HTTPS to HTTP, which is refused; check the server"
            )
        request = replace(request, url=url, json=None if answer.status == 303 else request.json)
    raise failure(asked, "the server redirects without end; check the address")


class Answer:
    """Sends one request, waits for its headers, and raises `FetchError` if they report an error.

    Errors name the address `asked`, which is the one from before any redirect. One thread at a
    time may read, and any thread may close.
    """

    def __init__(self, network: Network, request: Request, asked: str, token: CancelToken) -> None:
        # Playing a local file should not pay for importing urllib3 and ssl.
        from player.source.net.http_exchange import Exchange

        token.check()
        self.url, self._network, self._asked = request.url, network, asked
        self._timeout = request.timeout or TIMEOUT_SECONDS
        headers = _headers(network, request)
        method = "GET" if request.json is None else "POST"
        self.record = RequestRecord(
            request.kind, method, printable_url(request.url), request.byte_range
        )
        network.begin(self.record)
        self._exchange = Exchange(request.url, request.json, headers, self._timeout)
        try:
            self._read_head(request, token)
        except BaseException as error:
            self.close(error)
            raise

    def read(self, token: CancelToken) -> bytes:
        """Return the next bytes as soon as there are any, or no bytes at the end of the body.

        Nothing is lost if this raises `Cancelled`, so it may be called again with another token.
        """
        with self._translating_errors():
            return self._exchange.read(token)

    def close(self, error: BaseException | None = None) -> None:
        self._exchange.close()
        self._network.progress(self.record, self._exchange.received)
        cause = error.cause if isinstance(error, FetchError) else error and "cancelled"
        self._network.finish(self.record, cause or None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.close(error)

    def _read_head(self, request: Request, token: CancelToken) -> None:
        with self._translating_errors():
            head = self._exchange.head(token)
        headers = head.headers
        self.status = self.record.status = head.status
        self.record.seconds_to_head = time.monotonic() - self.record.started
        self._network.credentials.store_cookies(self.url, headers.getlist("Set-Cookie"))
        self.location = head.get_redirect_location() or None
        self.date = _unix_time(headers.get("Date", ""))
        is_past_end = head.status == 416 and request.byte_range
        if not (200 <= head.status < 300 or self.location or is_past_end):
            flag = "--license-header" if request.kind == "licence" else "--header"
            delay = _retry_delay(headers.get("Retry-After", ""), self.date)
            raise failures.status_failure(self._asked, head.status, delay, flag)

        encodings = re.findall(r"[\w-]+", headers.get("Content-Encoding", "").lower())
        if not self.location and (unread := set(encodings) & set(_UNREADABLE_ENCODINGS)):
            raise failure(self._asked, f"the answer is compressed with {min(unread)}; serve gzip")
        self.compressed = any(encoding in _ENCODINGS for encoding in encodings)
        # `start` is where the body begins in the resource, or -1 if a partial answer does not say.
        self.start, size = 0, self._exchange.stated_length
        if head.status in (206, 416):
            span = _CONTENT_RANGE.fullmatch(headers.get("Content-Range", ""))
            size = int(span[2]) if span and span[2] else None
            self.start = int(span[1]) if span and span[1] else -1
        self.size = None if self.compressed else size  # of the whole resource, not of this part

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        from urllib3.exceptions import HTTPError

        try:
            yield
        except (HTTPError, OSError, ValueError) as error:
            self._network.token.check()  # closing the network breaks its connections
            raise failures.network_failure(self._asked, error, self._timeout) from None
        finally:
            self._network.progress(self.record, self._exchange.received)


def _headers(network: Network, request: Request) -> dict[str, str]:
    from urllib3.util import SKIP_HEADER, SKIPPABLE_HEADERS

    defaults = {"User-Agent": "pplay"}
    if request.kind in ("manifest", "captions") and not request.byte_range:
        defaults["Accept-Encoding"] = "gzip"
    if request.json is not None:
        defaults["Content-Type"] = "application/json"
    try:
        headers = network.credentials.headers_for(request.url, request.kind, defaults)
    except ValueError:
        raise failure(request.url, "is malformed, or not an HTTP(S) address; check it") from None
    if request.byte_range:
        headers["Range"] = f"bytes={format_range(request.byte_range)}"
    return {
        name: value or SKIP_HEADER
        for name, value in headers.items()
        if value or name.lower() in SKIPPABLE_HEADERS
    }


def _unix_time(text: str) -> float | None:
    from email.utils import mktime_tz, parsedate_tz

    try:
        fields = parsedate_tz(text)
        return fields and float(mktime_tz((*fields[:9], fields[9] or 0)))
    except (ValueError, OverflowError):
        return None


def _retry_delay(retry_after: str, now: float | None) -> float | None:
    """Read Retry-After, which is either a number of seconds or a date on the server's clock."""
    if re.fullmatch(r"[0-9]{1,9}", retry_after.strip()):
        return float(retry_after) or None
    then = _unix_time(retry_after)
    return None if then is None else max(then - (now or time.time()), 1.0)
