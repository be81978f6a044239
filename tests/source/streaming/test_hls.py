"""Playlists beyond what one packager writes."""

import base64
import shutil

import pytest

from player.drm.fields import Malformed
from player.errors import UsageError
from player.source.manifest.hls import parse_media
from tests.support.clips import RATE, VIDEO_ID, VIDEO_KEY, ffmpeg, frame_digests
from tests.support.packaged import keys, package
from tests.support.reading import digest, first_frame, opened, play
from tests.support.stream_origin import encrypted


def playlist(*lines):
    text = (line if line.startswith("#") else f"#EXTINF:1.0,title\n{line}" for line in lines)
    return "\n".join(["#EXTM3U", *text, "#EXT-X-ENDLIST"])


def written(folder, text, name="test.m3u8"):
    (folder / name).write_text(text)
    return folder / name


@pytest.fixture
def segments(workshop, tmp_path):
    """s0.ts to s3.ts, with sound, in the test's own folder."""
    command = f"-i {workshop.clear()} -c copy -hls_time 1 -hls_playlist_type vod s.m3u8"
    made = workshop.once("plain-segments", lambda folder: ffmpeg(command, folder))
    return shutil.copytree(made, tmp_path, dirs_exist_ok=True)


def encrypt_file(path, key, iv):
    path.write_bytes(encrypted(path.read_bytes(), key, iv))


def test_keys_change_and_the_sequence_number_is_the_default_iv(workshop, segments):
    first, second = b"k" * 16, b"\xfb\xff" * 8
    (segments / "first key").write_bytes(first)
    encrypt_file(segments / "s0.ts", first, (70).to_bytes(16))
    encrypt_file(segments / "s1.ts", first, (71).to_bytes(16))
    encrypt_file(segments / "s3.ts", second, (0xAB).to_bytes(16))
    text = playlist(
        "#EXT-X-MEDIA-SEQUENCE:70",
        '#EXT-X-KEY:METHOD=AES-128,URI="first%20key"',
        '#EXT-X-KEY:METHOD=AES-128,URI="skd://x",KEYFORMAT="com.apple.streamingkeydelivery"',
        *("s0.ts", "s1.ts", "#EXT-X-KEY:METHOD=NONE", "s2.ts"),
        f'#EXT-X-KEY:METHOD=AES-128,URI="data:;base64,{base64.b64encode(second).decode()}",IV=0XAB',
        "s3.ts",
    )
    played = play(written(segments, text), keys({}))
    assert (played.digests, played.damaged) == (frame_digests(workshop.clear()), 0)
    assert played.info.scheme == "aes-128"


def test_an_initialization_segment_can_be_encrypted_too(workshop, tmp_path):
    shutil.copytree(package(workshop, "hls-muxed-fmp4").parent, tmp_path, dirs_exist_ok=True)
    for name in "init.mp4", "m0.m4s":
        encrypt_file(tmp_path / name, bytes.fromhex(VIDEO_KEY), (1).to_bytes(16))
    text = playlist(
        '#EXT-X-KEY:METHOD=AES-128,URI="key.bin",IV=0x01', '#EXT-X-MAP:URI="init.mp4"', "m0.m4s"
    )
    assert play(written(tmp_path, text)).digests == frame_digests(workshop.clear())[:RATE]


@pytest.mark.parametrize("kind", ["hls-sample-aes", "hls-cbcs"])
def test_a_playlist_that_gives_the_key_id_in_the_keys_place(workshop, tmp_path, kind):
    shutil.copytree(package(workshop, kind).parent, tmp_path, dirs_exist_ok=True)
    (tmp_path / "key.bin").write_bytes(bytes.fromhex(VIDEO_ID))
    assert play(tmp_path / "m.m3u8").digests == frame_digests(workshop.clear())


def test_discontinuities_join_into_one_clock(workshop, segments):
    text = playlist(
        "s2.ts", "s3.ts", "#EXT-X-DISCONTINUITY", "s0.ts", "#EXT-X-DISCONTINUITY", "s0.ts"
    )
    frames = frame_digests(workshop.clear())
    expected = frames[2 * RATE :] + frames[:RATE] * 2
    played = play(written(segments, text))
    assert played.digests == expected
    assert [f.time for f in played.frames] == pytest.approx([n / RATE for n in range(96)], abs=1e-3)
    with opened(segments / "test.m3u8") as source:
        for number in (90, 50, 47, 72):
            assert digest(first_frame(source, number / RATE)) == expected[number]


