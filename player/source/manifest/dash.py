"""Reads an MPD's XML into periods and representations, each with all that it inherits."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from urllib.parse import urlsplit
from xml.etree.ElementTree import Element

from player.drm.encryption import Scheme
from player.drm.fields import Malformed
from player.drm.pssh import DrmSystem
from player.source import limits
from player.source.manifest.dash_segments import Addressing, SegmentInfo
from player.source.manifest.dash_xml import SOURCE, decimal, descriptors, integer, seconds
from player.source.manifest.model import (
    BaseUrl,
    ContentProtection,
    ContentSteering,
    Labels,
    Period,
    Representation,
    Segment,
    is_audio_codec,
    unix_time,
)
from player.source.net.addresses import is_remote, resolve
from player.source.presentation import Rendition
from player.source.samples import Kind, TimedMetadata

_TEXT_TYPES = ("text/", "application/ttml")
_TEXT_CODECS = ("wvtt", "stpp")
_VIDEO_CODECS = ("avc", "hvc", "hev", "vp8", "vp9", "vp0", "av01", "dvh")
_URL_PARAMETERS = "urn:mpeg:dash:urlparam:"
_UNDERSTOOD = (_URL_PARAMETERS, "urn:mpeg:mpegb:cicp:", "urn:dvb:dash:lowlatency:")
_PURPOSES = {"1": "description", "2": "enhanced-audio-intelligibility"}  # TV-Anytime's numbers
_SCHEMES = ("cenc", "cens", "cbc1", "cbcs")
_CLEAR_KEY_SYSTEMS = ("ClearKey", "W3C Common")
_MOST_BASE_URLS = 8


class ServiceDescription(NamedTuple):
    """The latency and the playback rates that a live service asks for."""

    target: float | None = None
    max_latency: float | None = None
    min_rate: float | None = None
    max_rate: float | None = None


class Dynamic(NamedTuple):
    """What only a live MPD says. Times are in seconds."""

    availability_start: float  # as Unix time
    availability_end: float  # on the timeline; infinite if it is not stated
    end: float  # of the whole presentation; infinite while that is unknown
    update_period: float | None
    depth: float  # of the time-shift buffer
    suggested_delay: float | None
    service: ServiceDescription
    utc_timing: list[tuple[str, str]]  # each element's scheme and value
    location: str | None
    patch_location: str | None
    patch_lifetime: float  # for how long after `publish_time` a patch can be had


class Mpd(NamedTuple):
    periods: list[Period]
    title: str | None
    publish_time: float | None
    dynamic: Dynamic | None
    steering: ContentSteering | None


class _Scope(NamedTuple):
    """An element, and what it inherits from those around it."""

    element: Element
    manifest_url: str
    base_urls: tuple[BaseUrl, ...]
    query: str = ""
    time_offset: float = 0.0  # the sum of the BaseURLs' availabilityTimeOffset

    def inside(self, element: Element) -> _Scope:
        bases, offset, url = self.base_urls, self.time_offset, self.manifest_url
        # What a server sent must not name local files, even as a part of a local manifest.
        for source in (e.get(SOURCE, "") for e in (element, *element.findall("SegmentList"))):
            if is_remote(source) and not is_remote(url):
                url = source
                bases = tuple(base for base in bases if is_remote(base.url)) or (BaseUrl(url),)
        if listed := element.findall("BaseURL")[:64]:
            listed.sort(key=lambda e: integer(e.get("priority"), "BaseURL@priority", 1))
            found = {
                resolve(base.url, (e.text or "").strip()): e.get("serviceLocation", base.pathway)
                for base in bases
                for e in listed
            }
            bases = tuple(BaseUrl(*each) for each in found.items())[:_MOST_BASE_URLS]
            offset += _availability_offset(listed[0].get("availabilityTimeOffset"))
        queries = [self.query, *map(self._query, _query_infos(element))]
        query = "&".join(filter(None, queries))[:8192]
        return _Scope(element, url, bases, query, offset)

    def _query(self, info: Element) -> str:
        """Build the query that a UrlQueryInfo describes (ISO/IEC 23009-1, annex I)."""
        inherited = urlsplit(self.manifest_url).query
        parts = [inherited * (info.get("useMPDUrlQuery") in ("true", "1")), info.get("queryString")]
        whole = "&".join(filter(None, parts))[:8192]
        values = {f"query:{p.partition('=')[0]}": p.partition("=")[2] for p in whole.split("&")}
        values |= {"querypart": whole, "": "$"}
        template = info.get("queryTemplate", "$querypart$")[:1024]
        return re.sub(r"\$([^$]*)\$", lambda name: values.get(name[1], ""), template).lstrip("?")


@dataclass(frozen=True, eq=False, kw_only=True)
class DashRepresentation(Representation):
    info: SegmentInfo
    query: str
    protections: list[Element]
    period: tuple[float, float]
    availability_offset: float  # by how much a segment is available before it has ended
    producer_times: list[Element]
    number_error: int = 0  # by how much its startNumber has turned out to be too high

    @property
    def identity(self) -> tuple[Kind, str, Rendition]:
        """Shaka Packager revises a live representation's bandwidth with each reload."""
        rendition = self.rendition
        return self.kind, self.group, rendition._replace(bandwidth=0) if rendition.id else rendition

    @cached_property
    def addressing(self) -> Addressing:
        """It is made on first use, since most representations are never played."""
        is_chunked = self.availability_offset > 0
        pattern = Segment(self.base_urls[0].url, "", query=self.query, is_chunked=is_chunked)
        return Addressing(
            self.info, self.rendition, pattern, self.protections, self.period, self.number_error
        )

    @property
    def produced_at(self) -> float | None:
        """The Unix time at which the timeline's zero was captured, by ProducerReferenceTime."""
        for element in self.producer_times:
            with suppress(Malformed):
                ticks = integer(element.get("presentationTime"), "presentationTime")
                time = ticks / self.info.timescale + (self.media_offset or 0.0)
                return unix_time(element.get("wallClockTime", "")) - time
        return None


