"""Decoded audio laid out on the media's timeline, with silence wherever there is none."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from player.model.frames import AudioChunk, Provenance

# Containers round timestamps, and the tiny gaps would crackle, so chunks this close are joined.
_JITTER_SAMPLES = AudioChunk.RATE // 100
_MOST_SAMPLES = AudioChunk.RATE * 40

MutedSpans = Callable[[Provenance, float, float], Sequence[tuple[float, float]]]
"""Takes a key and a stretch of media time, and returns the parts of it that must be silent."""


def silence(count: int) -> NDArray[np.float32]:
    return np.zeros((count, AudioChunk.CHANNELS), np.float32)


class AudioBuffer:
    """Stores chunks by their position, which is in samples. Its owner does the locking."""

    def __init__(self) -> None:
        self._chunks: deque[tuple[int, NDArray[np.float32], Provenance]] = deque()
        self._end: int | None = None

    def add(self, chunk: AudioChunk) -> None:
        start = round(chunk.time * AudioChunk.RATE)
        if self._end is not None and abs(start - self._end) <= _JITTER_SAMPLES:
            start = self._end
        self._chunks.append((start, chunk.samples, chunk.provenance))
        self._end = start + len(chunk.samples)
        # Frame stepping adds audio that is never read, so the buffer needs a limit.
        while len(self._chunks) > 1 and self._span_after_first(self._end) > _MOST_SAMPLES:
            self._chunks.popleft()

    def read(self, start: int, count: int, muted: MutedSpans | None = None) -> NDArray[np.float32]:
        samples = silence(count)
        for position, chunk, key in self._chunks:
            if position >= start + count:
                break
            first, last = max(position, start), min(position + len(chunk), start + count)
            if first < last:
                samples[first - start : last - start] = chunk[first - position : last - position]
                rate = AudioChunk.RATE
                for since, until in muted(key, first / rate, last / rate) if muted else ():
                    samples[round(since * rate) - start : round(until * rate) - start] = 0
        return samples

    def forget_before(self, position: int) -> None:
        while self._chunks and self._chunks[0][0] + len(self._chunks[0][1]) < position:
            self._chunks.popleft()

    def _span_after_first(self, end: int) -> int:
        start, chunk, _ = self._chunks[0]
        return end - start - len(chunk)
