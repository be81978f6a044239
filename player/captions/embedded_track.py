"""A caption track from the video's container or manifest, whose samples arrive during playback."""

from __future__ import annotations

from typing import NamedTuple

from player.captions.cues import (
    CUT_MARKUP,
    FOREVER,
    LONGEST_MARKUP,
    MOST_AT_ONCE,
    ActiveCues,
    AnyCue,
    AssEvent,
    CueTimeline,
    clip_milliseconds,
)
from player.captions.formats.ass import MOST_EVENTS_AT_ONCE, script_header
from player.captions.formats.detect import LARGEST_FILE
from player.captions.formats.movtext import mov_text_cues
from player.captions.formats.webvtt import WebVttFile, boxed_cues, style_sheet, webvtt_cues
from player.captions.parsing.markup import subrip_cues
from player.captions.parsing.problems import Problems
from player.errors import InputError
from player.host.text_files import decode_text
from player.model.timedtext import TextCodec, TextSample, TextTrack

_MOST_SAMPLES = 2048
_MOST_BYTES = 4 << 20
_UNKNOWN_DURATION = 3000
_DOCUMENTS = (TextCodec.WEBVTT_FILE, TextCodec.TTML_FILE)


class _StoredSample(NamedTuple):
    start: int
    end: int
    size: int
    content: bytes | CueTimeline
    shift: int = 0  # added to a document's times to get presentation times
    clip_end: int = FOREVER
    unclipped: tuple[int, int] = (0, 0)  # the start and end that ASS animations are timed from


class EmbeddedTrack:
    """Stores a track's samples, and parses each when it is due.

    When the store is full, it drops the samples that are farthest in time from the newest. Nearby
    cues are therefore still there after a seek back.
    """

    def __init__(self, track: TextTrack, problems: Problems) -> None:
        self._problems = problems
        self._begin(track)

    def _begin(self, track: TextTrack) -> None:
        self._track = track
        self._header: str | None
        is_script = track.codec is TextCodec.ASS
        self._header, self._not_drawn = script_header(track.header) if is_script else (None, [])
        self._sheet = style_sheet(track.header)
        self._stored: dict[tuple[int, int, int], _StoredSample] = {}
        self._bytes = 0

    def feed(self, sample: TextSample) -> bool:
        """Store a sample, and return whether that may have changed what shows."""
        if sample.track != self._track:  # the segments' format may differ from the manifest's
            self._begin(sample.track)
        start = round(sample.time * 1000)
        clip_start, clip_end = clip_milliseconds(sample.clip)
        key = (start, hash(sample.data), clip_start)
        known = self._stored.get(key)
        if known and known.clip_end == clip_end:
            return False
        if known:  # a live period has been given an end
            self._bytes -= self._stored.pop(key).size
        end = round((sample.time + sample.duration) * 1000)
        if self._track.codec in _DOCUMENTS:
            kept = self._document(sample.data, start)
            if kept and kept.end > FOREVER // 2 and end > start:
                kept = kept._replace(end=end)  # a cue with no end lasts as long as its sample
        else:
            if end <= start and self._header is None:
                end = start + _UNKNOWN_DURATION
            data = sample.data[:LONGEST_MARKUP]
            kept = _StoredSample(start, end, len(data), data)
        if kept is None:
            return False
        first, last = max(kept.start, clip_start), min(kept.end, clip_end)
        if last <= first:
            return known is not None
        kept = kept._replace(start=first, end=last, clip_end=clip_end, unclipped=kept[:2])
        self._stored[key] = kept
        self._bytes += kept.size
        if len(self._stored) > _MOST_SAMPLES or self._bytes > _MOST_BYTES:
            self._forget_far_from(kept)
        return True

    def at(self, time: int) -> ActiveCues:
        before, after = -FOREVER, FOREVER
        due = []
        for kept in self._stored.values():
            if time < kept.start:
                after = min(after, kept.start)
            elif time >= kept.end:
                before = max(before, kept.end)
            else:
                due.append(kept)
        cues: list[AnyCue] = []
        most = MOST_AT_ONCE if self._header is None else MOST_EVENTS_AT_ONCE
        if len(due) > most:
            self._problems.not_drawn([f"more than {most} cues at once"])
        for kept in sorted(due, key=lambda kept: kept.start)[-most:]:
            start, end, content, shift = kept.start, kept.end, kept.content, kept.shift
            if isinstance(content, bytes):
                cues += self._cues(content, *kept.unclipped)
            else:
                active = content.at(time - shift)
                cues += active.cues
                start, end = max(start, active.start + shift), min(end, active.end + shift)
            before, after = max(before, start), min(after, end)
        # A cue that spans two segments is in both, and must show only once.
        return ActiveCues(tuple(dict.fromkeys(cues))[-most:], before, after)

    def _cues(self, data: bytes, start: int, end: int) -> tuple[AnyCue, ...]:
        codec = self._track.codec
        if len(data) == LONGEST_MARKUP:
            self._problems.not_drawn([CUT_MARKUP])
        if codec is TextCodec.MOV_TEXT:
            return mov_text_cues(data, self._track.header)
        if codec is TextCodec.WEBVTT_BOXES:
            return tuple(boxed_cues(data, self._sheet))
        text = decode_text(data.partition(b"\0")[0])  # some muxers leave garbage after a NUL
        if self._header is not None:
            self._problems.not_drawn(self._not_drawn)
            return (AssEvent(start, end, text, self._header),)
        if codec is TextCodec.WEBVTT_CUE:
            settings, _, text = text.partition("\n")
            return webvtt_cues(text, settings, "", self._sheet)
        return subrip_cues(text)

    def _document(self, data: bytes, shift: int) -> _StoredSample | None:
        try:
            if len(data) > LARGEST_FILE:
                raise self._problems.refusal("it is over the size limit")
            document: WebVttFile | TtmlFile
            if self._track.codec is TextCodec.WEBVTT_FILE:
                document = WebVttFile(_utf8(data), self._problems)
            else:
                from player.captions.formats.ttml.image_sources import split_sample
                from player.captions.formats.ttml.ttml_file import TtmlFile

                text, images = split_sample(data)
                document = TtmlFile(_utf8(text), self._problems, images)
            start, end = document.index.first + shift, document.index.last + shift
            return _StoredSample(start, end, len(data), document, shift)
        except InputError as error:
            reason = str(error).removeprefix(f"{self._problems.name}: ").partition(";")[0]
            self._problems.skip_time(shift, reason)
            return None

    def _forget_far_from(self, newest: _StoredSample) -> None:
        """Drop a quarter at a time, so that sorting is rare."""

        def distance(item: tuple[object, _StoredSample]) -> int:
            kept = item[1]
            return (
                -1 if kept is newest else max(kept.start - newest.start, newest.start - kept.end, 0)
            )

        nearest = sorted(self._stored.items(), key=distance)
        while len(nearest) > 1 and (
            len(nearest) > _MOST_SAMPLES * 3 // 4 or self._bytes > _MOST_BYTES * 3 // 4
        ):
            key, kept = nearest.pop()
            self._bytes -= kept.size
            del self._stored[key]


def _utf8(document: bytes) -> bytes:
    return decode_text(document).encode(errors="replace")