def read_mpd(root: Element, url: str, shift: float = 0.0) -> Mpd:
    """`shift` moves the whole timeline later by so many seconds."""
    # An empty period whose xlink has not been resolved has no place on the timeline.
    elements = [
        element
        for element in root.findall("Period")
        if "href" not in element.attrib or element.find("AdaptationSet") is not None
    ]
    dynamic = _dynamic(root, elements, url, shift) if root.get("type") == "dynamic" else None
    if not elements and not dynamic:
        raise Malformed("its manifest has no Period")
    if len(elements) > limits.PERIODS:
        raise Malformed(f"its manifest has over {limits.PERIODS:,} periods")
    top = _Scope(root, url, (BaseUrl(url),)).inside(root)
    total = seconds(root.get("mediaPresentationDuration"))
    if total and shift < 0:  # FFmpeg moves the period of a sliding SegmentList, but not the end
        total -= shift
    periods, longest = [], None
    with suppress(Malformed):  # playback can do without it
        longest = seconds(root.get("maxSegmentDuration"))
    for element, start, end in _period_times(elements, total or math.inf, bool(dynamic)):
        start, end = start + shift, end + shift
        found = _representations(top.inside(element), (start, end), element is elements[0], longest)
        metadata = [e for e in _events(element, start) if start - e.duration <= e.time <= end]
        periods.append(Period(start, end, found, element.get("id"), metadata))
    title = (root.findtext("ProgramInformation/Title") or "").strip() or None
    return Mpd(
        periods, title, optional_date(root.get("publishTime")), dynamic, _steering(root, url)
    )


def _period_times(
    elements: list[Element], total: float, is_live: bool
) -> Iterator[tuple[Element, float, float]]:
    """Give each period that has a place on the timeline, with its start and end."""
    placed: list[tuple[Element, float, float]] = []
    end = 0.0
    for element in elements:
        start, length = seconds(element.get("start")), seconds(element.get("duration"))
        if start is None and end == math.inf:
            if is_live:
                continue  # it is announced before its start is known
            raise Malformed("its manifest does not say when each period starts")
        start = end if start is None else start
        end = math.inf if length is None else start + length
        placed.append((element, start, end))
    placed.sort(key=lambda each: each[1])
    for index, (element, start, end) in enumerate(placed, 1):
        if index < len(placed):
            end = min(end, placed[index][1])
        elif end == math.inf:
            end = total
        if end > start or len(placed) == 1:
            yield element, start, end if end > start else math.inf


def _dynamic(root: Element, periods: list[Element], url: str, shift: float) -> Dynamic:
    stated = root.get("availabilityStartTime")
    start = (0.0 if stated is None else unix_time(stated)) - shift
    location = (root.findtext("Location") or "").strip()
    patch = root.find("PatchLocation")
    patch_location = "" if patch is None else (patch.text or "").strip()
    return Dynamic(
        start,
        (optional_date(root.get("availabilityEndTime")) or math.inf) - start,
        (seconds(root.get("mediaPresentationDuration")) or math.inf) + shift,
        seconds(root.get("minimumUpdatePeriod")),
        min(seconds(root.get("timeShiftBufferDepth")) or math.inf, limits.LIVE_WINDOW_SECONDS),
        seconds(root.get("suggestedPresentationDelay")),
        _service([*periods[-1:], root]),
        [(e.get("schemeIdUri", ""), e.get("value", "")) for e in root.findall("UTCTiming")],
        resolve(url, location) if location else None,
        resolve(url, patch_location) if patch_location else None,
        (None if patch is None else decimal(patch.get("ttl"))) or math.inf,
    )


