"""What a caption asks for and does not get is named once, and costs bounded memory."""

import subprocess
import sys
from contextlib import closing

import pytest

from player.captions.tracks import Captions
from player.model.drawlist import Rect
from player.model.timedtext import TextCodec, TextSample, TextTrack
from tests.support.command import capped, pplay

TTML = '<tt xmlns="http://www.w3.org/ns/ttml" xmlns:s="http://www.w3.org/ns/ttml#styling">%s</tt>'


def twice(cue, header="WEBVTT\n\n"):
    return header + "".join(f"00:00:0{n}.000 --> 00:00:0{n + 1}.000{cue}{n}\n\n" for n in (0, 1))


def styles(count):
    return "[V4+ Styles]\nFormat: Name, Fontsize\n" + "Style: a,20\n" * count


def paragraphs(style, region=""):
    head = region and f'<head><layout><region xml:id="r" {region}/></layout></head>'
    return TTML % f'{head}<body {style}><p end="1s">a</p><p begin="1s">b</p></body>'


@pytest.mark.parametrize(
    ("document", "feature"),
    [
        (twice(" vertical:rl\na"), "vertical text"),
        (twice(" region:r\na"), "regions"),
        (twice("\na<00:00.500>b"), "timing within a cue"),
        (twice("\na", "WEBVTT\n\nSTYLE\n::cue{text-shadow:1px 1px}\n\n"), "CSS text-shadow"),
        (twice("\na", "WEBVTT\n\nSTYLE\n::cue(:past){color:red}\n\n"), "other CSS selectors"),
        (twice("\na", "WEBVTT\n\nSTYLE\n::cue{font-family:Papyrus}\n\n"), "CSS font-family"),
        (twice("\na", f"WEBVTT\n\nSTYLE\n{'::cue{color:red}' * 257}\n\n"), "256 CSS rules"),
        (twice("\n<ruby>a<rt>b</rt></ruby>"), "ruby above or below its base"),
        (twice('\n<font face="Arial">a', ""), "font faces and sizes"),
        (twice("\n" + "a " * 600), "text past 1,000 characters in a cue"),
        (twice("\na" * 30), "more than 24 lines in a cue"),
        (twice("\na", "") * 33, "more than 32 cues at once"),
        (paragraphs('s:writingMode="tbrl"'), "tts:writingMode"),
        (paragraphs('s:textShadow="1px 1px" s:shear="0%"'), "tts:textShadow"),
        (paragraphs('s:letterSpacing="2px"'), "tts:letterSpacing"),
        (paragraphs('s:textDecoration="overline"'), "tts:textDecoration"),
        (paragraphs('xmlns:e="urn:ebu:tt:style" e:linePadding="1c"'), "ebutts:linePadding"),
        (paragraphs('region="r"', 's:backgroundColor="red"'), "backgrounds of empty regions"),
        (paragraphs('region="r" s:backgroundColor="red"', " "), "background beyond its text"),
        (TTML % '<body><p><animate s:color="red;blue"/>a</p></body>', "<animate>"),
        (f"[Events]\nDialogue: 0,0:00:00.00,0:00:02.00,,,0,0,0,,a{'{}' * 40_000}", "KiB in a cue"),
        ("Scenarist_SCC\n00:00:00:00 9425 c1c1 1c25 c2c2", "its other channel, CC2"),
        ("Scenarist_SCC\n00:00:00:00 9425 c1c1 942a c2c2", "the text-mode service T1"),
        (styles(4097) + "[Events]\nDialogue: 0,0:00:00.00,0:00:02.00,a,,0,0,0,,a", "4,096 styles"),
    ],
    ids=lambda value: value[:20],
)
def test_one_notice_and_the_text_still_shows(tmp_path, document, feature):
    (tmp_path / "c").write_text(document)
    notices = []
    with closing(Captions(notify=notices.append)) as captions:
        captions.add_file(tmp_path / "c")
        assert notices == []  # nobody has chosen it yet
        captions.select_default()
        for time in 0.5, 1.5, 0.5:
            assert captions.render(time, (320, 180), Rect(0, 0, 320, 180))
    assert ["not drawn: " in line and line.endswith(feature) for line in notices] == [True]


@pytest.mark.parametrize(("pair", "is_named"), [(b"\x80\x80", False), (b"\xc1\xc1", True)])
def test_a_text_mode_service_is_named_if_it_has_text(pair, is_named):
    notices, track = [], TextTrack(1, TextCodec.CEA608)
    captions = Captions(notify=notices.append)
    triplets = b"\xfc\x94\x25\xfc\xc1\xc1\xfc\x1c\x2a\xfc" + pair
    for frame in range(100):
        captions.feed(TextSample(track, frame / 30, 1 / 30, triplets))
    assert notices == ["closed captions: not drawn: the text-mode service T2"] * is_named


def tx3g(layout):
    return TextCodec.MOV_TEXT, bytes.fromhex(layout).ljust(30, b"\0"), b"\0\2Hi"


