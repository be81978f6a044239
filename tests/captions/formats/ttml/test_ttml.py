"""TTML as people write it, its layout and images, and what a cue costs."""

import base64
import io
import sys
from contextlib import closing

import pytest
from PIL import Image

from player.captions.tracks import Captions
from player.model.drawlist import Colour, Rect
from player.model.timedtext import TextCodec, TextSample, TextTrack
from tests.support.captions import extent, paint, read, transcript

SIZE = (640, 360)
NAMESPACES = (
    'xmlns="http://www.w3.org/ns/ttml" xmlns:tts="http://www.w3.org/ns/ttml#styling" '
    'xmlns:ttp="http://www.w3.org/ns/ttml#parameter" xmlns:ebutts="urn:ebu:tt:style" '
    'xmlns:smpte="http://www.smpte-ra.org/schemas/2052-1/2010/smpte-tt"'
)


def document(body, head="", root=""):
    return f"<tt {NAMESPACES} {root}><head>{head}</head><body>{body}</body></tt>"


def in_region(styles, content, root=""):
    layout = f'<layout><region xml:id="r" {styles}/></layout>'
    return document(f'<div region="r">{content}</div>', layout, root)


def drawn(folder, text):
    """The sprites at 0.5 s, and the notices."""
    (folder / "c.ttml").write_text(text)
    notices = []
    with closing(Captions(notify=notices.append)) as captions:
        captions.add_file(folder / "c.ttml")
        captions.select_default()
        return captions.render(0.5, SIZE, Rect(0, 0, *SIZE)), notices


@pytest.mark.parametrize(
    ("position", "corner"),
    [
        ("right", (384, 144)),
        ("bottom", (192, 288)),
        ("top 25% right", (384, 72)),
        ("right 25% bottom 25%", (288, 216)),
        ("right 10rw bottom 10rh", (320, 252)),
        ("right 128px bottom 72px", (320, 252)),
        ("left 10rh top 0%", (36, 0)),
    ],
)
def test_a_position_is_measured_from_the_edges_that_it_names(tmp_path, position, corner):
    styles = f'tts:extent="40% 20%" tts:position="{position}" tts:backgroundColor="blue"'
    sprites, _ = drawn(tmp_path, in_region(styles, "<p>a</p>", 'tts:extent="1280px 720px"'))
    assert (sprites[0].rect, sprites[0].colour) == (Rect(*corner, 256, 72), Colour(0, 0, 1))
    assert extent(sprites) == sprites[0].rect


@pytest.mark.parametrize(("rows", "edge"), [("start", "x"), ("end", "right")])
def test_rows_are_aligned_among_themselves_in_a_centred_block(tmp_path, rows, edge):
    styles = f'tts:textAlign="center" ebutts:multiRowAlign="{rows}"'
    sprites, _ = drawn(tmp_path, in_region("", f"<p {styles}>HHHHHHHHHHHH<br/>HH</p>"))
    long, short = (sprite.rect for sprite in sprites[-2:])
    assert getattr(long, edge) == pytest.approx(getattr(short, edge), abs=2)
    assert long.x + long.width / 2 == pytest.approx(320, abs=3)


def test_no_wrap_keeps_one_line(tmp_path):
    wrapped, whole = (
        extent(drawn(tmp_path, in_region('tts:extent="20% 50%"', f"<p {style}>{'HH ' * 9}</p>"))[0])
        for style in ("", 'tts:wrapOption="noWrap"')
    )
    assert wrapped.width <= 128 < whole.width
    assert whole.height < 30 < wrapped.height


def test_padding_opacity_and_the_root_s_shape(tmp_path):
    styles = 'tts:padding="10% 25%" tts:opacity="0.5"'
    text = in_region(styles, "<p>H</p>", 'ttp:displayAspectRatio="1 1"')
    fill = drawn(tmp_path, text)[0][-1]
    assert (fill.x, fill.y) == pytest.approx((140 + 90 + 3, 36 + 8), abs=4)
    assert fill.colour.alpha == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("base", ["2006/10/ttaf1", "2006/04/ttaf1", "2004/11/ttaf1"])
