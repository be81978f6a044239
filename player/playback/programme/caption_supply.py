"""Brings caption samples to the tracks that show them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from player.captions.tracks import Captions
    from player.model.timedtext import TextTrack
    from player.source.caption_feed import CaptionFeed
    from player.source.source import Source

_LEAD_SECONDS = 0.05


class CaptionSupply:
    """A track with segments of its own is fetched only while it is selected."""

    def __init__(
        self, source: Source, captions: Captions, wake: Callable[[], None] = lambda: None
    ) -> None:
        self._source, self._captions, self._wake = source, captions, wake
        self._track: TextTrack | None = None
        self._feed: CaptionFeed | None = None

    def update(self, position: float, wait: bool = False) -> None:
        """Without `wait`, this takes only what has arrived."""
        captions = self._captions
        time = position - captions.delay
        track = captions.selected.carried if captions.selected else None
        if track is not self._track:
            self.close()
            self._track = track
            if track:
                self._feed = self._source.captions(track, max(time, 0.0), self._wake)
        for sample in self._feed.take(time + _LEAD_SECONDS, wait) if self._feed else ():
            captions.feed(sample)

    def close(self) -> None:
        """The next `update` starts afresh, as it must after a seek."""
        if self._feed:
            self._feed.close()
        self._track = self._feed = None
