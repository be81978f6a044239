import codecs
import re
import subprocess
import sys
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from player.captions.cues import LONGEST_CUE, MOST_AT_ONCE
from player.captions.formats.detect import LARGEST_FILE
from player.captions.formats.ttml import document_outline
from player.captions.parsing import cue_index
from player.captions.tracks import Captions
from player.errors import InputError, UsageError
from tests.support.caption_samples import ASS, SAMPLES, SCC, SRT, TTML, VTT, exercise
from tests.support.captions import read, transcript

EXPECTED = {
    ".srt": [
        (1000, 2500, "Café crème, “naïve”\nsecond line"),
        (3000, 4000, "42"),
        (3_605_250, 3_606_000, "Déjà vu"),
    ],
    ".vtt": [(1000, 2500, "Café & crème"), (3_603_000, 3_604_000, "Déjà vu")],
    ".ass": [
        (1000, 2500, "1,0,Default,,0,0,0,,Café, crème"),
        (3000, 4000, r"0,0,Default,,0,0,0,,{\an7\move(0,0,400,200)}Déjà vu"),
    ],
    ".ttml": [(1000, 2500, "Café\ncrème"), (3000, 4000, "Déjà vu")],
    ".scc": [
        (1268, 3003, "Hi ♪"),
        (4204, 5205, "AB"),
        (5205, 6006, "AB\nCD"),
    ],
}
WAYS_TO_SAVE = {
    "clean": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "double-spaced": lambda text: text.replace("\n", "\n\n").encode(),
    "extra blank lines": lambda text: ("\n\n" + text.replace("\n\n", "\n\n \n\n") + "\n").encode(),
    "trailing spaces": lambda text: text.replace("\n", " \t\n").encode(),
    "indented": lambda text: text.replace("\n", "\n  ").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "dots": lambda text: re.sub(r"(:\d\d),(\d{3})", r"\1.\2", text).encode(),
    "commas": lambda text: re.sub(r"(:\d\d)\.(\d{3})", r"\1,\2", text).encode(),
}


@pytest.mark.parametrize("way", WAYS_TO_SAVE)
@pytest.mark.parametrize("suffix", SAMPLES)
def test_a_file_shows_the_same_however_it_was_saved(suffix, way):
    timeline, notices = read(WAYS_TO_SAVE[way](SAMPLES[suffix]), ".txt")
    assert transcript(timeline) == EXPECTED[suffix]
    clean = read(SAMPLES[suffix])[0]
    for start, *_ in EXPECTED[suffix] if suffix != ".ass" else ():
        assert timeline.at(start).cues == clean.at(start).cues
    assert all("--sub-codepage" in line for line in notices)
    assert len(notices) == (way == "windows-1252" and suffix != ".scc")


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        (r"(?m)^\d\n", ""),
        (r"\n\n", "\n"),
        (r" --> ", "-->"),
        (r"-->", "->"),
        (r"-->", "\u2013>"),
        (r"\b0(\d:\d\d:)", r"\1"),
        (r",000", ""),
        (r",500", ",5"),
        (r"(--> \S+)", r"\1  X1:10 X2:20 Y1:30 Y2:40"),
        (r"(--> \S+)", r"\1\n"),
        (r"(?m)^([23])\n", r"\1\n\n"),
    ],
)
def test_loosely_written_srt(pattern, replacement):
    timeline, notices = read(re.sub(pattern, replacement, SRT))
    assert (transcript(timeline), notices) == (EXPECTED[".srt"], [])


@pytest.mark.parametrize("text", ["go --> there", "10:30:15 is late", "<sighs> a < b", r"{\b1}x\N"])
def test_text_that_looks_like_syntax_stays_text(text):
    timeline, notices = read(f"1\n00:00:01,000 --> 00:00:02,000\n{text}\n")
    assert (transcript(timeline), notices) == ([(1000, 2000, text)], [])


