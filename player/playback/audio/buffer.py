"""Decoded sound laid out on the media's timeline, with silence wherever there is none."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from player.model.frames import AudioChunk, Provenance

# Containers round timestamps, Matroska to a millisecond. Honouring that would crackle.
_JITTER_SAMPLES = AudioChunk.RATE // 100
_MOST_SAMPLES = AudioChunk.RATE * 40

MutedSpans = Callable[[Provenance, float, float], Sequence[tuple[float, float]]]
"""Takes a key and a stretch of media time, and returns the parts of it that must be silent."""


def silence(count: int) -> NDArray[np.float32]:
    return np.zeros((count, AudioChunk.CHANNELS), np.float32)


class AudioBuffer:
    """Positions are in samples."""

    def __init__(self) -> None:
        self._pieces: deque[tuple[int, NDArray[np.float32], Provenance]] = deque()
        self._end: int | None = None

    def add(self, chunk: AudioChunk) -> None:
        start = round(chunk.time * AudioChunk.RATE)
        if self._end is not None and abs(start - self._end) <= _JITTER_SAMPLES:
            start = self._end
        self._pieces.append((start, chunk.samples, chunk.provenance))
        self._end = start + len(chunk.samples)
        # Frame stepping adds sound that nobody reads.
        while len(self._pieces) > 1 and self._span_after_first(self._end) > _MOST_SAMPLES:
            self._pieces.popleft()

    def read(self, start: int, count: int, muted: MutedSpans | None = None) -> NDArray[np.float32]:
        samples = silence(count)
        for position, piece, key in self._pieces:
            if position >= start + count:
                break
            first, last = max(position, start), min(position + len(piece), start + count)
            if first < last:
                samples[first - start : last - start] = piece[first - position : last - position]
                rate = AudioChunk.RATE
                for since, until in muted(key, first / rate, last / rate) if muted else ():
                    samples[round(since * rate) - start : round(until * rate) - start] = 0
        return samples

    def forget_before(self, position: int) -> None:
        while self._pieces and self._pieces[0][0] + len(self._pieces[0][1]) < position:
            self._pieces.popleft()

    def _span_after_first(self, end: int) -> int:
        start, piece, _ = self._pieces[0]
        return end - start - len(piece)
