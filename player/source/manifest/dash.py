"""An MPD, read into periods."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

from player.drm.fields import Malformed
from player.source import limits
from player.source.manifest.dash_representation import Scope, representations
from player.source.manifest.dash_xml import integer, parse_xml, seconds
from player.source.manifest.dates import unix_time
from player.source.manifest.timeline import Period
from player.source.net.addresses import resolve


class Dynamic(NamedTuple):
    """What a live MPD says about time. All in seconds."""

    began: float  # availabilityStartTime, as Unix time
    update_period: float | None
    depth: float
    delay: float | None  # the distance from the edge that it asks for
    clocks: list[tuple[str, str]]  # UTCTiming's schemes and values
    location: str | None
    end: float  # of the whole presentation, if that is known yet


class Mpd(NamedTuple):
    periods: list[Period]
    title: str | None
    dynamic: Dynamic | None
    remote_periods: int  # left out, since only an XLink says what they hold


def parse_manifest(content: bytes, url: str, shift: float = 0.0) -> Mpd:
    """`shift` moves the whole timeline by so many seconds."""
    root = parse_xml(content)
    dynamic = _dynamic(root, url, shift) if root.get("type") == "dynamic" else None
    elements = root.findall("Period")
    local = [e for e in elements if "href" not in e.attrib or e.find("AdaptationSet") is not None]
    if elements and not local:
        raise Malformed("its periods are all remote (xlink:href), and those are not fetched")
    if not local and not dynamic:
        raise Malformed("its manifest has no Period")
    if len(local) > limits.PERIODS:
        raise Malformed(f"its manifest has over {limits.PERIODS:,} periods")
    top = Scope.of_manifest(root, url)
    total = seconds(root.get("mediaPresentationDuration"))
    if total and shift < 0:  # FFmpeg moves a sliding list's period, but not the end
        total -= shift
    periods = []
    for element, start, end in _spans(local, total or math.inf, is_live=bool(dynamic)):
        start, end = start + shift, end + shift
        offers = representations(top.inside(element), start, end, element is local[0])
        periods.append(Period(start, end, offers, element.get("id")))
    title = (root.findtext("ProgramInformation/Title") or "").strip() or None
    return Mpd(periods, title, dynamic, len(elements) - len(local))


def _spans(
    elements: list[Element], total: float, is_live: bool
) -> Iterator[tuple[Element, float, float]]:
    """Each period that has a place on the timeline, with its start and end."""
    placed: list[tuple[Element, float, float]] = []
    end = 0.0
    for element in elements:
        start, length = seconds(element.get("start")), seconds(element.get("duration"))
        if start is None and end == math.inf:
            if is_live:
                continue  # announced early
            raise Malformed("its manifest does not say when each period starts")
        start = end if start is None else start
        end = math.inf if length is None else start + length
        placed.append((element, start, end))
    placed.sort(key=lambda span: span[1])
    for index, (element, start, end) in enumerate(placed, 1):
        if index < len(placed):
            end = min(end, placed[index][1])
        elif end == math.inf:
            end = total
        if end > start or len(placed) == 1:
            yield element, start, end if end > start else math.inf


def _dynamic(root: Element, url: str, shift: float) -> Dynamic:
    began = root.get("availabilityStartTime")
    delay = seconds(root.get("suggestedPresentationDelay"))
    if (latency := root.find("ServiceDescription/Latency[@target]")) is not None:
        delay = integer(latency.get("target"), "Latency@target") / 1000
    location = (root.findtext("Location") or "").strip()
    return Dynamic(
        (0.0 if began is None else unix_time(began)) - shift,
        seconds(root.get("minimumUpdatePeriod")),
        min(seconds(root.get("timeShiftBufferDepth")) or math.inf, limits.LIVE_WINDOW_SECONDS),
        delay,
        [(e.get("schemeIdUri", ""), e.get("value", "")) for e in root.findall("UTCTiming")],
        resolve(url, location) if location else None,
        (seconds(root.get("mediaPresentationDuration")) or math.inf) + shift,
    )