@pytest.mark.parametrize(
    ("document", "good", "bad", "line"),
    [
        (SRT, "00:00:03,000 -->", "00:00:xx,000 -->", 7),
        (SRT, "00:00:03,000 -->", "00:00:03,000", 7),
        (SRT, "00:00:03,000 -->", "00:00:09,000 -->", 7),
        (SRT, "00:00:03,000 --> 00:00:04,000\n", "", 7),
        (VTT, "01:00:04.000", "soon", 13),
        (ASS, "0:00:04.00", "soon", 12),
        (TTML, 'begin="3s"', 'begin="soon"', 13),
        (TTML, "Déjà", "x" * 70_000, 13),
        (SCC, "43c4", "43cx", 9),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_broken_cue_is_skipped_with_its_line_number(document, good, bad, line):
    clean = [text for *_, text in transcript(read(document)[0])]
    timeline, notices = read(document.replace(good, bad))
    shown = [text for *_, text in transcript(timeline)]
    transcript(timeline)
    assert len(shown) == len(clean) - 1
    assert set(shown) < set(clean)
    assert len(notices) == 1
    assert notices[0].startswith(f"file: line {line}: skipped")


def test_notices_of_broken_cues_end():
    notices = read(SRT + "\n00:00:xx,000 --> 00:00:01,000\nbad\n" * 100)[1]
    assert len(notices) == 6
    assert "more cues" in notices[-1]


@pytest.mark.parametrize(
    ("codepage", "text"),
    [
        ("cp1252", "¿Qué pasó? Ça coûte 5 € à Zürich… não é?"),
        ("cp1251", "Привет! Как у тебя дела сегодня вечером? Всё хорошо, спасибо."),  # noqa: RUF001
        ("cp1250", "Zażółć gęślą jaźń, proszę, bo już późno i chciałbym pójść spać."),
        ("cp932", "こんにちは。今日はとても良い天気ですね。散歩に行きましょう。"),
    ],
)
def test_a_legacy_code_page_is_guessed_aloud_or_taken_from_the_user(codepage, text):
    data = f"1\n00:00:01,000 --> 00:00:02,000\n{text}\n".encode(codepage)
    timeline, notices = read(data)
    assert transcript(timeline)[0][2] == text
    assert codepage in notices[0]
    timeline, notices = read(data, codepage=codepage)
    assert (transcript(timeline)[0][2], notices) == (text, [])


def test_decomposed_accents_are_composed():
    assert transcript(read(unicodedata.normalize("NFD", SRT))[0]) == EXPECTED[".srt"]


def test_a_code_page_does_not_override_unicode():
    assert transcript(read(SRT, codepage="cp1251")[0]) == EXPECTED[".srt"]


def test_a_stray_windows_byte_in_utf8_is_recovered():
    data = SRT.encode().replace("ï".encode(), b"\xef")
    assert transcript(read(data)[0]) == EXPECTED[".srt"]


def test_xml_declares_its_own_encoding():
    data = TTML.replace("UTF-8", "mac_roman").encode("mac_roman")
    timeline, notices = read(data)
    assert (transcript(timeline), notices) == (EXPECTED[".ttml"], [])


@pytest.mark.parametrize("name", ["klingon", "hex", "idna", ""])
def test_an_unknown_code_page_is_a_usage_error(name):
    with pytest.raises(UsageError, match="--sub-codepage"):
        Captions(notify=print, codepage=name)


BOMB = '<!DOCTYPE tt [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>'


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"Dear diary\n", "no cues"),
        (bytes(range(256)) * 8, "no cues"),
        ('<?xml version="1.0"?><html/>', "not TTML"),
        (TTML[:-30], r"line 1\d: bad XML"),
        (TTML.replace("<tt ", BOMB + "<tt "), "entities"),
        (TTML.replace("<tt ", '<!DOCTYPE tt SYSTEM "other.dtd"><tt '), "entities"),
        (TTML.replace("Café", "<span>" * 99 + "</span>" * 99), "nest"),
        (TTML.replace("<head>", "<head>" + "<a/>" * 1_000_001), "1,000,000 tags"),
        ("->\n" * 1_000_001, "1,000,000 lines"),
        (SCC + " " * (4 << 20), "4 MiB"),
        (ASS.partition("[Events]")[0], "no .Events"),
        ("Scenarist_SCC V1.0\n", "timecode"),
    ],
    ids=lambda value: ascii(value[:12]),
)
def test_what_is_not_captions_is_refused_in_one_line(tmp_path, content, cause):
    path, notices = tmp_path / "a.srt", []
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(InputError, match=rf"^{re.escape(str(path))}: .*{cause}.*; .*\Z"):
        Captions(notify=notices.append).add_file(path)
    assert notices == []


