"""Captions that FFmpeg and Shaka Packager put into videos, read back through the source."""

import re

import pytest

from player.captions.tracks import Captions
from tests.support.caption_samples import dtvcc_packet
from tests.support.captions import transcript
from tests.support.clips import VIDEO_ID, VIDEO_KEY, ffmpeg, packager
from tests.support.reading import play

RATE = 10
VTT = "WEBVTT\n\n00:00.500 --> 00:02.500\nCafé\n\n00:03.000 --> 00:03.500\nCD\n"
# Frame by frame: load "Café" and show it at frame 5; erase; load "CD" and show it; erase.
PAIRS = {0: "9420", 1: "9470", 2: "4361", 3: "e6dc", 5: "942f", 25: "942c"}
PAIRS |= {26: "94ae", 27: "9470", 28: "43c4", 30: "942f", 35: "942c"}
# The same in CEA-708: define a hidden window and write into it; show it; delete it.
WINDOW = b"\x98\x18\x3c\x14\x00\x1f\x09"
BLOCKS = {0: WINDOW + b"Caf\xe9", 5: b"\x89\1", 25: b"\x8c\1"}
BLOCKS |= {26: WINDOW + b"CD", 30: b"\x89\1", 35: b"\x8c\1"}
CC_DATA = {
    "cea608": {frame: bytes.fromhex("fc" + pair) for frame, pair in PAIRS.items()},
    "cea708": {frame: dtvcc_packet(1, BLOCKS[frame], n) for n, frame in enumerate(BLOCKS)},
}

ENCRYPTED = (
    f"--enable_raw_key_encryption --keys key_id={VIDEO_ID}:key={VIDEO_KEY} "
    "--clear_lead 0 --segment_duration 1"
)
TEXT = f"{ENCRYPTED} in=../plain.mp4,stream=video,output=v.mp4 in=../a.vtt,stream=text,"
MUX = "-i ../plain.mp4 -i ../a.vtt -c:v copy -c:s"
HLS = (
    f"{ENCRYPTED} --protection_scheme cbcs --hls_master_playlist_output out.m3u8 "
    "in=../plain.mp4,stream=video,init_segment=v.mp4,segment_template=v$Number$.m4s "
    "in=../a.vtt,stream=text,playlist_name=t.m3u8,"
)


def packaged_without_a_map(arguments, folder):
    """Each caption segment begins with its own initialization."""
    packager(arguments, folder)
    for segment in folder.glob("t*.m4s"):
        segment.write_bytes((folder / "t.mp4").read_bytes() + segment.read_bytes())
    playlist, count = re.subn("#EXT-X-MAP.*\n", "", (folder / "t.m3u8").read_text())
    assert count == 1
    (folder / "t.m3u8").write_text(playlist)


KINDS = {
    "mov_text": (ffmpeg, f"{MUX} mov_text out.mp4"),
    "matroska-srt": (ffmpeg, f"{MUX} srt out.mkv"),
    "matroska-ass": (ffmpeg, f"{MUX} ass out.mkv"),
    "matroska-webvtt": (ffmpeg, f"{MUX} webvtt out.mkv"),
    "dash-wvtt": (packager, f"{TEXT}output=t.mp4 --mpd_output out.mpd"),
    "dash-vtt": (packager, f"{TEXT}output=t.vtt --mpd_output out.mpd"),
    "dash-ttml": (packager, f"{TEXT}format=ttml+mp4,output=t.mp4 --mpd_output out.mpd"),
    "hls-vtt": (
        packager,
        f"{ENCRYPTED} in=../plain.mp4,stream=video,segment_template=v$Number$.ts "
        "in=../a.vtt,stream=text,segment_template=t$Number$.vtt --protection_scheme cbcs "
        "--hls_master_playlist_output out.m3u8",
    ),
    "hls-ttml": (packager, f"{HLS}segment_template=t$Number$.ttml"),
    "hls-ttml-mp4": (
        packaged_without_a_map,
        f"{HLS}format=ttml+mp4,init_segment=t.mp4,segment_template=t$Number$.m4s",
    ),
    "cea608-encrypted": (packager, f"{ENCRYPTED} in=../cea608.mp4,stream=video,output=out.mp4"),
    "cea708-encrypted": (packager, f"{ENCRYPTED} in=../cea708.mp4,stream=video,output=out.mp4"),
    "cea708-hls": (ffmpeg, "-i ../cea708.mp4 -c copy -hls_time 1 -hls_list_size 0 out.m3u8"),
}


def with_cc_data(stream, by_frame):
    """Put an A/53 SEI message after each picture's access unit delimiter."""
    delimiter = b"\0\0\0\1\x09"
    pictures = []
    for number, picture in enumerate(stream.split(delimiter)[1:]):
        triplets = by_frame.get(number, b"\xfc\x80\x80")
        message = b"\xb5\x001GA94\x03%c\xff%b\xff" % (0x40 | len(triplets) // 3, triplets)
        sei = b"\0\0\0\1\x06\x04" + bytes([len(message)]) + message + b"\x80"
        pictures.append(delimiter + picture[:1] + sei + picture[1:])
    return b"".join(pictures)


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("captioned")
    (folder / "a.vtt").write_text(VTT, encoding="utf-8")
    encoder = f"-c:v libx264 -preset ultrafast -g {RATE} -x264-params aud=1"
    ffmpeg(f"-f lavfi -i color=s=64x48:r={RATE}:d=4 {encoder} plain.h264", folder)
    plain = (folder / "plain.h264").read_bytes()
    for name, by_frame in CC_DATA.items():
        (folder / f"{name}.h264").write_bytes(with_cc_data(plain, by_frame))
    for name in ("plain", *CC_DATA):
        ffmpeg(f"-r {RATE} -i {name}.h264 -c copy {name}.mp4", folder)
    return folder


@pytest.mark.parametrize("kind", KINDS)
def test_captions_show_at_their_times_and_after_a_seek(sources, kind):
    tool, arguments = KINDS[kind]
    (sources / kind).mkdir()
    tool(arguments, sources / kind)
    [video] = (sources / kind).glob("out.*")

    def shown(start):
        captions = Captions(notify=pytest.fail)
        captions.select_default()
        for sample in play(video, start=start).texts:
            captions.feed(sample)
        timed = transcript(captions.selected.timeline)
        return [(max(a, start * 1000), b, text.rpartition(",")[2]) for a, b, text in timed]

    assert shown(0) == [(500, 2500, "Café"), (3000, 3500, "CD")]
    assert shown(2.25) == [(2250, 2500, "Café"), (3000, 3500, "CD")]
