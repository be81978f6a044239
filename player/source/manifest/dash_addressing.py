"""A representation's segments, from a SegmentTemplate, a SegmentList or a SegmentBase."""

from __future__ import annotations

import math
import re
from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, overload
from xml.etree.ElementTree import Element

from player.drm.fields import Malformed
from player.source import limits
from player.source.manifest.dash_protection import SegmentKeys
from player.source.manifest.dash_xml import integer
from player.source.manifest.segments import Segment, SegmentKey
from player.source.manifest.timeline import Rendition

_IDENTIFIER = re.compile(
    r"\$(RepresentationID|Number|Bandwidth|Time|)(?:%0?(\d{1,2})?([diuxXo]))?\$"
)
_FORMS = ("SegmentTemplate", "SegmentList", "SegmentBase")
_ROUNDING = 0.002  # seconds of a period that are not worth a segment
_ENDLESS = 1 << 62


class Forms(NamedTuple):
    """The addressing elements that apply, the innermost first."""

    elements: tuple[Element, ...] = ()

    def inside(self, element: Element) -> Forms:
        own = next((child for child in element if child.tag in _FORMS), None)
        if own is None:
            return self
        return Forms((own, *(outer for outer in self.elements if outer.tag == own.tag)))

    @property
    def name(self) -> str:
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


class _Run(NamedTuple):
    """Segments of equal length, from number `first` of the list on. Times are in ticks."""

    first: int
    time: int
    duration: int
    length: int  # in segments


class _Segments(Sequence[Segment]):
    """Made on demand, so that a long presentation costs no more than a short one."""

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
            return _Segments(self._indexes[index], self._make)
        return self._make(self._indexes[index])