@pytest.mark.parametrize("styling", ["style", "styling"])
def test_draft_namespaces_and_their_habits(base, styling):
    head = '<styling><style id="s" tts:color="yellow"/></styling>'
    text = document('<p style="s" begin="1.5" end="0:02.5" tts:fontWeight="bold">a</p>', head)
    timeline, notices = read(text.replace("ns/ttml", base).replace("#styling", f"#{styling}"))
    style = timeline.at(2000).cues[0].runs[0].style
    assert (style.colour, style.bold) == (Colour(1, 1, 0), True)
    assert (transcript(timeline), notices) == ([(1500, 2500, "a")], [])


@pytest.mark.parametrize(
    "style",
    [
        'ebutts:multiRowAlign="left"',
        'tts:fontStyle="slanted"',
        'tts:textAlign=""',
        'tts:fontSize="12"',
        'tts:backgroundColor="#12"',
        'tts:extent="5%"',
    ],
)
@pytest.mark.parametrize("place", ["paragraph", "style", "region"])
def test_a_bad_value_costs_only_its_style(style, place):
    here = {name: style * (name == place) for name in ("paragraph", "style", "region")}
    head = (
        f'<style xml:id="s" tts:color="red" {here["style"]}/><region xml:id="r" {here["region"]}/>'
    )
    cue = f'<p style="s" region="r" {here["paragraph"]}'
    timeline, notices = read(document(f'{cue} end="1s">a</p>{cue} begin="1s" end="2s">b</p>', head))
    assert transcript(timeline) == [(0, 1000, "a"), (1000, 2000, "b")]
    assert timeline.at(0).cues[0].runs[0].style.colour == Colour(1, 0, 0)
    assert ["not drawn: the invalid " in line for line in notices] == [True]


@pytest.mark.parametrize(
    ("styles", "root"), [('tts:origin="1em 1em"', ""), ("", 'tts:extent="auto"')]
)
def test_styles_that_fail_only_together_leave_the_text(styles, root):
    timeline, notices = read(in_region(styles, '<p end="1s">a</p>', root))
    assert (transcript(timeline), len(notices)) == ([(0, 1000, "a")], 1)


@pytest.mark.parametrize(
    ("root", "body"),
    [
        ("", '<div><p begin="00:00:2.000" end="0:0:3">ab</p></div>'),
        ('ttp:frameRate="25"', '<div><p begin="0:00:2:0" end="75f">ab</p></div>'),
        ("", '<p begin="2s" end="3s"><i>a</i><font>b</font></p>'),
        (
            "",
            '<p begin="2s" dur="1s">'
            '<span tts:ruby="container">a<span tts:ruby="x">b</span></span></p>',
        ),
        (
            "",
            '<div timeContainer="seq"><div dur="1s"/>'
            '<div><p begin="1s" dur="1s">ab</p></div></div>',
        ),
    ],
)
def test_irregular_times_and_elements(root, body):
    assert transcript(read(document(body, root=root))[0]) == [(2000, 3000, "ab")]


def test_smpte_times_count_frames():
    root = 'ttp:timeBase="smpte" ttp:frameRate="30" ttp:frameRateMultiplier="1000 1001"'
    text = document('<p begin="01:00:00:00" end="01:00:01:00">a</p>', root=root)
    assert transcript(read(text)[0]) == [(3_603_600, 3_604_601, "a")]


