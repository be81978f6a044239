"""Streams that fail, stand still or disagree, and what is played in their place."""

import re

import pytest

from player.errors import InputError
from player.model.events import discard
from player.source.clock import Clock
from player.source.description import probe
from player.source.preferences import TrackPreferences
from tests.support.file_server import refusing
from tests.support.packaged import keys
from tests.support.stream_origin import STEP, on_air, redundant, tuned_in

BOTH = ("lo", "hi")


def renumbered(text, by):
    return re.sub(r"(?<=MEDIA-SEQUENCE:)\d+", lambda number: str(int(number[0]) + by), text)


@pytest.mark.parametrize("period", [float("inf"), 6])
@pytest.mark.parametrize("lags", [False, True])
@pytest.mark.parametrize("by", [-2, 1, 1000])
def test_live_variants_need_not_share_numbers(workshop, by, lags, period):
    def edit(text):
        if "\nlo" not in text or "STREAM-INF" in text:
            return text
        return renumbered(text.rpartition("#EXTINF")[0] if lags else text, by)

    settings = {"form": "hls", "renditions": BOTH, "edit": edit, "period": period}
    with on_air(workshop, **settings) as channel, tuned_in(channel) as viewer:
        for wish, name, seconds in ("worst", "lo", 31), ("best", "hi", 28), ("worst", "lo", 8):
            time = viewer.watch(1).frames[-1].time
            viewer.source.presentation.select_rendition(wish, time - viewer.zero)
            assert viewer.watch(seconds).frames[-1].name == name
        window = viewer.source.presentation.live_window().shifted(viewer.zero)
        assert window.end == pytest.approx(channel.clock.now(), abs=STEP + 0.6)
    assert (viewer.jumps, viewer.news) == ([], [])


@pytest.mark.parametrize("by", [0, -1, 2, 1000])
@pytest.mark.parametrize("fault", ["404", "page", "empty", "still"])
def test_a_redundant_variant_goes_on_from_the_same_frame(workshop, fault, by):
    last_seen = {}

    def answer(request):
        _, *server, name = request.path.split("/")
        is_playlist, is_down = name.endswith(".m3u8"), channel.clock.now() > 110
        if server == ["two"] and is_playlist:
            return not request.reply(renumbered(channel.content(name).decode(), by).encode())
        if server == ["one"] and is_playlist and fault == "still":
            last_seen[name] = last_seen[name] if is_down else channel.content(name)
            return not request.reply(last_seen[name])
        if server == ["one"] and is_down and not is_playlist and fault != "still":
            body = b"<!DOCTYPE html><p>Sign in" * (fault == "page")
            return not request.reply(body, 404 if fault == "404" else 200)
        return False

    with on_air(workshop, form="hls", edit=redundant, fault=answer) as channel:
        with tuned_in(channel) as viewer:
            viewer.watch(30)
        assert viewer.frames[-1].time > 120
    assert viewer.jumps == []
    assert viewer.heard == pytest.approx(len(viewer.frames) / 2, abs=2)
    assert viewer.cues[-1][1] > 120 or fault == "empty"  # captions may be empty
    assert viewer.news
    assert all("going on with a redundant stream" in notice for notice in viewer.news)


def test_the_playlist_that_stands_still_is_named(workshop):
    def edit(text):
        return re.sub(r"#EXTINF:2,\na(5[5-9]|[6-9]\d)\.m4s\n?", "", text)

    settings = {"form": "hls", "edit": edit, "depth": 60}
    named = pytest.raises(InputError, match=r"\(audio stream Sound stands still\)")
    with on_air(workshop, **settings) as channel, tuned_in(channel) as viewer, named:
        viewer.watch(60)


@pytest.mark.parametrize("form", ["timeline", "number", "hls"])
def test_a_lost_segment_does_not_hold_up_downloads_during_a_pause(workshop, form):
    fault = refusing(lambda path: path == "/hi51.m4s", 404)
    settings = {"form": form, "fault": fault, "depth": 40, "ends_at": 130}
    with on_air(workshop, **settings) as channel, tuned_in(channel) as viewer:
        viewer.watch(1).pause(25)
        viewer.watch()
    assert (viewer.jumps, viewer.frames[-1].time, viewer.rejoins) == ([(101.5, 104)], 129.5, 0)
    (notice,) = viewer.news
    assert "a live segment is skipped" in notice


@pytest.mark.parametrize("form", ["timeline", "number"])
def test_the_last_segment_of_a_live_period_is_lost(workshop, form):
    fault = refusing(lambda path: path == "/hi53.m4s", 404)
    with on_air(workshop, form=form, fault=fault, period=6) as channel, tuned_in(channel) as viewer:
        viewer.watch(25)
    assert viewer.jumps == [(105.5, 108)]
    (notice,) = viewer.news
    assert "a live segment is skipped" in notice


@pytest.mark.parametrize("form", ["timeline", "hls"])
def test_the_last_segment_of_all_is_lost(workshop, form):
    fault = refusing(lambda path: path == "/hi54.m4s", 404)
    with on_air(workshop, form=form, fault=fault, ends_at=110) as channel:
        with tuned_in(channel) as viewer:
            assert viewer.watch().frames[-1].time == 107.5
        assert "a live segment is skipped" in viewer.news[0]


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize(("lost", "kept"), [BOTH, BOTH[::-1]])
@pytest.mark.parametrize(("form", "ending"), [("timeline", ""), ("hls", ""), ("hls", ".m4s")])
def test_auto_leaves_out_a_rendition_that_is_not_there(workshop, form, ending, lost, kept, is_live):
    fault = refusing(lambda path: path.startswith(f"/{lost}") and path.endswith(ending), 404)
    length = {} if is_live else {"ends_at": 100, "depth": 100}
    with on_air(workshop, form=form, renditions=BOTH, fault=fault, **length) as channel:
        with tuned_in(channel, rendition="auto") as viewer:
            viewer.watch(30)
        assert (viewer.jumps, {frame.name for frame in viewer.frames}) == ([], {kept})
    (notice,) = viewer.news
    assert "is left out: the server answered 404" in notice


def test_auto_keeps_its_renditions_while_the_whole_origin_is_late(workshop):
    fault = refusing(lambda path: path.endswith(".m4s") and 110 < channel.clock.now() < 118, 404)
    with on_air(workshop, form="number", renditions=BOTH, fault=fault) as channel:
        with tuned_in(channel, rendition="auto") as viewer:
            viewer.watch(30)
        assert (viewer.jumps, viewer.news) == ([], [])


@pytest.mark.parametrize("form", ["timeline", "number", "hls"])
def test_checksums_cover_the_same_stretch_while_the_window_moves(workshop, monkeypatch, form):
    def slowly(request):
        channel.clock.time += 0.4 * request.path.startswith("/hi")

    with on_air(workshop, form=form, fault=slowly) as channel:
        monkeypatch.setattr(Clock, "now", lambda _: channel.clock.now())
        monkeypatch.setattr(Clock, "unix_time", lambda _: channel.clock.unix_time())
        found = probe(
            channel.url, keys({}), emit=discard, preferences=TrackPreferences(), checksum=True
        )
    assert found["video"]["frames"] >= 38
    assert found["audio"]["packets"] == pytest.approx(found["video"]["frames"] / 2, abs=1)
