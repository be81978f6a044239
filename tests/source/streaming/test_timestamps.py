"""Timestamps that jump, tracks that begin late, and cuts that fall anywhere."""

import io
import math
import os
import random
from itertools import pairwise

import av
import pytest

from player.model.frames import AudioChunk
from player.source.demux.segments import MPEG_PERIOD
from tests.support.clips import RATE, SECONDS, ffmpeg, frame_digests
from tests.support.reading import digest, first_frame, opened, play

GRID = MPEG_PERIOD / 136_000  # of clocks, since a jump of under 0.5 s would be believed
GROUP = 12  # pictures from one keyframe to the next
SEEDS = range(int(os.environ.get("PPLAY_TEST_CUTS", 12)))


def remuxed(source, start, end, clock, sound_from):
    """The pictures from `start` to `end` and their sound, in MPEG-TS, with `clock` added."""
    buffer = io.BytesIO()
    with av.open(source) as given, av.open(buffer, "w", "mpegts") as made:
        wanted = [s for s in given.streams if s.type == "video" or end > sound_from]
        streams = {stream.index: made.add_stream_from_template(stream) for stream in wanted}
        for packet in given.demux(wanted):
            first = start if packet.stream.type == "video" else max(start, sound_from)
            if packet.size and first <= packet.pts * packet.time_base + 1e-6 < end:
                ticks = round(clock / packet.time_base)
                packet.pts, packet.dts = packet.pts + ticks, packet.dts + ticks
                packet.stream = streams[packet.stream.index]
                made.mux(packet)
    return buffer.getvalue()


def written(folder, segments):
    """From each segment's bytes, length and whether it is marked as a discontinuity."""
    lines = ["#EXTM3U"]
    for number, (content, length, is_marked) in enumerate(segments):
        (folder / f"{number}.ts").write_bytes(content)
        lines += ["#EXT-X-DISCONTINUITY"] * is_marked + [f"#EXTINF:{length:.3f},", f"{number}.ts"]
    (folder / "m.m3u8").write_text("\n".join([*lines, "#EXT-X-ENDLIST"]))
    return folder / "m.m3u8"


def assert_is_the_source(path, source, dice, sound_from=0.0):
    played, expected = play(path), frame_digests(source)
    assert (played.digests, played.damaged, played.news) == (expected, 0, [])
    times = [frame.time for frame in played.frames]
    assert times == pytest.approx([n / RATE for n in range(len(expected))], abs=0.005)
    assert played.info.duration == pytest.approx(SECONDS, abs=0.03)
    heard = sum(len(chunk.samples) for chunk in played.chunks) / AudioChunk.RATE
    assert (played.chunks[0].time, heard) == pytest.approx(
        (sound_from, SECONDS - sound_from), abs=0.05
    )
    assert all(0 < b.time - a.time < 0.03 for a, b in pairwise(played.chunks))
    with opened(path) as fresh:
        for number in dice.sample(range(len(expected)), 3):
            assert digest(first_frame(fresh, (number + 0.5) / RATE)) == expected[number]


@pytest.mark.parametrize("seed", SEEDS)
def test_random_segments_clock_jumps_and_late_sound(workshop, tmp_path, seed):
    dice, source = random.Random(seed), workshop.clear()
    keyframes = [n / RATE for n in range(GROUP, SECONDS * RATE, GROUP)]
    cuts = [0, *sorted(dice.sample(keyframes, dice.randint(1, len(keyframes)))), SECONDS]
    sound_from, clock, segments = dice.choice([0, 0, dice.uniform(0.3, 3)]), 10 * GRID, []
    for start, end in pairwise(cuts):
        if jumps := dice.random() < 0.5:
            onward = clock + dice.choice([-1, 1]) * dice.uniform(0.6, 5)
            clock = max(dice.choice([1 - start, onward, dice.uniform(0, 95443), 95443]), 1 - start)
            clock = GRID * math.ceil(clock / GRID)
        is_marked = dice.random() < (0.5 if jumps else 0.1)
        segments.append((remuxed(source, start, end, clock, sound_from), end - start, is_marked))
    assert_is_the_source(written(tmp_path, segments), source, dice, sound_from)


@pytest.mark.parametrize("seed", sorted({*SEEDS[::2], 48, 80, 182}))  # those have tiny segments
def test_a_transport_stream_cut_at_any_packet_or_byte(workshop, tmp_path, seed):
    dice, source = random.Random(seed), workshop.clear()
    whole, unit = remuxed(source, 0, SECONDS, 10.0, 0), dice.choice([188, 1])
    inner = dice.sample(range(8000 // unit, len(whole) // unit), dice.randint(1, 8))
    cuts = [0, *sorted(place * unit for place in inner), len(whole)]
    segments = [(whole[a:b], SECONDS * (b - a) / len(whole), False) for a, b in pairwise(cuts)]
    assert_is_the_source(written(tmp_path, segments), source, dice)


@pytest.mark.parametrize("seed", SEEDS[::4])
@pytest.mark.parametrize("name", ["m.mpd", "master.m3u8"])
def test_fragments_whose_clock_jumps(workshop, tmp_path, seed, name):
    """With sound in segments of its own, which has to jump by the same amount."""
    dice, source = random.Random(seed), workshop.clear()
    ffmpeg(f"-i {source} -c copy -f dash -seg_duration 0.5 -hls_playlist 1 m.mpd", tmp_path)
    clock = 0
    for number in range(2, 10):
        clock = dice.choice([clock, clock, dice.randrange(2, 10_000), 0])
        for stream, timescale in enumerate([12288, 48000]):
            for path in tmp_path.glob(f"chunk-stream{stream}-{number:05}.m4s"):
                head, tag, rest = path.read_bytes().partition(b"tfdt\1\0\0\0")
                time = int.from_bytes(rest[:8]) + clock * timescale
                path.write_bytes(head + tag + time.to_bytes(8) + rest[8:])
    assert_is_the_source(tmp_path / name, source, dice)


def test_a_bare_stream_with_no_timing_runs_at_one_rate(tmp_path):
    coding = "-c:v libx265 -preset ultrafast -x265-params log-level=error:vui-timing-info=0"
    ffmpeg(f"-f lavfi -i testsrc2=s=64x64:r=25:d=6 {coding} bare.hevc", tmp_path)
    times = [frame.time for frame in play(tmp_path / "bare.hevc").frames]
    assert times == pytest.approx([n / 25 for n in range(150)])


def test_program_streams_joined_end_to_end(workshop, tmp_path):
    ffmpeg(f"-i {workshop.clear()} -c:v mpeg2video one.vob", tmp_path)
    (tmp_path / "two.vob").write_bytes((tmp_path / "one.vob").read_bytes() * 2)
    times = [frame.time for frame in play(tmp_path / "two.vob").frames]
    assert times == pytest.approx([n / RATE for n in range(2 * SECONDS * RATE)], abs=0.06)
