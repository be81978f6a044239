"""Remembers which key each stretch of audio and captions was under, for the licence policy."""

from collections import deque
from collections.abc import Iterable, Iterator

from player.model.frames import Provenance
from player.source.samples import Kind, Sample, Track
from player.source.secure.track_decoders import provenance_of

_CHANGES_KEPT = 256  # for each track
_CLEAR = Provenance()


class KeyHistory:
    """One thread at a time notes a track's samples. Any thread may ask, and nothing blocks."""

    def __init__(self) -> None:
        self._changes: dict[Track, deque[tuple[float, Provenance]]] = {}

    def noting(self, samples: Iterable[Sample], track: Track | None = None) -> Iterator[Sample]:
        """Pass the samples on. They count as `track`'s, if that is given, or else as their own."""
        for sample in samples:
            if sample.data and sample.track.kind is not Kind.VIDEO:
                self._note(track or sample.track, sample.time, provenance_of("", sample) or _CLEAR)
            yield sample

    def at(self, track: Track, time: float) -> Provenance:
        changes = tuple(self._changes.get(track, ()))
        earlier = (key for since, key in reversed(changes) if since <= time)
        return next(earlier, changes[0][1] if changes else _CLEAR)

    def _note(self, track: Track, time: float, key: Provenance) -> None:
        if (changes := self._changes.get(track)) is None:
            changes = self._changes[track] = deque(maxlen=_CHANGES_KEPT)
        while changes and changes[-1][0] > time:  # there was a seek back
            changes.pop()
        if not changes or changes[-1][1] != key:
            changes.append((time, key))
