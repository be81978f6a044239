"""A property of live HLS with separate audio, on generated origins that misbehave.

Every frame plays once and in order, within 45 ms of the audio that was stamped with it, or else an
event names what was lost. Each sample's bytes say which encode and timestamp it has, so nothing is
decoded. PPLAY_TEST_ORIGINS=2000 tries that many seeds.
"""

import heapq
import math
import os
import random
import struct
from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

import pytest

from player.model.events import EventKind
from player.source.demux.mp4.boxes import build
from player.source.preferences import TrackPreferences
from player.source.recognise import OpenedMedia
from player.source.samples import Kind
from tests.support.in_process import URL, Refusal, in_process
from tests.support.packaged import keys
from tests.support.stream_clock import SimulatedClock
from tests.support.stream_origin import TICKS, clips, date

FRAME = {"v": TICKS // 5, "a": 512}  # in ticks
IN_SYNC = 0.045
SEEDS = range(
    int(os.environ.get("PPLAY_TEST_FIRST_ORIGIN", 0)), int(os.environ.get("PPLAY_TEST_ORIGINS", 25))
)


@dataclass
class Segment:
    encode: int
    stamps: range  # of its samples, in ticks
    published: float  # which is when its last sample was captured
    is_tagged: bool = False  # as a discontinuity
    is_gap: bool = False
    restarts_playlist: bool = False

    @property
    def seconds(self):
        return len(self.stamps) * self.stamps.step / TICKS

    def content(self):
        samples = [struct.pack(">IQ", self.encode, stamp) for stamp in self.stamps]
        defaults = struct.pack(">IIIII", 0x20038, 1, self.stamps.step, 12, 0x02000000)
        time = struct.pack(">IQ", 1 << 24, self.stamps[0])

        def moof(offset):
            run = build(b"trun", struct.pack(">III", 1, len(samples), offset))
            track = build(b"traf", build(b"tfhd", defaults), build(b"tfdt", time), run)
            return build(b"moof", build(b"mfhd", bytes(8)), track)

        return moof(len(moof(0)) + 8) + build(b"mdat", *samples)


class Origin:
    """Programmes, adverts and restarts in a row, each with uneven tracks and perhaps an outage."""

    def __init__(self, seed, inits):
        self.dice = dice = random.Random(seed)
        self.inits, self.step = inits, dice.choice([1, 2])
        self.window = dice.choice([8, 12, 1000])
        self.date_error = dice.choice([None, None, 0, 0, 11, -11, 0.7])  # of the audio
        self.numbers = {track: dice.choice([0, 500, 500, 503]) for track in "va"}
        self.stale_share = dice.choice([0, 0, 0.15])
        self.segments = {"v": [], "a": []}
        time, clock = 0.0, dice.choice([0, 100, 9000])
        for encode in range(dice.randint(1, 4)):
            time, clock = self._add_encode(encode, time, clock)
        self.end = max(own[-1].published for own in self.segments.values())
        self.renumbers_at = dice.choice([math.inf, dice.uniform(10, self.end), self.end])
        self.clock = SimulatedClock(4 * self.step + dice.uniform(0, 2))
        self._last_was_stale = dict.fromkeys("va", True)

    def _add_encode(self, encode, time, clock):
        dice, step = self.dice, self.step
        length = step * dice.randint(10 if encode == 0 else 5, 14)
        is_tagged = dice.random() < 0.85
        restarts = bool(encode) and is_tagged and dice.random() < 0.25
        uneven = [dice.choice([0, 0, dice.uniform(-2.5, 2.5)]) for _ in range(2)]
        outage_track = dice.choice(["", "", "v", "a"])
        outage = length - step * 4 + dice.choice([0, 0.4]), step * dice.randint(1, 3)
        outage_marks = dice.choice(["gap", "both", "own", "none"])
        for track, sign in ("v", 1), ("a", -1):
            first = max(sign * uneven[0], 0) * bool(encode)
            last = length - max(sign * uneven[1], 0)
            cuts = {
                first,
                last,
                *(cut for cut in range(0, length, step) if first + 0.3 < cut < last - 0.3),
            }
            has_outage = outage_track and outage[0] > first + 1 and sum(outage) < last - 0.5
            if has_outage:
                cuts = {
                    cut for cut in cuts if min(abs(cut - outage[0]), abs(cut - sum(outage))) > 0.3
                }
                cuts |= {outage[0], sum(outage)}
            for start, end in pairwise(sorted(cuts)):
                ticks = (
                    math.ceil((clock + at) * TICKS / FRAME[track]) * FRAME[track]
                    for at in (start, end)
                )
                segment = Segment(encode, range(*ticks, FRAME[track]), time + end)
                is_own = has_outage and track == outage_track
                segment.is_gap = bool(is_own and outage[0] <= start < sum(outage))
                if start == first and encode:
                    segment.is_tagged, segment.restarts_playlist = is_tagged, restarts
                elif has_outage and start == sum(outage):
                    segment.is_tagged = outage_marks == "both" or (outage_marks == "own" and is_own)
                if not segment.is_gap or outage_marks == "gap":
                    self.segments[track].append(segment)
        # A restart's timestamps are far enough from the old ones for anyone to tell them apart.
        others = (
            [0] * (clock + length > 8),
            [clock + length + dice.uniform(40, 5000)],
            [clock / 2] * (clock > 90),
        )
        return time + length + dice.choice([0, 0, 1.5]), dice.choice(
            [c for some in others for c in some]
        )

    def answer(self, path, *_):
        track, name = path[1], path[2:].partition(".")[0]
        if path == "/m.m3u8":
            audio = '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="a",URI="a.m3u8"'
            yield f'#EXTM3U\n{audio}\n#EXT-X-STREAM-INF:BANDWIDTH=1,AUDIO="a"\nv.m3u8'.encode()
        elif path.endswith(".m3u8"):
            is_stale = not self._last_was_stale[track] and self.dice.random() < self.stale_share
            self._last_was_stale[track] = is_stale
            age = self.dice.uniform(1, 25) * is_stale
            yield self._playlist(track, self.clock.now() - age).encode()
        elif not name:
            yield self.inits[track]
        elif (segment := self.segments[track][int(name)]).is_gap:
            raise Refusal(404)
        else:
            yield segment.content()

    def _playlist(self, track, time):
        own = self.segments[track]
        count = sum(segment.published <= time for segment in own)
        restart = max((n for n in range(count) if own[n].restarts_playlist), default=0)
        first = max(count - self.window, restart)
        number = first - restart if restart else first + self.numbers[track]
        if time >= self.renumbers_at:
            number = 0 if self.renumbers_at == self.end else number + 7000
        discontinuities = sum(segment.is_tagged for segment in own[restart + 1 : first + 1])
        lines = ["#EXTM3U", f"#EXT-X-TARGETDURATION:{self.step}", f'#EXT-X-MAP:URI="{track}.mp4"']
        lines += [f"#EXT-X-MEDIA-SEQUENCE:{number}"]
        lines += [f"#EXT-X-DISCONTINUITY-SEQUENCE:{discontinuities}"]
        for place, segment in list(enumerate(own))[first:count]:
            lines += ["#EXT-X-DISCONTINUITY"] * (segment.is_tagged and place > first)
            if self.date_error is not None:
                captured = segment.published - segment.seconds + self.date_error * (track == "a")
                lines += [f"#EXT-X-PROGRAM-DATE-TIME:{date(captured)}"]
            lines += ["#EXT-X-GAP"] * segment.is_gap
            lines += [f"#EXTINF:{segment.seconds:.3f},", f"{track}{place}.m4s"]
        return "\n".join(lines + ["#EXT-X-ENDLIST"] * (time >= self.end))

    def samples(self, track):
        own = (segment for segment in self.segments[track] if not segment.is_gap)
        return [(segment.encode, stamp) for segment in own for stamp in segment.stamps]


def watch(origin):
    """Give when each sample of each track was presented, and the events."""
    events, played, clock = [], {Kind.VIDEO: [], Kind.AUDIO: []}, origin.clock
    with in_process(origin.answer, clock):
        media = OpenedMedia(
            f"{URL}/m.m3u8", keys({}), events.append, TrackPreferences(), clock=clock
        )
        try:
            presentation = media.presentation
            video, audio = presentation.tracks
            presentation.probe(audio)
            start, latency = presentation.entry, -math.inf

            def due(sample):
                return sample.time - 0.25 * (sample.track is audio and bool(sample.data))

            lanes = (samples for _, samples in media.read([audio, video], start))
            for sample in heapq.merge(*lanes, key=due):
                if sample.data and not sample.hidden:
                    played[sample.track.kind].append(
                        (struct.unpack(">IQ", sample.data), sample.time)
                    )
                if sample.track is video and sample.time >= start:
                    latency = max(latency, clock.now() - sample.time)
                    clock.sleep(sample.time + latency - clock.now())
        finally:
            media.close()
    return played[Kind.VIDEO], played[Kind.AUDIO], events


def is_named(events, kinds, time, slack):
    spans = ((e.time, e.time + (e.duration or 0)) for e in events if e.kind in kinds)
    return any(start - slack <= time <= end + slack for start, end in spans)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_frame_plays_once_and_in_sync_or_its_loss_is_named(workshop, seed):
    origin = Origin(seed, {"v": clips(workshop)["hi"][0], "a": clips(workshop)["a"][0]})
    frames, sounds, events = watch(origin)

    for played in frames, sounds:
        assert all(earlier[0] < later[0] for earlier, later in pairwise(played))
    assert all(later[1] > earlier[1] + 0.19 for earlier, later in pairwise(frames))
    assert frames[0][0][0] == 0 and frames[0][1] < 4 * origin.step
    shown = dict(frames)
    expected = [name for name in origin.samples("v") if name >= frames[0][0]]
    for earlier, name in pairwise(expected):
        if name not in shown and earlier in shown:
            # A playlist that starts again may drop segments before any reload has seen them.
            assert is_named(events, [EventKind.RESTART], shown[earlier], slack=4), name

    names, heard, lost = list(shown), dict(sounds), 0
    for encode, stamp in origin.samples("a"):
        frame = names[max(bisect_right(names, (encode, stamp)) - 1, 0)]
        if frame[0] != encode or not 0 <= stamp - frame[1] < FRAME["v"]:
            continue  # no picture was stamped with it
        time = shown[frame] + (stamp - frame[1]) / TICKS
        if (encode, stamp) in heard:
            assert heard[encode, stamp] == pytest.approx(time, abs=IN_SYNC), (encode, stamp)
        elif time > frames[0][1] + 2 * origin.step:
            is_restart = is_named(events, [EventKind.RESTART], time, slack=8)
            assert is_restart or is_named(events, [EventKind.AUDIO_SKIPPED], time, 0.1), (
                encode,
                stamp,
            )
            lost += not is_restart
    # Naming a loss must not become an excuse: only the overlap at each splice may go.
    assert lost * FRAME["a"] / TICKS < 0.4 * 2 * (frames[-1][0][0] + 1)
