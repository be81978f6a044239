"""Which of a segment's samples are presented: those inside its period, and each only once."""

import math
from collections.abc import Callable, Iterable, Iterator

from player.source.samples import TOLERANCE, Kind, Sample
from player.source.streaming.segment_loading import Piece

_LONGEST_OVERLAP = 0.25  # seconds, of periods, that reordering or a sound's frames can explain
_PAST_THE_CUT = 2.0  # after which no sample can be one that an earlier picture needs


class Trimmer:
    """For one pass over one stream. What it hides is still decoded."""

    def __init__(self, next_picture: Callable[[], float]) -> None:
        """`next_picture` gives the time of the next segment's first."""
        self._next_picture = next_picture
        self._previous: Piece | None = None
        self._shown = self._heard = -math.inf  # the latest picture, and the end of the sound

    def trimmed(self, piece: Piece, samples: Iterable[Sample], cut: float) -> Iterator[Sample]:
        """`samples` are on the timeline, and end at `cut`."""
        previous, self._previous = self._previous, piece
        start = piece.period.start if piece.offer.trims_start else -math.inf
        shown, sound_start = -math.inf, start
        if previous and _may_overlap(previous, piece):
            shown = self._shown
            is_switch = previous.period.start == piece.period.start
            if is_switch or start - _LONGEST_OVERLAP < self._heard < start:
                sound_start = self._heard
        is_cut_known = cut != piece.period.end
        for sample in samples:
            is_video = sample.track.kind is Kind.VIDEO
            if is_video and sample.time > cut - TOLERANCE and not is_cut_known:
                # Where pictures are shown late, a period's last ones fill the next one's gap.
                first, is_cut_known = self._next_picture(), True
                cut = first if cut < first < cut + _LONGEST_OVERLAP else cut
            if sample.time > cut + _PAST_THE_CUT:
                return
            if sample.time > cut - TOLERANCE:
                sample.hidden, sample.keyframe = True, False
            elif is_video:
                self._trim_picture(sample, start, shown)
            else:
                self._trim_other(sample, sound_start if sample.track.kind is Kind.AUDIO else start)
            yield sample

    def _trim_picture(self, sample: Sample, start: float, shown: float) -> None:
        if sample.time < start + TOLERANCE:  # a seek to the start must find the keyframe there
            sample.hidden |= sample.time < start - TOLERANCE
            sample.time = start
        sample.hidden |= sample.time < shown + TOLERANCE
        if sample.data and not sample.hidden:
            self._shown = max(self._shown, sample.time)

    def _trim_other(self, sample: Sample, start: float) -> None:
        if sample.time < start + TOLERANCE:
            sample.hidden |= sample.time + sample.duration < start + TOLERANCE
            sample.lead_in = start - sample.time
        if sample.track.kind is Kind.AUDIO and not sample.hidden:
            self._heard = sample.time + sample.duration


def _may_overlap(previous: Piece, piece: Piece) -> bool:
    if (previous.period.start, previous.offer.name) != (piece.period.start, piece.offer.name):
        return True
    return piece.segment.start < previous.segment.end - _LONGEST_OVERLAP