def test_too_large_a_file_is_refused(tmp_path):
    with open(tmp_path / "a.srt", "wb") as file:
        file.truncate(LARGEST_FILE + 1)
    with pytest.raises(InputError, match="32 MiB"):
        Captions(notify=print).add_file(tmp_path / "a.srt")


@pytest.mark.parametrize("document", [SRT, ASS, TTML], ids=["srt", "ass", "ttml"])
def test_too_many_cues_are_refused(monkeypatch, document):
    for module in (cue_index, document_outline):
        monkeypatch.setattr(module, "MOST_CUES", 1)
    with pytest.raises(InputError, match="more than 1 cues"):
        read(document)


def test_what_shows_at_once_is_bounded():
    cues = read(f"00:00:01,000 --> 00:00:02,000\n{'x' * 5000}\n\n" * 100)[0].at(1500).cues
    assert [len(cue.text) for cue in cues] == [LONGEST_CUE] * MOST_AT_ONCE


def clock(time):
    return (
        f"{time // 3_600_000:02}:{time // 60_000 % 60:02}:{time // 1000 % 60:02}.{time % 1000:03}"
    )


def written(suffix, cues):
    rows = [(clock(start), clock(end), f"cue{n}") for n, (start, end) in enumerate(cues)]
    if suffix == ".ass":
        lines = (f"Dialogue: 0,{a[1:-1]},{b[1:-1]},Default,,0,0,0,,{t}\n" for a, b, t in rows)
        return ASS.partition("Dialogue")[0] + "".join(lines)
    if suffix == ".ttml":
        body = "".join(f'<div><p begin="{a}" end="{b}">{t}</p></div>' for a, b, t in rows)
        return f'<tt xmlns="http://www.w3.org/ns/ttml"><body>{body}</body></tt>'
    return "WEBVTT\n\n" * (suffix == ".vtt") + "".join(f"{a} --> {b}\n{t}\n\n" for a, b, t in rows)


def showing(timeline, time):
    return set(map(int, re.findall(r"cue(\d+)", repr(timeline.at(time).cues))))


hundredths = st.integers(0, 400_000).map(lambda count: count * 10)


@given(
    st.sampled_from([".srt", ".vtt", ".ass", ".ttml"]),
    st.lists(st.tuples(hundredths, hundredths).map(sorted), min_size=1, max_size=5),
)
def test_cues_in_any_order_show_exactly_in_their_times(suffix, cues):
    timeline = read(written(suffix, cues))[0]
    for time in (edge + step for cue in cues for edge in cue for step in (0, -1)):
        due = {number for number, (start, end) in enumerate(cues) if start <= time < end}
        assert showing(timeline, time) == due


@pytest.mark.parametrize("suffix", [".srt", ".vtt", ".ass"])
def test_opening_a_long_file_runs_no_python_for_each_cue(suffix):
    document = written(suffix, [(n * 1000, n * 1000 + 900) for n in range(15_000)])
    read(written(suffix, [(0, 10)]))
    calls = []
    sys.setprofile(lambda *_: calls.append(None))
    try:
        timeline = read(document)[0]
    finally:
        sys.setprofile(None)
    assert len(calls) < 7500
    assert timeline.index.starts.tolist() == list(range(0, 15_000_000, 1000))
    assert showing(timeline, 14_999_000) == {14_999}


def test_an_srt_file_loads_no_other_reader(tmp_path):
    (tmp_path / "a.srt").write_text(SRT, encoding="cp1252")
    script = (
        "import sys; from player.captions.tracks import Captions;"
        "Captions(notify=len).add_file(sys.argv[1]); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.srt"], text=True)
    assert "player.captions.formats.subrip" in loaded.split()
    assert not {"ttconv", "charset_normalizer", "PIL", "pycparser"} & set(loaded.split())


@given(
    st.sampled_from(list(SAMPLES.values())),
    st.lists(st.tuples(st.integers(0, 700), st.integers(0, 9), st.binary(max_size=6)), max_size=4),
)
def test_damage_is_skipped_or_refused(tmp_path_factory, document, edits):
    data = bytearray(document.encode())
    for position, length, replacement in edits:
        start = position % len(data)
        data[start : start + length] = replacement
    assert exercise(bytes(data), tmp_path_factory.getbasetemp() / "damaged", draw=False) >= 7
