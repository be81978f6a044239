"""CEA-708: services are written here byte by byte, and read back as the viewer would see them."""

import math
import random
from contextlib import closing

import pytest

from player.captions.tracks import Captions
from player.model.drawlist import Colour, Rect
from player.model.timedtext import TextCodec, TextSample, TextTrack
from tests.support.caption_samples import dtvcc_packet
from tests.support.captions import extent, transcript

TRACK = TextTrack(1, TextCodec.CEA608)
CLEAR, SHOW, HIDE, TOGGLE, DELETE = (bytes([command, 1]) for command in range(0x88, 0x8D))
RESET, CANCEL_DELAY = b"\x8f", b"\x8e"
CC1 = b"\xfc\x94\x25\xfc\xc1\xc1"  # "AA", as a roll-up caption


def define(number=0, *, visible=True, rows=2, columns=32, style=1, at=(60, 20), anchor=0):
    shape = anchor << 4 | rows - 1
    return bytes([0x98 + number, visible << 5, *at, shape, columns - 1, style << 3 | 1])


def pen(row, column):
    return bytes([0x92, row, column])


def packets(*blocks):
    """One picture's triplets for each block of service 1."""
    return [dtvcc_packet(1, block, number) for number, block in enumerate(blocks)]


def fed(pictures, notify=pytest.fail, codepage=None):
    """The pictures are a second apart."""
    captions = Captions(notify=notify, codepage=codepage)
    captions.select_default()
    for second, triplets in enumerate(pictures):
        captions.feed(TextSample(TRACK, second, 1, triplets))
    return captions


def text_at(captions, seconds):
    cues = captions.selected.timeline.at(round(seconds * 1000)).cues if captions.selected else ()
    rows = (row.replace("\xa0", " ").rstrip() for cue in cues for row in cue.text.split("\n"))
    return "|".join(rows)


def screens(*blocks, **options):
    captions = fed(packets(*blocks), **options)
    return [text_at(captions, second) for second in range(len(blocks))]


@pytest.mark.parametrize("ending", [CLEAR, HIDE, TOGGLE, DELETE, RESET, b"\x0c", b"\x0e"])
@pytest.mark.parametrize("beginning", [SHOW, TOGGLE, define()])
def test_a_pop_on_caption_shows_between_its_commands(beginning, ending):
    assert screens(define(visible=False) + b"Hi", beginning, ending) == ["", "Hi", ""]


@pytest.mark.parametrize(
    ("blocks", "expected"),
    [
        ([define() + b"a\rb", b"\rc"], ["a|b", "b|c"]),
        ([define() + b"ab\x08c", pen(1, 3) + b"d"], ["ac", "ac|   d"]),
        ([define(columns=8, style=4) + b"one two three"], ["one two|three"]),
        ([define(columns=8, style=3) + b"ab"], ["   ab"]),
        ([define(rows=3) + b"a\rb\rc", define(rows=2)], ["a|b|c", "b|c"]),
        ([define() + b"a" + define(1) + b"b", b"\x80c", DELETE], ["a|b", "ac|b", "b"]),
        ([define() + b"a", DELETE + b"\x80b" + SHOW], ["a", ""]),
        ([define(style=7) + b"ab"], ["a|b"]),
        ([define() + b"\x7f\xe9\x10\x25\x10\xa0\x10\xa1\x18\x04\x16"], ["♪é…[CC]_Ж"]),
        ([define() + b"a\x11X\x19XX\x10\x08X\x10\x80XXXX\x10\x90\x02XXb"], ["ab"]),
        ([define() + b"a\x92\x01", b"\x00b"], ["a", "a|b"]),
        ([define() + b"a\x90\xf5\x00secret"], ["a"]),
        ([define() + rb"{\an8}\N"], [r"{\an8}\N"]),
    ],
    ids=[
        *("roll-up", "paint-on", "word wrap", "centred", "fewer rows", "two windows", "deleted"),
        *("ticker", "characters", "reserved codes", "split code", "hidden text", "not markup"),
    ],
)
def test_text_is_laid_out(blocks, expected):
    assert screens(*blocks) == expected


@pytest.mark.parametrize(("codepage", "code"), [("euc_kr", b"\xb4\xcf"), ("cp1252", b"\xb2\xc8")])
def test_a_two_byte_code_page_replaces_unicode(codepage, code):
    assert screens(define() + b"\x18" + code, codepage=codepage) == ["니"]


def test_a_delay_holds_codes_back_until_it_ends_or_is_cancelled():
    captions = fed(packets(define() + b"a\x8d\x05b", b"\x8d\xffc", CANCEL_DELAY, CLEAR))
    expected = [(0, 500, "a"), (500, 2000, "ab"), (2000, 3000, "abc")]
    assert transcript(captions.selected.timeline) == expected


def test_the_pen_sets_the_style():
    captions = fed(packets(define() + b"\x90\x05\xc0\x91\x30\x03\x00a"))
    style = captions.selected.timeline.at(0).cues[0].runs[0].style
    assert (style.italic, style.underline) == (True, True)
    assert (style.colour, style.background) == (Colour(1, 0, 0), Colour(0, 0, 1))


