import math
import struct
import tracemalloc

import pytest

from player.captions.cues import TextStyle
from player.captions.tracks import Captions
from player.model.drawlist import Colour, Rect
from player.model.timedtext import TextCodec, TextSample, TextTrack
from tests.support.caption_samples import ASS
from tests.support.captions import transcript


def box(kind, content):
    return struct.pack(">I4s", len(content) + 8, kind) + content


def fed(codec, *samples, header=b"", notify=pytest.fail):
    captions = Captions(notify=notify)
    captions.select_default()
    for time, duration, data in samples:
        captions.feed(TextSample(TextTrack(7, codec, header=header), time, duration, data))
    return captions


def ttml(attributes):
    body = f"<body><div><p {attributes}>Hi</p></div></body>"
    return f'<tt xmlns="http://www.w3.org/ns/ttml">{body}</tt>'.encode()


@pytest.mark.parametrize(
    ("codec", "data"),
    [
        (TextCodec.SUBRIP, b"<i>Hi</i>\r\n"),
        (TextCodec.SUBRIP, b"Hi\0left over"),
        (TextCodec.ASS, b"1,0,Default,,0,0,0,,Hi\0left over"),
        (TextCodec.WEBVTT_CUE, b"\nHi\0left over"),
        (TextCodec.WEBVTT_BOXES, box(b"vttc", box(b"payl", b"Hi\0left over"))),
        (TextCodec.MOV_TEXT, b"\0\4Hi\0x"),
        (TextCodec.ASS, b"2000000000,0,Default,,0,0,0,,Hi"),
        (TextCodec.MOV_TEXT, b"\0\2Hi"),
        (TextCodec.MOV_TEXT, b"\0\6\xfe\xff\0H\0i"),
        (TextCodec.WEBVTT_CUE, b"line:0\nHi"),
        (TextCodec.WEBVTT_BOXES, box(b"vttc", box(b"sttg", b"line:0") + box(b"payl", b"Hi"))),
        (TextCodec.WEBVTT_FILE, b"WEBVTT\r\n\r\n00:00.000 --> 00:02.000\r\nHi\r\n"),
        (TextCodec.TTML_FILE, ttml('end="2s"')),
        (TextCodec.TTML_FILE, ttml("")),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_sample_shows_once_at_its_time(codec, data):
    header = ASS.partition("Dialogue")[0].encode() * (codec is TextCodec.ASS)
    captions = fed(codec, (5, 2, data), (5, 2, data), header=header)
    [(start, end, text)] = transcript(captions.selected.timeline)
    assert (start, end, text.rpartition(",")[2]) == (5000, 7000, "Hi")
    drawn = [len(captions.render(t, (320, 180), Rect(0, 0, 320, 180))) for t in (4.9, 5, 7, 6)]
    assert drawn == [0, 2, 0, 2]
    captions.close()


@pytest.mark.parametrize(
    ("codec", "data"),
    [
        (TextCodec.SUBRIP, b"Hi"),
        (TextCodec.ASS, b"1,0,Default,,0,0,0,,Hi"),
        (TextCodec.MOV_TEXT, b"\0\2Hi"),
        (TextCodec.WEBVTT_CUE, b"\nHi"),
        (TextCodec.WEBVTT_BOXES, box(b"vttc", box(b"payl", b"Hi"))),
        (TextCodec.WEBVTT_FILE, b"WEBVTT\n\n00:00.000 --> 00:04.000\nHi\n"),
        (TextCodec.TTML_FILE, ttml('end="4s"')),
        (TextCodec.TTML_FILE, ttml("")),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
@pytest.mark.parametrize(
    ("clips", "shown"),
    [
        ([(6, 8)], [(6000, 8000)]),
        ([(0, 5)], []),
        ([(-math.inf, math.inf)], [(5000, 9000)]),
        ([(0, 6), (8, 20)], [(5000, 6000), (8000, 9000)]),  # on both sides of an advert
        ([(0, math.inf), (0, 7)], [(5000, 7000)]),  # a live period is given an end
    ],
)
def test_cues_are_cut_to_the_clip(codec, data, clips, shown):
    header = ASS.partition("Dialogue")[0].encode() * (codec is TextCodec.ASS)
    captions = fed(codec)
    for clip in clips:
        captions.feed(TextSample(TextTrack(7, codec, header=header), 5, 4, data, clip))
    assert [(start, end) for start, end, _ in transcript(captions.selected.timeline)] == shown


MAP = "WEBVTT\nX-TIMESTAMP-MAP=MPEGTS:0,LOCAL:00:00.000\n\nREGION\nid:r\n\nSTYLE\n::cue{color:red}"


@pytest.mark.parametrize("joint", ["\n", "\n\n", "\r\n\r\n\n\n", "\n\n\ufeff"])
@pytest.mark.parametrize(
    ("own_header", "bold"),
    [
        ("", False),
        ("id\n", False),
        ("WEBVTT\n\n", False),
        (MAP + "\n\n", False),
        ("WEBVTT\n\nSTYLE\n::cue{font-weight:bold}\n\n", True),
    ],
)
def test_a_segment_takes_the_header_from_its_initialisation_section(joint, own_header, bold):
    document = MAP + joint + own_header + "00:01.000 --> 00:03.000\nHi\n"
    captions = fed(TextCodec.WEBVTT_FILE, (0, 4, document.encode()))
    (cue,), start, end = captions.selected.timeline.at(2000)
    assert cue.runs == (("Hi", TextStyle(bold=bold, colour=Colour(1, 0, 0))),)
    assert (start, end, cue.not_drawn) == (1000, 3000, frozenset())


def test_empty_samples_show_nothing():
    assert transcript(fed(TextCodec.MOV_TEXT, (0, 1, b"\0\0")).selected.timeline) == []
    assert (
        transcript(fed(TextCodec.WEBVTT_BOXES, (0, 1, box(b"vtte", b""))).selected.timeline) == []
    )


def test_mov_text_styles_count_characters_not_bytes():
    style = box(b"styl", struct.pack(">HHHHBB4B", 1, 1, 2, 1, 2, 18, 255, 0, 0, 255))
    captions = fed(TextCodec.MOV_TEXT, (0, 1, b"\0\5" + "éèa".encode() + style))
    assert captions.selected.timeline.at(0).cues[0].runs == (
        ("é", TextStyle()),
        ("è", TextStyle(italic=True, colour=Colour(1, 0, 0))),
        ("a", TextStyle()),
    )


def test_a_cue_repeated_in_two_segments_shows_once():
    cue = b"WEBVTT\n\n00:01.000 --> 00:03.000\nHi\n"
    captions = fed(TextCodec.WEBVTT_FILE, (0, 2, cue), (0, 4, cue + b"\nNOTE second\n"))
    assert transcript(captions.selected.timeline) == [(1000, 3000, "Hi")]


def test_a_broken_segment_is_one_notice():
    notices = []
    fed(TextCodec.TTML_FILE, (4, 2, b"<tt"), (4, 2, b"<tt"), notify=notices.append)
    assert len(notices) == 1
    assert "at 4.000 s" in notices[0]


def test_memory_is_bounded_over_a_long_play():
    captions = fed(TextCodec.SUBRIP, (0, 1e6, b"throughout"))
    track, peaks = TextTrack(7, TextCodec.SUBRIP), []
    tracemalloc.start()
    for second in range(15_000):
        captions.feed(TextSample(track, second, 1, b"cue %d" % second))
        if second in (4999, 14_999):
            peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert peaks[1] < peaks[0] * 1.2
    cues = captions.selected.timeline.at(14_900_000).cues
    assert [cue.text for cue in cues] == ["throughout", "cue 14900"]
