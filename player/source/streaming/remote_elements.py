"""Fetches the parts of an MPD that it links to with xlink:href (ISO/IEC 23009-1, 5.5)."""

import math
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

from player.drm.fields import Malformed
from player.errors import InputError
from player.model.events import Emit, Event, EventKind
from player.source import limits
from player.source.clock import Clock
from player.source.manifest import dash_xml
from player.source.manifest.dash import read_mpd
from player.source.net.addresses import resolve
from player.source.net.cancel import CancelToken
from player.source.net.failures import Cancelled, FetchError, cause_of
from player.source.net.fetcher import Fetcher

# All in seconds.
_LEAD = 20.0  # before a live onRequest period starts, at which it is fetched
_RETRY_DELAY = 5.0
# How long one manifest's links may take in all. A live loader fetches no segment meanwhile.
_TIME_ON_DEMAND, _TIME_WHEN_LIVE = 30.0, 3.0


class _Answer(NamedTuple):
    elements: list[Element] | None  # None if the request failed
    size: int = 0
    retry_at: float = math.inf  # on the manifest's timeline


class RemoteElements:
    """Replaces each link with its server's answer. A link that fails keeps its default content.

    An advert server gives a different answer each time, so a reload of the manifest reuses the
    first answer. Only the thread that is loading the manifest may call it, and it blocks.
    """

    def __init__(self, fetcher: Fetcher, clock: Clock, emit: Emit) -> None:
        self.next_due = math.inf  # when to call `resolved` again, on the manifest's timeline
        self._fetcher, self._clock, self._emit = fetcher, clock, emit
        self._answers: dict[object, _Answer] = {}

    def resolved(self, root: Element, url: str, now: float, token: CancelToken) -> Element:
        """`now` is the present on the manifest's timeline, and is infinite unless it is live."""
        # All but `_answers` and `next_due` describe this one call.
        self._url, self._now, self._token = url, now, token
        self._deadline = self._clock.now() + (
            _TIME_WHEN_LIVE if now < math.inf else _TIME_ON_DEMAND
        )
        self._links, self._bytes, self._due = 0, 0, math.inf
        self._causes: list[str] = []
        self._in_use: set[object] = set()
        whole = dash_xml.with_remote_elements(root, self._dereference)
        self._answers = {name: self._answers[name] for name in self._in_use}
        self.next_due = self._due
        if self._causes and now == math.inf and whole.find("Period/AdaptationSet") is None:
            raise Malformed(f"its periods are all remote, and none loads ({self._causes[0]})")
        return whole

    def _dereference(self, link: Element, above: Sequence[Element]) -> list[Element] | None:
        path = (*above[1:], link)
        start = dash_xml.seconds(path[0].get("start")) or 0.0  # of the period that holds the link
        if link.get("actuate") != "onLoad" and start - _LEAD > self._now:
            self._due = min(self._due, start - _LEAD)
            return None
        # Every use counts, since a few answers that link to one another could multiply.
        self._links += 1
        if self._links > limits.XLINKS:
            return self._fail(link, f"the manifest has over {limits.XLINKS:,} links")
        name = tuple(map(_identity, path))
        answer = self._answers.get(name)
        if not answer or (answer.retry_at <= self._now and answer.retry_at < math.inf):
            answer = self._answers[name] = self._ask(link, above, start)
        self._in_use.add(name)
        self._due = min(self._due, answer.retry_at)
        self._bytes += answer.size
        if answer.size and self._bytes > limits.MANIFEST_BYTES:
            return self._fail(link, "the remote elements are over the size limit of a manifest")
        return answer.elements

    def _ask(self, link: Element, above: Sequence[Element], start: float) -> _Answer:
        may_pass = True
        try:
            address = self._address_of(link, above)
            if (left := self._deadline - self._clock.now()) > 0:
                return self._fetch(link, address, left)
            cause = "the manifest's other links have taken too long"
        except Cancelled:
            raise
        except FetchError as error:
            cause, may_pass = error.cause, error.passing or error.missing
        except (InputError, Malformed) as error:
            cause, may_pass = cause_of(error), False
        retry_at = self._now + _RETRY_DELAY
        # Once its default content may have been downloaded, it is too late for another attempt.
        if may_pass and retry_at < start:
            self._emit(Event(EventKind.RETRY, cause=cause))
            return _Answer(None, retry_at=retry_at)
        return _Answer(self._fail(link, cause))

    def _address_of(self, link: Element, above: Sequence[Element]) -> str:
        """A link inside a remote element is relative to where that element came from."""
        base, addresses = self._url, []
        for element in (*above, link):
            base = element.get(dash_xml.SOURCE, base)
            if "href" in element.attrib:
                addresses.append(resolve(base, element.attrib["href"].strip()))
        if addresses[-1] in addresses[:-1]:
            raise Malformed("its links form a loop")
        if len(addresses) > limits.XLINK_DEPTH:
            raise Malformed(f"its links are nested over {limits.XLINK_DEPTH} deep")
        return addresses[-1]

    def _fetch(self, link: Element, address: str, seconds: float) -> _Answer:
        is_live = self._now < math.inf
        answer = self._fetcher.document(
            address,
            self._token,
            max(limits.MANIFEST_BYTES - self._bytes, 0),
            kind="xlink",
            retry=not is_live,
            timeout=max(round(seconds), 1) if is_live else None,
        )
        found = dash_xml.parse_remote_elements(answer.body, link.tag, answer.url)
        # A malformed advert must cost only itself, so it is first read alone.
        alone = Element("MPD", type="dynamic")
        if link.tag == "Period":
            alone.extend(found := _in_place_of(link, found))
        else:
            SubElement(alone, "Period").extend(found)
        read_mpd(alone, self._url)
        return _Answer(found, len(answer.body))

    def _fail(self, link: Element, cause: str) -> list[Element] | None:
        self._causes.append(cause)
        outcome = "its default content is used" if len(link) else "it is left out"
        message = f"a remote {link.tag} does not load ({cause}), so {outcome}"
        self._emit(Event(EventKind.NOTICE, message, cause=cause))
        return None


def _identity(element: Element) -> object:
    """What stays the same across reloads. A link's query may hold a token that does not."""
    address, place = element.get("href", ""), (element.get("id"), element.get("start"))
    return address.partition("?")[0] if any(place) else address, place


def _in_place_of(link: Element, periods: list[Element]) -> list[Element]:
    """Fit an answer's periods to the link, as an advert server may not know where they go."""
    periods = [p for p in periods if "href" in p.attrib or p.find("AdaptationSet") is not None]
    if periods and not dash_xml.seconds(periods[0].get("start")):  # they count from their own zero
        starts = [dash_xml.seconds(period.attrib.pop("start", None)) for period in periods]
        for period, start, end in zip(periods, starts, starts[1:], strict=False):
            if start is not None and end is not None and end >= start:
                period.set("duration", f"PT{end - start:.6f}S")
        if "start" in link.attrib:
            periods[0].set("start", link.attrib["start"])
    if len(periods) == 1 and "duration" in link.attrib:
        periods[0].attrib.setdefault("duration", link.attrib["duration"])
    return periods