@pytest.mark.parametrize(
    ("size", "at", "anchor", "point"),
    [
        ((640, 360), (0, 0), 0, (64, 36)),
        ((640, 360), (0x80 | 50, 50), 4, (320, 180)),
        ((640, 360), (74, 209), 8, (574, 320)),
        ((480, 360), (74, 159), 8, (430, 320)),
    ],
)
def test_a_window_is_drawn_at_its_anchor(size, at, anchor, point):
    window = define(rows=1, columns=10, at=at, anchor=anchor)
    with closing(fed(packets(window + b"Hello"))) as captions:
        drawn = extent(captions.render(0, size, Rect(0, 0, *size)))
    down, across = divmod(anchor, 3)
    found = drawn.x + drawn.width * across / 2, drawn.y + drawn.height * down / 2
    assert found == pytest.approx(point, abs=4)


def test_what_is_not_drawn_is_named():
    notices = []
    with closing(fed(packets(define() + b"\x91\x6a\0\0Hi"), notices.append)) as captions:
        assert captions.render(0, (320, 180), Rect(0, 0, 320, 180))
    assert notices == ["closed captions: not drawn: flashing"]


def service(number, text=b"Hi", **window):
    return dtvcc_packet(number, define(**window) + text)


@pytest.mark.parametrize(
    ("pictures", "labels", "selected"),
    [
        ([service(2), service(1), service(40)], "SERVICE2 SERVICE1 SERVICE40", "SERVICE1"),
        ([service(1) + CC1], "CC1 SERVICE1", "CC1"),
        ([service(1, visible=False), CC1, dtvcc_packet(1, SHOW)], "CC1 SERVICE1", "CC1"),
        ([service(1), CC1], "SERVICE1 CC1", "CC1"),
        ([b"\xfc\x94\x20\xfc\x94\x2f" + service(1), service(2, b" ")], "SERVICE1", "SERVICE1"),
    ],
)
def test_services_become_tracks_and_cea608_is_preferred(pictures, labels, selected):
    captions = fed(pictures)
    assert [track.label for track in captions.tracks] == labels.split()
    assert captions.selected.label == selected


def test_a_packet_may_span_pictures():
    whole = service(1)
    captions = fed([whole[:6], b"\xfa\0\0", whole[6:]])
    assert [text_at(captions, second) for second in range(3)] == ["", "", "Hi"]


@pytest.mark.parametrize(
    ("pictures", "lines"),
    [
        ([service(1), dtvcc_packet(1, b"a", 2)], 1),
        ([service(1), dtvcc_packet(1, b"a", 2), dtvcc_packet(1, b"a", 0)], 2),
        ([b"", service(1)[:6] + service(1)[:6]], 1),
        ([CC1 + service(1), dtvcc_packet(1, b"a", 2)], 0),  # the viewer has CC1
    ],
)
def test_lost_packets_are_named_and_counted(pictures, lines):
    notices = []
    fed(pictures, notices.append).close()
    expected = [
        "closed captions: a CEA-708 packet at 1.000 s is damaged or missing, "
        "so some text may be wrong; check the encoder",
        "closed captions: 2 CEA-708 packets were damaged or missing",
    ]
    assert notices == expected[:lines]


@pytest.mark.parametrize(
    ("blocks", "expected"),
    [
        ([b"end", b"\rnext", define() + b"new"], ["", "end|next", "new"]),
        ([b"\x80" + pen(3, 4) + b"a" + pen(4, 4) + b"b", SHOW, HIDE], ["", "a|b", ""]),
        ([b"end", HIDE + TOGGLE, define() + b"new"], ["", "end", "new"]),
        ([b"old", CLEAR + SHOW, define() + b"new"], ["", "", "new"]),
    ],
)
def test_text_shows_when_its_window_was_defined_before_joining(blocks, expected):
    assert screens(*blocks) == expected


def test_a_caption_ends_with_its_period():
    captions = fed([])
    for second, triplets in enumerate(packets(define() + b"Hi", b"", b"", b"")):
        clip = (0.5, 1.5) if second < 2 else (1.5, math.inf)
        captions.feed(TextSample(TRACK, second, 1, triplets, clip))
    assert transcript(captions.selected.timeline) == [(500, 1500, "Hi")]


@pytest.mark.parametrize("seed", range(10))
def test_seeks_show_what_playing_through_shows(seed):
    """A seek reads the 10 s before its target, as the source does."""
    chance, blocks = random.Random(seed), []
    for number in range(60):
        load = DELETE + define(visible=False) + b"line %d" % number
        blocks += [load, SHOW, *[b""] * chance.randrange(4)]
    pictures = packets(*blocks)
    through, seeking = fed(pictures), fed([])
    for _ in range(30):
        target = chance.randrange(len(pictures))
        seeking.seeked()
        for second in range(max(target - 10, 0), min(target + 5, len(pictures))):
            seeking.feed(TextSample(TRACK, second, 1, pictures[second]))
            if second >= target:
                assert text_at(seeking, second) == text_at(through, second)


@pytest.mark.parametrize("seed", range(5))
def test_random_codes_are_drawn_without_an_error(seed):
    chance = random.Random(seed)
    blocks = [define() + b"Hi", *(chance.randbytes(chance.randrange(32)) for _ in range(100))]
    with closing(fed(packets(*blocks), lambda _: None)) as captions:
        drawn = [captions.render(t, (160, 90), Rect(0, 0, 160, 90)) for t in range(len(blocks))]
    assert any(drawn)
