import random

import pytest
from ttconv import model
from ttconv.scc import reader

from player.captions import closed_captions
from player.captions.tracks import Captions
from player.model.drawlist import Colour
from player.model.timedtext import TextCodec, TextSample, TextTrack
from tests.support.captions import read, transcript

TRACK = TextTrack(1, TextCodec.CEA608)


def with_parity(text):
    data = bytes(code | (0x80 * (code.bit_count() % 2 == 0)) for code in text.encode())
    return (data + b"\x80" * (len(data) % 2)).hex(" ", 2)


def scc(*lines):
    timed = (f"00:{n // 30:02}:{n * 2 % 60:02}:00\t{line}\n\n" for n, line in enumerate(lines))
    return "Scenarist_SCC V1.0\n\n" + "".join(timed)


def pop_on(words):
    return f"9420 9420 94ae 94ae 9470 9470 {words} 942f 942f"


def last_screen(words):
    return transcript(read(scc(words))[0])[-1][2]


def feed(captions, words, start=0.0, flags=0xFC):
    for frame, word in enumerate(words.split()):
        data = bytes([flags]) + bytes.fromhex(word) + b"\xfa\0\0"
        captions.feed(TextSample(TRACK, start + frame / 30, 1 / 30, data))


def text_at(captions, seconds):
    cues = captions.tracks[0].timeline.at(round(seconds * 1000)).cues
    return " ".join(" ".join(cue.text for cue in cues).split())


@pytest.mark.parametrize(
    ("words", "screen"),
    [
        (pop_on("c1c2 94a1 94a1 4380"), "AC"),
        (pop_on("9137 9137 9137 9137"), "♪♪"),
        (pop_on("4580 92a1 92a1 dc80"), "Éé"),
        (pop_on("c180 97a2 97a2 c280"), "A  B"),
        ("9429 9470 c1c2 43c4 9470 97a1 94a4", "A"),
        ("9425 94ad c180 94ad c280 94ad 4380", "B\nC"),
        ("9426 94ad c180 94ad c280 94ad 4380", "A\nB\nC"),
        ("9429 9470 c180 942a c280 9429 4380", "AC"),
        ("9429 9470 c180 1c29 c280 9429 4380", "AC"),
        (pop_on("947c " + with_parity("past the edge")), "past the edge"),
    ],
)
def test_commands(words, screen):
    assert last_screen(words) == screen


def test_rows_columns_and_styles():
    top, bottom = read(scc("9420 91c8 c180 94f4 91ae c280 942f"))[0].at(1000).cues
    assert (top.place.y, top.runs[0].style.colour) == (pytest.approx(0.1), Colour(1, 0, 0))
    assert bottom.place.y == pytest.approx(0.1 + 0.8 * 14 / 15)
    assert bottom.text.index("B") == 9
    assert next(style for text, style in bottom.runs if text == "B").italic


def test_the_characters_agree_with_ttconv():
    codes = [f"91{code:02x}" for code in range(0x30, 0x40) if code != 0x39]
    codes += [f"c180 {first}{code:02x}" for first in ("92", "13") for code in range(0x20, 0x40)]
    codes += [f"{code:02x}80" for code in range(0x21, 0x7F)]
    document = scc(*map(pop_on, codes), "942c")
    nodes = reader.to_model(document).get_body().dfs_iterator()
    theirs = [node.get_text() for node in nodes if isinstance(node, model.Text)]
    ours = [text for *_, text in transcript(read(document)[0])]
    # The standard draws these only as pictures, so decoders choose among look-alikes.
    alike = str.maketrans("\u2019\u2018━┃┏┓┗┛ʌ|", "''—│┌┐└┘^│")
    assert "".join(ours).translate(alike) == "".join(theirs).translate(alike)


@pytest.mark.parametrize(("timecode", "time"), [("00:10:00;00", 599_999), ("00:10:00:00", 600_600)])
def test_drop_frame_timecodes_follow_the_clock(timecode, time):
    timeline = read(f"Scenarist_SCC V1.0\n\n{timecode}\t9429 c180\n")[0]
    assert transcript(timeline)[0][0] == pytest.approx(time + 33, abs=1)


def test_a_file_that_starts_at_hour_one_suggests_a_delay():
    assert "--sub-delay=-3600.0" in read("Scenarist_SCC V1.0\n\n01:00:02;00\t9429 c180\n")[1][0]


def test_jumping_about_an_scc_file_shows_what_playing_through_shows():
    document = scc(*(f"9426 9426 94ad 94ad {with_parity(f'line {n}')}" for n in range(400)))
    timeline, times = read(document)[0], range(0, 800_000, 9_100)
    played = {time: timeline.at(time).cues for time in times}
    assert len(set(played.values())) == len(times)
    for time in random.Random(1).sample(times, 20):
        assert timeline.at(time).cues == played[time]


def test_a_stream_becomes_a_track_only_when_it_has_text():
    captions = Captions(notify=print)
    captions.add_track(TRACK)
    captions.select_default()
    feed(captions, "8080 942c 942c 8080")
    feed(captions, "0103 c1c2 8f20", 1, flags=0xFD)  # a programme name, as extended data
    feed(captions, "9429 c1c2", 2, flags=0xF8)  # not marked as valid
    assert captions.tracks == []
    feed(captions, "1529 c1c2", 3, flags=0xFD)
    assert captions.selected.label == "CC3"
    feed(captions, pop_on("c1c2"), 4)
    assert (captions.selected.label, len(captions.tracks)) == ("CC1", 2)


def test_a_stream_is_right_after_seeks():
    captions = Captions(notify=print)
    words = pop_on("c1c2") + " 8080" * 60
    feed(captions, words)
    assert (text_at(captions, 0.1), text_at(captions, 2)) == ("", "AB")

    captions.seeked()
    feed(captions, "8080 8080", 60)
    assert (text_at(captions, 30), text_at(captions, 60.05)) == ("", "")
    feed(captions, pop_on("43c4"), 61)
    assert text_at(captions, 62) == "CD"

    captions.seeked()  # back, to between the two copies of the command that shows the caption
    feed(captions, words.split(" ", 8)[8], 8 / 30)
    assert text_at(captions, 1) == "AB"


def test_a_stream_keeps_a_bounded_history(monkeypatch):
    monkeypatch.setattr(closed_captions, "_MOST_PICTURES", 100)
    captions = Captions(notify=print)
    for second in range(200):
        feed(captions, pop_on(with_parity(str(second))), second)
        assert text_at(captions, second + 0.9) == str(second)
    assert text_at(captions, 50.9) == ""
