"""Programmes and adverts in a row, each packaged on its own."""

import re
from itertools import accumulate, pairwise

import pytest

from player.model.events import discard
from player.model.frames import AudioChunk
from player.source.description import probe
from player.source.preferences import TrackPreferences
from tests.support.clips import VIDEO_ID, ffmpeg, frame_digests
from tests.support.packaged import keys, package, source_of
from tests.support.reading import digest, first_frame, opened, play

_OUTPUTS = {
    "dash": "-f dash -seg_duration 1 m.mpd",
    "dash-number": "-f dash -seg_duration 1 -use_timeline 0 m.mpd",
    "fmp4": "-hls_time 1 -hls_playlist_type vod -hls_segment_type fmp4 m.m3u8",
    "ts": "-hls_time 1 -hls_playlist_type vod m.m3u8",
}


def part(workshop, name):
    """Its manifest, clear source and length. An advert has another size, rate and codec."""
    if name.removeprefix("silent-") not in _OUTPUTS:
        return package(workshop, name), source_of(workshop, name), 4

    def make(folder):
        sound = "" if "silent" in name else "-f lavfi -i sine=r=44100:d=2 -ac 2 -c:a ac3"
        coding = "-c:v libx265 -preset ultrafast -x265-params log-level=error:keyint=30:open-gop=0"
        ffmpeg(f"-f lavfi -i testsrc2=s=96x64:r=30:d=2 {sound} {coding} ad.mp4", folder)
        ffmpeg(f"-i ad.mp4 -c copy {_OUTPUTS[name.removeprefix('silent-')]}", folder)

    folder = workshop.once(f"advert-{name}", make)
    return next(folder.glob("m.*")), folder / "ad.mp4", 2


def joined(workshop, folder, names):
    parts = [part(workshop, name) for name in names.split()]
    pieces = []
    for manifest, _, length in parts:
        text, base = manifest.read_text(), manifest.parent.as_uri()
        if manifest.suffix == ".mpd":
            inside = re.search(r"<Period[^>]*>(.*</Period>)", text, re.DOTALL)[1]
            pieces += [f'<Period duration="PT{length}S"><BaseURL>{base}/</BaseURL>{inside}']
        else:
            text = re.sub(r"#EXT(M3U|-X-ENDLIST|-X-MEDIA-SEQUENCE).*\n", "", text)
            text = re.sub(r'(?m)^(?=\w)|(?<=URI=")', f"{base}/", text)
            pieces += [f"#EXT-X-DISCONTINUITY\n#EXT-X-KEY:METHOD=NONE\n{text}"]
    form = "<MPD>{}</MPD>" if manifest.suffix == ".mpd" else "#EXTM3U\n{}#EXT-X-ENDLIST"
    (path := folder / manifest.name).write_text(form.format("".join(pieces)))
    return path, parts


@pytest.mark.parametrize(
    "names",
    [
        "dash-time-rotation dash dash-number-cbcs",
        "dash-number dash-base-cens dash-number dash-base-webm dash-av1-opus",
        "dash-base-webm dash-number-webm dash-list-cbc1",
        "hls-muxed-aes-128 ts hls-muxed-byte-ranges",
        "hls-muxed-fmp4 fmp4 hls-muxed-fmp4",
    ],
)
def test_no_gap_no_lost_frame_and_seeks_across(workshop, tmp_path, names):
    path, parts = joined(workshop, tmp_path, names)
    played = play(path)
    expected = [digest for _, source, _ in parts for digest in frame_digests(source)]
    assert (played.digests, played.damaged, played.news) == (expected, 0, [])
    length = sum(length for *_, length in parts)
    assert played.info.duration == pytest.approx(length, abs=0.1)
    assert all(0 < b.time - a.time < 0.13 for a, b in pairwise(played.frames))
    for one, other in pairwise(played.chunks):
        assert other.time == pytest.approx(one.time + len(one.samples) / AudioChunk.RATE, abs=0.1)
    assert played.chunks[-1].time == pytest.approx(length, abs=0.15)
    joins = list(accumulate(len(frame_digests(source)) for _, source, _ in parts))[:-1]
    with opened(path) as source:
        for number in (join + step for join in reversed(joins) for step in (0, -1, 1, 20)):
            assert digest(first_frame(source, played.frames[number].time)) == expected[number]


