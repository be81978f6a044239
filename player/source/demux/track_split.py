"""Splits a demuxer's samples into an iterator for each track, from the right keyframe on."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain

from player.errors import PlayerError
from player.source import limits
from player.source.samples import TOLERANCE, Demuxer, Kind, Sample, Track, preferred

AUDIO_PREROLL = 0.2  # seconds decoded and dropped, so that the decoder has settled
_MUX_SKEW = 1.0  # seconds by which a muxer may store video and its audio apart
_LATEST_SEEK = 1e10  # seconds; a later time would overflow FFmpeg's timestamps


def split_tracks(
    demuxer: Demuxer, tracks: Sequence[Track], start: float, origin: float
) -> list[tuple[Track, Iterator[Sample]]]:
    """Seek to `start`, and give an iterator for each track. Times count from `origin`.

    Captions that are multiplexed with video or audio come in that track's iterator.
    """
    time = None
    if start > 0:
        time = min(start + origin, demuxer.end + 60 if demuxer.end else _LATEST_SEEK)
    return [
        (track, _shifted(samples, -origin) if origin else samples)
        for track, samples in _split(demuxer, tracks, time)
    ]


def _shifted(samples: Iterator[Sample], seconds: float) -> Iterator[Sample]:
    return (sample.shift(seconds) for sample in samples)


def _split(
    demuxer: Demuxer, tracks: Sequence[Track], time: float | None
) -> list[tuple[Track, Iterator[Sample]]]:
    main_tracks = [track for track in tracks if track.kind is not Kind.TEXT]
    if demuxer.reads_tracks_apart or not main_tracks:
        return [(track, _samples_from(demuxer, [track], time)) for track in tracks]
    samples = _samples_from(demuxer, tracks, time)
    if len(main_tracks) == 1:
        return [(main_tracks[0], samples)]
    splitter = _Splitter(samples, main_tracks)
    return [(track, splitter.samples_of(track)) for track in main_tracks]


def _samples_from(
    demuxer: Demuxer, tracks: Sequence[Track], time: float | None
) -> Iterator[Sample]:
    """A demuxer's seek may land too late, so go further back until a keyframe comes in time."""
    if time is None:
        yield from demuxer.samples(tracks)
        return
    anchor = preferred(tracks, Kind.VIDEO) or preferred(tracks, Kind.AUDIO)
    if anchor is None:
        yield from demuxer.samples(tracks, time)
        return
    cues = demuxer.earlier_text(tracks, time)
    if anchor.kind is Kind.AUDIO:
        time -= AUDIO_PREROLL
    lead = _MUX_SKEW if len(tracks) > 1 else 0.0
    earliest = demuxer.earliest()
    while True:
        near = time + TOLERANCE - lead
        samples = demuxer.samples(tracks, near if near > earliest else None)
        found, held = _advance(samples, anchor, time)
        if found or near <= earliest:
            break
        lead = lead * 4 or 1.0
    again = {(s.track, s.time, s.data) for s in held if s.track.kind is Kind.TEXT}
    yield from (cue for cue in cues if (cue.track, cue.time, cue.data) not in again)
    while held:
        yield held.popleft()
    yield from samples


def _advance(samples: Iterator[Sample], anchor: Track, time: float) -> tuple[bool, deque[Sample]]:
    """Read up to `time`. Return whether there was a keyframe, and the samples from it on."""
    group: list[Sample] = []
    others: list[Sample] = []
    weight = 0
    found = False
    for sample in samples:
        if sample.track is not anchor:
            if sample.time + sample.duration > time - AUDIO_PREROLL - _MUX_SKEW / 4:
                others.append(sample)
                weight += sample.weight
            if weight > limits.READ_AHEAD_BYTES:
                break
            continue
        is_later = sample.time > time + TOLERANCE
        if sample.keyframe and not is_later:
            found, group, weight = True, [], 0
        group.append(sample)
        weight += sample.weight
        if is_later or weight > 4 * limits.READ_AHEAD_BYTES:
            break
    return found, deque(chain(others, group))


class _Splitter:
    """Lets each track be read at its own pace, by queueing the other tracks' samples."""

    def __init__(self, samples: Iterator[Sample], main_tracks: Sequence[Track]) -> None:
        self._samples = samples
        self._queues: dict[Track, deque[Sample]] = {track: deque() for track in main_tracks}
        self._text_queue = self._queues[preferred(main_tracks, Kind.VIDEO) or main_tracks[0]]
        self._weight = 0
        self._failure: PlayerError | None = None

    def samples_of(self, track: Track) -> Iterator[Sample]:
        queue = self._queues[track]
        while True:
            if queue:
                self._weight -= queue[0].weight
                yield queue.popleft()
            elif self._weight > limits.READ_AHEAD_BYTES:
                # This track has a gap, or has ended. Let the others catch up.
                waiting = max(self._queues.values(), key=len)
                yield Sample(track, waiting[min(len(waiting) - 1, 32)].time + 1.0)
                if self._weight > limits.READ_AHEAD_BYTES and not self._fill():
                    return
            elif not self._fill():
                return

    def _fill(self) -> bool:
        if self._failure:
            raise self._failure
        try:
            sample = next(self._samples, None)
        except PlayerError as error:
            self._failure = error
            raise
        if sample:
            self._queues.get(sample.track, self._text_queue).append(sample)
            self._weight += sample.weight
        return sample is not None
