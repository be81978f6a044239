"""A representation's segments, from a SegmentTemplate, a SegmentList or a SegmentBase."""

from __future__ import annotations

import math
import re
from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, overload
from xml.etree.ElementTree import Element

from player.drm.encryption import Scheme
from player.drm.fields import Malformed
from player.source import limits
from player.source.manifest.dash_xml import descriptors, integer
from player.source.manifest.model import Segment, SegmentKey, with_query
from player.source.presentation import Rendition
from player.source.samples import PlaylistKey

_IDENTIFIER = re.compile(
    r"\$(RepresentationID|Number|Bandwidth|Time|)(?:%0?(\d{1,2})?([diuxXo]))?\$"
)
_TAGS = ("SegmentTemplate", "SegmentList", "SegmentBase")
_ROUNDING = 0.002  # seconds at the end of a period that are too few to be another segment
_ENDLESS = 1 << 62


class SegmentInfo(NamedTuple):
    """The SegmentTemplate, SegmentList or SegmentBase elements that apply, the innermost first."""

    elements: tuple[Element, ...] = ()

    def inside(self, element: Element) -> SegmentInfo:
        own = next((child for child in element if child.tag in _TAGS), None)
        if own is None:
            return self
        return SegmentInfo((own, *(outer for outer in self.elements if outer.tag == own.tag)))

    @property
    def tag(self) -> str:
        return self.elements[0].tag if self.elements else "SegmentBase"

    @property
    def timescale(self) -> int:
        if (timescale := self.number("timescale", 1)) <= 0:
            raise Malformed("its manifest has a timescale of zero")
        return timescale

    @property
    def time_offset(self) -> float:
        return self.number("presentationTimeOffset") / self.timescale

    def attribute(self, name: str) -> str | None:
        return next((e.attrib[name] for e in self.elements if name in e.attrib), None)

    def number(self, name: str, default: int = 0) -> int:
        return integer(self.attribute(name), name, default)

    def children(self, tag: str) -> list[Element]:
        return next((found for e in self.elements if (found := e.findall(tag))), [])


class _TimelineEntry(NamedTuple):
    """Consecutive segments of equal length, as one S element lists them. Times are in ticks."""

    first: int  # the index of its first segment
    time: int
    duration: int
    length: int  # in segments


class _LazySegments(Sequence[Segment]):
    """Makes each segment when it is used, so a long presentation costs no more than a short one."""

    def __init__(self, indexes: range, make: Callable[[int], Segment]) -> None:
        self._indexes, self._make = indexes, make

    def __len__(self) -> int:
        return len(self._indexes)

    @overload
    def __getitem__(self, index: int) -> Segment: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Segment]: ...
    def __getitem__(self, index: int | slice) -> Segment | Sequence[Segment]:
        if isinstance(index, slice):
            return _LazySegments(self._indexes[index], self._make)
        return self._make(self._indexes[index])


