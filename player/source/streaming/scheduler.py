"""Decides which segment of a track comes next. It does no I/O, and never waits."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from player.drm.fields import Malformed
from player.source.manifest.model import (
    LENGTH_SLACK,
    Period,
    Representation,
    Segment,
    index_after,
    index_at,
)
from player.source.presentation import BehindLiveWindow
from player.source.samples import TOLERANCE
from player.source.streaming.tracker import ManifestTracker, SegmentIndex

SHORTEST_GAP = 0.5  # seconds; a smaller hole in a timeline is rounding


class SegmentRequest(NamedTuple):
    """A segment or a part to load, and where it belongs."""

    period: Period
    representation: Representation
    segment: Segment
    may_overrun: bool = False  # the period's stated end is probably just rounded down

    @property
    def end(self) -> float:
        """Where the next segment takes over, which is earlier if the period ends inside this."""
        return self.segment.end if self.may_overrun else min(self.segment.end, self.period.end)

    @property
    def encode(self) -> object:
        """Equal for the segments that one run of one encoder wrote."""
        return self.representation.identity, self.period.start, self.segment.discontinuity


class Gap(NamedTuple):
    """A span of the timeline in which a track has no media."""

    start: float
    end: float
    is_announced: bool = False  # the manifest says that media is missing, as EXT-X-GAP does
    fault: Malformed | None = None  # an on-demand segment that could not be demuxed belongs here


class Step(Enum):
    """The scheduler's answers other than a segment or a gap."""

    WAIT = auto()  # a live origin has nothing more for now
    AGAIN = auto()  # a period or a segment has ended, so choose a representation and ask again
    END = auto()


