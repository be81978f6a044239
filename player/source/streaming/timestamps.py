"""Maps media timestamps to the timeline. The video sets the mapping, and the other tracks share it.

Timestamps may start anywhere, wrap, and jump with or without a tag that says so. While they run
on they are believed, since they are more exact than a manifest. Where they jump, the video is
joined to what came before, and audio with the same timestamps follows it. So whatever the origin
stamped alike plays together, even if one track has lost some media or restarted later.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Protocol

from player.model.events import Emit, Event, EventKind
from player.source.demux.segments import Extent, unwrapped
from player.source.samples import Kind, Sample, Track
from player.source.streaming.downloader import Chunk
from player.source.streaming.scheduler import Gap, SegmentRequest

# All in seconds.
_ADJACENT = 0.005  # two segments that are this close follow each other
_EXACT = 0.05  # an overlap of up to this is rounding, and not a jump
ROUGH = 0.5  # a gap of up to this is not a jump, nor is an overlap of reordered pictures
SAME_CLOCK = 5.0  # how far from the manifest a track may be, and still share the video's clock
_FURTHEST_DRIFT = 60.0  # how far it may be if its discontinuity number matches the video's
_OVERRUN = 0.25  # how far audio may reach past the video that it was stamped with
_LONGEST_OUTAGE = 30.0  # how far ahead the video is searched for the audio's timestamps
_MOST_SKIPPED = 10.0  # how much audio is left out on the expectation that it has a break too
SILENCE_MARGIN = 0.3  # how long before a silence ends the next audio must be looked into
_RUNS_KEPT = 512

Extents = Mapping[Kind, Extent]


@dataclass(eq=False)
class Run:
    """Consecutive video segments of one representation, whose timestamps run on."""

    representation: object
    period: float  # its start
    discontinuity: int
    start: float  # by the manifest
    end: float
    correction: float  # to add to the timestamps, on top of any offset that the manifest states
    drift: float  # of its last segment's first sample from where the manifest puts it
    first: float  # when its first sample is presented
    reached: dict[Kind, float]  # and when its samples of each kind end

    @property
    def last(self) -> float:
        return next(iter(self.reached.values()))

    def is_in_same_discontinuity(self, request: SegmentRequest) -> bool:
        own = self.period, self.discontinuity
        return own == (request.period.start, request.segment.discontinuity)

    def distance(self, time: float) -> float:
        return max(self.start - time, time - self.end, 0.0)


class TimestampAdjuster:
    """Places the video's chunks, and remembers each run so that a seek gets the same times.

    The video's loader calls `place`, in the order of the segments. Any thread may read the runs.
    """

    def __init__(self, emit: Emit) -> None:
        self._emit = emit
        self._runs: deque[Run] = deque(maxlen=_RUNS_KEPT)
        self._latest: Run | None = None

    def runs(self) -> list[Run]:
        return list(self._runs)

    def place(self, chunk: Chunk) -> float:
        """Return what to add to the chunk's timestamps."""
        request, stated = chunk.request, chunk.request.representation.media_offset or 0.0
        own = {
            kind: extent._replace(first=extent.first + stated, end=extent.end + stated)
            for kind, extent in chunk.media.extents.items()
        }
        run = self._latest if not chunk.is_first else None
        if own and not run:
            run = self._run_for(chunk, own)
        self._latest = run
        if not run:
            return stated
        correction = run.correction
        if own:
            correction = unwrapped(correction, request.segment.start - _lead(own).first)
            for kind, extent in own.items():
                run.reached[kind] = max(run.reached.get(kind, -math.inf), extent.end + correction)
            if request.segment.is_hint:  # only its media says how long it is
                run.end = run.last - run.drift
        return stated + correction

    def correction_near(self, time: float, discontinuity: int | None = None) -> float | None:
        runs = [run for run in self.runs() if discontinuity in (None, run.discontinuity)]
        return min(runs, key=lambda run: run.distance(time)).correction if runs else None

    def _run_for(self, chunk: Chunk, own: Extents) -> Run:
        request, first = chunk.request, _lead(own).first
        segment, identity = request.segment, request.representation.identity
        runs, middle = self.runs()[::-1], segment.start + segment.duration / 2
        leeway = segment.duration / 2 if segment.is_part else _ADJACENT  # see `is_hint` above
        before = next((run for run in runs if abs(run.end - segment.start) < leeway), None)
        alike = (r for r in runs if r.representation == identity and r.start <= middle < r.end)
        known = next((run for run in alike if run.is_in_same_discontinuity(request)), None)
        if known and not (before and abs(known.start - segment.start) < _ADJACENT):
            return known
        correction = self._continued(request, own, before) if before else self._entered(chunk, own)
        # A run that a seek began is replaced if playing up to it gives other times.
        if known and abs(known.correction - correction) < _ADJACENT / 10:
            return known
        if known:
            self._runs.remove(known)
        drift = first + correction - segment.start
        is_same = before and before.representation == identity and before.correction == correction
        if before and is_same and before.is_in_same_discontinuity(request):
            before.end, before.drift = segment.end, drift
            return before
        run = Run(
            identity,
            request.period.start,
            segment.discontinuity,
            segment.start,
            segment.end,
            correction,
            drift,
            first + correction,
            {kind: extent.end + correction for kind, extent in own.items()},
        )
        self._runs.append(run)
        return run

    def _continued(self, request: SegmentRequest, own: Extents, before: Run) -> float:
        """Find the correction for a segment that follows straight on from a run."""
        start = request.segment.start
        kind = next((kind for kind in own if kind in before.reached), None)
        extent = own[kind] if kind else _lead(own)
        expected = before.reached[kind] if kind else start + before.drift
        if before.is_in_same_discontinuity(request):
            kept = unwrapped(before.correction, expected - extent.first)
            jump = extent.first + kept - expected
            is_switch = before.representation != request.representation.identity
            if -(_EXACT if extent.starts_with_keyframe and not is_switch else ROUGH) < jump < ROUGH:
                return kept
            if jump > 0 and abs(extent.first + kept - start - before.drift) < 2 * _EXACT:
                return kept  # the manifest has this gap too
            self._emit(_jump(request, expected, jump))
        elif request.representation.media_offset is not None:
            return self._entered_by_manifest(request, own, inexactness=0.0)
        return _joined(start, expected) - extent.first

    def _entered(self, chunk: Chunk, own: Extents) -> float:
        """Find the correction after a seek or a gap."""
        lead, duration = _lead(own), chunk.request.segment.duration
        # A manifest that is wrong about this segment's length is wrong about the others too.
        inexactness = abs(lead.end - lead.first - duration) / max(duration, _EXACT) * chunk.is_last
        return self._entered_by_manifest(chunk.request, own, min(inexactness, 1.0))

    def _entered_by_manifest(
        self, request: SegmentRequest, own: Extents, inexactness: float
    ) -> float:
        """Use a known correction if that puts the segment near its place, or else that place."""
        period, representation, segment, _ = request
        guesses = []
        if runs := [run for run in self.runs() if run.is_in_same_discontinuity(request)]:
            near = min(runs, key=lambda run: run.distance(segment.start))
            guesses.append((near.correction, near.drift, near.distance(segment.start), ROUGH))
        if representation.media_offset is not None:
            leeway = max(ROUGH, 0.75 * segment.duration * segment.is_computed)
            if representation.media_offset != period.start:  # it was stated on purpose
                leeway += SAME_CLOCK
            guesses.append((0.0, 0.0, segment.start - period.start, leeway))
        for guess, drift, distance, leeway in guesses:
            correction = unwrapped(guess, segment.start - _lead(own).first)
            error = min(abs(e.first + correction - segment.start - drift) for e in own.values())
            if error < leeway + 2 * inexactness * distance:
                return correction
        # The video before a gap may have drifted from the manifest, and must not be overlapped.
        earlier = (run for run in self.runs() if run.end <= segment.start + _ADJACENT)
        previous = max(earlier, key=lambda run: run.end, default=None)
        overlaps = previous and previous.period == period.start and previous.last > segment.start
        return (previous.last if previous and overlaps else segment.start) - _lead(own).first