def test_the_keys_of_later_periods_are_asked_for_up_front(workshop, tmp_path):
    path, _ = joined(workshop, tmp_path, "dash dash-number-cbcs")
    played = play(path)
    assert (played.info.scheme, played.info.key_ids[0].hex()) == ("cbcs", VIDEO_ID)
    assert [frame.key_id for frame in played.frames[59:61]] == [None, bytes.fromhex(VIDEO_ID)]


def probed(path):
    return probe(str(path), keys({}), emit=discard, preferences=TrackPreferences(), checksum=False)


@pytest.mark.parametrize("kind", ["dash-time-rotation", "dash-base-cens"])
def test_a_stream_is_described_by_its_programme_and_not_its_advert(workshop, tmp_path, kind):
    path, _ = joined(workshop, tmp_path, f"dash {kind} dash")
    found, alone = probed(path), probed(package(workshop, kind))
    assert found["renditions"] == alone["renditions"]
    for name in "codec", "width", "frame_rate", "sample_rate":
        assert [t.get(name) for t in found["tracks"][:2]] == [t.get(name) for t in alone["tracks"]]
    assert found["tracks"][2]["codec"] == "ac3"  # which only the advert has
    assert len(play(path, rendition=f"{alone['renditions'][0]['height']}p").frames) == 216


def test_a_clear_advert_does_not_hide_the_scheme_and_key(workshop, tmp_path):
    folder = package(workshop, "hls-cbcs").parent
    video = next(p for p in folder.glob("*.m3u8") if "v1.m4s" in p.read_text()).read_text()
    video = re.sub(r'(?m)^(?=\w)|(?<=URI=")', f"{folder.as_uri()}/", video)
    path, _ = joined(workshop, tmp_path, "silent-fmp4")
    path.write_text(path.read_text().replace("ENDLIST", f"DISCONTINUITY{video[7:]}"))
    found = probed(path)
    assert (found["scheme"], found["key_ids"][0].replace("-", "")) == ("cbcs", VIDEO_ID)


@pytest.mark.parametrize(
    "names",
    ["silent-dash dash-duration silent-dash dash", "silent-ts hls-muxed-aes-128 silent-ts ts"],
)
def test_sound_comes_and_goes(workshop, tmp_path, names):
    played = play(joined(workshop, tmp_path, names)[0])
    assert len(played.frames) == 3 * 60 + 96
    seconds = {int(chunk.time) for chunk in played.chunks if 0.3 < chunk.time % 1 < 0.7}
    assert (seconds, played.news) == ({2, 3, 4, 5, 8, 9}, [])


@pytest.mark.parametrize("kind", ["dash-time-rotation", "dash-base-cens", "dash-base-webm"])
def test_offset_and_length_trim_a_programme_around_its_break(workshop, tmp_path, kind):
    """The break is not at a segment's boundary, so that segment is in both periods."""
    path, ((_, source, _), (_, advert, _), _) = joined(workshop, tmp_path, f"{kind} dash {kind}")
    first, middle, last = path.read_text().split("</Period>", 2)
    first = first.replace('duration="PT4S"', 'duration="PT1.25S"')
    last = re.sub(
        r'timescale="(\d+)"(?: presentationTimeOffset="\d+")?',
        lambda at: f'timescale="{at[1]}" presentationTimeOffset="{int(int(at[1]) * 1.25)}"',
        last.replace('duration="PT4S"', 'duration="PT2.75S"'),
    )
    path.write_text("</Period>".join([first, middle, last]))
    played, frames = play(path), frame_digests(source)
    assert played.digests == frames[:30] + frame_digests(advert) + frames[30:]
    heard = sum(len(chunk.samples) for chunk in played.chunks) / AudioChunk.RATE
    assert (heard, played.info.duration) == pytest.approx((6, 6), abs=0.1)


def test_sound_runs_on_where_one_encoding_is_split_into_periods(workshop, tmp_path):
    """Its segments of sound end a little before those of the pictures."""
    path, _ = joined(workshop, tmp_path, "dash-duration dash-duration")
    first, second = path.read_text().split("</Period>", 1)
    later = 'startNumber="2" presentationTimeOffset="1500000"'
    second = second.replace("PT4S", "PT2.5S").replace('startNumber="1"', later)
    path.write_text(f"{first.replace('PT4S', 'PT1.5S')}</Period>{second}")
    played = play(path)
    assert played.digests == frame_digests(workshop.clear())
    assert all(b.time - a.time < 0.022 for a, b in pairwise(played.chunks))


def test_a_transport_stream_may_follow_a_map(workshop, tmp_path):
    assert len(play(joined(workshop, tmp_path, "ts fmp4 ts")[0]).frames) == 180
