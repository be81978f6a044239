"""Manifests beyond what one packager writes."""

import pytest

from player.errors import InputError
from player.source.manifest.dash import read_mpd
from player.source.manifest.dash_xml import parse_mpd_xml
from tests.support.clips import RATE, ffmpeg, frame_digests
from tests.support.file_server import file_server
from tests.support.packaged import package
from tests.support.reading import play


def manifest(
    representation="",
    group="",
    period="",
    top="",
    attributes='mediaPresentationDuration="PT0H0M10.0S"',
):
    return (
        f'<?xml version="1.0"?><MPD xmlns="urn:mpeg:dash:schema:mpd:2011" {attributes}>{top}'
        f'<Period>{period}<AdaptationSet mimeType="video/mp4">{group}'
        f'<Representation id="hd" bandwidth="800">{representation}</Representation>'
        "</AdaptationSet></Period></MPD>"
    )


def segments_of(text):
    (period,) = read_mpd(parse_mpd_xml(text.encode()), "http://origin.test/a/m.mpd").periods
    return period.representations[0].addressing.segments()


def addresses(text):
    return [
        segment.resource().url.removeprefix("http://origin.test/") for segment in segments_of(text)
    ]


def timeline(entries):
    inside = f"<SegmentTimeline>{entries}</SegmentTimeline>"
    return f'<SegmentTemplate media="$Time$">{inside}</SegmentTemplate>'


@pytest.mark.parametrize(
    ("addressing", "expected"),
    [
        ('<SegmentTemplate media="$Number$" duration="4"/>', "1 2 3"),
        (
            '<SegmentTemplate media="$Number%03d$" duration="50" timescale="10" startNumber="0"/>',
            "000 001",
        ),
        ('<SegmentTemplate media="$Number$" duration="1" startNumber="7" endNumber="8"/>', "7 8"),
        (
            '<SegmentTemplate media="$RepresentationID$$$$Bandwidth%05d$" duration="10"/>',
            "hd$00800",
        ),
        (timeline('<S t="2" d="2" r="1"/><S d="3"/><S t="20" d="1"/>'), "2 4 6 20"),
        (timeline('<S d="2" r="-1"/><S t="4" d="3" r="-1"/>'), "0 2 4 7"),
        (
            '<SegmentList duration="5"><SegmentURL media="x"/><SegmentURL media="y"/>'
            "</SegmentList>",
            "x y",
        ),
    ],
)
def test_segment_addresses(addressing, expected):
    assert addresses(manifest(addressing)) == [f"a/{name}" for name in expected.split()]


def test_templates_and_base_addresses_are_inherited():
    text = manifest(
        '<BaseURL>r/</BaseURL><SegmentTemplate startNumber="5"/>',
        '<BaseURL>../g/</BaseURL><SegmentTemplate media="$Number$.m4s" startNumber="1"/>',
        "<BaseURL> p/ </BaseURL>"
        '<SegmentTemplate duration="5" initialization="$RepresentationID$.mp4"/>',
        "<BaseURL>/top/</BaseURL><BaseURL>/mirror/</BaseURL>",
    )
    assert addresses(text) == ["top/g/r/5.m4s", "top/g/r/6.m4s"]
    assert segments_of(text)[0].init.resource().url.endswith("/top/g/r/hd.mp4")


def test_a_long_presentation_is_not_listed_out():
    segments = segments_of(manifest(timeline('<S d="2" r="999999"/>')))
    assert (len(segments), segments[-1].start, segments[-1].uri) == (
        1_000_000,
        1_999_998,
        "1999998",
    )


def test_the_time_offset_lines_sound_up_with_pictures(workshop, tmp_path):
    folder = package(workshop, "dash-base-cens").parent
    text = (
        (folder / "m.mpd")
        .read_text()
        .replace("<Period", f"<BaseURL>{folder.as_uri()}/</BaseURL><Period")
    )
    text = text.replace('timescale="48000"', 'timescale="48000" presentationTimeOffset="48000"')
    (tmp_path / "m.mpd").write_text(text)
    played = play(tmp_path / "m.mpd")
    assert (played.chunks[-1].time, played.frames[-1].time) == pytest.approx((3, 4), abs=0.05)


