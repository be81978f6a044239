"""A representation's segments, from a SegmentTemplate, a SegmentList or a SegmentBase."""

from __future__ import annotations

import math
import re
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import NamedTuple, overload
from xml.etree.ElementTree import Element

from player.drm.fields import Malformed
from player.source import limits
from player.source.manifest.dash import Representation, integer
from player.source.manifest.segments import Segment

_IDENTIFIER = re.compile(
    r"\$(RepresentationID|Number|Bandwidth|Time|)(?:%0?(\d{1,2})?([diuxXo]))?\$"
)
_ROUNDING = 0.002  # seconds of a period that are not worth a segment


class _Run(NamedTuple):
    """Segments of equal length, from number `first` of the list on."""

    first: int
    time: int
    duration: int


class _Segments(Sequence[Segment]):
    """Made on demand, so that a long presentation costs no more than a short one."""

    def __init__(
        self, runs: list[_Run], count: int, make: Callable[[int, int, int], Segment]
    ) -> None:
        self._runs, self._count, self._make = runs, count, make

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: int) -> Segment: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Segment]: ...
    def __getitem__(self, index: int | slice) -> Segment | Sequence[Segment]:
        if isinstance(index, slice):
            return [self[number] for number in range(self._count)[index]]
        index = range(self._count)[index]
        run = self._runs[bisect_right(self._runs, index, key=lambda run: run.first) - 1]
        return self._make(index, run.time + (index - run.first) * run.duration, run.duration)


class Addressing:
    def __init__(self, representation: Representation) -> None:
        self._representation = representation
        self.base_url = representation.base_url
        forms = ("SegmentTemplate", "SegmentList", "SegmentBase")
        innermost = (e.tag for level in representation.levels[:3] for e in level if e.tag in forms)
        self._form = next(innermost, "SegmentBase")
        self._levels = representation.elements(self._form)
        self._timescale = self._number("timescale", 1)
        if self._timescale <= 0:
            raise Malformed("its manifest has a timescale of zero")
        self._first_tick = self._number("presentationTimeOffset")
        self.time_offset = self._first_tick / self._timescale
        self._init = self._initialization()

    @property
    def is_one_file(self) -> bool:
        return self._form == "SegmentBase" and not (self._init and self._init.uri)

    def segments(self) -> Sequence[Segment]:
        if self._form == "SegmentBase":
            length = self._representation.period_duration or 0.0
            return [Segment(self.base_url, "", None, self.time_offset, length, self._init)]
        listed = self._children("SegmentURL") if self._form == "SegmentList" else None
        runs, count = self._timing(None if listed is None else len(listed))
        first_number = self._number("startNumber", 1)
        if (last_number := self._attribute("endNumber")) is not None:
            count = min(count, integer(last_number, "endNumber") - first_number + 1)
        if count > limits.SEGMENTS:
            raise Malformed(f"its manifest has over {limits.SEGMENTS:,} segments")
        template = self._attribute("media") or ""

        def make(index: int, time: int, duration: int) -> Segment:
            if listed is None:
                uri, part = self._fill(template, Number=first_number + index, Time=time), None
            else:
                uri, part = listed[index].get("media", ""), _range(listed[index].get("mediaRange"))
            scale = self._timescale
            return Segment(self.base_url, uri, part, time / scale, duration / scale, self._init)

        return _Segments(runs, max(count, 0), make)

    def _timing(self, listed: int | None) -> tuple[list[_Run], int]:
        period = self._representation.period_duration
        end = None if period is None else self._first_tick + (period - _ROUNDING) * self._timescale
        if timelines := self._children("SegmentTimeline"):
            runs, count = _timeline(timelines[0].findall("S"), end)
            return runs, count if listed is None else min(count, listed)
        duration = self._number("duration")
        if duration <= 0:
            if listed is not None and listed > 1:
                raise Malformed("its manifest's segments have no duration")
            return [_Run(0, self._first_tick, round((period or 0) * self._timescale))], listed != 0
        if listed is None:
            if end is None and self._attribute("endNumber") is None:
                raise Malformed("its manifest does not say how long it is")
            listed = math.ceil((end - self._first_tick) / duration) if end else 1 << 64
        return [_Run(0, self._first_tick, duration)], listed

    def _initialization(self) -> Segment | None:
        if template := self._attribute("initialization"):
            return Segment(self.base_url, self._fill(template))
        for element in self._children("Initialization"):
            uri = self._fill(element.get("sourceURL", ""))
            return Segment(self.base_url, uri, _range(element.get("range")))
        return None

    def _fill(self, template: str, **numbers: int) -> str:
        rendition = self._representation.rendition
        numbers["Bandwidth"] = rendition.bandwidth

        def value(match: re.Match[str]) -> str:
            name, width, style = match.groups()
            if name in numbers:
                return format(
                    numbers[name], f"0{width or 1}{style if style in ('x', 'X', 'o') else 'd'}"
                )
            return {"": "$", "RepresentationID": rendition.id[:256]}.get(name, match[0])

        return _IDENTIFIER.sub(value, template[:8192])

    def _attribute(self, name: str) -> str | None:
        return next((level.attrib[name] for level in self._levels if name in level.attrib), None)

    def _number(self, name: str, default: int = 0) -> int:
        return integer(self._attribute(name), name, default)

    def _children(self, tag: str) -> list[Element]:
        return next((found for level in self._levels if (found := level.findall(tag))), [])


def _timeline(entries: list[Element], end: float | None) -> tuple[list[_Run], int]:
    runs = []
    count = time = 0
    for index, entry in enumerate(entries):
        time = integer(entry.get("t"), "S@t", time)
        duration, repeats = integer(entry.get("d"), "S@d"), integer(entry.get("r"), "S@r")
        if duration <= 0:
            raise Malformed("its manifest has a segment with no duration")
        if repeats < 0:  # until the next entry, or the end of the period
            following = entries[index + 1].get("t") if index + 1 < len(entries) else None
            until = end if following is None else integer(following, "S@t")
            if until is None:
                raise Malformed("its manifest does not say how long it is")
            repeats = max(math.ceil((until - time) / duration) - 1, 0)
        runs.append(_Run(count, time, duration))
        count += repeats + 1
        time += (repeats + 1) * duration
    return runs, count


def _range(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (ends := re.fullmatch(r"\s*([0-9]{1,18})-([0-9]{1,18})?\s*", text)):
        raise Malformed("its manifest has a byte range that is not in the form 0-999")
    return int(ends[1]), int(ends[2]) + 1 if ends[2] else int(ends[1]) + limits.SEGMENT_BYTES
