"""CEA-608 as a video stream or an MP4 track carries it: a few byte pairs with each picture."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from dataclasses import dataclass

from player.captions.cues import FOREVER, LONGEST_MARKUP, ActiveCues
from player.captions.formats.cea608 import Cea608Decoder, FieldDemuxer, is_text
from player.captions.formats.cea708 import Services
from player.captions.parsing.mp4_boxes import boxes
from player.captions.parsing.problems import Problems

_MOST_PICTURES = 8192  # with pairs, per channel: over four minutes
_MOST_STRETCHES = 64
_REPLAYED_PICTURES = 1500  # far more than it takes to fill the screen
_LONGEST_SAMPLE = 3 * 128
_VALID = 0x04
_FIELD_BOXES = {b"cdat": 0, b"cdt2": 1}
_PICTURE_MILLISECONDS = 1001 / 30


@dataclass
class _Stretch:
    """Times between which every picture has been seen."""

    first: int
    last: int


class Line21:
    """Keeps the pairs, not the screens, so a seek back shows what playing through showed."""

    def __init__(self, problems: Problems) -> None:
        self.problems = problems
        self._cea708 = Services()
        self.channels: dict[int, Channel] = {}
        self._stretches: list[_Stretch] = []
        self._current: _Stretch | None = None
        self._fields = self._new_fields()
        self._time = 0

    def seeked(self) -> None:
        self._current = None

    def feed(self, time: int, triplets: bytes) -> None:
        self._advance(time)
        pairs: dict[int, bytes] = {}
        for offset in range(0, min(len(triplets), _LONGEST_SAMPLE) - 2, 3):
            flags, first, second = triplets[offset : offset + 3]
            self._cea708.take(flags, first, second)
            if flags & 0x06 == _VALID and (routed := self._fields[flags & 1].route(first, second)):
                pairs[routed[0]] = pairs.get(routed[0], b"") + bytes(routed[1:])
        for number, data in pairs.items():
            self.channel(number).add(time, data)
        self._note_cea708()

    def feed_boxes(self, time: int, duration: int, sample: bytes) -> None:
        """A c608 sample has a pair for each picture from its time on. They end with it."""
        triplets: dict[int, bytes] = {}
        for kind, pairs in boxes(sample[:LONGEST_MARKUP]):
            if kind in _FIELD_BOXES and (count := len(pairs) // 2):
                flags = bytes([_VALID | _FIELD_BOXES[kind]])
                step = min(_PICTURE_MILLISECONDS, duration / count or _PICTURE_MILLISECONDS)
                for index in range(count):
                    when = time + int(index * step)
                    triplets[when] = triplets.get(when, b"") + flags + pairs[2 * index :][:2]
        for when in sorted(triplets):
            self.feed(when, triplets[when])

    def _note_cea708(self) -> None:
        """Its first services nearly always repeat the CEA-608 channels. Any more are missed."""
        repeated = sum(channel.has_text for channel in self.channels.values())
        if missed := sorted(self._cea708.with_text)[repeated:]:
            self.problems.not_drawn(f"CEA-708 service {number}" for number in missed)

    def _new_fields(self) -> tuple[FieldDemuxer, FieldDemuxer]:
        return FieldDemuxer(1, self.problems.not_drawn), FieldDemuxer(3, self.problems.not_drawn)

    def channel(self, number: int) -> Channel:
        if number not in self.channels:
            self.channels[number] = Channel(self)
        return self.channels[number]

    def unbroken(self, time: int) -> tuple[int, int, bool]:
        """The stretch or the gap that holds `time`, and whether it is a stretch."""
        start = -FOREVER
        for stretch, following in zip(self._stretches, [*self._stretches[1:], None], strict=False):
            if time < stretch.first:
                return start, stretch.first, False
            start = stretch.last + 1
            if stretch is self._current:  # pictures need not all carry data
                start = following.first if following else FOREVER
            if time < start:
                return stretch.first, start, True
        return start, FOREVER, False

    def _advance(self, time: int) -> None:
        if self._current is None or time < self._time:
            self._fields = self._new_fields()
            self._current = _Stretch(time, time)
            self._stretches.append(self._current)
        current, self._time = self._current, time
        current.last = max(current.last, time)
        if len(self._stretches) > 1:
            apart = []
            for other in self._stretches:
                if other.first <= current.last and current.first <= other.last:
                    current.first = min(current.first, other.first)
                    current.last = max(current.last, other.last)
                else:
                    apart.append(other)
            apart.sort(key=lambda other: abs(other.first - time))
            self._stretches = sorted([current, *apart[:_MOST_STRETCHES]], key=lambda s: s.first)


class Channel:
    """One of CC1 to CC4, as a timeline."""

    def __init__(self, signal: Line21) -> None:
        self.has_text = False
        self._signal = signal
        self._times: list[int] = []
        self._pairs: list[bytes] = []
        self._screen = Cea608Decoder()
        self._decoded: tuple[int, int] | None = None  # the stretch's start, and up to when

    def add(self, time: int, pairs: bytes) -> None:
        self.has_text = self.has_text or any(map(is_text, pairs[::2], pairs[1::2]))
        index = bisect_left(self._times, time)
        if self._times[index : index + 1] == [time]:
            return
        self._times.insert(index, time)
        self._pairs.insert(index, pairs)
        if self._decoded and time <= self._decoded[1]:
            self._decoded = None
        if len(self._times) > _MOST_PICTURES:
            farthest = 0 if index > _MOST_PICTURES // 2 else -1
            del self._times[farthest], self._pairs[farthest]

    def at(self, time: int) -> ActiveCues:
        start, end, seen = self._signal.unbroken(time)
        if not seen:
            return ActiveCues((), start, end)
        due = bisect_right(self._times, time)
        first = max(bisect_left(self._times, start), due - _REPLAYED_PICTURES)
        same_stretch = self._decoded and self._decoded[0] == start and self._decoded[1] <= time
        resume = bisect_right(self._times, self._decoded[1]) if self._decoded else 0
        if not same_stretch or resume < first:
            self._screen, resume = Cea608Decoder(), first
        for when, pairs in zip(self._times[resume:due], self._pairs[resume:due], strict=True):
            for offset in range(0, len(pairs), 2):
                self._screen.take(when, *pairs[offset : offset + 2])
        start_of_moment = max([start, *self._times[max(due - 1, 0) : due]])
        self._decoded = (start, start_of_moment if due > first else start - 1)
        return ActiveCues(
            self._screen.cues(), start_of_moment, min([end, *self._times[due : due + 1]])
        )
