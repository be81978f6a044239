"""EventStream, emsg, EXT-X-DATERANGE and ID3, as a stream's reader emits them."""

import re
import struct

import pytest

from player.model.events import EventKind
from tests.support.clips import ffmpeg
from tests.support.packaged import package
from tests.support.reading import opened
from tests.support.stream_origin import date, on_air, tuned_in

INTERSTITIAL = 'CLASS="com.apple.hls.interstitial",X-ASSET-URI="advert.m3u8?token=hush"'


def metadata(events, zero=0.0):
    """Each one's ID, time and duration."""
    found = (event for event in events if event.kind is EventKind.METADATA)
    return [(e.details["id"], round(e.time + zero, 2), round(e.duration, 2)) for e in found]


def event_stream(*events, scheme="urn:test", more=""):
    listed = "".join(f"<Event {event}>hush</Event>" for event in events)
    return f'<EventStream schemeIdUri="{scheme}" value="v" {more}>{listed}</EventStream>'


def in_period(text, number, inside):
    return re.sub(f'<Period id="{number}"[^>]*>', lambda tag: tag[0] + inside, text)


def date_range(name, time, more=""):
    return f'\n#EXT-X-DATERANGE:ID="{name}",START-DATE="{date(time)}",{more}'


def dated(text):
    return re.sub(
        r"#EXTINF.*\n\D+(\d+)",
        lambda segment: f"#EXT-X-PROGRAM-DATE-TIME:{date(int(segment[1]) * 2)}\n{segment[0]}",
        text,
    )


def emsg(version, number, time, segment_time, message=b"hush"):
    if version == 0:
        times = struct.pack(">IIII", 1000, round((time - segment_time) * 1000), 1500, number)
        body = bytes(4) + b"urn:test\0v\0" + times + message
    else:
        times = struct.pack(">IQII", 1000, round(time * 1000), 1500, number)
        body = b"\1\0\0\0" + times + b"urn:test\0v\0" + message
    return (len(body) + 8).to_bytes(4) + b"emsg" + body


def watched(workshop, seconds=1000, **settings):
    with (
        on_air(workshop, **settings) as channel,
        tuned_in(channel, events=(events := [])) as viewer,
    ):
        viewer.watch(seconds)
    assert "hush" not in repr(events)
    return metadata(events, viewer.zero), viewer.news


def test_event_streams_count_from_their_period(workshop):
    ticks = 17_000_000_000_000_000  # a packager that counts in 100 ns from 1970

    def edit(text):
        first = 'id="1" presentationTime="1"', 'id="2" presentationTime="5" duration="3"'
        text = in_period(text, 0, event_stream(*first, 'id="too late" presentationTime="9"'))
        second = (
            f'id="2" presentationTime="{ticks - 10_000_000}" duration="30000000"',  # goes on
            f'id="1" presentationTime="{ticks + 25_000_000}"',
            'id="no time" presentationTime="soon"',
            f'id="end" presentationTime="{ticks + 59_000_000}"',
        )
        more = f'timescale="10000000" presentationTimeOffset="{ticks}"'
        return in_period(text, 3, event_stream(*second, more=more))

    found, news = watched(workshop, ends_at=12, period=6, edit=edit)
    assert (found, news) == ([("1", 1, 0), ("2", 5, 3), ("1", 8.5, 0), ("end", 11.5, 0)], [])


@pytest.mark.parametrize("form", ["timeline", "hls"])
def test_a_reload_may_add_change_and_withdraw_events(workshop, form):
    def edit(text):
        now = channel.clock.now()
        listed = [("over", 80, 2), ("running", 90, 9), ("changed", 110, 1 + 4 * (now > 106))]
        listed += [("withdrawn", 112, 0)] * (now < 106) + [("added", 103, 0)] * (now > 104)
        if form == "hls":
            tags = (date_range(name, time, f"DURATION={length}") for name, time, length in listed)
            return dated(text) + "".join(tags) * ("EXTINF" in text)
        events = ('id="{}" presentationTime="{}" duration="{}"'.format(*each) for each in listed)
        return in_period(text, 0, event_stream(*events))

    with (
        on_air(workshop, form=form, edit=edit) as channel,
        tuned_in(channel, events=(events := [])) as viewer,
    ):
        viewer.watch(22)
    assert metadata(events, viewer.zero) == [
        ("running", 90, 9),
        ("added", 103, 0),
        ("changed", 110, 5),
    ]