@pytest.mark.parametrize(
    ("codec", "header", "data", "feature"),
    [
        (*tx3g(""), None),
        (*tx3g("00000000 01ff 000000ff"), None),  # FFmpeg's
        (*tx3g("00000000 01ff ffffff00"), None),
        (*tx3g("00000000 0100 00000000"), "placement other than bottom centre"),
        (*tx3g("00000000 01ff 0000ffff"), "a coloured background"),
        (*tx3g("00000020 01ff 00000000"), "scrolling"),
        (TextCodec.ASS, styles(4096).encode(), b"0,0,a,,0,0,0,,Hi", None),
        (TextCodec.ASS, styles(4097).encode(), b"0,0,a,,0,0,0,,Hi", "more than 4,096 styles"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_a_tracks_header_asks_for_is_named_if_unusual(codec, header, data, feature):
    notices, track = [], TextTrack(1, codec, header=header)
    with closing(Captions(notify=notices.append)) as captions:
        captions.select_default()
        for time in 0, 1:
            captions.feed(TextSample(track, time, 1, data))
            assert captions.render(time + 0.5, (320, 180), Rect(0, 0, 320, 180))
    assert notices == [f"caption track 1: not drawn: {feature}"] * bool(feature)


def script(text, count=1, style="Default", info=""):
    header = f"[Script Info]\nPlayResX: 1920\nPlayResY: 1080\n{info}\n[V4+ Styles]\n"
    header += "Format: Name, Fontsize, BorderStyle\nStyle: Vast,4000,1\nStyle: Box,20,4\n[Events]\n"
    line = "Dialogue: {0},0:00:00.00,0:00:09.00,{1},,0,0,0,,{2}\n"
    events = (line.format(n, style, text.replace("#", str(n))) for n in range(count))
    return header + "".join(events) + line.format(999, "Default", r"{\c&H0000FF&}Dialogue")


DRAW = """
import resource, sys
from player.captions.tracks import Captions
from player.model.drawlist import Rect
for name in sys.argv[1:]:
    captions = Captions(notify=print)
    captions.add_file(name)
    captions.select_default()
    assert captions.render(1, (1920, 1080), Rect(0, 0, 1920, 1080)), name
    captions.close()
    peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
    assert int(peak.split()[1]) < 450_000, (name, peak)
"""
COSTLY = {
    "layers": script(r"{\an7\pos(0,0)\bord2\shad2\p1}m 0 0 l 1# 0 1920 1080 0 1080", 500),
    "drawing": script(r"{\bord3\p1}m 0 0 l 30000 0 30000 30000 0 30000"),
    "font": script(r"{\fs5000}" + "W" * 500),
    "style": script("#WWWW", 400, "Vast"),
    "braces": script(r"{{\fs5000{}" + "W" * 500),
    "animation": script(r"{\t(0,1,\fscx30000\fscy30000)}WWWWW"),
    "border": script(r"{\bord3#}a", 500),
    "shear": script(r"{\fax300\fay40}WWWWWWWW#", 50),
    "perspective": script(r"{\pos(1300,500)\org(9#,500)\fry-80\fs120}WW", 300),
    "resolution": script(r"{\fs18}W#", 100, info="PlayResX: +16\nPlayResY: 09"),
    "layout": script(r"{\bord3\blur20}a#", 300, info="LayoutResX: 192\nLayoutResY: 108"),
    "stretch": script(r"{\fs200}W#", 300, info="LayoutResX: 1920\nLayoutResY: 50000"),
    "boxes": script(r"{\shad9000\c&H#&}W", 500, "Box"),
    "clips": script(r"{\iclip(m 0 0 l 9 0 9 9)\c&H#&\bord2\p1}m 0 0 l 1920 0 1920 1080", 500),
    "text": "WEBVTT\n\nSTYLE\n::cue{font-size:900%;background:red}\n\n"
    + "".join(f"00:00.000 --> 00:09.000\n{n}{'W' * 990}\n\n" for n in range(32)),
}


def test_costly_captions_are_left_out_in_bounded_memory_and_the_rest_is_drawn(tmp_path):
    for name, document in COSTLY.items():
        (tmp_path / name).write_text(document)
    command = [sys.executable, "-c", DRAW, *(tmp_path / name for name in COSTLY)]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=capped())
    assert (done.returncode, done.stderr) == (0, "")
    lines = done.stdout.splitlines()
    assert [line.endswith("past the size limit") for line in lines] == [True] * len(COSTLY)


def test_the_strips_of_a_gradient_are_priced_as_one_sign(tmp_path):
    strip = r"{\an7\pos(0,0)\fs400\clip(0,#,1920,#.9)\c&H#&}A large sign"
    (tmp_path / "c").write_text(script(strip, 400))
    with closing(Captions(notify=pytest.fail)) as captions:
        captions.add_file(tmp_path / "c")
        captions.select_default()
        assert captions.render(1, (1920, 1080), Rect(0, 0, 1920, 1080))


PAST_A_LIMIT = {
    "200,000 cues": lambda: "00:00:01,000 --> 00:00:02,000\na\n" * 200_001,
    "1,000,000 lines": lambda: "a\n" * 16_000_000,
    "1,000,000 tags": lambda: TTML % ("<a/>" * 8_000_000),
    "more than 200,000 cues": lambda: TTML % f"<body>{'<p/>' * 999_000}</body>",
    "48 deep": lambda: TTML % ("<a>" * 900_000),
    "4 MiB": lambda: "Scenarist_SCC V1.0\n" + "9420 " * 6_000_000,
}


@pytest.mark.parametrize("limit", PAST_A_LIMIT)
def test_a_file_past_a_limit_is_refused_in_one_line_under_a_cap(tmp_path, limit):
    (tmp_path / "c").write_text(PAST_A_LIMIT[limit]())
    (tmp_path / "c.y4m").write_bytes(b"YUV4MPEG2 W16 H16 F1:1\nFRAME\n" + bytes(384))
    words = ("c.y4m", "--sub-file", "c", "-o", "c.png", "--protection", "off")
    result = pplay("snapshot", *words, cwd=tmp_path, preexec_fn=capped())
    (line,) = result.stderr.splitlines()
    assert (result.returncode, limit in line) == (3, True)
