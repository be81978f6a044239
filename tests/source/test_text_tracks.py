"""Embedded captions arrive intact, on time, and again after a seek."""

import pytest

from player.model.timedtext import TextCodec, TextSample
from player.source.secure.decoder import SecureDecoder
from tests.support.clips import RATE, ffmpeg, frame_digests, packager
from tests.support.packaged import ONE_KEY
from tests.support.reading import only, opened, play

CUES = (
    "WEBVTT\n\n00:00.250 --> 00:03.500 align:left\nLong cue\n\n00:03.600 --> 00:03.900\nShort cue\n"
)
VIDEO = "in=CLEAR,stream=video,init_segment=v.mp4,segment_template=v$Number$.m4s"
TS_VIDEO = "in=CLEAR,stream=video,segment_template=v$Number$.ts"
TEXT = "in=cues.vtt,stream=text,language=fr"
IN_MP4 = f"{TEXT},init_segment=t.mp4,segment_template=t$Number$.m4s"
DASH = "--generate_static_live_mpd --mpd_output m.mpd --segment_duration 1"
HLS = "--hls_master_playlist_output m.m3u8 --segment_duration 1"


def make(workshop, folder, tool, arguments):
    (folder / "cues.vtt").write_text(CUES)
    tool(arguments.replace("CLEAR", str(workshop.clear())), folder)


def containing(played, words):
    return [sample for sample in played.texts if words in sample.data]


