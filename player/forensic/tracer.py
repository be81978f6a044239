"""Searches a leaked picture or recording until a session is found or the frames run out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, groupby, islice, repeat
from typing import NamedTuple

import numpy as np
from PIL import Image

from player.forensic.detector import SessionDetector, SessionMatch
from player.forensic.leak import LeakFrame
from player.forensic.pattern import carriers_for
from player.forensic.residual import Grey, residual_pyramid
from player.forensic.search import SMALL_WINDOW, STRETCHED, TILTED, UPRIGHT, SearchPass, find_tiles

_ALL_PASSES = (UPRIGHT, TILTED, STRETCHED, SMALL_WINDOW)
# How many frames each batch averages. The first batches are short, for a quick answer. None is so
# long that a short marked part of a long recording would be averaged away.
_FIRST_BATCHES, _LONGEST_BATCH = (1, 12, 24, 48, 96), 192


class TraceResult(NamedTuple):
    match: SessionMatch | None
    frames: int  # how many were read
    tests: int  # how many IDs were tested; the false-match chance allows for all of them


def trace(
    frames: Iterable[LeakFrame],
    secret: bytes = b"",
    on_frame: Callable[[LeakFrame], None] | None = None,
) -> TraceResult:
    carriers = carriers_for(secret)
    detector = SessionDetector(carriers)
    read = 0

    def counted() -> Iterator[LeakFrame]:
        nonlocal read
        for frame in frames:
            read += 1
            if on_frame:
                on_frame(frame)
            yield frame

    for _, alike in groupby(counted(), lambda frame: (frame.grey.shape, frame.pixel_aspect)):
        for residuals, passes in _search_inputs(alike):
            for search_pass in passes:
                for amplitudes in find_tiles(residuals, carriers, search_pass):
                    if match := detector.match(amplitudes):
                        return TraceResult(match, read, detector.tests)
    return TraceResult(None, read, detector.tests)


def _search_inputs(
    frames: Iterator[LeakFrame],
) -> Iterator[tuple[list[Grey], Sequence[SearchPass]]]:
    """Yield the residuals to search, each with the passes to run on it.

    Each batch is searched alone, since the window may move. The sum of all batches so far is
    searched after batches 1, 2, 4, 8 and so on, and after the last.
    """
    together: list[Grey] = []
    unseen = False
    for count, picture in enumerate(_averaged_batches(frames), 1):
        residuals = residual_pyramid(picture)
        if together:
            yield residuals, (UPRIGHT,)
        together = list(map(np.add, together, residuals)) if together else residuals
        if not (unseen := count.bit_count() > 1):
            yield together, _ALL_PASSES
    if unseen:
        yield together, _ALL_PASSES


def _averaged_batches(frames: Iterator[LeakFrame]) -> Iterator[Grey]:
    """Average batches of frames. The mark is static, so it stays while motion and noise fade."""
    for length in chain(_FIRST_BATCHES, repeat(_LONGEST_BATCH)):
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
