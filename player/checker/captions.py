"""Reads and draws every cue of a caption track, and reports what playback would give notice of."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from player.checker.findings import Findings, Place
from player.model.timedtext import TextCodec, TextSample, TextTrack
from player.source.samples import Sample

if TYPE_CHECKING:
    from player.captions.closed_captions import ClosedCaptions
    from player.captions.cues import ActiveCues
    from player.captions.drawing.ass_painter import AssPainter
    from player.captions.drawing.plain_painter import PlainPainter
    from player.captions.parsing.problems import Problems

_WINDOW = 640, 360


class CaptionCheck:
    """Checks one caption track, or the closed captions in one video track, on one thread.

    Most tracks have no captions, so the caption modules are imported only when some arrive.
    """

    def __init__(self, findings: Findings, draws: bool) -> None:
        self.cues = 0
        self._findings, self._draws = findings, draws
        self._place = Place()
        self._closed: ClosedCaptions | None = None
        self._painter: PlainPainter | AssPainter | None = None

    def feed(self, samples: list[Sample], place: Place) -> None:
        """Check one segment's clear samples."""
        from player.captions.cues import FOREVER, clip_milliseconds
        from player.captions.embedded_track import EmbeddedTrack

        self._place, own = place, samples[0].track
        assert own.text_codec
        track = TextTrack(1, own.text_codec, header=own.header)
        for sample in samples:
            if track.codec is TextCodec.CEA608_BOXES:
                times = round(sample.time * 1000), round(sample.duration * 1000)
                self._closed_captions().feed_boxes(*times, sample.data, clip_milliseconds(None))
                continue
            timeline = EmbeddedTrack(track, self._problems())
            timeline.feed(TextSample(track, sample.time, sample.duration, sample.data))
            time, shown = -FOREVER, set[object]()
            while time < FOREVER:
                active = timeline.at(time)
                self.cues += len(set(active.cues) - shown)
                if active.cues and self._draws:
                    self._draw(active, time)
                time, shown = max(active.end, time + 1), set(active.cues)

    def feed_closed(self, triplets: bytes, place: Place) -> None:
        """Check the CEA-608 and CEA-708 data of one picture."""
        from player.captions.cues import clip_milliseconds

        self._place, closed = place, self._closed_captions()
        closed.feed(round((place.time or 0.0) * 1000), triplets, clip_milliseconds(None))
        closed.report_damage()

    def on_break(self) -> None:
        if self._closed:
            self._closed.seeked()

    def close(self) -> None:
        if self._painter:
            self._painter.close()
            self._painter = None

    def _closed_captions(self) -> ClosedCaptions:
        from player.captions.closed_captions import ClosedCaptions

        self._closed = self._closed or ClosedCaptions(self._problems())
        return self._closed

    def _draw(self, active: ActiveCues, time: int) -> None:
        from player.captions.cues import AssEvent
        from player.captions.drawing.ass_painter import AssPainter
        from player.captions.drawing.blocks import CaptionView
        from player.captions.drawing.plain_painter import PlainPainter
        from player.model.drawlist import Rect

        if not self._painter:
            first, problems = active.cues[0], self._problems()
            self._painter = (
                AssPainter(first.header, problems)
                if isinstance(first, AssEvent)
                else PlainPainter(problems)
            )
        window = Rect(0, 0, *_WINDOW)
        self._painter.paint(active.cues, time, CaptionView(window, window, 1.0))

    def _problems(self) -> Problems:
        from player.captions.parsing.problems import Problems

        def notify(line: str) -> None:
            message = line.removeprefix("captions: ")
            self._findings.add("caption-cue", self._place, message, re.sub(r"[\d.]+", "", message))

        return Problems("captions", notify)