@pytest.mark.parametrize("form", ["timeline", "hls"])
@pytest.mark.parametrize("version", [0, 1])
def test_an_emsg_box_counts_once_however_many_segments_and_tracks_repeat_it(
    workshop, form, version
):
    def fault(request):
        if not (found := re.fullmatch(r"/(hi|a)([345])\.m4s", request.path)):
            return False
        start = int(found[2]) * 2 - 6  # the second period's timestamps begin at zero
        boxes = emsg(version, 7, 4.5, start)
        boxes += emsg(version, 8, 2.5, start) if found[0] == "/a3.m4s" else b""
        boxes += emsg(version, 7, 3, start, b"another") if found[0] == "/hi4.m4s" else b""
        return not request.reply(boxes + channel.content(request.path[1:]))

    with (
        on_air(workshop, form=form, ends_at=12, period=6, fault=fault) as channel,
        tuned_in(channel, events=(events := [])) as viewer,
    ):
        viewer.watch()
    assert metadata(events) == [("8", 8.5, 1.5), ("7", 9, 1.5), ("7", 10.5, 1.5)]
    assert "hush" not in repr(events)


def test_date_ranges_follow_the_media_when_stated_durations_are_too_short(workshop):
    def edit(text):
        tags = date_range("splice", 17, "PLANNED-DURATION=9,SCTE35-OUT=0xFC30")
        tags += date_range("splice", 17, f'END-DATE="{date(19)}",SCTE35-IN=0xFC30')
        return dated(text).replace("EXTINF:2,", "EXTINF:1.9,") + tags * ("EXTINF" in text)

    found, _ = watched(workshop, form="hls", ends_at=20, edit=edit)
    assert found == [("splice", pytest.approx(17, abs=0.11), 2)]


@pytest.mark.parametrize("is_live", [False, True])
def test_hls_interstitials_are_named(workshop, is_live):
    def edit(text):
        tags = date_range("post", 0, f'{INTERSTITIAL},CUE="POST,ONCE"')
        tags += date_range("middle", 100, INTERSTITIAL)
        tags += date_range("pre", 5, f'{INTERSTITIAL},CUE="PRE"')
        return dated(text) + tags * ("EXTINF" in text)

    found, news = watched(
        workshop, now=100.5 if is_live else 200, form="hls", ends_at=106, edit=edit
    )
    names = ["pre", "middle", "post"]
    assert [notice.partition("its ")[2] for notice in news] == [
        f"interstitial '{name}' is not played" for name in names
    ]
    assert [name for name, _, _ in found] == names


def test_a_dash_alternative_presentation_is_named(workshop):
    scheme = "urn:mpeg:dash:event:alternativeMPD:insert:2025"
    stream = event_stream('id="4" presentationTime="2"', scheme=scheme)
    found, (notice,) = watched(workshop, ends_at=4, edit=lambda text: in_period(text, 0, stream))
    assert found == [("4", 2, 0)] and notice.endswith("its interstitial '4' is not played")


def id3(text):
    frame = b"TXXX" + (len(text) + 2).to_bytes(4) + b"\0\0\3\0" + text
    return b"ID3\4\0\0" + len(frame).to_bytes(4) + frame


@pytest.mark.parametrize("first_time", [1.4, 95442.0])
def test_id3_in_a_transport_stream(workshop, tmp_path, first_time):
    """The second stream's clock wraps before its tag."""
    options = f"-output_ts_offset {first_time - 1.4} -hls_time 1 -hls_playlist_type vod"
    ffmpeg(f"-i {workshop.clear()} -an -c copy {options} m.m3u8", tmp_path)
    content = (tmp_path / "m2.ts").read_bytes()
    at = content.index(b"\0\0\1\xe0") + 9  # the tag gets the time of the segment's first picture
    pes = b"\0\0\1\xbd\0\0\x84\x80\5" + content[at : at + 5] + id3(b"hush")
    (tmp_path / "m2.ts").write_bytes(content + (b"\x47\x41\x77\x10" + pes).ljust(188, b"\xff"))
    with opened(tmp_path / "m.m3u8", events=(events := [])) as source:
        list(source.read())
    (event,) = (each for each in events if each.kind is EventKind.METADATA)
    assert (event.time, event.details["source"]) == (pytest.approx(2, abs=0.01), "ID3")
    assert event.details["value"] == "TXXX" and "hush" not in repr(events)


def test_id3_in_packed_audio(workshop, tmp_path):
    """The tag that only stamps a segment with its time is no event."""
    for name in package(workshop, "hls-sample-aes-packed-aac").parent.iterdir():
        (tmp_path / name.name).write_bytes(name.read_bytes())
    (tmp_path / "a1.aac").write_bytes(id3(b"hush") + (tmp_path / "a1.aac").read_bytes())
    with opened(tmp_path / "m.m3u8", events=(events := [])) as source:
        list(source.read())
    assert metadata(events) == [("", pytest.approx(0, abs=0.1), 0)]
