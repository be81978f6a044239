"""Closed captions as a video stream or a c608 track carries them: a few bytes with each picture.

CEA-608 and CEA-708 are streams of edits to a display, so what shows at some time depends on the
data before it. This module stores that data for each channel, and decodes it on demand. After a
seek back, the result is therefore the same as it was when playing through.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from player.captions.cues import FOREVER, LONGEST_MARKUP, ActiveCues
from player.captions.formats import cea608, dtvcc
from player.captions.formats.cea708 import Cea708Decoder
from player.captions.parsing.mp4_boxes import boxes
from player.captions.parsing.problems import Problems

_MOST_PICTURES = 8192  # with data are kept for each channel, which is over four minutes
_MOST_PICTURES_IN_ALL = 8 * _MOST_PICTURES
_MOST_RANGES = 64
_REPLAYED_PICTURES = 1500  # far more than it takes to fill the display
_LONGEST_SAMPLE = 3 * 128
_VALID, _DTVCC = 0x04, 0x02  # bits of a triplet's first byte
_FIELD_BOXES = {b"cdat": 0, b"cdt2": 1}
_PICTURE_MILLISECONDS = 1001 / 30


class _Decoder(Protocol):
    def decode(self, time: int, data: bytes) -> None:
        """Act on the data of one picture. Pictures come in presentation order."""

    def at(self, time: int) -> ActiveCues:
        """Return what shows at `time`, if no more data comes before it."""


@dataclass
class _BufferedRange:
    """An interval in which no picture was missed. Decoding starts afresh at its beginning."""

    first: int
    last: int
    clip: tuple[int, int]


class ClosedCaptions:
    """Sorts a video's cc_data into the channels CC1 to CC4 and SERVICE1 to SERVICE63."""

    def __init__(self, problems: Problems, codepage: str | None = None) -> None:
        self.problems = problems
        self.channels: dict[str, CaptionChannel] = {}
        self._codepage = codepage
        self._ranges: list[_BufferedRange] = []
        self._current: _BufferedRange | None = None
        self._latest = (0, b"")  # the time and data of the picture that was fed last
        self._damaged = 0  # how many CEA-708 packets were damaged or missing
        self._first_damage = 0  # the time of the first of them
        self._damage_is_reported = False
        self._reset_demuxers()

    def seeked(self) -> None:
        """Start a new buffered range with the next picture."""
        self._current = None

    def feed(self, time: int, triplets: bytes, clip: tuple[int, int]) -> None:
        """Store one picture's cc_data. What it draws shows only within `clip`."""
        if time >= clip[1] or (self._current and (time, triplets) == self._latest):
            return
        shown = max(time, clip[0])
        is_new = not any(each.first <= shown <= each.last for each in self._ranges)
        self._extend_range(time, clip)
        self._latest = (time, triplets)

        pairs: dict[int, bytes] = {}
        for offset in range(0, min(len(triplets), _LONGEST_SAMPLE) - 2, 3):
            flags, first, second = triplets[offset : offset + 3]
            if not flags & _VALID:
                continue
            if flags & _DTVCC:
                self._dtvcc.take(bool(flags & 1), first, second)
            elif routed := self._fields[flags & 1].route(first, second):
                pairs[routed[0]] = pairs.get(routed[0], b"") + bytes(routed[1:])
        for number, data in pairs.items():
            channel = self.cea608_channel(number)
            channel.add(shown, time, data)
            channel.has_text = channel.has_text or any(map(cea608.is_text, data[::2], data[1::2]))
        services, damaged = self._dtvcc.collect()
        for number, codes in services.items():
            self._service(number).add(shown, time, b"".join(codes))
        # A service counts only once it displays something. Damaged packets then add no empty
        # tracks, and CEA-608, which is sent later for the same caption, is still listed first.
        for channel in self.channels.values():
            if channel.service and not channel.has_text:
                channel.has_text = bool(channel.at(shown).cues)
        if damaged and is_new:
            self._first_damage = self._first_damage if self._damaged else time
            self._damaged += damaged

    def feed_boxes(self, time: int, duration: int, sample: bytes, clip: tuple[int, int]) -> None:
        """Store a c608 sample, which holds a pair for each picture from its time to its end."""
        triplets: dict[int, bytes] = {}
        for kind, pairs in boxes(sample[:LONGEST_MARKUP]):
            if kind in _FIELD_BOXES and (count := len(pairs) // 2):
                flags = bytes([_VALID | _FIELD_BOXES[kind]])
                step = min(_PICTURE_MILLISECONDS, duration / count or _PICTURE_MILLISECONDS)
                for index in range(count):
                    when = time + int(index * step)
                    triplets[when] = triplets.get(when, b"") + flags + pairs[2 * index :][:2]
        for when in sorted(triplets):
            self.feed(when, triplets[when], clip)

    def with_text(self) -> list[CaptionChannel]:
        """Return the channels that have carried text, with those of CEA-608 first."""
        channels = (channel for channel in self.channels.values() if channel.has_text)
        return sorted(channels, key=lambda channel: channel.service)

    def report_damage(self) -> None:
        """Name the first damaged CEA-708 packet, once. Call this while a service is selected."""
        if self._damaged and not self._damage_is_reported:
            self._damage_is_reported = True
            self.problems.notice(
                f"a CEA-708 packet at {self._first_damage / 1000:.3f} s is damaged or missing, "
                "so some text may be wrong; check the encoder"
            )

    def close(self) -> None:
        if not self.with_text():  # the damage may be why there was nothing to select
            self.report_damage()
        if self._damage_is_reported and self._damaged > 1:
            self.problems.notice(f"{self._damaged:,} CEA-708 packets were damaged or missing")
        self._damaged = 0

    def cea608_channel(self, number: int) -> CaptionChannel:
        return self._channel(f"CC{number}", 0, cea608.Cea608Decoder)

    def _service(self, number: int) -> CaptionChannel:
        return self._channel(f"SERVICE{number}", number, partial(Cea708Decoder, self._codepage))

    def _channel(
        self, name: str, service: int, new_decoder: Callable[[], _Decoder]
    ) -> CaptionChannel:
        if name not in self.channels:
            self.channels[name] = CaptionChannel(name, service, self, new_decoder)
        return self.channels[name]

    def _reset_demuxers(self) -> None:
        self._fields = [cea608.FieldDemuxer(first, self.problems.not_drawn) for first in (1, 3)]
        self._dtvcc = dtvcc.DtvccDemuxer()

    def range_at(self, time: int) -> tuple[int, int, bool]:
        """Return the bounds of the buffered range or gap at `time`, and True if it is a range."""
        start = -FOREVER
        for buffered, following in zip(self._ranges, [*self._ranges[1:], None], strict=False):
            if time < buffered.first:
                return start, buffered.first, False
            start = buffered.last + 1
            if buffered is self._current:  # not every picture has to carry data
                start = min(following.first if following else FOREVER, buffered.clip[1])
            if time < start:
                return buffered.first, start, True
        return start, FOREVER, False

    def _extend_range(self, time: int, clip: tuple[int, int]) -> None:
        shown, current = max(time, clip[0]), self._current
        if current and clip[0] > current.clip[0]:  # the next period has begun
            current.last = max(current.last, min(current.clip[1], clip[0]) - 1)
        if current is None or time < self._latest[0] or clip[0] != current.clip[0]:
            self._reset_demuxers()
            current = self._current = _BufferedRange(shown, shown, clip)
            self._ranges.append(current)
        current.last, current.clip = max(current.last, shown), clip
        if len(self._ranges) > 1:
            apart = []
            for other in self._ranges:
                if other.first <= current.last and current.first <= other.last:
                    current.first = min(current.first, other.first)
                    current.last = max(current.last, other.last)
                else:
                    apart.append(other)
            apart.sort(key=lambda other: abs(other.first - shown))
            self._ranges = sorted([current, *apart[:_MOST_RANGES]], key=lambda each: each.first)


class CaptionChannel:
    """One CEA-608 channel or CEA-708 service, as a `CueTimeline`."""

    def __init__(
        self, name: str, service: int, owner: ClosedCaptions, new_decoder: Callable[[], _Decoder]
    ) -> None:
        self.name = name  # as HLS spells it in INSTREAM-ID
        self.service = service  # the CEA-708 service number, or 0 for CEA-608
        self.has_text = False
        self._owner, self._new_decoder = owner, new_decoder
        # When each picture's data takes effect, and the picture's own time. The two differ for
        # pictures before the start of their clip.
        self._times: list[tuple[int, int]] = []
        self._data: list[bytes] = []
        self._decoder = new_decoder()
        self._decoded: tuple[int, int] | None = None  # from the start of a range, up to a time

    def add(self, shown: int, sent: int, data: bytes) -> None:
        """Store one picture's data. If too much is stored, drop what is farthest from it."""
        index = bisect_left(self._times, (shown, sent))
        if self._times[index : index + 1] != [(shown, sent)]:
            self._times.insert(index, (shown, sent))
            self._data.insert(index, data)
        elif len(data) > len(self._data[index]):  # a seek had landed in the middle of a packet
            self._data[index] = data
        else:
            return
        if self._decoded and shown <= self._decoded[1]:
            self._decoded = None
        most = min(_MOST_PICTURES, _MOST_PICTURES_IN_ALL // len(self._owner.channels))
        if (excess := len(self._times) - most) > 0:
            farthest = slice(excess) if index > len(self._times) // 2 else slice(most, None)
            del self._times[farthest], self._data[farthest]

    def at(self, time: int) -> ActiveCues:
        start, end, is_buffered = self._owner.range_at(time)
        if not is_buffered:
            return ActiveCues((), start, end)
        due = self._count_until(time)
        first = max(self._count_until(start - 1), due - _REPLAYED_PICTURES)
        can_resume = self._decoded and self._decoded[0] == start and self._decoded[1] <= time
        resume = self._count_until(self._decoded[1]) if self._decoded else 0
        if not can_resume or resume < first:
            self._decoder, resume = self._new_decoder(), first
        for (_, sent), data in zip(self._times[resume:due], self._data[resume:due], strict=True):
            self._decoder.decode(sent, data)
        cues, since, until = self._decoder.at(time)
        since = max(since, start, self._times[due - 1][0] if due else start)
        until = min(until, end, self._times[due][0] if due < len(self._times) else end)
        self._decoded = (start, since if due > first else start - 1)
        return ActiveCues(cues, since, until)

    def _count_until(self, time: int) -> int:
        return bisect_right(self._times, (time, FOREVER))