class Leader(Protocol):
    """The video, as an audio track sees it."""

    adjuster: TimestampAdjuster

    def frontier(self) -> float:
        """Up to when the video has been placed. It is infinite if no more is being loaded."""

    def wait_past(self, frontier: float) -> None:
        """Block until the frontier has moved, making the video load ahead if it must."""


class AudioFollower:
    """Places separate audio, for one pass, at the video that has the same timestamps.

    Call `enter` for each chunk, and then `place` with its samples. Both run on the reader's thread
    and may wait for the video's loader. Before a long wait they yield a sample with no data, so
    that the video can be played meanwhile. Audio whose timestamps match no video has a clock of
    its own, and is placed by its manifest.
    """

    def __init__(
        self,
        track: Track,
        leader: Leader,
        upcoming: Callable[[int], Chunk | Gap | None],
        drift: float,
        emit: Emit,
    ) -> None:
        """`upcoming` peeks at the audio's own queue. `drift` is from the manifest, if known."""
        self.drift = drift
        self._track, self._leader, self._upcoming, self._emit = track, leader, upcoming, emit
        self._chunk: Chunk | None = None
        self._stated = self._correction = 0.0
        self._run: Run | None = None  # the video that it is with, if it shares the video's clock
        self._number_offset = 0  # from the video's discontinuity numbers to the audio's
        self._cut = math.inf  # its video has ended here, so it is left out until its next break
        self._end = self._heard = -math.inf  # of the last sample, and of the last that plays
        self._safe_until = self._silent_until = -math.inf

    @property
    def offset(self) -> float:
        return self._stated + self._correction

    def enter(self, chunk: Chunk) -> Iterator[Sample]:
        if not (extent := chunk.media.extents.get(Kind.AUDIO)):
            return
        previous, self._chunk, request = self._chunk, chunk, chunk.request
        self._stated = request.representation.media_offset or 0.0
        stamp = extent.first + self._stated
        if not previous or previous.request.period.start != request.period.start:
            self._run, self._heard = None, -math.inf
            self.drift *= previous is None
            yield from self._match(chunk, stamp, request.segment.start + self.drift)
            return
        if previous.request.segment is request.segment:
            return
        self.drift = self._end - previous.request.segment.end
        expected = request.segment.start + self.drift
        self._correction = unwrapped(self._correction, expected - stamp)
        if _is_break(previous, chunk):
            if self._run:
                number = previous.request.segment.discontinuity
                self._number_offset = number - self._run.discontinuity
            yield from self._match(chunk, stamp, expected)
        elif not self._run and chunk.media.has_timestamps and not _is_stated(request):
            self._adopt(self._best_run(chunk, stamp, expected, None), stamp, expected)

    def place(self, samples: Iterable[Sample]) -> Iterator[Sample]:
        # A DASH manifest says by itself where the audio of each period ends.
        is_stated = not self._chunk or _is_stated(self._chunk.request)
        for sample in samples:
            if not is_stated and sample.time + self.offset >= self._safe_until:
                yield from self._follow_video(sample.time)
            sample.shift(self.offset)
            self._end = sample.time + sample.duration
            if sample.time + sample.duration / 2 > self._cut:
                sample.hidden = True
            else:
                self._heard = max(self._heard, self._end)
            yield sample

    def _match(self, chunk: Chunk, stamp: float, expected: float) -> Iterator[Sample]:
        """Find the correction after a break in the timestamps, or for the first chunk."""
        request, left = chunk.request, self._run
        segment, is_stated = request.segment, _is_stated(request)
        horizon = expected + (_LONGEST_OUTAGE if left else min(ROUGH, segment.duration / 2))
        self._run, self._cut, self._safe_until = None, math.inf, -math.inf
        if is_stated and abs(stamp - segment.start) < _EXACT:
            self._correction = 0.0
            self._run = self._best_run(chunk, stamp, expected, None)
            return
        while chunk.media.has_timestamps:
            frontier = self._leader.frontier()
            if self._adopt(self._best_run(chunk, stamp, expected, left), stamp, expected):
                return
            if frontier > horizon:
                break
            yield from self._wait(frontier, may_be_silent=left is not None)
        if is_stated and abs(stamp - segment.start) < max(SAME_CLOCK, 2 * segment.duration):
            self._correction = 0.0
            return
        self._correction = _joined(segment.start, expected) - stamp
        if left and chunk.media.has_timestamps:
            self._lose_video(expected)

    def _best_run(
        self, chunk: Chunk, stamp: float, expected: float, left: Run | None
    ) -> Run | None:
        """Find the video that has this timestamp, as near to the expected time as possible.

        `left` is the run that the audio was in before its break. It cannot go back in that run.
        """
        request, frontier = chunk.request, self._leader.frontier()
        segment = request.segment
        runs = [run for run in self._leader.adjuster.runs() if run.period == request.period.start]
        runs.sort(key=lambda run: run.first)
        ranked: list[tuple[float, int]] = []
        for place, run in enumerate(runs):
            time = stamp + unwrapped(run.correction, expected - stamp)
            distance = abs(time - expected)
            is_past_end = place + 1 < len(runs) and time >= runs[place + 1].first
            is_numbered_alike = run.discontinuity + self._number_offset == segment.discontinuity
            doubt = SAME_CLOCK * (not is_numbered_alike)
            if not left:
                is_tagged = is_numbered_alike and not _is_stated(request)
                limit = _FURTHEST_DRIFT if is_tagged else max(SAME_CLOCK, 3 * segment.duration)
                fits = distance < limit and not is_past_end
            elif run.first <= left.first:
                is_onward = time > min(self._heard, expected) - ROUGH
                fits = run.first == left.first and is_onward and (time < frontier or is_past_end)
                # After an outage the audio may go on past its video, but that is the last resort.
                doubt += _FURTHEST_DRIFT * is_past_end
            else:
                # Beyond what is loaded, only a tag that both tracks have shows where it belongs.
                is_near_start = abs(time - run.first) < _MOST_SKIPPED
                is_loaded = time < frontier and (is_near_start or time > run.first)
                fits = not is_past_end and (is_loaded or (is_near_start and is_numbered_alike))
                if fits and time >= frontier and ranked:
                    return None  # an earlier run fits too, and more of the video will decide
            if fits and distance < _FURTHEST_DRIFT:
                ranked.append((distance + doubt, place))
        return runs[min(ranked)[1]] if ranked else None

    def _adopt(self, run: Run | None, stamp: float, expected: float) -> bool:
        if run:
            self._run, self._safe_until = run, -math.inf
            self._correction = unwrapped(run.correction, expected - stamp)
        return run is not None

    def _follow_video(self, stamp: float) -> Iterator[Sample]:
        """Decide where the audio goes on, once it has reached the end of its run."""
        while run := self._run:
            time, frontier = stamp + self._correction, self._leader.frontier()
            if time < run.last - _ADJACENT:
                self._safe_until = run.last - _ADJACENT
                return
            later = (r for r in self._leader.adjuster.runs() if run.first < r.first < frontier)
            if not (following := min(later, key=lambda each: each.first, default=None)):
                if time < frontier - _ADJACENT:
                    return
                yield from self._wait(frontier, may_be_silent=time > frontier + ROUGH)
                continue
            correction = unwrapped(following.correction, time - stamp)
            entry = stamp + correction - following.first  # how far into that run it would be
            is_next = abs(correction - self._correction) < _ADJACENT or -_OVERRUN < entry < ROUGH
            if not is_next and time < following.first - _EXACT / 2:
                return
            # If the video has lost what the audio still has, the audio catches up with it.
            reach = -entry if -_MOST_SKIPPED < entry < 0 else _MOST_SKIPPED
            if not is_next and (found := self._next_break(stamp + reach)):
                end, resumes_at = found[0] + self._correction, found[1] + correction
                self._cut = min(max(resumes_at, following.first), following.first + _OVERRUN)
                self._safe_until = math.inf
                if end - self._cut > _EXACT:
                    self._emit(audio_skipped(self._cut, end - self._cut))
                return
            if is_next or abs(entry) < _FURTHEST_DRIFT:
                self._run, self._correction = following, correction
            else:
                self._run = None
                self._lose_video(time)

    def _next_break(self, before: float) -> tuple[float, float] | None:
        """Look ahead for a break in the audio, and give the timestamps on either side of it."""
        previous = self._chunk
        assert previous
        for place in count():
            end = previous.media.extents[Kind.AUDIO].end
            if end > before or not (item := self._upcoming(place)):
                break
            if isinstance(item, Gap) and item.end - previous.request.segment.end > _MOST_SKIPPED:
                return end, math.inf
            if isinstance(item, Chunk) and (extent := item.media.extents.get(Kind.AUDIO)):
                if _is_break(previous, item):
                    return end, extent.first
                previous = item
        return None

    def _wait(self, frontier: float, may_be_silent: bool) -> Iterator[Sample]:
        if may_be_silent and frontier - SILENCE_MARGIN > max(self._silent_until, self._heard):
            self._silent_until = frontier - SILENCE_MARGIN
            yield Sample(self._track, self._silent_until)
        else:
            self._leader.wait_past(frontier)

    def _lose_video(self, time: float) -> None:
        if all(run.last < time + ROUGH for run in self._leader.adjuster.runs()):
            return  # the video has ended
        message = (
            "the timestamps of its sound no longer match the picture's, so it may be out of sync"
        )
        self._emit(Event(EventKind.TIMESTAMP_JUMP, message, Kind.AUDIO, time=time))


