"""Transport streams that were joined end to end, and whose clock therefore jumps."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise

from av.container import InputContainer

from player.source.demux.ffmpeg_packets import Packet
from player.source.samples import Kind, Sample, Track

_SPOT_CHECKS = 12
_REORDERED = 16
_BACKWARD, LONGEST_GAP = 0.5, 10.0  # seconds; a larger step is a jump


def clock_jumps(container: InputContainer, index: int, size: int) -> bool:
    """Judged from a few places in the file, so that a long one opens as fast as a short one."""
    times = []
    for spot in range(_SPOT_CHECKS):
        container.seek(size * spot // _SPOT_CHECKS, unsupported_byte_offset=True)
        packets = (p for p in islice(container.demux(), 200) if p.stream_index == index)
        times += [time for _, time in islice(_timed(packets), 1)]
    steps = sorted(later - earlier for earlier, later in pairwise(times)) or [0.0]
    return steps[0] < -_BACKWARD or steps[-1] > LONGEST_GAP + 50 * steps[len(steps) // 2]


class Joins:
    """One unbroken clock for such a stream, from a pass over all its packets."""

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
        """Of the last keyframe at or before `time`."""
        passed = bisect_right(self._keyframes, time, key=lambda keyframe: keyframe[0])
        return self._keyframes[passed - 1][1] if passed else 0


def without_jumps(samples: Iterable[Sample], longest_gap: float) -> Iterator[Sample]:
    """The same, mended while reading: for what is not on disk to be skimmed first."""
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