def _service(holders: list[Element]) -> ServiceDescription:
    """Shaka Packager puts the ServiceDescription in the Period, and FFmpeg in the MPD."""

    def value(tag: str, name: str, unit: float = 1.0) -> float | None:
        found = (e for holder in holders for e in holder.findall(f"ServiceDescription/{tag}"))
        return next((number * unit for e in found if (number := decimal(e.get(name)))), None)

    return ServiceDescription(
        value("Latency", "target", 0.001),
        value("Latency", "max", 0.001),
        value("PlaybackRate", "min"),
        value("PlaybackRate", "max"),
    )


def _steering(root: Element, url: str) -> ContentSteering | None:
    element = root.find("ContentSteering")
    if element is None:
        element = root.find("ServiceDescription/ContentSteering")
    if element is None or not (address := (element.text or "").strip()):
        return None
    defaults = re.findall(r"[^\s,]+", element.get("defaultServiceLocation", ""))
    is_awaited = element.get("queryBeforeStart") in ("true", "1")
    return ContentSteering(resolve(url, address), tuple(defaults), is_awaited)


def _events(period: Element, start: float) -> Iterator[TimedMetadata]:
    for stream in period.findall("EventStream"):
        for event in stream.findall("Event"):
            with suppress(Malformed):  # an event with no time is no reason to refuse the stream
                timescale = max(integer(stream.get("timescale"), "timescale"), 1)
                offset = integer(stream.get("presentationTimeOffset"), "presentationTimeOffset")
                ticks = integer(event.get("presentationTime"), "presentationTime")
                yield TimedMetadata(
                    "EventStream",
                    start + (ticks - offset) / timescale,
                    max(integer(event.get("duration"), "duration"), 0) / timescale,
                    stream.get("schemeIdUri", ""),
                    stream.get("value", ""),
                    event.get("id", ""),
                    event.get("messageData", event.text or "").strip().encode(),
                )


def _representations(
    period: _Scope, times: tuple[float, float], is_first: bool, longest_segment: float | None
) -> list[Representation]:
    found: list[Representation] = []
    period_info = SegmentInfo().inside(period.element)
    period_protections = period.element.findall("ContentProtection")
    kinds: Counter[str] = Counter()
    for group in period.element.findall("AdaptationSet"):
        essentials = group.findall("EssentialProperty")
        if any("trickmode" in e.get("schemeIdUri", "") for e in essentials):
            continue
        group_scope, group_info = period.inside(group), period_info.inside(group)
        labels, switches_to = _labels(group), _switches_to(group)
        # A reload may reorder the sets, so one with no ID is named by what it holds.
        holds = " ".join(group.get(name, "") for name in ("contentType", "mimeType", "lang"))
        kinds[holds] += 1
        group_name = group.get("id", f"{holds} #{kinds[holds]}")
        shared = group.findall("ContentProtection") + period_protections
        producer_times = group.findall("ProducerReferenceTime")[:4]
        for element in group.findall("Representation"):
            given = group.attrib | element.attrib
            if not (kind := _kind(given)):
                continue
            if len(found) >= limits.RENDITIONS:
                raise Malformed(f"its manifest has over {limits.RENDITIONS} representations")
            scope, info = group_scope.inside(element), group_info.inside(element)
            protections = (element.findall("ContentProtection") + shared)[:64]
            own_offset = _availability_offset(info.attribute("availabilityTimeOffset"))
            found.append(
                DashRepresentation(
                    kind=kind,
                    rendition=_rendition(element.get("id", ""), given),
                    group=group_name,
                    labels=labels._replace(language=given.get("lang", labels.language)),
                    switches_to=switches_to,
                    mime_type=given.get("mimeType", ""),
                    frame_rate=decimal(given.get("frameRate")),
                    sample_rate=decimal(given.get("audioSamplingRate")),
                    channels=_channels(element) or _channels(group),
                    max_segment_duration=longest_segment,
                    protection=_protection(protections, scope.manifest_url),
                    base_urls=scope.base_urls,
                    media_offset=times[0] - info.time_offset,
                    trims_start=bool(info.time_offset) or not is_first,
                    unplayable_reason=_unplayable_reason(element, essentials),
                    info=info,
                    query=scope.query,
                    protections=protections,
                    period=times,
                    availability_offset=scope.time_offset + own_offset,
                    producer_times=element.findall("ProducerReferenceTime") + producer_times,
                )
            )
    return found