def audio_skipped(time: float, seconds: float) -> Event:
    """An overlap of a few audio frames is usual at a splice, so only a longer one gets a notice."""
    message = "some sound is skipped, so that it stays in sync with the picture"
    return Event(
        EventKind.AUDIO_SKIPPED,
        message if seconds > ROUGH else None,
        Kind.AUDIO,
        time=time,
        duration=seconds,
    )


def _is_break(previous: Chunk, chunk: Chunk) -> bool:
    """Whether an audio chunk's timestamps do not run on from those of the chunk before.

    A discontinuity tag alone is no break, as one track may be tagged where the other is not.
    """
    before, segment = previous.request.segment, chunk.request.segment
    if before is segment:
        return False
    if not chunk.media.has_timestamps:
        return True
    step = chunk.media.extents[Kind.AUDIO].first - previous.media.extents[Kind.AUDIO].end
    step += (chunk.request.representation.media_offset or 0.0) - (
        previous.request.representation.media_offset or 0.0
    )
    step = unwrapped(step, 0.0)
    listed_step = segment.start - before.end  # the manifest may have a gap, or an overlap
    is_listed = abs(listed_step) > _EXACT and abs(step - listed_step) < ROUGH
    return not (-_EXACT < step < ROUGH or is_listed)


def _is_stated(request: SegmentRequest) -> bool:
    return request.representation.media_offset is not None


def _joined(listed: float, expected: float) -> float:
    """Choose where a segment starts after a jump.

    A seek to it has only the manifest to go by. So the manifest's time is used if it is close
    to where the media before ended, and does not overlap that.
    """
    return listed if -_ADJACENT < listed - expected < ROUGH / 2 else expected


def _lead(extents: Extents) -> Extent:
    return next(iter(extents.values()))


def _jump(request: SegmentRequest, time: float, seconds: float) -> Event:
    representation = request.representation
    return Event(
        EventKind.TIMESTAMP_JUMP,
        None,
        representation.kind,
        representation.rendition.id,
        time,
        seconds,
    )