def png(size=(64, 36)):
    """Red on the left, and clear green on the right."""
    image, file = Image.new("RGBA", size, (0, 255, 0, 0)), io.BytesIO()
    image.paste((255, 0, 0, 255), (0, 0, size[0] // 2, size[1]))
    image.save(file, "PNG")
    return file.getvalue()


def with_image(content, head=""):
    region = '<layout><region xml:id="r" tts:origin="32px 18px" tts:extent="64px 36px"/></layout>'
    body = f'<div region="r" end="1s" {content}</div>'
    return document(body, head + region, 'tts:extent="320px 180px"')


def assert_shows_the_image(sprites):
    assert [sprite.rect for sprite in sprites] == [Rect(64, 36, 128, 72)]
    picture = paint(sprites, *SIZE, background=(0, 0, 1))
    assert (picture[70, 80].tolist(), picture[70, 180].tolist()) == ([1, 0, 0], [0, 0, 1])
    assert picture[..., 1].max() == 0


@pytest.mark.parametrize(
    "content",
    [
        'smpte:backgroundImage="#i">',
        'smpte:backgroundImage="a%20b.png">',
        '><image src="a b.png"/>',
        "><image><source><data>DATA</data></source></image>",
    ],
)
def test_images_in_and_beside_a_document(tmp_path, content):
    (tmp_path / "a b.png").write_bytes(png())
    head = '<metadata><smpte:image xml:id="i" encoding="Base64">\nDATA</smpte:image></metadata>'
    text = with_image(content, head).replace("DATA", base64.encodebytes(png()).decode())
    sprites, notices = drawn(tmp_path, text)
    assert_shows_the_image(sprites)
    assert notices == []


def test_images_in_an_mp4_sample():
    text = with_image('smpte:backgroundImage="urn:mpeg:14496-30:subs:2">')
    sample = text.encode() + png((8, 8)) + png()
    with closing(Captions(notify=pytest.fail)) as captions:
        captions.select_default()
        captions.feed(TextSample(TextTrack(1, TextCodec.TTML_FILE), 0, 2, sample))
        assert_shows_the_image(captions.render(0.5, SIZE, Rect(0, 0, *SIZE)))
        assert captions.render(1, SIZE, Rect(0, 0, *SIZE)) == ()


@pytest.mark.parametrize(
    ("source", "notice"),
    [
        ("#absent", "is not in the document or its folder"),
        ("../outside.png", "is not in the document or its folder"),
        ("FOLDER/outside.png", "is not in the document or its folder"),
        ("c.ttml", "is not a PNG"),
        ("cut.png", "not drawn: damaged images"),
        ("vast.png", "not drawn: cues past the size limit"),
    ],
)
def test_an_image_that_is_not_drawn_is_named(tmp_path, source, notice):
    (folder := tmp_path / "captions").mkdir()
    (tmp_path / "outside.png").write_bytes(png())
    (folder / "cut.png").write_bytes(png()[:60])
    (folder / "vast.png").write_bytes(png()[:16] + (60_000).to_bytes(4) * 2 + png()[24:])
    source = source.replace("FOLDER", str(tmp_path))
    sprites, notices = drawn(folder, with_image(f'smpte:backgroundImage="{source}">'))
    assert (sprites, [line.endswith(notice) for line in notices]) == ((), [True])


LONG_FILES = {  # what each cue adds to the head, and to the body
    "divisions": ("", '<div begin="{0}s" dur="1s"><p>cue{0}</p><p>second</p></div>'),
    "sequence": ("", '<div dur="1s"><metadata><a/></metadata><p>cue{0}</p></div>'),
    "definitions": (
        '<style xml:id="s{0}" tts:color="red"/><region xml:id="r{0}" style="s{0}"/>',
        '<p begin="{0}s" dur="1s" region="r{0}">cue{0}</p>',
    ),
}


@pytest.mark.parametrize("kind", LONG_FILES)
def test_a_cue_costs_the_same_in_a_file_of_any_length(kind):
    calls = []
    for count in 20, 20, 3000:  # the first round fills the caches
        head, body = ("".join(map(part.format, range(count))) for part in LONG_FILES[kind])
        container = "seq" if kind == "sequence" else "par"
        timeline = read(document(f'<div timeContainer="{container}">{body}</div>', head))[0]
        calls.append(made := [])
        sys.setprofile(lambda *_, made=made: made.append(None))
        try:
            (cue,) = timeline.at(count * 1000 - 1500).cues
        finally:
            sys.setprofile(None)
        assert cue.text.split()[0] == f"cue{count - 2}"
    assert len(calls[2]) < 1.1 * len(calls[1])