@pytest.mark.parametrize(
    ("output", "codec"),
    [
        ("mov_text c.mp4", TextCodec.MOV_TEXT),
        ("srt c.mkv", TextCodec.SUBRIP),
        ("ass c.mkv", TextCodec.ASS),
        ("copy c.mkv", TextCodec.WEBVTT_CUE),
    ],
)
def test_tracks_in_a_file(workshop, tmp_path, output, codec):
    options = "-c copy -metadata:s:s language=fra -c:s"
    make(workshop, tmp_path, ffmpeg, f"-i CLEAR -i cues.vtt {options} {output}")
    path = tmp_path / output.split()[1]
    for start in 0, 3.3:
        played = play(path, start=start)
        (track,) = played.info.text_tracks
        assert (track.id, track.codec, track.language) == (1, codec, "fra")
        (long,), (short,) = containing(played, b"Long cue"), containing(played, b"Short cue")
        assert (long.time, long.duration, short.time) == pytest.approx((0.25, 3.25, 3.6), abs=0.002)
        assert played.items.index(short) < played.items.index(played.frames[-RATE // 3])
    assert not containing(play(path, start=3.55), b"Long cue")
    assert (b"[Script Info]" in track.header) == (codec is TextCodec.ASS)
    assert (long.data == b"align:left\nLong cue") == (codec is TextCodec.WEBVTT_CUE)


@pytest.mark.parametrize(
    ("arguments", "codec"),
    [
        (f"{VIDEO} {IN_MP4} {DASH} {ONE_KEY}", TextCodec.WEBVTT_BOXES),
        (f"{VIDEO} {IN_MP4} {HLS}", TextCodec.WEBVTT_BOXES),
        (f"{VIDEO} {IN_MP4},format=ttml+mp4 {DASH}", TextCodec.TTML_FILE),
        (f"{VIDEO} {TEXT},segment_template=t$Number$.ttml {DASH}", TextCodec.TTML_FILE),
        (f"{VIDEO} {TEXT},segment_template=t$Number$.vtt {DASH}", TextCodec.WEBVTT_FILE),
        (
            f"in=CLEAR,stream=video,output=v.mp4 {TEXT},output=t.vtt --mpd_output m.mpd",
            TextCodec.WEBVTT_FILE,
        ),
        (f"{TS_VIDEO} {TEXT},segment_template=t$Number$.vtt {HLS}", TextCodec.WEBVTT_FILE),
        (
            f"{TS_VIDEO} {TEXT},segment_template=t$Number$.vtt {HLS} "
            "--transport_stream_timestamp_offset_ms 9000",
            TextCodec.WEBVTT_FILE,
        ),
    ],
)
def test_tracks_in_a_manifest(workshop, tmp_path, arguments, codec):
    make(workshop, tmp_path, packager, arguments)
    for start in 0, 3.3:
        played = play(next(tmp_path.glob("m.*")), start=start)
        (track,) = played.info.text_tracks
        assert containing(played, b"Long cue")
        short = containing(played, b"Short cue")[0]
        assert (short.track.id, short.track.codec, track.language) == (track.id, codec, "fr")
        # A document's time is what to add to the times written in it.
        expected = 3.6 if codec is TextCodec.WEBVTT_BOXES else 0
        assert short.time == pytest.approx(expected, abs=0.002)
    with opened(next(tmp_path.glob("m.*"))) as source:
        in_time = source.captions(track, 0.0).take(3.6, wait=True)
    assert short.data in [text.data for text in in_time]


def test_a_timestamp_map_moves_the_cues(workshop, tmp_path):
    make(workshop, tmp_path, packager, f"{TS_VIDEO} {TEXT},segment_template=t$Number$.vtt {HLS}")
    mapped = "WEBVTT\nX-TIMESTAMP-MAP=MPEGTS:189000,LOCAL:01:00:00.500\n\n"
    mapped += "01:00:01.000 --> 01:00:02.000\nMoved\n"
    (tmp_path / "t2.vtt").write_text(mapped)
    (sample,) = containing(play(tmp_path / "m.m3u8"), b"Moved")
    assert 3601 + sample.time == pytest.approx(2.5)


@pytest.mark.parametrize("lost", ["t.mp4", "t3.m4s"])
def test_a_lost_caption_segment_does_not_stop_the_film(workshop, tmp_path, lost):
    make(workshop, tmp_path, packager, f"{VIDEO} {IN_MP4} {DASH}")
    (tmp_path / lost).unlink()
    played = play(tmp_path / "m.mpd")
    assert played.digests == frame_digests(workshop.clear())
    assert len(played.news) == 1
    assert "a caption track is left out" in played.news[0]


TRIPLETS = [bytes([0xFC, 0x20 + number, 0x80]) for number in range(4 * RATE)]


@pytest.fixture
def captioned(workshop):
    """ffmpeg's arguments for an input with one of `TRIPLETS` in each picture."""

    def make(folder):
        options = "-c:v libx264 -bf 0 -g 12 -x264-params aud=1"
        ffmpeg(f"-i {workshop.clear()} {options} plain.h264", folder)
        delimiter = b"\0\0\0\1\x09"
        pictures = (folder / "plain.h264").read_bytes().split(delimiter)[1:]
        with (folder / "captioned.h264").open("wb") as stream:
            for picture, triplet in zip(pictures, TRIPLETS, strict=True):
                message = b"\xb5\0\x31GA94\3\x41\xff" + triplet + b"\xff"
                unit = b"\0\0\1\6\4" + bytes([len(message)]) + message + b"\x80"
                stream.write(delimiter + picture[:1] + unit + picture[1:])

    folder = workshop.once("cea608", make)
    return f"-r {RATE} -i {folder}/captioned.h264 -bf 2 -g 12 -a53cc 1"


def triplets_of(items):
    return [sample.data[:3] for sample in only(TextSample, items)]


def test_cea608_in_an_encrypted_stream_arrives_in_presentation_order(captioned, tmp_path):
    ffmpeg(f"{captioned} -sc_threshold 0 reordered.mp4", tmp_path)
    packager(f"in=reordered.mp4,stream=video,output=v.mp4 {ONE_KEY} --clear_lead 0", tmp_path)
    played = play(tmp_path / "v.mp4")
    assert triplets_of(played.items) == TRIPLETS
    times = [frame.time for frame in played.frames]
    assert [sample.time for sample in played.texts] == times
    assert {sample.track.codec for sample in played.texts} == {TextCodec.CEA608}
    after_seek = play(tmp_path / "v.mp4", start=2.3)
    assert triplets_of(after_seek.items) == TRIPLETS
    assert [sample.time for sample in after_seek.texts] == pytest.approx(times, abs=1e-5)
    assert after_seek.digests == played.digests[int(2.3 * RATE) :]


@pytest.mark.parametrize(
    "output",
    [
        "-x264-params open-gop=1 c.mkv",
        "-c:v mpeg2video c.ts",
        "-c:v libx265 -preset ultrafast -x265-params log-level=error c.mp4",
        "-hls_time 1 -hls_playlist_type vod c.m3u8",
    ],
)
def test_a_seek_brings_the_cea608_sent_before_its_keyframe(captioned, tmp_path, output):
    ffmpeg(f"{captioned} {output}", tmp_path)
    with opened(tmp_path / output.split()[-1]) as source:
        for start in 2.3, 3.0, 0.1:
            assert triplets_of(source.read(start)) == TRIPLETS


def test_cea608_is_looked_for_where_only_the_decoder_knows_the_order(captioned, tmp_path):
    ffmpeg(f"{captioned} c.h264", tmp_path)
    assert (
        triplets_of(play(tmp_path / "c.h264", start=2.3).items)[: 2 * RATE] == TRIPLETS[: 2 * RATE]
    )


def test_a_lost_segment_before_the_seek_does_not_stop_it(captioned, tmp_path):
    ffmpeg(f"{captioned} -sc_threshold 0 -hls_time 1 -hls_playlist_type vod c.m3u8", tmp_path)
    (tmp_path / "c1.ts").unlink()
    played = play(tmp_path / "c.m3u8", start=3.5)
    assert (len(played.frames), played.news, played.damaged) == (RATE // 2, [], 0)


def test_a_seek_does_not_look_back_in_a_stream_without_cea608(workshop, monkeypatch):
    monkeypatch.delattr(SecureDecoder, "captions_before")
    assert play(workshop.clear(), start=2.5).digests == frame_digests(workshop.clear())[60:]
