import pytest

from player.captions.cues import CuePosition, TextStyle
from player.model.drawlist import WHITE, Colour
from tests.support.caption_samples import TTML, VTT
from tests.support.captions import read, transcript

RED, YELLOW = Colour(1, 0, 0), Colour(1, 1, 0)


def cue_of(text, settings="", header=""):
    return read(f"{header}00:00:00.000 --> 00:00:01.000 {settings}\n{text}\n")[0].at(0).cues[0]


def ttml(body):
    return read(f'<tt xmlns="http://www.w3.org/ns/ttml"><body>{body}</body></tt>')[0]


def test_srt_tags_nest_in_any_order_and_case():
    assert cue_of("<I>a<b>b</i>c</B><font color=red>d<u>e").runs == (
        ("a", TextStyle(italic=True)),
        ("b", TextStyle(italic=True, bold=True)),
        ("c", TextStyle(bold=True)),
        ("d", TextStyle(colour=RED)),
        ("e", TextStyle(colour=RED, underline=True)),
    )


def test_webvtt_style_blocks_and_classes():
    timeline = read(VTT)[0]
    colours = [span.style.colour for span in timeline.at(1000).cues[0].runs]
    assert colours == [Colour(1, 0, 0, 0.5), WHITE, YELLOW]
    style = timeline.at(3_603_000).cues[0].runs[0].style
    assert style == TextStyle(size=1.5, background=Colour(0, 0, 128 / 255))


def test_the_more_specific_rule_wins():
    header = "WEBVTT\n\nSTYLE\n::cue(b.x) { color: red } ::cue(b), ::cue { color: #ff0 }\n\n"
    runs = cue_of("<b.x>a</b><b>b</b>&lt;i&gt;", header=header).runs
    assert [(text, style.colour) for text, style in runs] == [
        ("a", RED),
        ("b", YELLOW),
        ("<i>", YELLOW),
    ]


@pytest.mark.parametrize(
    ("settings", "text", "place"),
    [
        ("", "a", CuePosition()),
        ("position:10 line:x size:200% align:up", "a", CuePosition()),
        ("align:start", "a", CuePosition(align=0)),
        ("align:start", "שלום", CuePosition(align=1)),
        ("position:60%,line-right size:35% align:left", "a", CuePosition(0.25, 0.6, align=0)),
        ("position:20%", "a", CuePosition(0, 0.4)),
        ("size:50%", "a", CuePosition(0.25, 0.75)),
        ("line:45%,end", "a", CuePosition(y=0.45, anchor=1)),
        ("line:45%", "a", CuePosition(y=0.45, anchor=0)),
        ("line:2", "a", CuePosition(line=2, anchor=0)),
        ("line:-3", "a", CuePosition(line=-3)),
    ],
)
def test_webvtt_settings(settings, text, place):
    assert tuple(cue_of(text, settings, "WEBVTT\n\n").place) == pytest.approx(tuple(place))


def test_ttml_regions_and_styles():
    timeline = read(TTML)[0]
    top, low = timeline.at(1000).cues[0], timeline.at(3000).cues[0]
    assert top.place[:5] == pytest.approx((0.1, 0.9, 0, 0.1, 0))
    assert low.place[:5] == pytest.approx((0.1, 0.9, 1, 0.9, 1))
    assert [(style.colour, style.italic) for _, style in low.runs] == [
        (YELLOW, True),
        (WHITE, False),
    ]


@pytest.mark.parametrize(
    "body",
    [
        '<div begin="1s"><p end="1s">a</p><p begin="1s" dur="1000ms">b</p></div>',
        '<div begin="1s" timeContainer="seq"><p dur="1s">a</p><p dur="1s">b</p></div>',
        '<div><p><span begin="1s" end="2s">a</span><span begin="2s" end="3s">b</span></p></div>',
        '<div begin="1s" end="2s"><p>a</p><p/></div><div begin="2s" end="3s"><p>b</p></div>',
        '<div><div><p begin="1s" end="2s">a</p></div></div><div><p begin="2s" end="3s">b</p></div>',
    ],
)
def test_ttml_timing(body):
    assert transcript(ttml(body)) == [(1000, 2000, "a"), (2000, 3000, "b")]


def test_a_ttml_bidi_override_becomes_unicode_controls():
    style = 'xmlns:s="http://www.w3.org/ns/ttml#styling" s:unicodeBidi="bidiOverride"'
    timeline = ttml(f'<div><p end="1s">a<span {style} s:direction="rtl">bc</span></p></div>')
    assert timeline.at(0).cues[0].text == "a\u202ebc\u202c"


@pytest.mark.parametrize("gap", ["\n", "\n\n", "\n\ufeff"])
@pytest.mark.parametrize(
    "signature", ["WEBVTT", "WEBVTT - two", "WEBVTT two\nKind: captions", "WEBVTT\nX-A=B:1"]
)
def test_joined_webvtt_files_keep_their_own_text_and_styles(gap, signature):
    first = "WEBVTT one\n\nSTYLE\n::cue{color:red}\n\n00:00.000 --> 00:01.000\nWEBVTT is a format"
    second = f"{signature}\n\nSTYLE\n::cue{{color:yellow}}\n\n00:01.000 --> 00:02.000\nSecond\n"
    timeline, notices = read(first + gap + second)
    assert transcript(timeline) == [(0, 1000, "WEBVTT is a format"), (1000, 2000, "Second")]
    colours = [timeline.at(time).cues[0].runs[0].style.colour for time in (0, 1000)]
    assert (colours, notices) == ([RED, YELLOW], [])