def test_the_largest_rendition_is_the_default_and_others_can_be_chosen(workshop, tmp_path):
    streams = "-map 0:v -map 0:v -filter:v:0 scale=64:48 -c:v:0 libx264 -c:v:1 copy"
    ffmpeg(f"-i {workshop.clear()} {streams} -f dash -single_file 1 m.mpd", tmp_path)
    assert play(tmp_path / "m.mpd").digests == frame_digests(workshop.clear())
    for wish in "0", "48p", "worst":
        frames = play(tmp_path / "m.mpd", rendition=wish).frames
        assert (len(frames), frames[0].format.width) == (4 * RATE, 64)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (manifest(top="<Period/>"), "does not say when each period starts"),
        (manifest()[:-20], "not well-formed XML"),
        (
            manifest('<SegmentTemplate media="x" duration="1"/>', attributes=""),
            "does not say how long",
        ),
        (manifest('<SegmentTemplate media="x" timescale="0"/>'), "timescale of zero"),
        (manifest(timeline('<S d="x"/>')), "S@d is not a whole number"),
        (manifest("<BaseURL>ftp://origin.test/v.mp4</BaseURL>"), r"not HTTP\(S\)"),
        (manifest("<BaseURL>gone.mp4</BaseURL>"), "gone.mp4: no such file"),
        (manifest(), "not a video file"),
    ],
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "m.mpd").write_text(text)
    with pytest.raises(InputError, match=message):
        play(tmp_path / "m.mpd")


def cut_by_ffmpeg(workshop, folder, options, old, new):
    ffmpeg(f"-i {workshop.clear()} -c copy -f dash -seg_duration 1 {options} m.mpd", folder)
    text = (folder / "m.mpd").read_text()
    assert old in text
    (folder / "m.mpd").write_text(text.replace(old, new))
    return folder / "m.mpd"


@pytest.mark.parametrize(("status", "length"), [(404, 4.04), (404, 4.9), (403, 4.04)])
def test_a_last_segment_that_was_only_computed_may_not_exist(workshop, tmp_path, status, length):
    cut_by_ffmpeg(workshop, tmp_path, "-use_timeline 0", "PT4.0S", f"PT{length}S")

    def fault(request):
        return "00005" in request.path and not request.reply(status=status)

    with file_server(tmp_path, fault) as server:
        played = play(f"{server.url}/m.mpd")
    assert (played.digests, played.news) == (frame_digests(workshop.clear()), [])


@pytest.mark.parametrize("options", ["", "-use_timeline 0", "-single_file 1"])
def test_the_stated_length_trims_the_end(workshop, tmp_path, options):
    played = play(cut_by_ffmpeg(workshop, tmp_path, options, "PT4.0S", "PT2.25S"))
    assert played.digests == frame_digests(workshop.clear())[:54]
    assert (played.info.duration, played.chunks[-1].time) == pytest.approx((2.25, 2.25), abs=0.03)


def test_pictures_may_begin_after_the_sound(workshop, tmp_path):
    path = cut_by_ffmpeg(
        workshop, tmp_path, "", 't="0" d="12288" r="3"', 't="12288" d="12288" r="2"'
    )
    path.write_text(path.read_text().replace('startNumber="1"', 'startNumber="2"', 1))
    played = play(path)
    assert played.digests == frame_digests(workshop.clear())[RATE:]
    assert (played.chunks[0].time, played.frames[0].time, played.info.duration) == (0, 1, 4)


def test_an_empty_initialization_is_none():
    text = manifest('<SegmentTemplate media="x" duration="4"><Initialization/></SegmentTemplate>')
    assert segments_of(text)[0].init is None


@pytest.mark.parametrize(("number", "start"), [(0, 0), (1, 0), (4, 6), (6, 0)])
def test_a_list_that_has_slid_begins_where_its_number_says(number, start):
    urls = '<SegmentURL media="x"/>' * 2
    text = manifest(f'<SegmentList duration="2" startNumber="{number}">{urls}</SegmentList>')
    assert segments_of(text)[0].start == start
