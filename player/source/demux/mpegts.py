"""Reads MPEG transport streams that were cut at any byte, or joined end to end."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from typing import Any, TypeAlias

import av
from av.container import InputContainer

from player.source.samples import Kind, Sample, Track

Packet: TypeAlias = "av.Packet[Any]"

_SPOT_CHECKS = 12
_REORDERED = 16
_BACKWARD, LONGEST_GAP = 0.5, 10.0  # seconds; a larger step is a jump
PACKET = 188
_SYNC = 0x47
_PACKETS_JUDGED = 256
_FIRST_MEDIA_PID, _PADDING_PID = 0x20, 0x1FFF
_PES_START = b"\0\0\1"


def clock_jumps(container: InputContainer, index: int, size: int) -> bool:
    """Whether the stream's clock jumps. It checks only a few places, so a long file opens fast."""
    times = []
    for spot in range(_SPOT_CHECKS):
        container.seek(size * spot // _SPOT_CHECKS, unsupported_byte_offset=True)
        packets = (p for p in islice(container.demux(), 200) if p.stream_index == index)
        times += [time for _, time in islice(_timed(packets), 1)]
    steps = sorted(later - earlier for earlier, later in pairwise(times)) or [0.0]
    return steps[0] < -_BACKWARD or steps[-1] > LONGEST_GAP + 50 * steps[len(steps) // 2]


class Joins:
    """Gives a stream whose clock jumps one unbroken clock, from a pass over all its packets."""

    def __init__(self, packets: Iterable[Packet], video: int) -> None:
        self.end = 0.0
        self._keyframes: list[tuple[float, int]] = []
        self._offsets = [(0, 0.0)]
        self._jumps: dict[int, list[int]] = {}
        previous: dict[int, float] = {}
        for packet, time in _timed(packets):
            index, position = packet.stream_index, packet.pos or 0
            step = time - previous.get(index, time)
            previous[index] = time
            if jumped := not -_BACKWARD < step < LONGEST_GAP:
                self._jumps.setdefault(index, []).append(position)
            if index != video:
                continue
            shown = float((packet.pts or 0) * packet.time_base)
            if jumped:
                self._offsets.append((position, self.end - shown))
            shown += self._offsets[-1][1]
            self.end = max(self.end, shown + float((packet.duration or 0) * packet.time_base))
            if packet.is_keyframe:
                self._keyframes.append((shown, position))

    def offset(self, index: int, position: int) -> float:
        """What to add to a packet's time. Every stream moves as the video does at that join."""
        jumps = self._jumps.get(index, [])
        if not (passed := bisect_right(jumps, position)):
            return 0.0
        after = bisect_right(self._offsets, jumps[passed - 1], key=lambda join: join[0])
        nearby = self._offsets[max(after - 1, 1) : after + 1] or self._offsets
        return min(nearby, key=lambda join: abs(join[0] - jumps[passed - 1]))[1]

    def position(self, time: float) -> int:
        """The byte offset of the last keyframe at or before `time`."""
        passed = bisect_right(self._keyframes, time, key=lambda keyframe: keyframe[0])
        return self._keyframes[passed - 1][1] if passed else 0


def without_jumps(samples: Iterable[Sample], longest_gap: float) -> Iterator[Sample]:
    """Remove jumps from the timestamps while reading, for a stream that cannot be scanned first."""
    shifts: dict[Track, float] = {}
    ends: dict[Track, float] = {}
    latest_shift = 0.0
    for sample in samples:
        track = sample.track
        if track.kind is not Kind.TEXT:
            shift = shifts.setdefault(track, latest_shift)
            end = ends.get(track, sample.time + shift)
            behind = _BACKWARD / 4 if sample.keyframe else _BACKWARD + _REORDERED * sample.duration
            ahead = max(ends.values(), default=end) + longest_gap
            if not end - behind - sample.duration < sample.time + shift < ahead:
                # The first track to meet a join moves the others with it.
                if not end - sample.duration / 2 < sample.time + latest_shift < end + _BACKWARD:
                    latest_shift = end - sample.time
                shifts[track] = latest_shift
            ends[track] = max(end, sample.time + shifts[track] + sample.duration)
        yield sample.shift(shifts.get(track, latest_shift))


def _timed(packets: Iterable[Packet]) -> Iterator[tuple[Packet, float]]:
    for packet in packets:
        if packet.dts is not None and packet.pos is not None:
            yield packet, float(packet.dts * packet.time_base)


def sync_offset(content: bytes, expected: int = 0) -> int | None:
    """The offset of the first whole packet, or None if this is not a transport stream.

    A few packets are too few to tell by, unless they begin at the `expected` offset.
    """
    if expected and set(content[expected : _PACKETS_JUDGED * PACKET : PACKET]) <= {_SYNC}:
        return expected
    for offset in range(min(PACKET, len(content))):
        if content[offset] == _SYNC:
            syncs = content[offset : offset + _PACKETS_JUDGED * PACKET : PACKET]
            needed = len(syncs) // 2 + 1 if offset == 0 else max(len(syncs), 4)
            if syncs.count(_SYNC) >= needed:
                return offset
    return None


def whole_packets(content: bytes, offset: int) -> tuple[bytes, bytes]:
    """Returns the whole packets from `offset` on, and the part of a packet that is left over."""
    end = len(content) - (len(content) - offset) % PACKET
    return content[offset:end], content[end:]


def opening_tables(packets: bytes) -> tuple[bytes, bool]:
    """Returns the tables before the first media packet, and whether there is a media packet.

    The tables are empty unless they include the PAT.
    """
    tables, begun = [], set()
    has_media = False
    for packet, pid, is_start in _each(packets):
        if is_start and _payload(packet).startswith(_PES_START):
            has_media = True
            break
        if is_start or pid in begun:
            begun.add(pid)
            tables.append(packet)
    return b"".join(tables) if 0 in begun and len(begun) > 1 else b"", has_media


def continuation(left_over: bytes, following: Iterable[bytes]) -> bytes:
    """The packets in later segments that finish what this one began."""
    found = []
    finished: set[int] = set()
    straddles = bool(left_over)
    for content in following:
        packets, left_over = whole_packets(left_over + content, 0)
        if straddles and packets:  # that one is ours, even if it begins something
            found.append(packets[:PACKET])
            packets, straddles = packets[PACKET:], False
        unfinished = set()
        for packet, pid, is_start in _each(packets):
            if is_start:
                finished.add(pid)
            elif (
                pid not in finished and _FIRST_MEDIA_PID <= pid < _PADDING_PID and _payload(packet)
            ):
                found.append(packet)
                unfinished.add(pid)
        if packets and unfinished <= finished:
            break
    return b"".join(found)


def _each(packets: bytes) -> Iterator[tuple[bytes, int, bool]]:
    for start in range(0, len(packets), PACKET):
        packet = packets[start : start + PACKET]
        yield packet, (packet[1] & 0x1F) << 8 | packet[2], bool(packet[1] & 0x40)


def _payload(packet: bytes) -> bytes:
    if not packet[3] & 0x10:
        return b""
    return packet[5 + packet[4] :] if packet[3] & 0x20 else packet[4:]
