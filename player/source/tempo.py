"""Changes the speed of audio and keeps its pitch."""

import math
from contextlib import suppress
from typing import cast

import av
import numpy as np
from av.filter import Graph
from numpy.typing import NDArray

from player.model.frames import AudioChunk

SLOWEST, FASTEST = 0.01, 100.0
_GAP = 0.005  # seconds


class Tempo:
    """Makes audio chunks `speed` times shorter. Their times stay those of the media."""

    def __init__(self, speed: float) -> None:
        if not SLOWEST <= speed <= FASTEST:
            raise ValueError(f"the speed must be from {SLOWEST} to {FASTEST}")
        self._speed = speed
        self._graph: Graph | None = None
        self._expected = 0.0  # media time of the next sample in
        self._clock = 0.0  # and of the next sample out

    def process(self, chunk: AudioChunk) -> list[AudioChunk]:
        if self._speed == 1 or not len(chunk.samples):
            return [chunk] if len(chunk.samples) else []
        before_gap = self.flush() if abs(chunk.time - self._expected) > _GAP else []
        if self._graph is None:
            self._graph, self._clock = _graph(self._speed), chunk.time
        self._expected = chunk.time + len(chunk.samples) / AudioChunk.RATE
        frame = av.AudioFrame("flt", "stereo", len(chunk.samples))
        frame.sample_rate = AudioChunk.RATE
        _samples_of(frame)[:] = chunk.samples
        self._graph.push(frame)
        return before_gap + self._pull(self._graph)

    def flush(self) -> list[AudioChunk]:
        """Return the audio that the filters still hold. After this, `process` starts afresh."""
        graph, self._graph = self._graph, None
        if graph is None:
            return []
        graph.push(None)
        return self._pull(graph)

    def _pull(self, graph: Graph) -> list[AudioChunk]:
        chunks = []
        with suppress(av.BlockingIOError, av.EOFError):
            while isinstance(frame := graph.pull(), av.AudioFrame):
                chunks.append(AudioChunk(_samples_of(frame), self._clock))
                self._clock += frame.samples * self._speed / AudioChunk.RATE
        return chunks


def _samples_of(frame: av.AudioFrame) -> NDArray[np.float32]:
    """A view of a frame of interleaved stereo floats."""
    count = frame.samples * AudioChunk.CHANNELS
    plane = cast(bytes, frame.planes[0])
    return np.frombuffer(plane, np.float32, count).reshape(-1, AudioChunk.CHANNELS)


def _graph(speed: float) -> Graph:
    """One atempo filter sounds right from half to double speed, so a chain shares the work."""
    stages = max(math.ceil(abs(math.log2(speed))), 1)
    factor = min(max(speed ** (1 / stages), 0.5), 2.0)
    graph = Graph()
    graph.threads = 1
    rate = str(AudioChunk.RATE)
    graph.link_nodes(
        graph.add("abuffer", sample_rate=rate, sample_fmt="flt", channel_layout="stereo"),
        *(graph.add("atempo", f"{factor:.12f}") for _ in range(stages)),
        graph.add("abuffersink"),
    ).configure()
    return graph