def test_timestamps_that_wrap(workshop, tmp_path):
    options = "-output_ts_offset 95440.6 -hls_time 1 -hls_playlist_type vod"
    ffmpeg(f"-i {workshop.clear()} -c copy {options} m.m3u8", tmp_path)
    times = [frame.time for frame in play(tmp_path / "m.m3u8").frames]
    assert times == pytest.approx([n / RATE for n in range(96)], abs=1e-3)


def test_durations_that_are_only_roughly_right_still_give_exact_seeks(workshop, segments):
    text = playlist("s0.ts", "s1.ts", "s2.ts", "s3.ts").replace("1.0,", "0.6,")
    with opened(written(segments, text)) as source:
        for number in (20, 40, 60, 95):
            assert (
                digest(first_frame(source, number / RATE))
                == frame_digests(workshop.clear())[number]
            )


def test_gaps_variables_and_the_ways_editors_save_text(workshop, segments):
    text = playlist(
        '#EXT-X-DEFINE:NAME="p",VALUE="s"', "{$p}0.ts", "#EXT-X-GAP", "none.ts", "{$p}2.ts"
    )
    (segments / "test.M3U8").write_bytes(text.replace("\n", " \r\n\r\n").encode("utf-8-sig"))
    frames = frame_digests(workshop.clear())
    assert play(segments / "test.M3U8").digests == frames[:RATE] + frames[2 * RATE : 3 * RATE]


@pytest.mark.parametrize(
    ("wish", "second"), [(None, 1), ("best", 1), ("worst", 0), ("1", 0), ("3", 2), ("360p", 2)]
)
def test_choosing_a_rendition(workshop, segments, wish, second):
    offers = ["RESOLUTION=320x180,BANDWIDTH=100", "RESOLUTION=1280x720,BANDWIDTH=900"]
    offers += [
        'BANDWIDTH=300,CODECS="avc1.64000c,mp4a.40.2",RESOLUTION=640x360',
        'BANDWIDTH=9,CODECS="mp4a.40.2"',
    ]
    lines = ["#EXTM3U"]
    for number, offer in enumerate(offers):
        lines += [
            f"#EXT-X-STREAM-INF:{offer}",
            written(segments, playlist(f"s{number}.ts"), f"{number}.m3u8").name,
        ]
    path = written(segments, "\n".join(lines))
    assert play(path, rendition=wish).digests[0] == frame_digests(workshop.clear())[second * RATE]
    with pytest.raises(
        UsageError, match=r"choose 1 \(180p\), 3 \(360p\), 2 \(720p\), auto, best or worst"
    ):
        play(path, rendition="4k")


@pytest.mark.parametrize(
    "line",
    [
        "#EXTINF:nan,",
        "#EXTINF:-1",
        "#EXT-X-BYTERANGE:a@b",
        "#EXT-X-KEY:METHOD=ROT13",
        "#EXT-X-KEY:METHOD=AES-128,IV=xyz",
    ],
)
def test_malformed_lines_are_refused(line):
    with pytest.raises(Malformed):
        parse_media(playlist(line, "s.ts"), "file:///m.m3u8", {})


def test_a_delta_update_that_was_not_asked_for_gives_what_it_lists():
    text = playlist("#EXT-X-MEDIA-SEQUENCE:10", "#EXT-X-SKIP:SKIPPED-SEGMENTS=4", "s.ts")
    assert [segment.number for segment in parse_media(text, "file:///m.m3u8", {}).segments] == [14]


@pytest.mark.parametrize("content", [b"", b"<html>Gone</html>" * 50])
def test_a_damaged_first_segment_is_skipped_like_any_other(workshop, segments, content):
    (segments / "s0.ts").write_bytes(content)
    played = play(segments / "s.m3u8")
    assert (played.digests, played.damaged) == (frame_digests(workshop.clear())[RATE:], RATE)


@pytest.mark.parametrize(("offset", "start"), [("1.5", "1.5"), ("-1", "3"), ("0", None)])
def test_a_start_that_is_not_followed_is_named(segments, offset, start):
    names = (f"s{number}.ts" for number in range(4))
    played = play(written(segments, playlist(f"#EXT-X-START:TIME-OFFSET={offset}", *names)))
    assert len(played.frames) == 4 * RATE
    expected = [f"its EXT-X-START is not followed; --start {start} begins there"] * bool(start)
    assert [notice.partition(": ")[2] for notice in played.news] == expected