class Addressing:
    """Works out the address, times and key of each segment of one representation."""

    def __init__(
        self,
        info: SegmentInfo,
        rendition: Rendition,
        pattern: Segment,
        protections: list[Element],
        period: tuple[float, float],
        number_error: int = 0,
    ) -> None:
        """`pattern` has the fields that every segment shares. `period` is a start and an end."""
        self._info, self._rendition, self._pattern = info, rendition, pattern
        self._start, self._end = period
        self._timescale, self._first_tick = info.timescale, info.number("presentationTimeOffset")
        self._first_number = info.number("startNumber", 1) - number_error
        self._template = info.attribute("media") or ""
        self._listed = info.children("SegmentURL") if info.tag == "SegmentList" else None
        self._timeline = next(iter(info.children("SegmentTimeline")), None)
        self._crypto_periods = _crypto_periods(protections)
        init = self._initialization()
        is_keyed = self._crypto_periods and self._entries
        self._init = init and init._replace(key=self._key(0) if is_keyed else None)

    @property
    def is_computed(self) -> bool:
        """Whether only the clock, or the period's length, tells where its segments end."""
        if self._listed is not None or self._info.tag == "SegmentBase":
            return False
        return self._timeline is None or "-" in "".join(e.get("r", "") for e in self._timeline[-1:])

    @property
    def index_range(self) -> tuple[int, int] | None:
        """Where a single file keeps its sidx box."""
        return _range(self._info.attribute("indexRange"))

    @property
    def segment_duration(self) -> float:
        """The length of the latest segments, which is known even while none is available."""
        return max((entry.duration for entry in self._entries[-4:]), default=0) / self._timescale

    def segments(self, since: float = -math.inf, until: float = math.inf) -> Sequence[Segment]:
        """Return the segments that end between two times.

        `since` applies only to computed segments, as a manifest lists no others that are gone.
        """
        if self._info.tag == "SegmentBase":
            own_init = self._init if self._init and self._init.uri else None
            length = self._end - self._start if self._end < math.inf else 0.0
            whole = self._pattern._replace(init=own_init, is_whole_file=not own_init)
            return [whole._replace(start=self._start, duration=length)]
        indexes = range(self._count)
        if until < math.inf and indexes:
            first = self._ended_by(since) if self.is_computed and since > -math.inf else 0
            return _LazySegments(indexes[first : self._ended_by(until)], self._segment)
        if self._count >= _ENDLESS:
            raise Malformed("its manifest does not say how long it is")
        if self._count > limits.SEGMENTS:
            raise Malformed(f"its manifest has over {limits.SEGMENTS:,} segments")
        return _LazySegments(indexes, self._segment)

    def next_end(self, time: float) -> float:
        """Return the first end of a segment after `time`, or infinity if there is none."""
        if self._info.tag == "SegmentBase" or not self._count:
            return math.inf
        index = self._ended_by(time)
        return self._segment(index).end if index < self._count else math.inf

    @cached_property
    def _count(self) -> int:
        count = self._entries[-1].first + self._entries[-1].length if self._entries else 0
        if self._listed is not None:
            count = min(count, len(self._listed))
        if (last_number := self._info.attribute("endNumber")) is not None:
            count = min(count, integer(last_number, "endNumber") - self._first_number + 1)
        return max(count, 0)

    def _ended_by(self, time: float) -> int:
        """Count the segments that have ended by `time`."""
        tick = self._first_tick + (time - self._start) * self._timescale
        entry = self._entries[max(bisect_right(self._entries, tick, key=lambda e: e.time) - 1, 0)]
        ended = int((tick - entry.time) // max(entry.duration, 1))
        return entry.first + min(max(ended, 0), entry.length)

    def _timing(self, index: int) -> tuple[int, int]:
        entry = self._entries[bisect_right(self._entries, index, key=lambda e: e.first) - 1]
        return entry.time + (index - entry.first) * entry.duration, entry.duration

    def _segment(self, index: int) -> Segment:
        time, duration = self._timing(index)
        if self._listed is None:
            uri, byte_range = self._fill(self._template, index), None
        else:
            element = self._listed[index]
            uri, byte_range = element.get("media", ""), _range(element.get("mediaRange"))
        return self._pattern._replace(
            uri=uri,
            byte_range=byte_range,
            start=self._start + (time - self._first_tick) / self._timescale,
            duration=duration / self._timescale,
            init=self._init,
            key=self._key(index),
            number=self._first_number + index,
            is_computed=self._timeline is None or self.is_computed,
        )

    @cached_property
    def _entries(self) -> list[_TimelineEntry]:
        end = self._first_tick + (self._end - self._start - _ROUNDING) * self._timescale
        if self._timeline is not None:
            return _timeline_entries(self._timeline.findall("S"), end)
        first, duration = self._first_tick, self._info.number("duration")
        if duration > 0 and self._listed is None:
            return [_TimelineEntry(0, first, duration, _segments_until(first, end, duration))]
        if duration > 0 and self._listed is not None:
            # In a list that slides, only startNumber tells how many segments have left it.
            gone, count = 0 if first else max(self._first_number - 1, 0), len(self._listed)
            has_slid = max(count, gone + count - 2) * duration < end
            return [_TimelineEntry(0, first + gone * duration * has_slid, duration, count)]
        if self._listed and len(self._listed) > 1:
            raise Malformed("its manifest's segments have no duration")
        length = (self._end - self._start) * self._timescale
        return [_TimelineEntry(0, first, round(length) if length < math.inf else 0, 1)]

    def _initialization(self) -> Segment | None:
        pattern = self._pattern._replace(is_chunked=False)
        if template := self._info.attribute("initialization"):
            return pattern._replace(uri=self._fill(template))
        for element in self._info.children("Initialization"):
            uri, part = self._fill(element.get("sourceURL", "")), _range(element.get("range"))
            if uri or part:  # GPAC writes an empty element for segments that need none
                return pattern._replace(uri=uri, byte_range=part)
        return None

    def _fill(self, template: str, index: int | None = None) -> str:
        numbers = {"Bandwidth": self._rendition.bandwidth}
        if index is not None:
            numbers |= {"Number": self._first_number + index, "Time": self._timing(index)[0]}

        def value(match: re.Match[str]) -> str:
            name, width, style = match.groups()
            if name in numbers:
                return format(
                    numbers[name], f"0{width or 1}{style if style in ('x', 'X', 'o') else 'd'}"
                )
            return {"": "$", "RepresentationID": self._rendition.id[:256]}.get(name, match[0])

        return _IDENTIFIER.sub(value, template[:8192])

    def _key(self, index: int) -> SegmentKey | None:
        """In ISO/IEC 23009-4, each crypto period is some segments under one AES-128 key."""
        first = 0
        for element in self._crypto_periods:
            offset = element.get("startOffset", element.get("firstStartOffset"))
            first += integer(offset, "startOffset")
            length = integer(element.get("numSegments"), "numSegments") or _ENDLESS
            repeats = 1
            if element.tag == "CryptoTimeline":
                repeats = integer(element.get("numCryptoPeriods"), "numCryptoPeriods", _ENDLESS)
            if index < first:
                break
            if index < first + length * repeats:
                opening = index - (index - first) % length
                uri = self._fill(element.get("keyUriTemplate", ""), opening)
                address = PlaylistKey(self._pattern.base, with_query(uri, self._pattern.query))
                iv = _hex(element.get("ivBase", "0")) + self._first_number + opening
                iv = _hex(element.attrib["IV"]) if "IV" in element.attrib else iv % (1 << 128)
                return SegmentKey(Scheme.AES_128, address, iv.to_bytes(16), None)
            first += length * repeats
        return None


def _crypto_periods(protections: list[Element]) -> list[Element]:
    if not (found := descriptors(protections, "urn:mpeg:dash:sea:")):
        return []
    for method in found[0].findall("SegmentEncryption"):
        if "aes128-cbc" not in method.get("schemeIdUri", method.get("encryptionSystemUrn", "")):
            raise Malformed("its segments are encrypted by a method other than AES-128-CBC")
    elements = [e for e in found[0] if e.tag in ("CryptoPeriod", "CryptoTimeline")]
    if any("ivUriTemplate" in element.attrib for element in elements):
        raise Malformed("its segments' IVs are given by address, which is not supported")
    return elements


def _segments_until(time: int, end: float, duration: int) -> int:
    return max(math.ceil(min((end - time) / duration, _ENDLESS)), 1)


def _timeline_entries(elements: list[Element], end: float) -> list[_TimelineEntry]:
    entries = []
    first = time = 0
    for index, element in enumerate(elements):
        time = integer(element.get("t"), "S@t", time)
        duration, count = integer(element.get("d"), "S@d"), integer(element.get("r"), "S@r") + 1
        if duration <= 0:
            raise Malformed("its manifest has a segment with no duration")
        if count <= 0:  # it repeats until the next element, or the end of the period
            following = elements[index + 1].get("t") if index + 1 < len(elements) else None
            until = end if following is None else integer(following, "S@t")
            count = _segments_until(time, until, duration)
        entries.append(_TimelineEntry(first, time, duration, count))
        first += count
        time += count * duration
    return entries


def _range(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (ends := re.fullmatch(r"\s*([0-9]{1,18})-([0-9]{1,18})?\s*", text)):
        raise Malformed("its manifest has a byte range that is not in the form 0-999")
    return int(ends[1]), int(ends[2]) + 1 if ends[2] else int(ends[1]) + limits.SEGMENT_BYTES


def _hex(text: str) -> int:
    if not re.fullmatch(r"(?:0[xX])?[0-9a-fA-F]{1,32}", text):
        raise Malformed("its manifest's IV is not a 128-bit number in hex")
    return int(text, 16)
