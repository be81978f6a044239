"""Asking over HTTP(S), bounded in time, size, redirects and retries."""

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
from player.source.net.byte_access import Transfer, over_limit
from player.source.net.credentials import server_and_login
from player.source.net.failures import Cancelled, FetchError, failure
from player.source.net.network import Network, RequestRecord
from player.source.net.waiting import Check, pause

PATIENCE_SECONDS = 10.0
RETRY_PAUSES = (0.25, 1.0)
RETRY_AFTER_SECONDS = 30.0  # in all, for one resource
MAX_REDIRECTS = 10

_CONTENT_RANGE = re.compile(r"bytes[ =](?:(\d{1,19})-\d+|\*)/(?:(\d{1,19})|\*)")
_ENCODINGS = ("gzip", "x-gzip", "deflate")
_UNREADABLE_ENCODINGS = ("br", "zstd", "compress")
_NOUNS = {
    "captions": "a caption file",
    "init": "an initialization segment",
    "time": "a clock's answer",
}

T = TypeVar("T")


@dataclass(frozen=True, repr=False)
class Request:
    url: str
    kind: str  # manifest, init, segment, file, captions, time, key or licence
    byte_range: tuple[int, int] | None = None  # the end is excluded
    json: bytes | None = None  # makes it a POST


@dataclass(frozen=True)
class Response:
    body: bytes = field(repr=False)
    url: str = field(repr=False)  # after redirects
    date: float | None = None  # the Date header, in Unix seconds
    transfer: Transfer | None = None


def noun_for(kind: str) -> str:
    return _NOUNS.get(kind, f"a {kind}")


def fetch(
    network: Network, request: Request, limit: int, check: Check, retry: bool = True
) -> Response:
    """The whole of one answer."""
    began = time.monotonic()

    def attempt() -> Response:
        with ask(network, request, check) as answer:
            if (answer.size or 0) > limit or answer.has(limit + 1, check):
                raise over_limit(request.url, limit, noun_for(request.kind))
            body = answer.read(limit, check)
            if answer.start or (answer.size or 0) > len(body):
                raise failure(request.url, "the server sent only part of it; check the server")
        transfer = Transfer(answer.record.bytes, time.monotonic() - began)
        return Response(body, answer.url, answer.date, transfer)

    return retrying(attempt, check) if retry else attempt()


def retrying(attempt: Callable[[], T], check: Check) -> T:
    """A server that says when to come back gets more attempts than one that simply fails."""
    pauses, patience = list(RETRY_PAUSES), RETRY_AFTER_SECONDS
    while True:
        try:
            return attempt()
        except FetchError as error:
            seconds = error.retry_after
            if not error.passing or (seconds > patience if seconds else not pauses):
                raise
        patience -= seconds or 0
        pause(seconds or pauses.pop(0), check)


def ask(network: Network, request: Request, check: Check) -> Answer:
    """One attempt, through any redirects, up to the head of a successful answer."""
    asked = request.url
    for _ in range(MAX_REDIRECTS + 1):
        answer = Answer(network, request, asked, check)
        if answer.location is None:
            return answer
        answer.close()
        try:
            url = urljoin(request.url, answer.location)
            server_and_login(url)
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
    """One request on the wire, whose head has come. Failures name the address `asked`."""

    def __init__(self, network: Network, request: Request, asked: str, check: Check) -> None:
        # Playing a local file should not pay for importing urllib3 and ssl.
        from player.source.net.http_exchange import Exchange

        check()
        self.url, self._network, self._asked = request.url, network, asked
        headers = _headers(network, request)
        method = "GET" if request.json is None else "POST"
        self.record = RequestRecord(
            request.kind, method, printable_url(request.url), request.byte_range
        )
        network.begin(self.record)
        self._exchange = Exchange(request.url, request.json, headers, PATIENCE_SECONDS)
        try:
            self._read_head(request, check)
        except BaseException as error:
            self.close(error)
            raise

    def has(self, size: int, check: Check) -> bool:
        with self._explaining():
            return self._exchange.has(size, check)

    def read(self, size: int, check: Check) -> bytes:
        """Shorter than `size` only at the end. After `Cancelled` it may be called again."""
        with self._explaining():
            return self._exchange.read(size, check)

    def close(self, error: BaseException | None = None) -> None:
        self._exchange.close()
        self._network.progress(self.record, self._exchange.received)
        cause = error.cause if isinstance(error, FetchError) else error and "cancelled"
        self._network.finish(self.record, cause or None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.close(error)

    def _read_head(self, request: Request, check: Check) -> None:
        with self._explaining():
            head = self._exchange.head(check)
        headers = head.headers
        self.status = self.record.status = head.status
        self.record.seconds_to_head = time.monotonic() - self.record.started
        self._network.credentials.take_cookies(self.url, headers)
        self.location = head.get_redirect_location() or None
        self.date = _unix_time(headers.get("Date", ""))
        is_past_end = head.status == 416 and request.byte_range
        if not (200 <= head.status < 300 or self.location or is_past_end):
            flag = "--license-header" if request.kind == "licence" else "--header"
            delay = _delay(headers.get("Retry-After", ""), self.date)
            raise failures.status_failure(self._asked, head.status, delay, flag)

        encodings = re.findall(r"[\w-]+", headers.get("Content-Encoding", "").lower())
        if not self.location and (unread := set(encodings) & set(_UNREADABLE_ENCODINGS)):
            raise failure(self._asked, f"the answer is compressed with {min(unread)}; serve gzip")
        self.compressed = any(encoding in _ENCODINGS for encoding in encodings)
        self.start, size = 0, self._exchange.stated_length
        if head.status in (206, 416):
            span = _CONTENT_RANGE.fullmatch(headers.get("Content-Range", ""))
            size = int(span[2]) if span and span[2] else None
            self.start = int(span[1]) if span and span[1] else -1
        self.size = None if self.compressed else size  # of the whole resource

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        from urllib3.exceptions import HTTPError

        try:
            yield
        except (HTTPError, OSError, ValueError) as error:
            if self._network.stopped.is_set():
                raise Cancelled from None
            raise failures.network_failure(self._asked, error, PATIENCE_SECONDS) from None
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
        headers["Range"] = f"bytes={request.byte_range[0]}-{request.byte_range[1] - 1}"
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


def _delay(retry_after: str, now: float | None) -> float | None:
    """Retry-After is a count of seconds, or a date by the server's clock."""
    if re.fullmatch(r"[0-9]{1,9}", retry_after.strip()):
        return float(retry_after) or None
    then = _unix_time(retry_after)
    return None if then is None else max(then - (now or time.time()), 1.0)
