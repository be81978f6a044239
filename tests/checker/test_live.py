"""The rules for live streams, on a channel that runs by simulated time."""

import re

import pytest

from player import Options
from player.checker.run import Settings, check_source
from tests.support.ladder import found
from tests.support.stream_origin import STEP, on_air

# The channel's window begins at 80 s, which is where a finding's time counts from.
WINDOW = 80


def followed(channel, length=12):
    return check_source(channel.url, Options(), Settings(length=length), clock=channel.clock)


@pytest.mark.parametrize("form", ["timeline", "number", "hls"])
def test_a_channel_is_followed_for_its_length_across_periods_and_keys(workshop, form):
    keyed = 3 * (form == "hls")
    with on_air(
        workshop, form=form, renditions=("hi", "lo"), period=8, key_period=keyed
    ) as channel:
        document = followed(channel)
        assert 112 - STEP <= channel.clock.now() < 113 + STEP
    assert (document["live"], found(document, "error")) == (True, [])
    assert [track["segments"] >= 12 / STEP for track in document["tracks"]] == [True] * 4


@pytest.mark.parametrize("form", ["timeline", "number", "hls"])
def test_a_segment_that_is_announced_and_never_there(workshop, form):
    with on_air(workshop, form=form) as channel:
        channel.fault = lambda request: "hi52" in request.path and not request.reply(status=404)
        ((rule, _, time, name),) = found(followed(channel))
    assert (rule, name) == ("segment-missing", "hi52.m4s")
    assert time == pytest.approx(104 - WINDOW, abs=0.5)


def test_a_segment_that_is_listed_before_it_is_there(workshop):
    with on_air(workshop, form="hls") as channel:
        channel.fault = lambda request: (
            "hi52" in request.path and channel.clock.now() < 108 and not request.reply(status=404)
        )
        assert found(followed(channel)) == [("segment-late", "1", 104 - WINDOW, "hi52.m4s")]


@pytest.mark.parametrize(("form", "name"), [("hls", "hi.m3u8"), ("timeline", "m.mpd")])
def test_a_reload_that_goes_back(workshop, form, name):
    with on_air(workshop, form=form) as channel:
        old = channel.content(name)
        channel.fault = lambda request: (
            name in request.path and 106 < channel.clock.now() < 109 and not request.reply(old)
        )
        findings = found(followed(channel))
    assert {(rule, url) for rule, _, _, url in findings} == {("reload-went-back", name)}


@pytest.mark.parametrize(
    ("form", "pattern", "replacement"),
    [
        ("hls", "hi48", "hi47"),
        ("hls", r"#EXTINF:2,\nhi48", "#EXTINF:1.5,\nhi48"),
        ("timeline", '<S t="96" d="2"/><S t="98" d="2"/>', '<S t="96" d="1"/><S t="97" d="3"/>'),
    ],
)
def test_a_reload_that_rewrites_history(workshop, form, pattern, replacement):
    with on_air(workshop, form=form) as channel:
        channel.edit = lambda text: (
            re.sub(pattern, replacement, text) if channel.clock.now() > 105 else text
        )
        rule, _, time, _ = found(followed(channel), "error")[0]
    assert rule == "history-rewritten"
    assert time == pytest.approx(96 - WINDOW, abs=0.5)


def test_a_channel_that_stands_still(workshop):
    with on_air(workshop, form="hls", freezes_at=104) as channel:
        assert found(followed(channel, 20)) == [
            ("live-stalled", "Sound", 104 - WINDOW, "a.m3u8"),
            ("live-stalled", "1", 104 - WINDOW, "hi.m3u8"),
        ]


@pytest.mark.parametrize("form", ["timeline", "number", "hls"])
def test_a_channel_that_ends_is_not_waited_for(workshop, form):
    with on_air(workshop, form=form, ends_at=106) as channel:
        assert found(followed(channel, 60)) == []
        assert channel.clock.now() < 115


def test_an_end_is_noticed_though_no_update_is_due(workshop):
    with on_air(workshop, form="number", ends_at=106) as channel:
        channel.edit = lambda text: text.replace('Period="PT2S"', 'Period="PT500S"')
        assert found(followed(channel, 60)) == []


def test_a_playlist_that_starts_again(workshop):
    with on_air(workshop, form="hls") as channel:
        channel.edit = lambda text: (
            re.sub(r"SEQUENCE:(\d\d)", r"SEQUENCE:9\1", text).replace("\nhi", "\nx")
            if channel.clock.now() > 105
            else text
        )
        assert "history-rewritten" in [each[0] for each in found(followed(channel))]


def test_falling_out_of_the_window_is_no_fault_of_the_stream(workshop):
    with on_air(workshop, form="hls") as channel:

        def answer_slowly(request):
            if body := "hi51" in request.path and channel.content("hi51.m4s"):
                channel.clock.sleep(50)
                request.reply(body)
            return body

        channel.fault = answer_slowly
        document = followed(channel, 70)
    assert (found(document, "error"), document["verdict"]) == ([], "incomplete")


def test_ffmpegs_segment_list_whose_period_slides(workshop):
    with on_air(workshop, now=16.5) as channel:

        def as_list(text):
            listed = channel.listed()
            urls = "".join(f'<SegmentURL media="hi{number}.m4s"/>' for number in listed)
            return (
                f'{text.partition("<Period")[0]}<Period id="0" start="PT{listed.start * STEP}S">'
                '<AdaptationSet mimeType="video/mp4"><Representation id="hi">'
                f'<SegmentList duration="{STEP}" startNumber="{listed.start + 1}">'
                f'<Initialization sourceURL="hi.mp4"/>{urls}</SegmentList>'
                "</Representation></AdaptationSet></Period></MPD>"
            )

        channel.edit = as_list
        document = followed(channel, 30)
    assert found(document) == []
    assert document["tracks"][0]["duration"] >= 30