def _protection(elements: list[Element], manifest_url: str) -> ContentProtection:
    systems, urls = [], []
    for element in elements:
        system_id = _uuid(element.get("schemeIdUri", "").lower().removeprefix("urn:uuid:"))
        system = DrmSystem(system_id) if system_id else None
        systems += [system] if system else []
        # Another system's server would not understand our request.
        if not system or system.name in _CLEAR_KEY_SYSTEMS:
            addresses = (e.text or "" for e in element if e.tag.lower() == "laurl")
            urls += [resolve(manifest_url, url.strip()) for url in addresses if url.strip()]
    key_ids = (_uuid(text) for e in elements for text in e.get("default_KID", "").split())
    key_id = next((key_id for key_id in key_ids if key_id and any(key_id)), None)
    scheme = next((Scheme(e.attrib["value"]) for e in elements if e.get("value") in _SCHEMES), None)
    return ContentProtection(tuple(systems), scheme, key_id, tuple(dict.fromkeys(urls)))


def _channels(element: Element) -> float | None:
    """Only this scheme gives a plain count. The others name a layout."""
    found = descriptors(element.findall("AudioChannelConfiguration"), "urn:mpeg:dash:23003:3:")
    return decimal(found[0].get("value")) if found else None


def _properties(element: Element) -> list[Element]:
    return element.findall("EssentialProperty") + element.findall("SupplementalProperty")


def _query_infos(element: Element) -> list[Element]:
    return [
        info
        for holder in descriptors(_properties(element), _URL_PARAMETERS)
        for info in holder
        if info.tag in ("UrlQueryInfo", "ExtUrlQueryInfo")
        and {"segment", "*"} & set(info.get("includeInRequests", "segment").split())
    ][:8]


def _kind(given: dict[str, str]) -> Kind | None:
    mime, codecs = given.get("mimeType", ""), given.get("codecs", "").lower()
    content = given.get("contentType") or mime.partition("/")[0]
    if mime.startswith(_TEXT_TYPES) or codecs.startswith(_TEXT_CODECS) or content == "text":
        return Kind.TEXT
    if codecs.startswith(_VIDEO_CODECS):
        return Kind.VIDEO
    if content == "audio" or (codecs and all(map(is_audio_codec, codecs.split(",")))):
        return Kind.AUDIO
    return Kind.VIDEO if content == "video" else None


def _rendition(name: str, given: dict[str, str]) -> Rendition:
    width, height = (integer(given.get(side), side) or None for side in ("width", "height"))
    bandwidth = integer(given.get("bandwidth"), "bandwidth")
    return Rendition(name, bandwidth, width, height, given.get("codecs"))


def _labels(group: Element) -> Labels:
    access = group.findall("Accessibility")
    named = group.findall("Role") + descriptors(access, "urn:mpeg:dash:role:")
    roles = [e.get("value") for e in named]
    purposes = descriptors(access, "urn:tva:metadata:cs:audiopurposecs")
    roles += [_PURPOSES.get(e.get("value", "")) for e in purposes]
    component = group.find("ContentComponent[@lang]")
    return Labels(
        None if component is None else component.get("lang"),
        group.findtext("Label") or group.get("label"),
        tuple(dict.fromkeys(filter(None, roles))),
        "main" in roles,
    )


def _switches_to(group: Element) -> frozenset[str]:
    switching = (e for e in _properties(group) if "switching" in e.get("schemeIdUri", "").lower())
    return frozenset(name.strip() for e in switching for name in e.get("value", "").split(","))


def _unplayable_reason(element: Element, inherited: list[Element]) -> str | None:
    for essential in element.findall("EssentialProperty") + inherited[:64]:
        scheme = essential.get("schemeIdUri", "")
        if not scheme.lower().startswith(_UNDERSTOOD) and "switching" not in scheme.lower():
            return f"it needs the unknown property {scheme[:80]!r}"
    return "it is a layer on top of another" if element.get("dependencyId") else None


def _availability_offset(text: str | None) -> float:
    return math.inf if text == "INF" else decimal(text) or 0.0


def optional_date(text: str | None) -> float | None:
    """Parse a date that playback can do without, so a bad one counts as absent."""
    with suppress(Malformed):
        return unix_time(text) if text else None
    return None


def _uuid(text: str) -> bytes | None:
    digits = text.replace("-", "")
    return bytes.fromhex(digits) if re.fullmatch(r"[0-9a-fA-F]{32}", digits) else None
