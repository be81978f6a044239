"""The path of a caption from its sample to its text. No caption ever holds up the video.

Every caption sample passes a `CaptionGate`, where it waits for its key, and then the decoder.
`Source.read` sends the captions inside a file or a video segment that way, and a `CaptionFeed`
sends those that have segments of their own.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from player.model.events import discard
from player.model.timedtext import TextSample, TextTrack
from player.source.net.cancel import Background, CancelToken
from player.source.net.failures import Cancelled
from player.source.presentation import BehindLiveWindow
from player.source.recognise import OpenedMedia
from player.source.samples import Kind, Sample, Track
from player.source.secure.keyring import DecoderClient

_LONGEST_WAIT = 30.0  # seconds of media that a cue waits for its key, even if it lasts longer
# When a track has only captions, a held cue's key is checked this early, and then this often.
_LEAD, _STEP = 0.5, 0.1


class CaptionGate:
    """Holds back each encrypted caption until its key has come, or until its time is over.

    One thread uses it. The key is fetched on another, which then calls `wake`. Only a call with
    `wait` blocks.
    """

    def __init__(self, media: OpenedMedia, wake: Callable[[], None] = lambda: None) -> None:
        self._media, self._wake = media, wake
        self._held: deque[Sample] = deque()
        self._failed: set[Track] = set()
        self._fetch: Background[None] | None = None
        self._answered = threading.Event()

    def follow(self, track: Track, samples: Iterable[Sample], wait: bool) -> Iterator[Sample]:
        """Pass on a track's samples, and take the time from them.

        While a caption track's own cue is held, samples with no data keep that track's time
        moving, since the other tracks are read only as far as this one has got.
        """
        for sample in samples:
            time = sample.time - _LEAD
            yield from self.admit([sample], time, wait)
            while self._held and track.kind is Kind.TEXT:
                yield Sample(track, time := time + _STEP)
                yield from self.admit((), time, wait)

    def admit(self, samples: Iterable[Sample], time: float, wait: bool) -> Iterator[Sample]:
        """The samples that may go on at this media time, including those that were held."""
        for sample in samples:
            if sample.track.kind is Kind.TEXT and sample.encryption and sample.data:
                self._held.append(sample)
            else:
                yield sample
        while self._held:
            sample = self._held[0]
            if self._has_key(sample, wait):
                yield sample
            elif sample.track not in self._failed:
                if time < sample.time + min(sample.duration, _LONGEST_WAIT):
                    return
                self._media.reporter.notice("captions are skipped until their key has come")
            self._held.popleft()

    def close(self) -> None:
        if self._fetch:
            self._fetch.token.cancel()

    def _has_key(self, sample: Sample, wait: bool) -> bool:
        assert sample.encryption
        keyring, name = self._media.keyring, (sample.encryption.key_id, sample.playlist_key)

        def fetch(token: CancelToken) -> None:
            try:
                keyring.require_key(Kind.TEXT, *name, token)
            finally:
                self._answered.set()
                if not (token.is_cancelled or self._media.token.is_cancelled):
                    self._wake()

        while sample.track not in self._failed and not keyring.holds(*name):
            self._fetch = self._fetch or Background(fetch, self._media.fetcher.token)
            if not (wait or self._answered.is_set()):
                return False
            self._failed.add(sample.track)
            with self._media.reporter.optional_track(Kind.TEXT):
                self._fetch.result(self._media.token)
                self._failed.remove(sample.track)
            self._fetch = None
            self._answered.clear()
        return keyring.holds(*name)


class CaptionFeed:
    """Reads one caption track that has segments of its own, from `start` on.

    The thread that draws uses it, apart from `Source.read`. `wake` is called when there may be
    more to take. After a seek, close it and open another.
    """

    def __init__(
        self,
        media: OpenedMedia,
        track: Track,
        described: TextTrack,
        start: float,
        wake: Callable[[], None],
    ) -> None:
        self._media, self._track, self._described = media, track, described
        self._start, self._wake = start, wake
        self._reader = media.presentation.read_captions(track, start, wake)
        self._gate = CaptionGate(media, wake)
        self._has_failed = False

    def take(self, until: float, wait: bool = False) -> list[TextSample]:
        """The captions that begin by `until` and have not been given yet."""
        found: list[TextSample] = []
        if self._has_failed:
            return found
        media, self._has_failed = self._media, True
        with media.reporter.optional_track(Kind.TEXT):
            try:
                arrived = media.key_history.noting(self._reader.samples(until, wait), self._track)
                for sample in self._gate.admit(arrived, until, wait):
                    decoder = DecoderClient(media.keyring, discard, media.token, self._describe)
                    items = decoder.decode(self._track, [sample], self._start)
                    found += (item for _, item in items if isinstance(item, TextSample))
            except BehindLiveWindow:
                self._reader = media.presentation.read_captions(self._track, until, self._wake)
            except Cancelled:
                pass  # by a seek, after which there is a new feed
            self._has_failed = False
        return found

    def close(self) -> None:
        self._reader.close()
        self._gate.close()

    def _describe(self, found: Track | None) -> TextTrack:
        """Take the format from the segment, since a manifest only hints at it."""
        assert found
        assert found.text_codec
        return replace(self._described, codec=found.text_codec, header=found.header)
