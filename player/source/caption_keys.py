"""Encrypted captions wait for their keys here, so that nothing else has to."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from player.source.net.cancel import Background, CancelToken
from player.source.recognise import Input
from player.source.samples import Kind, Sample, Track

_LONGEST_WAIT = 30.0  # seconds of media, for a cue that lasts longer
_LEAD, _STEP = 0.5, 0.1  # a lane of captions alone looks for its key this early, and this often


class CaptionKeys:
    """Passes samples on, but keeps back a caption until its key has come or its time is over."""

    def __init__(self, media: Input, wake: Callable[[], None] = lambda: None) -> None:
        self._input, self._wake = media, wake
        self._held: deque[Sample] = deque()
        self._failed: set[Track] = set()
        self._search: Background[None] | None = None
        self._answered = threading.Event()

    def lane(self, track: Track, samples: Iterable[Sample], wait: bool) -> Iterator[Sample]:
        """For the reader of the pictures, which goes on only as far as each lane has got."""
        for sample in samples:
            if not self.holds(sample):
                yield sample
            time = sample.time - _LEAD
            if self._held:
                yield from self.ready(time, wait)
            while self._held and track.kind is Kind.TEXT:
                yield Sample(track, time := time + _STEP)
                yield from self.ready(time, wait)

    def holds(self, sample: Sample) -> bool:
        """Whether it is one to come out of `ready` instead."""
        if not (sample.track.kind is Kind.TEXT and sample.encryption and sample.data):
            return False
        self._held.append(sample)
        return True

    def ready(self, time: float, wait: bool) -> Iterator[Sample]:
        while self._held:
            sample = self._held[0]
            if self._has_key(sample, wait):
                yield sample
            elif sample.track not in self._failed:
                if time < sample.time + min(sample.duration, _LONGEST_WAIT):
                    return
                self._input.reporter.notice("captions are skipped until their key has come")
            self._held.popleft()

    def close(self) -> None:
        if self._search:
            self._search.token.cancel()

    def _has_key(self, sample: Sample, wait: bool) -> bool:
        assert sample.encryption
        keyring, name = self._input.keyring, (sample.encryption.key_id, sample.playlist_key)

        def search(unwanted: CancelToken) -> None:
            try:
                keyring.require_key(Kind.TEXT, *name, unwanted)
            finally:
                self._answered.set()
                if not (unwanted.is_cancelled or self._input.token.is_cancelled):
                    self._wake()

        while sample.track not in self._failed and not keyring.holds(*name):
            self._search = self._search or Background(search, self._input.fetcher.token)
            if not (wait or self._answered.is_set()):
                return False
            self._failed.add(sample.track)
            with self._input.reporter.optional_track(Kind.TEXT):
                self._search.result(self._input.token)
                self._failed.remove(sample.track)
            self._search = None
            self._answered.clear()
        return keyring.holds(*name)
