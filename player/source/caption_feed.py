"""The one caption track that is shown, where that has segments of its own."""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain

from player.model.events import discard
from player.model.timedtext import TextSample, TextTrack
from player.source.caption_keys import CaptionKeys
from player.source.net.failures import Cancelled
from player.source.presentation import BehindLiveWindow, CaptionReader
from player.source.recognise import Input
from player.source.samples import Kind, Track
from player.source.secure.keyring import DecoderClient


class CaptionFeed:
    """For the thread that draws. It is apart from `Source.read`, so it never holds up a picture."""

    def __init__(
        self,
        media: Input,
        track: Track,
        described: TextTrack,
        start: float,
        wake: Callable[[], None],
    ) -> None:
        self._described, self._start = described, start
        self._input, self._track = media, track
        self._presentation, self._wake = media.presentation, wake
        self._source = self._open(start)
        self._keys = CaptionKeys(media, wake)
        self._is_open = True

    def take(self, until: float, wait: bool = False) -> list[TextSample]:
        """What begins by `until`, and has not been given yet."""
        found: list[TextSample] = []
        if not self._is_open:
            return found
        self._is_open = False
        with self._input.reporter.optional_track(Kind.TEXT):
            try:
                samples = self._source.samples(until, wait)
                clear = (sample for sample in samples if not self._keys.holds(sample))
                ready = chain(clear, self._keys.ready(until, wait))
                media = self._input
                decoder = DecoderClient(media.keyring, discard, media.token, self._as_found)
                items = decoder.decode(self._track, ready, self._start)
                found += (item for _, item in items if isinstance(item, TextSample))
            except BehindLiveWindow:
                self._source = self._open(until)
            except Cancelled:
                pass  # by a seek, after which there is a new feed
            self._is_open = True
        return found

    def close(self) -> None:
        self._source.close()
        self._keys.close()

    def _open(self, time: float) -> CaptionReader:
        return self._presentation.read_captions(self._track, time, self._wake)

    def _as_found(self, own: Track | None) -> TextTrack:
        """A manifest only hints at the format."""
        assert own
        assert own.text_codec
        return replace(self._described, codec=own.text_codec, header=own.header)
