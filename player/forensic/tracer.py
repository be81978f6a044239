"""Looks at more and more of a leak, until it is sure of the session or the frames run out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, groupby, islice, repeat
from typing import NamedTuple

import numpy as np
from PIL import Image

from player.forensic.grain import Grey, grain_at_each_size
from player.forensic.leak import Frame
from player.forensic.pattern import pattern_for
from player.forensic.search import SMALL_WINDOW, STRETCHED, TILTED, UPRIGHT, Sweep, sightings
from player.forensic.verdict import Judge, Match

_EVERY_SWEEP = (UPRIGHT, TILTED, STRETCHED, SMALL_WINDOW)
# The frames in each stretch: few at first, for a quick answer; never so many as to drown a
# short marked part of a long recording.
_FIRST_STRETCHES, _LONGEST_STRETCH = (1, 12, 24, 48, 96), 192


class Trace(NamedTuple):
    match: Match | None
    frames: int  # that were read
    tests: int  # of an ID, all of which the chance allows for


def trace(
    frames: Iterable[Frame], secret: bytes = b"", on_frame: Callable[[Frame], None] | None = None
) -> Trace:
    pattern = pattern_for(secret)
    judge = Judge(pattern)
    read = 0

    def counted() -> Iterator[Frame]:
        nonlocal read
        for frame in frames:
            read += 1
            if on_frame:
                on_frame(frame)
            yield frame

    for _, alike in groupby(counted(), lambda frame: (frame.grey.shape, frame.pixel_aspect)):
        for grains, sweeps in _looks(alike):
            for sweep in sweeps:
                for amplitudes in sightings(grains, pattern, sweep):
                    if match := judge.match(amplitudes):
                        return Trace(match, read, judge.tests)
    return Trace(None, read, judge.tests)


def _looks(frames: Iterator[Frame]) -> Iterator[tuple[list[Grey], Sequence[Sweep]]]:
    """Each stretch alone, since the window may move, and now and then all of them together."""
    together: list[Grey] = []
    unseen = False
    for count, picture in enumerate(_averaged_stretches(frames), 1):
        grains = grain_at_each_size(picture)
        if together:
            yield grains, (UPRIGHT,)
        together = list(map(np.add, together, grains)) if together else grains
        if not (unseen := count.bit_count() > 1):
            yield together, _EVERY_SWEEP
    if unseen:
        yield together, _EVERY_SWEEP


def _averaged_stretches(frames: Iterator[Frame]) -> Iterator[Grey]:
    """The mark stands still, so averaging keeps it while motion and coding noise fade."""
    for length in chain(_FIRST_STRETCHES, repeat(_LONGEST_STRETCH)):
        if (first := next(frames, None)) is None:
            return
        total, count = first.grey.astype(np.uint16), 1
        for frame in islice(frames, length - 1):
            total += frame.grey
            count += 1
        yield _with_square_pixels(np.divide(total, count, dtype=np.float32), first.pixel_aspect)


def _with_square_pixels(picture: Grey, pixel_aspect: float) -> Grey:
    if pixel_aspect == 1 or not 0.5 <= pixel_aspect <= 2:
        return picture
    height, width = picture.shape
    size = max(round(width * pixel_aspect), 1), height
    return np.asarray(Image.fromarray(picture).resize(size, Image.Resampling.LANCZOS))