class SegmentScheduler:
    """One track's position on the timeline, for one pass from one seek.

    Call `period`, choose a representation of it, and pass that to `next`. Then call `advance`
    with what has been loaded or skipped. The position is a time and not a segment number, so it
    holds across reloads and switches. The loader's thread owns it.
    """

    def __init__(
        self, tracker: ManifestTracker, time: float, *, is_seek: bool = True, earlier: int = 0
    ) -> None:
        """A seek starts with the segment that holds `time`, or `earlier` segments before that.

        Otherwise `time` is where the previous segment ended.
        """
        self.position = time  # all before this has been given
        self.segment_duration = 1.0  # of the latest whole segment
        self._tracker, self._is_seeking, self._earlier = tracker, is_seek, earlier
        self._finished = -math.inf  # the start of the latest period that has no more to give
        self._part: SegmentRequest | None = None  # the latest, while a segment is read by parts
        self._failed_hint: Segment | None = None

    @property
    def inside_segment_of(self) -> Representation | None:
        """The representation of which a segment has been begun and is not finished."""
        return self._part.representation if self._part else None

    def period(self) -> Period | Step:
        periods = self._tracker.periods
        index = bisect_right(periods, self._finished, key=lambda period: period.start)
        if self._is_seeking:
            holding = bisect_right(periods, self.position, key=lambda period: period.start) - 1
            index = max(index, holding)
        if index < len(periods):
            self._finished = periods[index - 1].start if index else self._finished
            return periods[index]
        return Step.END if self._tracker.is_complete else Step.WAIT

    def next(
        self, period: Period, representation: Representation, index: SegmentIndex
    ) -> SegmentRequest | Gap | Step:
        """Raises `BehindLiveWindow` if the next segment has left a live playlist."""
        if gap := self._gap_before(period):
            return gap
        segments = index.segments
        found = self._next_part(representation, segments) or self._next_segment(period, index)
        if isinstance(found, Step | Gap):
            return found
        if found.is_hint and self._failed_hint and _is_same_part(found, self._failed_hint):
            return Step.WAIT
        request = SegmentRequest(period, representation, found, self._may_overrun(period, segments))
        if not found.is_gap:
            return request
        self.advance(request)
        return Gap(found.start, found.end, is_announced=True)

    def next_without_track(self, period: Period) -> Gap | Step:
        """For a period that has no representation of this track."""
        edge = self._tracker.edge
        start = max(self.position, period.start)
        end = min(period.end, edge.published) if edge else period.end
        if edge and end < period.end and not edge.window().has_ended:
            if end <= start:
                return Step.WAIT
        else:
            self.end_period(period)
        self.position, self._is_seeking = max(end, start), False
        return Gap(start, end) if start < end < math.inf else Step.AGAIN

    def advance(self, request: SegmentRequest) -> None:
        segment = request.segment
        self.position, self._is_seeking = request.end, False
        self._part = request if segment.is_part else None
        if not segment.is_part:
            self.segment_duration = segment.duration or self.segment_duration
        if not segment.duration:  # it is one file of unknown length
            self.end_period(request.period)

    def give_up_hint(self, hint: Segment) -> None:
        """Do not ask for this part again until the playlist lists it as published."""
        self._failed_hint = hint

    def end_period(self, period: Period) -> None:
        self._finished = period.start

    def _gap_before(self, period: Period) -> Gap | Step | None:
        """A period may end well before the next one starts."""
        periods, edge = self._tracker.periods, self._tracker.edge
        if self._is_seeking or period.start == periods[0].start:
            return None
        if self.position > period.start - SHORTEST_GAP:
            return None
        if edge and self.position < edge.window().start - SHORTEST_GAP < period.start:
            raise BehindLiveWindow
        start, end = self.position, min(period.start, edge.published if edge else math.inf)
        if end <= start:
            return Step.WAIT
        self.position = end
        return Gap(start, end, is_announced=True)

    def _next_part(
        self, representation: Representation, segments: Sequence[Segment]
    ) -> Segment | Step | None:
        """Find the part after the one that was loaded last, by that one's address.

        Its time would not do, because a preload hint does not say how long it is.
        """
        if not self._part or self._part.representation.identity != representation.identity:
            return None
        for segment in reversed(segments):
            if not segment.parts:
                break
            for place, part in reversed(list(enumerate(segment.parts, 1))):
                if not _is_same_part(part, self._part.segment):
                    continue
                if part.is_hint or (place == len(segment.parts) and segment.is_unfinished):
                    return Step.WAIT
                if place < len(segment.parts):
                    return segment.parts[place]
                self.position, self._part = segment.end, None
                return Step.AGAIN
        return None

    def _next_segment(self, period: Period, index: SegmentIndex) -> Segment | Gap | Step:
        segments, end = index.segments, self._tracker.end_of(period)
        if segments and (self._is_seeking or self._part):
            time = min(max(self.position, period.start), end - TOLERANCE)
            place = max(index_at(segments, time) - self._earlier * self._is_seeking, 0)
            if self._is_seeking or segments[place].start <= time < segments[place].end:
                return self._whole_or_part(segments[place], time)
        place = index_after(segments, max(self.position, period.start))
        if place == len(segments) > 0 and segments[-1].is_unfinished:
            is_begun = self.position > segments[-1].start + SHORTEST_GAP / 2
            return Step.WAIT if is_begun else self._whole_or_part(segments[-1], self.position)
        if place < len(segments):
            segment = segments[place]
            is_inside = max(segment.start, self.position) < end - TOLERANCE
            if is_inside or self._may_overrun(period, segments):
                hole = self._hole_before(period, segment, is_first=place == 0)
                return hole or self._whole_or_part(segment, self.position)
        elif index.may_grow and self.position < end - LENGTH_SLACK:
            edge = self._tracker.edge
            if not edge or edge.published <= end + edge.window().step:
                return Step.WAIT
        self.end_period(period)
        return Step.AGAIN

    def _whole_or_part(self, segment: Segment, time: float) -> Segment:
        """A segment that is not complete is entered at its last keyframe before `time`."""
        if not segment.is_unfinished:
            return segment
        entries = [p for p in segment.parts if p.is_independent and p.start <= time + TOLERANCE]
        return entries[-1] if entries else segment.parts[0]

    def _hole_before(self, period: Period, segment: Segment, is_first: bool) -> Gap | None:
        start = max(self.position, period.start)
        edge = self._tracker.edge
        if edge and is_first and segment.start > self.position + SHORTEST_GAP > -math.inf:
            is_oldest = period.start == self._tracker.periods[0].start
            if is_oldest or self.position < edge.window().start:
                raise BehindLiveWindow
        if segment.start < start + SHORTEST_GAP or self._is_seeking:
            return None
        self.position = segment.start
        return Gap(start, segment.start, is_announced=not is_first)

    def _may_overrun(self, period: Period, segments: Sequence[Segment]) -> bool:
        if period.start != self._tracker.periods[-1].start:
            return False
        last = segments[-1]
        return last.is_computed or last.end < self._tracker.end_of(period) + 2 * LENGTH_SLACK


def _is_same_part(listed: Segment, loaded: Segment) -> bool:
    """An open-ended hint may have brought several of the parts that are now listed."""
    if listed.uri != loaded.uri or abs(listed.number - loaded.number) > loaded.is_hint:
        return False
    if not listed.byte_range or not loaded.byte_range:
        return True
    return listed.byte_range[0] < (loaded.byte_range[1] or loaded.byte_range[0] + 1)
