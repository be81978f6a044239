"""Content steering: a server says which pathways, usually CDNs, to prefer.

HLS defines it (RFC 8216, second edition, section 7), and DASH uses the same JSON (ETSI TS 103 998).
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import quote, urlencode, urlsplit

from player.drm.fields import Malformed
from player.errors import InputError
from player.model.events import Emit, Event, EventKind
from player.source.clock import Clock
from player.source.manifest.model import BaseUrl, ContentSteering, with_parameters
from player.source.net.addresses import printable_url, resolve
from player.source.net.cancel import CancelToken
from player.source.net.failures import Cancelled, FetchError, cause_of
from player.source.net.fetcher import Fetcher

_DEFAULT_TTL, _SHORTEST_TTL, _LONGEST_TTL = 300.0, 1.0, 86400.0  # seconds
_MOST_BYTES = 1 << 20
_MOST_PATHWAYS = 16
_LONGEST_NAME = 256  # characters
_HOST = re.compile(r"(?:https?://)?([\w.-]+|\[[0-9a-fA-F:]+\])(:\d{1,5})?/?")


class PathwayClone(NamedTuple):
    """A pathway that the steering server defines, as another one with different addresses."""

    id: str
    base_id: str
    host: str | None
    query: str
    addresses: Mapping[str, str]  # of HLS playlists, by their stable IDs

    def on_own_host(self, url: str) -> str:
        parts = urlsplit(url)
        if not self.host or not parts.hostname or not (host := _HOST.fullmatch(self.host)):
            return url
        port = host[2] or "".join(re.findall(r":\d+$", parts.netloc))
        return parts._replace(netloc=host[1] + port).geturl()


class Steering:
    """Ranks pathways. Until `start` is called, they all rank the same.

    It polls the server on a thread of its own, so playback never waits for it. That thread
    replaces the priorities whole, and any thread may read them.
    """

    def __init__(
        self,
        format_name: str,
        fetcher: Fetcher,
        clock: Clock,
        emit: Emit,
        on_clones: Callable[[], None],
    ) -> None:
        self.clones: Sequence[PathwayClone] = ()
        # The video's loader keeps these current, and they are reported to the server.
        self.pathway: str | None = None
        self.throughput: float | None = None
        self._format, self._fetcher, self._clock, self._emit = format_name, fetcher, clock, emit
        self._on_clones = on_clones
        self._priority: Sequence[str] = ()
        self._url: str | None = None
        self._ttl = _DEFAULT_TTL

    def start(self, server: ContentSteering | None, token: CancelToken) -> None:
        """Begin to poll. This waits for the first answer only if the manifest asks for that."""
        if not server or self._url:
            return
        self._url, self._priority = server.url, server.default_pathways
        delay = self._poll(token) if server.query_before_start else 0.0
        self.pathway = next(iter(self._priority), None)
        self._clock.start_thread(lambda: self._keep_polling(delay), "pplay-steering")

    def rank(self, pathway: str | None) -> int:
        """Lower is better. A pathway that the server does not list is the last resort."""
        priority = self._priority
        return priority.index(pathway) if pathway in priority else len(priority)

    def with_clones(self, bases: Sequence[BaseUrl]) -> list[BaseUrl]:
        found = list(bases)
        for clone in self.clones:
            for base in [base for base in found if base.pathway == clone.base_id][:1]:
                query = with_parameters(f"?{base.query}", clone.query)[1:]
                found.append(BaseUrl(clone.on_own_host(base.url), clone.id, query))
        return found

    def _keep_polling(self, delay: float | None) -> None:
        token = self._fetcher.token.child()
        with suppress(InputError):  # the source was closed
            while delay is not None:
                self._clock.sleep(delay, token)
                delay = self._poll(token)

    def _poll(self, token: CancelToken) -> float | None:
        """Return the seconds until the next request, or None if the server wants no more."""
        assert self._url
        try:
            url = with_parameters(self._url, self._report())
            answer = self._fetcher.document(url, token, _MOST_BYTES, kind="steering", retry=False)
            self._adopt(answer.body, answer.url)
            return self._ttl
        except Cancelled:
            raise
        except FetchError as error:
            cause = error.cause
            delay = None if error.status == 410 else _in_range(error.retry_after or self._ttl)
        except (InputError, Malformed) as error:
            cause, delay = cause_of(error), self._ttl
        message = f"its steering server cannot be used ({cause}), so the pathways keep their order"
        self._emit(Event(EventKind.STEERING, message, url=printable_url(self._url), cause=cause))
        return delay

    def _report(self) -> str:
        is_hls = self._format == "hls"
        values = {}
        if self.pathway:
            values["pathway"] = self.pathway if is_hls else f'"{self.pathway}"'
        if self.pathway and self.throughput:
            values["throughput"] = f"{self.throughput:.0f}"
        return urlencode({f"_{self._format.upper()}_{name}": v for name, v in values.items()})

    def _adopt(self, content: bytes, url: str) -> None:
        try:
            answer = json.loads(content)
            if answer["VERSION"] != 1:
                raise ValueError
            listed = answer.get("PATHWAY-PRIORITY") or answer["SERVICE-LOCATION-PRIORITY"]
            priority = [name[:_LONGEST_NAME] for name in _list(listed, str)]
            clones = [_clone(each, url) for each in _list(answer.get("PATHWAY-CLONES", []), dict)]
            ttl = _in_range(float(answer.get("TTL", _DEFAULT_TTL)))
            if reload_uri := answer.get("RELOAD-URI"):
                self._url = resolve(url, _text(reload_uri))
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError):
            raise Malformed("the answer is not a steering manifest of version 1") from None
        self._ttl = ttl
        if clones != list(self.clones):
            self.clones = clones
            self._on_clones()
        if priority != list(self._priority):
            self._priority = priority
            self._emit(Event(EventKind.STEERING, details={"pathways": priority}))


def _in_range(ttl: float) -> float:
    return min(_LONGEST_TTL, max(_SHORTEST_TTL, ttl))


def _clone(given: Any, url: str) -> PathwayClone:
    change = given["URI-REPLACEMENT"]
    addresses = change.get("PER-VARIANT-URIS", {}) | change.get("PER-RENDITION-URIS", {})
    parameters = sorted((name, _text(value)) for name, value in change.get("PARAMS", {}).items())
    if "HOST" in change and not _HOST.fullmatch(change["HOST"]):
        raise ValueError
    return PathwayClone(
        _text(given["ID"]),
        _text(given["BASE-ID"]),
        change.get("HOST"),
        urlencode(parameters, safe="%", quote_via=quote),
        {name: resolve(url, _text(address)) for name, address in addresses.items()},
    )


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError
    return value


def _list(value: object, kind: type) -> list[Any]:
    """Entries of another type are ignored, as a later version may define them."""
    if not isinstance(value, list):
        raise TypeError
    return [each for each in value if isinstance(each, kind)][:_MOST_PATHWAYS]
