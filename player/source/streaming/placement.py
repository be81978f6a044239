"""Where a segment's timestamps lie on the timeline.

They may start anywhere, wrap, and jump with or without a tag that says so. While they run on
they are believed, since they are more exact than a manifest. Where they jump, the manifest is.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from player.source.manifest.segments import unwrapped
from player.source.samples import Kind
from player.source.streaming.segment_loading import Piece

_ADJACENT = 0.005
_EXACT = 0.05  # seconds; this and the next are errors that do not count as a jump
ROUGH = 0.5
SAME_CLOCK = 5.0  # streams further apart than this do not share timestamps
_SPANS_KEPT = 512


class Extent(NamedTuple):
    """Of one kind of sample in a segment."""

    first: float
    end: float
    opens_cleanly: bool = True  # no picture in it is shown before those of the segment before


Extents = Mapping[Kind, Extent]


@dataclass
class _Span:
    """Segments in a row whose timestamps run on."""

    offer: object
    part: tuple[float, int]  # the period, and the discontinuities so far
    start: float  # by the manifest
    end: float
    correction: float  # to add, beyond what the manifest says to
    drift: float  # of its last segment's first sample from the manifest
    reached: dict[Kind, float]


class Placement:
    """For one stream. Sound that comes apart from the pictures follows their corrections."""

    def __init__(self, leader: Callable[[float], Iterable[float]] | None = None) -> None:
        """`leader` gives its corrections near a time."""
        self._leader = leader
        self._spans: deque[_Span] = deque(maxlen=_SPANS_KEPT)

    def offset(self, piece: Piece, extents: Extents) -> float:
        """What to add to the segment's timestamps."""
        stated = piece.offer.media_offset or 0.0
        if not extents or piece.segment.whole_file:
            return stated
        own = {
            kind: extents[kind]._replace(first=e.first + stated, end=e.end + stated)
            for kind in Kind
            if (e := extents.get(kind))
        }
        segment, spans = piece.segment, list(reversed(self._spans))
        before = next((s for s in spans if abs(s.end - segment.start) < _ADJACENT), None)
        known = next((s for s in spans if s.offer == piece.offer.name and _holds(s, piece)), None)
        if known and not (before and abs(known.start - segment.start) < _ADJACENT):
            return stated + unwrapped(known.correction, segment.start - _lead(own).first)
        correction = self._follow(piece, own, before) if self._leader else None
        if correction is None:
            correction = self._continue(piece, own, before) if before else self._enter(piece, own)
        self._remember(piece, own, correction, before, known)
        return stated + correction

    def covers(self, time: float) -> bool:
        return any(span.start <= time < span.end for span in list(self._spans))

    def corrections(self, time: float, epoch: int | None = None) -> list[float]:
        """Those in use near `time`, the nearest first."""
        spans = [span for span in list(self._spans) if epoch in (None, span.part[1])]
        spans.sort(key=lambda span: _distance(span, time))
        near = [span for span in spans if _distance(span, time) < SAME_CLOCK]
        return [span.correction for span in near or spans[:1]]

    def _continue(self, piece: Piece, own: Extents, before: _Span) -> float:
        start = piece.segment.start
        extent, expected = _meeting(own, before, start)
        if before.part == _part(piece):
            kept = unwrapped(before.correction, expected - extent.first)
            error = extent.first + kept - expected
            is_exact = extent.opens_cleanly and before.offer == piece.offer.name
            if -(_EXACT if is_exact else ROUGH) < error < ROUGH:
                return kept
            if error > 0 and abs(extent.first + kept - start - before.drift) < 2 * _EXACT:
                return kept  # a gap that the manifest knows of
        elif piece.offer.media_offset is not None:
            return self._enter(piece, own)
        # By the manifest if that loses nothing, since a seek to here has only that to go by.
        return (start if -_ADJACENT < start - expected < ROUGH / 2 else expected) - extent.first

    def _enter(self, piece: Piece, own: Extents) -> float:
        """For the start of a period, and after a seek."""
        segment, lead = piece.segment, _lead(own)
        guesses = []
        if spans := [span for span in self._spans if span.part == _part(piece)]:
            near = min(spans, key=lambda span: _distance(span, segment.start))
            guesses.append((near.correction, near.drift, _distance(near, segment.start), ROUGH))
        if piece.offer.media_offset is not None:
            leeway = max(ROUGH, 0.75 * segment.duration * segment.computed)
            if piece.offer.media_offset != piece.period.start:  # stated on purpose
                leeway += SAME_CLOCK
            guesses.append((0.0, 0.0, segment.start - piece.period.start, leeway))
        # A manifest that is wrong about this segment's length is wrong about the others too.
        inexactness = abs(lead.end - lead.first - segment.duration) / max(segment.duration, _EXACT)
        for guess, drift, distance, leeway in guesses:
            correction = unwrapped(guess, segment.start - lead.first)
            error = min(abs(e.first + correction - segment.start - drift) for e in own.values())
            if error < leeway + 2 * min(inexactness, 1) * distance:
                return correction
        return segment.start - lead.first

    def _follow(self, piece: Piece, own: Extents, before: _Span | None) -> float | None:
        assert self._leader
        segment, first = piece.segment, _lead(own).first
        places = [segment.start]
        guesses = [] if piece.offer.media_offset is None else [0.0]
        if before:
            places.append(_meeting(own, before, segment.start)[1])
            guesses += [before.correction] * (before.part == _part(piece))

        def error(correction: float) -> float:
            return min(abs(first + correction - place) for place in places)

        def best(more: Iterable[float]) -> float | None:
            candidates = (unwrapped(guess, places[-1] - first) for guess in (*guesses, *more))
            return min(candidates, key=error, default=None)

        if (sure := best(())) is not None and error(sure) < _EXACT:
            return sure
        time = max(places) + min(ROUGH, segment.duration / 2)
        found = best(self._leader(time))
        limit = 2 * ROUGH if before else max(SAME_CLOCK, 2 * segment.duration)
        return found if found is not None and error(found) < limit else None

    def _remember(
        self,
        piece: Piece,
        own: Extents,
        correction: float,
        before: _Span | None,
        known: _Span | None,
    ) -> None:
        segment = piece.segment
        if known and abs(known.correction - correction) < _ADJACENT / 10:
            return
        if known:
            self._spans.remove(known)
        drift = _lead(own).first + correction - segment.start
        reached = {kind: extent.end + correction for kind, extent in own.items()}
        name, part = piece.offer.name, _part(piece)
        if before and (before.offer, before.part, before.correction) == (name, part, correction):
            before.end, before.drift, before.reached = segment.end, drift, reached
        else:
            span = _Span(name, part, segment.start, segment.end, correction, drift, reached)
            self._spans.append(span)


def _part(piece: Piece) -> tuple[float, int]:
    return piece.period.start, piece.segment.epoch


def _lead(extents: Extents) -> Extent:
    return next(iter(extents.values()))


def _holds(span: _Span, piece: Piece) -> bool:
    middle = piece.segment.start + piece.segment.duration / 2
    return span.part == _part(piece) and span.start <= middle < span.end


def _distance(span: _Span, time: float) -> float:
    return max(span.start - time, time - span.end, 0.0)


def _meeting(own: Extents, before: _Span, otherwise: float) -> tuple[Extent, float]:
    """A kind of sample that both have, and where that left off."""
    kind = next((kind for kind in own if kind in before.reached), None)
    return (own[kind], before.reached[kind]) if kind else (_lead(own), otherwise + before.drift)
