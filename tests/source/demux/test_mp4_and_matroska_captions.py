"""Caption tracks that FFmpeg does not hand over by itself."""

import pytest

from player.captions.tracks import Captions
from player.model.timedtext import TextCodec
from tests.support.captions import transcript
from tests.support.clips import ffmpeg
from tests.support.reading import play

SCC = """Scenarist_SCC V1.0

00:00:00:10\t9420 9420 94ae 94ae 9470 9470 4fee e580 942f 942f

00:00:02:00\t9420 9420 94ae 94ae 9470 9470 54f7 ef80 942f 942f

00:00:03:10\t942c 942c

00:00:03:20\t8080
"""  # FFmpeg's muxer drops the last line, which has no duration


def fed(played):
    captions = Captions(notify=pytest.fail)
    for track in played.info.text_tracks:
        captions.add_track(track)
    captions.select(1)
    for sample in played.texts:
        captions.feed(sample)
    return captions.selected


@pytest.mark.parametrize("start", [0, 3])
def test_a_c608_track(workshop, tmp_path, start):
    (tmp_path / "c.scc").write_text(SCC)
    ffmpeg(f"-i {workshop.clear()} -i c.scc -map 0:v -map 1 -c copy -copyts c.mov", tmp_path)
    played = play(tmp_path / "c.mov", start=start)
    assert [track.codec for track in played.info.text_tracks] == [TextCodec.CEA608_BOXES]
    starts, ends, texts = zip(*transcript(fed(played).timeline), strict=True)
    assert texts == ("One", "Two")
    assert (*starts, ends[1]) == pytest.approx((600, 2267, 3333), abs=70)


def element(name, *parts):
    body = b"".join(parts)
    return bytes.fromhex(name) + (1 << 56 | len(body)).to_bytes(8) + body


def matroska_with_webvtt(tracks_last):
    """As mkvmerge writes it, after a track that nothing can draw."""
    header = b"WEBVTT\n\nSTYLE\n::cue { color: lime }"
    video = element("e0", element("b0", b"\2"), element("ba", b"\2"), element("2eb524", b"I420"))
    entries = [
        (b"\1", b"V_UNCOMPRESSED", video),
        (b"\x11", b"S_OTHER", b""),
        (b"\x11", b"S_TEXT/WEBVTT", element("63a2", header)),
    ]
    tracks = b"".join(
        element("ae", element("d7", bytes([n])), element("83", kind), element("86", codec), rest)
        for n, (kind, codec, rest) in enumerate(entries, 1)
    )
    addition = element("75a1", element("a6", element("a5", b"line:0 align:left\nname\nA note")))
    cue = element("a0", element("a1", b"\x83\0\x64\0Hi"), addition, element("9b", b"\3\xe8"))
    cluster = element(
        "1f43b675", element("e7", b"\0"), element("a3", b"\x81\0\0\x80", bytes(6)), cue
    )
    parts = [element("1549a966", element("2ad7b1", b"\x0f\x42\x40")), element("1654ae6b", tracks)]
    parts.insert(1 if tracks_last else 2, cluster)

    def seek_head(position):
        target = element("53ab", bytes.fromhex("1654ae6b")), element("53ac", position.to_bytes(4))
        return element("114d9b74", element("4dbb", *target))

    position = len(seek_head(0) + parts[0]) + len(cluster) * tracks_last
    kind = element("1a45dfa3", element("4282", b"matroska"))
    return kind + element("18538067", seek_head(position), *parts)


@pytest.mark.parametrize("tracks_last", [False, True])
def test_webvtt_in_matroska_with_its_settings_and_styles(tmp_path, tracks_last):
    (tmp_path / "c.mkv").write_bytes(matroska_with_webvtt(tracks_last))
    played = play(tmp_path / "c.mkv")
    timeline = fed(played).timeline
    assert transcript(timeline) == [(100, 1100, "Hi")]
    (cue,) = timeline.at(500).cues
    assert (cue.place.line, cue.place.align, cue.runs[0].style.colour[:3]) == (0, 0, (0, 1, 0))


def test_attached_fonts_are_named(workshop, tmp_path):
    (tmp_path / "c.srt").write_text("1\n00:00:00,000 --> 00:00:01,000\nHi\n")
    (tmp_path / "f.ttf").write_text("a font")
    attach = "-attach f.ttf -metadata:s:t mimetype=font/ttf"
    ffmpeg(f"-i {workshop.clear()} -i c.srt -c copy -c:s ass {attach} c.mkv", tmp_path)
    assert ["fonts are not used" in line for line in play(tmp_path / "c.mkv").news] == [True]
