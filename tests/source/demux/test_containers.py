"""Containers and timing beyond those of streaming packagers."""

import random
from itertools import pairwise

import pytest

from player.model.frames import AudioChunk, VideoFrame
from tests.support.clips import PICTURE, RATE, SOUND, ffmpeg, frame_digests
from tests.support.mp4_editing import parse
from tests.support.reading import digest, first_frame, opened, play


def assert_plays_and_seeks(path, expected):
    played = play(path)
    assert played.digests == expected
    assert (played.damaged, played.news) == (0, [])
    times = [frame.time for frame in played.frames]
    assert times[0] < 0.001
    assert all(earlier < later for earlier, later in pairwise(times))
    with opened(path) as source:
        for number in random.Random(1).choices(range(len(expected) - 1), k=12):
            between = (times[number] + times[number + 1]) / 2
            assert digest(first_frame(source, between)) == expected[number]
    return played


@pytest.mark.parametrize(
    "output",
    [
        "-c copy c.flv",
        "-c:v copy -c:a pcm_s16le c.mov",
        "-c:v copy -an c.h264",
        "-c:v mpeg4 -bf 2 -c:a mp3 c.avi",
        "-c:v copy -c:a mp3 h264.avi",
        "-c:v mpeg2video -bf 2 -c:a mp2 c.mpg",
        "-c:v mpeg2video -bf 2 -c:a ac3 c.m2ts",
        "-c:v libx264 -preset veryfast -x264-params open-gop=1:keyint=12 c.mp4",
        "-c:v libvpx -deadline realtime -c:a libopus c.webm",
        "-c copy -output_ts_offset 95441.5 wraps.ts",
        "-c copy -live 1 unindexed.mkv",
    ],
)
def test_other_containers(workshop, tmp_path, output):
    ffmpeg(f"-i {workshop.clear()} {output}", tmp_path)
    path = tmp_path / output.split()[-1]
    assert_plays_and_seeks(path, frame_digests(path))


@pytest.mark.parametrize("name", ["vfr.mp4", "vfr.mkv"])
def test_variable_frame_rate(tmp_path, name):
    timing = "-vf setpts=N*N/4+N -fps_mode passthrough -frames:v 24"
    ffmpeg(f"-f lavfi -i {PICTURE} {timing} -g 8 -preset veryfast {name}", tmp_path)
    played = assert_plays_and_seeks(tmp_path / name, frame_digests(tmp_path / name))
    expected = [(n * n // 4 + n) / RATE for n in range(24)]
    assert [frame.time for frame in played.frames] == pytest.approx(expected, abs=0.001)


def test_joined_transport_streams_play_as_one(workshop, tmp_path):
    ffmpeg(f"-i {workshop.clear()} -c copy first.ts", tmp_path)
    ffmpeg(
        f"-i {workshop.clear()} -vf scale=64:48 -c:v libx264 -g 12 -c:a copy second.ts", tmp_path
    )
    parts = [tmp_path / name for name in ("first.ts", "second.ts", "first.ts")]
    (tmp_path / "joined.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    expected = [value for part in parts for value in frame_digests(part)]
    played = assert_plays_and_seeks(tmp_path / "joined.ts", expected)
    assert played.info.duration == pytest.approx(12, abs=0.3)
    assert played.chunks[-1].time == pytest.approx(played.frames[-1].time, abs=0.1)
    assert {frame.format.width for frame in played.frames} == {64, 128}


def largest_step_back(items):
    latest, step = 0, 0
    for item in items:
        latest = max(latest, item.time)
        step = max(step, latest - item.time)
    return step


def test_a_file_with_all_its_sound_last_is_interleaved(workshop, tmp_path):
    ffmpeg(
        f"-i {workshop.clear()} -c copy -movflags "
        "frag_keyframe+separate_moof+default_base_moof+delay_moov f.mp4",
        tmp_path,
    )
    root = parse((tmp_path / "f.mp4").read_bytes())
    pairs = sorted(
        zip(root.all("moof"), root.all("mdat"), strict=True),
        key=lambda pair: pair[0].one("tfhd").number(4),
    )
    root.children = [root.one("ftyp"), root.one("moov"), *(box for pair in pairs for box in pair)]
    (tmp_path / "apart.mp4").write_bytes(bytes(root))
    played = assert_plays_and_seeks(tmp_path / "apart.mp4", frame_digests(workshop.clear()))
    assert len(played.chunks) > 180
    assert largest_step_back(played.items) < 0.5


@pytest.mark.parametrize("name", ["slow.mp4", "slow.mkv"])
def test_sound_keeps_up_with_pictures_that_the_decoder_holds_back(tmp_path, name):
    ffmpeg(
        f"-f lavfi -i testsrc=s=64x48:r=2:d=2 -f lavfi -i '{SOUND}' -bf 3 -c:a flac {name}",
        tmp_path,
    )
    assert largest_step_back(play(tmp_path / name).items) < 0.5


def test_a_track_that_ends_early_does_not_make_the_other_pile_up(tmp_path, monkeypatch):
    monkeypatch.setattr("player.source.limits.READ_AHEAD_BYTES", 20_000)
    ffmpeg(
        f"-f lavfi -i {PICTURE} -f lavfi -i sine=d=0.5 -preset ultrafast -c:a flac short.mkv",
        tmp_path,
    )
    read = []
    monkeypatch.setattr("player.source.demux.track_split._Splitter._fill", counting(read))
    with opened(tmp_path / "short.mkv") as source:
        shown = ahead = 0
        for item in source.read():
            shown += isinstance(item, VideoFrame | AudioChunk)
            ahead = max(ahead, len(read) - shown)
    assert shown > 4 * RATE
    assert ahead < 40


def counting(calls):
    from player.source.demux.track_split import _Splitter

    fill = _Splitter._fill
    return lambda splitter: calls.append(1) or fill(splitter)