class Addressing:
    def __init__(
        self,
        forms: Forms,
        rendition: Rendition,
        pattern: Segment,
        keys: SegmentKeys | None,
        start: float,
        end: float,
    ) -> None:
        """`pattern` has what every segment shares. `start` and `end` are the period's."""
        self._forms, self._rendition, self._pattern, self._keys = forms, rendition, pattern, keys
        self._start, self._end = start, end
        self._timescale, self._first_tick = forms.timescale, forms.number("presentationTimeOffset")
        self._first_number = forms.number("startNumber", 1)
        self._template = forms.attribute("media") or ""
        self._listed = forms.children("SegmentURL") if forms.name == "SegmentList" else None
        self._timeline = next(iter(forms.children("SegmentTimeline")), None)
        init = self._initialization()
        self._init = init and init._replace(key=self._key(0) if keys and self._runs else None)

    @property
    def is_computed(self) -> bool:
        """Whether only the clock, or the period's length, tells where its segments end."""
        if self._listed is not None or self._forms.name == "SegmentBase":
            return False
        return self._timeline is None or "-" in "".join(e.get("r", "") for e in self._timeline[-1:])

    @property
    def index_range(self) -> tuple[int, int] | None:
        """Where a single file keeps its sidx box."""
        return _range(self._forms.attribute("indexRange"))

    @property
    def nominal_duration(self) -> float:
        """Of a segment, even while none is listed."""
        return max((run.duration for run in self._runs[-4:]), default=0) / self._timescale

    def segments(self, window: tuple[float, float] | None = None) -> Sequence[Segment]:
        """Of computed ones, only those that end inside a live presentation's `window`."""
        if self._forms.name == "SegmentBase":
            apart = self._init if self._init and self._init.uri else None
            length = self._end - self._start if self._end < math.inf else 0.0
            whole = self._pattern._replace(init=apart, whole_file=not apart)
            return [whole._replace(start=self._start, duration=length)]
        count = self._runs[-1].first + self._runs[-1].length if self._runs else 0
        if self._listed is not None:
            count = min(count, len(self._listed))
        if (last_number := self._forms.attribute("endNumber")) is not None:
            count = min(count, integer(last_number, "endNumber") - self._first_number + 1)
        if window and self.is_computed:
            first, last = map(self._ended_by, window)
            return _Segments(range(count)[first:last], self._segment)
        if count >= _ENDLESS:
            raise Malformed("its manifest does not say how long it is")
        if count > limits.SEGMENTS:
            raise Malformed(f"its manifest has over {limits.SEGMENTS:,} segments")
        return _Segments(range(count), self._segment)

    def _ended_by(self, time: float) -> int:
        tick = self._first_tick + (time - self._start) * self._timescale
        run = self._runs[max(bisect_right(self._runs, tick, key=lambda run: run.time) - 1, 0)]
        return run.first + min(max(int((tick - run.time) // max(run.duration, 1)), 0), run.length)

    def _timing(self, index: int) -> tuple[int, int]:
        run = self._runs[bisect_right(self._runs, index, key=lambda run: run.first) - 1]
        return run.time + (index - run.first) * run.duration, run.duration

    def _segment(self, index: int) -> Segment:
        time, duration = self._timing(index)
        if self._listed is None:
            uri, part = self._fill(self._template, index), None
        else:
            entry = self._listed[index]
            uri, part = entry.get("media", ""), _range(entry.get("mediaRange"))
        return self._pattern._replace(
            uri=uri,
            byte_range=part,
            start=self._start + (time - self._first_tick) / self._timescale,
            duration=duration / self._timescale,
            init=self._init,
            key=self._key(index),
            computed=self._timeline is None or self.is_computed,
        )

    def _key(self, index: int) -> SegmentKey | None:
        return self._keys(index, self._first_number + index, self._fill) if self._keys else None

    @cached_property
    def _runs(self) -> list[_Run]:
        end = self._first_tick + (self._end - self._start - _ROUNDING) * self._timescale
        if self._timeline is not None:
            return _timeline(self._timeline.findall("S"), end)
        first, duration = self._first_tick, self._forms.number("duration")
        if duration > 0 and self._listed is None:
            return [_Run(0, first, duration, _count(first, end, duration))]
        if duration > 0 and self._listed is not None:
            # In a list that slides, only startNumber tells how much has left it.
            gone, count = 0 if first else max(self._first_number - 1, 0), len(self._listed)
            has_slid = max(count, gone + count - 2) * duration < end
            return [_Run(0, first + gone * duration * has_slid, duration, count)]
        if self._listed and len(self._listed) > 1:
            raise Malformed("its manifest's segments have no duration")
        length = (self._end - self._start) * self._timescale
        return [_Run(0, first, round(length) if length < math.inf else 0, 1)]

    def _initialization(self) -> Segment | None:
        if template := self._forms.attribute("initialization"):
            return self._pattern._replace(uri=self._fill(template))
        for element in self._forms.children("Initialization"):
            uri, part = self._fill(element.get("sourceURL", "")), _range(element.get("range"))
            if uri or part:  # GPAC writes an empty one for segments that need none
                return self._pattern._replace(uri=uri, byte_range=part)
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


def _count(time: int, until: float, duration: int) -> int:
    return max(math.ceil(min((until - time) / duration, _ENDLESS)), 1)


def _timeline(entries: list[Element], end: float) -> list[_Run]:
    runs = []
    first = time = 0
    for index, entry in enumerate(entries):
        time = integer(entry.get("t"), "S@t", time)
        duration, count = integer(entry.get("d"), "S@d"), integer(entry.get("r"), "S@r") + 1
        if duration <= 0:
            raise Malformed("its manifest has a segment with no duration")
        if count <= 0:  # until the next entry, or the end of the period
            following = entries[index + 1].get("t") if index + 1 < len(entries) else None
            count = _count(time, end if following is None else integer(following, "S@t"), duration)
        runs.append(_Run(first, time, duration, count))
        first += count
        time += count * duration
    return runs


def _range(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (ends := re.fullmatch(r"\s*([0-9]{1,18})-([0-9]{1,18})?\s*", text)):
        raise Malformed("its manifest has a byte range that is not in the form 0-999")
    return int(ends[1]), int(ends[2]) + 1 if ends[2] else int(ends[1]) + limits.SEGMENT_BYTES
