"""The entry point for captions: it lists the tracks, selects one, and draws it."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from player.captions.cues import ActiveCues, AssEvent, CueTimeline, clip_milliseconds
from player.captions.drawing.blocks import CaptionView, SpriteGroup, lifted
from player.captions.drawing.plain_painter import PlainPainter
from player.captions.formats.detect import files_beside, open_file
from player.captions.parsing.encoding import check_codepage
from player.captions.parsing.problems import Problems
from player.errors import InputError, Notify
from player.model.drawlist import Item, Rect
from player.model.timedtext import TextCodec, TextSample, TextTrack

if TYPE_CHECKING:
    from player.captions.closed_captions import ClosedCaptions
    from player.captions.drawing.ass_painter import AssPainter
    from player.captions.embedded_track import EmbeddedTrack

_LANGUAGE_IN_NAME = re.compile(r"\.([A-Za-z]{2,3}(?:-\w{2,8})?)(?:\.(?:forced|sdh|cc))?$")
_UNKNOWN = ActiveCues((), 0, 0)
_CLEARANCE = 0.01  # between captions and controls, as a fraction of the window's height


@dataclass(frozen=True, eq=False)
class CaptionTrack:
    """A track that the user can select: a file, an embedded track or a closed-caption channel."""

    sid: int  # counts from 1, as --sid does
    label: str
    external: bool
    default: bool
    timeline: CueTimeline = field(repr=False)
    problems: Problems = field(repr=False)
    language: str | None = None
    carried: TextTrack | None = None  # the source's track, if this one is embedded
    service: int = 0  # its CEA-708 service number, if it has one


class Captions:
    """Holds the caption tracks of one playback, and draws the selected one.

    Add the files and tracks, and call `select` or `select_default`. Then `feed` it samples as they
    arrive, and call `render` for each frame. It has no lock: only one thread may use it at a time.
    Only `add_file`, `add_beside` and drawing (for fonts and IMSC images) read from disk.
    """

    def __init__(self, *, notify: Notify, codepage: str | None = None) -> None:
        self.tracks: list[CaptionTrack] = []
        self.selected: CaptionTrack | None = None
        self.visible = True
        self.delay = 0.0  # seconds; positive is later
        self.scale = 1.0
        self._notify = notify
        self._codepage = check_codepage(codepage)
        self._files: dict[Path, CaptionTrack] = {}
        self._embedded: dict[int, EmbeddedTrack] = {}
        self._closed_captions: dict[int, ClosedCaptions] = {}
        self._wanted: int | None = None  # the sid of a selected track that has not appeared yet
        self._automatic = False
        self._painter: PlainPainter | AssPainter | None = None
        self._active = _UNKNOWN
        self._painted: tuple[object, ...] = ()
        self._blocks: list[SpriteGroup] = []
        self._conditions: tuple[object, ...] = ()
        self._items: tuple[Item, ...] = ()

    def close(self) -> None:
        self.select(None)
        for closed in self._closed_captions.values():
            closed.close()

    def add_file(self, path: str | Path) -> CaptionTrack:
        path = Path(path)
        if path.absolute() not in self._files:
            problems = Problems(str(path), self._notify)
            timeline = open_file(path, self._codepage, problems)
            tag = _LANGUAGE_IN_NAME.search(path.stem)
            self._add(path.name, timeline, problems, external=True, language=tag and tag[1])
            self._files[path.absolute()] = self.tracks[-1]
        return self._files[path.absolute()]

    def add_beside(self, video_path: str | Path) -> None:
        """Add the caption files that are named like the video.

        The user did not ask for them, so a bad one gives a notice and not an error.
        """
        for path in files_beside(Path(video_path)):
            try:
                self.add_file(path)
            except InputError as error:
                self._notify(str(error))

    def add_track(self, track: TextTrack) -> None:
        if track.id in self._embedded or track.id in self._closed_captions:
            return
        names = [name for name in (track.title, track.language) if name and name != "und"]
        label = f"{names[0]} ({names[1]})" if len(names) == 2 else "".join(names)
        if track.codec in (TextCodec.CEA608, TextCodec.CEA608_BOXES):
            from player.captions.closed_captions import ClosedCaptions

            problems = Problems("closed captions", self._notify)
            self._closed_captions[track.id] = closed = ClosedCaptions(problems, self._codepage)
            # Much video carries empty caption data, so only a c608 track is listed at once.
            if track.codec is TextCodec.CEA608_BOXES:
                self._add(label or "CC1", closed.cea608_channel(1), closed.problems, carried=track)
            return

        from player.captions.embedded_track import EmbeddedTrack

        label = label or f"Track {len(self.tracks) + 1}"
        problems = Problems(f"caption track {len(self.tracks) + 1}", self._notify)
        self._embedded[track.id] = timeline = EmbeddedTrack(track, problems)
        self._add(label, timeline, problems, carried=track)

    def feed(self, sample: TextSample) -> None:
        """Store a sample. A closed-caption channel becomes a track when it first has text."""
        self.add_track(sample.track)
        if receiver := self._embedded.get(sample.track.id):
            if receiver.feed(sample) and self.selected and self.selected.timeline is receiver:
                self._active = _UNKNOWN
            return
        closed = self._closed_captions[sample.track.id]
        time, clip = round(sample.time * 1000), clip_milliseconds(sample.clip)
        if sample.track.codec is TextCodec.CEA608_BOXES:
            closed.feed_boxes(time, round(sample.duration * 1000), sample.data, clip)
        else:
            closed.feed(time, sample.data, clip)
        listed = {track.timeline for track in self.tracks}
        for channel in closed.with_text():
            if channel not in listed:
                name, service = channel.name, channel.service
                self._add(name, channel, closed.problems, default=name == "CC1", service=service)
        if self.selected and self.selected.problems is closed.problems:
            self._active = _UNKNOWN
            if self.selected.service:
                closed.report_damage()

    def seeked(self) -> None:
        """Note that the next samples do not follow on from the last ones."""
        for closed in self._closed_captions.values():
            closed.seeked()
        self._active = _UNKNOWN

    def select(self, sid: int | None) -> None:
        """Select a track, or none. A track that does not exist yet is selected when it appears."""
        self._automatic, self._wanted = False, sid
        self._show(next((track for track in self.tracks if track.sid == sid), None))
        if sid is not None and self.selected is None:
            self._notify(
                f"there is no caption track {sid} so far (found {len(self.tracks)}); check --sid"
            )

    def select_default(self) -> None:
        """Select the best track now, and again whenever a track is added.

        A file is best, then a track that is marked as default, then the first. CEA-708 services
        come last, in the order of their numbers.
        """
        self._automatic, self._wanted = True, None
        ranked = sorted(self.tracks, key=lambda t: (not t.external, not t.default, t.service))
        self._show(ranked[0] if ranked else None)

    def cycle(self, step: int) -> None:
        """Step through the tracks, with "none" between the last and the first."""
        current = self.selected.sid if self.selected else 0
        self.select((current + step) % (len(self.tracks) + 1) or None)

    def render(
        self, time: float, window: tuple[int, int], video: Rect, clear_below: int | None = None
    ) -> tuple[Item, ...]:
        """Return the sprites that show at `time`, moved up to stay above the row `clear_below`.

        While nothing changes it returns the same object, so that the caller can skip a redraw.
        """
        if not (self.visible and self.selected) or video.is_empty:
            return ()
        now = round((time - self.delay) * 1000)
        conditions = (window, video, self.scale, clear_below)
        animated = self._painter is not None and self._painter.is_animated
        if not self._active.start <= now < self._active.end:
            self._active = self.selected.timeline.at(now)
        elif conditions == self._conditions and not animated:
            return self._items

        view = CaptionView(Rect(0, 0, *window), video, self.scale)
        blocks = self._blocks
        painted = (self._active.cues, view, now if animated else None)
        if painted != self._painted:
            blocks = self._paint(now, view, self.selected.problems)
            self._painted = painted
        if blocks is not self._blocks or conditions != self._conditions:
            self._blocks, self._conditions = blocks, conditions
            if clear_below is not None:
                blocks = lifted(blocks, clear_below - round(window[1] * _CLEARANCE))
            items = tuple(sprite for block in blocks for sprite in block.sprites)
            if items != self._items:
                self._items = items
        return self._items

    def _paint(self, now: int, view: CaptionView, problems: Problems) -> list[SpriteGroup]:
        if self._painter is None:
            if not self._active.cues:
                return []
            if isinstance(first := self._active.cues[0], AssEvent):
                from player.captions.drawing.ass_painter import AssPainter

                self._painter = AssPainter(first.header, problems)
            else:
                self._painter = PlainPainter(problems)
        return self._painter.paint(self._active.cues, now, view)

    def _add(
        self,
        label: str,
        timeline: CueTimeline,
        problems: Problems,
        *,
        external: bool = False,
        default: bool = False,
        language: str | None = None,
        carried: TextTrack | None = None,
        service: int = 0,
    ) -> None:
        if carried:
            default, language = carried.default, carried.language
        sid = len(self.tracks) + 1
        track = CaptionTrack(
            sid, label, external, default, timeline, problems, language, carried, service
        )
        self.tracks.append(track)
        if self._automatic:
            self.select_default()
        elif track.sid == self._wanted:
            self._show(track)

    def _show(self, track: CaptionTrack | None) -> None:
        if track is self.selected:
            return
        if self._painter:
            self._painter.close()
        self.selected, self._painter = track, None
        self._active, self._painted, self._blocks, self._items = _UNKNOWN, (), [], ()
