"""Live streams, by a simulated clock. The viewer checks every frame against its time."""

import cProfile
import gc
import os
import pstats
import re
import sys

import pytest

from player.errors import InputError
from player.model.events import discard
from player.source.description import probe
from player.source.net.cancel import CancelToken
from player.source.preferences import TrackPreferences
from tests.support.packaged import keys
from tests.support.reading import opened
from tests.support.stream_origin import STEP, date, on_air, tuned_in

FORMS = ["timeline", "number", "hls", "event"]
SLIDING = FORMS[:3]


def asked_for(channel, ending):
    return [time for time, path in channel.asked if path.endswith(ending)]


def assert_captions_came_in_time(viewer):
    first, last = viewer.frames[0].time + STEP, viewer.frames[-1].time
    cues = [cue for cue in viewer.cues if first < cue[0] * STEP < last]
    assert [cue[0] for cue in cues] == [n for n in range(int(last)) if first < n * STEP < last]
    for number, begins, given in cues:
        assert begins == pytest.approx(number * STEP + 0.25)
        assert given <= begins


@pytest.mark.parametrize("period", [float("inf"), 6])
@pytest.mark.parametrize("form", FORMS)
def test_it_plays_from_near_the_edge_to_the_end(workshop, form, period):
    settings = {"form": form, "period": period, "ends_at": 120, "key_period": 2 * (form == "hls")}
    with on_air(workshop, **settings) as channel, tuned_in(channel) as viewer:
        assert viewer.source.info.duration is None
        viewer.watch()
    assert (viewer.jumps, viewer.stalls, viewer.news) == ([], [], [])
    assert viewer.frames[0].behind == pytest.approx(3 * STEP, abs=0.6)
    assert viewer.frames[-1].time == 119.5
    assert viewer.heard == pytest.approx(120 - viewer.frames[0].time, abs=0.6)
    assert_captions_came_in_time(viewer)
    segments = [path for _, path in channel.asked if path.startswith("/hi") and "m4s" in path]
    assert len(segments) == len(set(segments)) <= (120 - 90) / STEP


@pytest.mark.parametrize(
    ("settings", "behind"),
    [
        ({"attributes": 'suggestedPresentationDelay="PT13S"'}, 13),
        ({"lines": '<ServiceDescription><Latency target="9000"/></ServiceDescription>'}, 9),
        # Low latency needs parts of segments, so this is as near as whole ones allow.
        ({"form": "number", "attributes": 'suggestedPresentationDelay="PT0.5S"'}, 2 * STEP),
        ({"form": "hls", "lines": "#EXT-X-SERVER-CONTROL:HOLD-BACK=11,PART-HOLD-BACK=1"}, 11),
        ({"form": "hls", "lines": "#EXT-X-START:TIME-OFFSET=-15"}, 15),
        ({"form": "event", "lines": "#EXT-X-START:TIME-OFFSET=30"}, 70),
    ],
)
def test_the_manifest_sets_the_distance_from_the_edge(workshop, settings, behind):
    with on_air(workshop, **settings) as channel, tuned_in(channel) as viewer:
        viewer.watch(8)
    assert viewer.frames[-1].behind == pytest.approx(behind, abs=0.6)
    assert (viewer.jumps, viewer.stalls) == ([], [])


@pytest.mark.parametrize(("form", "name"), [*((f, "m.mpd") for f in FORMS[:2]), ("hls", "hi.m3u8")])
def test_reloads_keep_to_the_pace_of_the_segments(workshop, form, name):
    with on_air(workshop, form=form) as channel, tuned_in(channel) as viewer:
        viewer.watch(40)
    assert 40 / STEP - 1 <= len(asked_for(channel, name)) <= 40 / STEP + 3


def test_a_manifest_that_promises_too_few_updates_is_asked_sooner(workshop):
    with on_air(workshop) as channel:
        channel.edit = lambda text: text.replace(f'Period="PT{STEP}S"', 'Period="PT30S"')
        with tuned_in(channel) as viewer:
            assert (viewer.watch(30).stalls, viewer.jumps) == ([], [])


@pytest.mark.parametrize("change", ["start", "offset"])
def test_an_update_may_count_from_another_zero(workshop, change):
    def edit(text):
        if channel.clock.now() < 110:
            return text
        text = text.replace(date(0), date(-30 if change == "start" else 30))
        if change == "start":
            return text.replace('start="PT0S"', 'start="PT30S"')
        return text.replace("media=", 'presentationTimeOffset="30" media=')

    with on_air(workshop, edit=edit) as channel, tuned_in(channel) as viewer:
        assert (viewer.watch(30).stalls, viewer.jumps, viewer.rejoins) == ([], [], 0)
    assert viewer.heard == pytest.approx(30, abs=2)


@pytest.mark.parametrize("form", SLIDING)
def test_an_encoder_that_restarts_from_zero(workshop, form):
    with on_air(workshop, form=form) as channel, tuned_in(channel) as viewer:
        viewer.watch(5)
        channel.began = 104  # whole loops of the clip
        viewer.watch(30)
    assert viewer.frames[-1].behind < 8 * STEP
    assert len(viewer.jumps) <= 1


@pytest.mark.parametrize(
    ("form", "old", "new"),
    [
        ("timeline", r'<Period id="\d+"', '<Period id="same"'),
        ("timeline", r'<Period id="\d+"', "<Period"),
        ("timeline", re.escape(date(0)), date(5000)),
        ("timeline", "</MPD>", '<Period id="announced"/></MPD>'),
        ("hls", "#EXT-X-MEDIA-SEQUENCE.*", ""),
        ("hls", "#EXT-X-DISCONTINUITY.*", ""),
    ],
)
def test_careless_manifests(workshop, form, old, new):
    settings = {"form": form, "period": 6, "edit": lambda text: re.sub(old, new, text)}
    with on_air(workshop, **settings) as channel, tuned_in(channel) as viewer:
        assert (viewer.watch(14).stalls, viewer.jumps, viewer.news) == ([], [], [])


def test_captions_may_fall_silent(workshop):
    def edit(text):
        return text.partition("#EXT-X-MEDIA-SEQ")[0] if is_silent(text) else text

    def is_silent(text):
        return "\nt" in text and 105 < channel.clock.now() < 135

    with on_air(workshop, form="hls", edit=edit) as channel, tuned_in(channel) as viewer:
        viewer.watch(45)
    assert (viewer.stalls, viewer.news) == ([], [])
    assert viewer.cues[-1][1] == pytest.approx(viewer.cues[-1][0] * STEP + 0.25)
    assert viewer.cues[-1][1] > 135


def test_a_stream_that_has_not_begun_says_when_it_will(workshop):
    with on_air(workshop, now=-300) as channel, pytest.raises(InputError, match="begins in 300 s"):
        opened(channel.url, clock=channel.clock)


@pytest.mark.parametrize(
    ("form", "period"), [("timeline", 1e9), ("timeline", 10), ("hls", 1e9), ("hls", 10)]
)
def test_a_refresh_is_no_more_than_linear_in_the_manifest(workshop, form, period):
    """Counted in calls, which load does not change."""

    def calls(depth):
        with on_air(workshop, now=10_000.5, form=form, period=period, depth=depth) as channel:
            with opened(channel.url, clock=channel.clock) as source, cProfile.Profile() as profile:
                profile.clear()
                tracker, count = source.presentation._tracker, len(channel.asked)
                channel.clock.time += STEP
                tracker.refresh(tracker.periods[-1].representations[0], CancelToken())
                profile.disable()
            assert len(channel.asked) == count + 1
        return pstats.Stats(profile).total_calls

    assert 2 < calls(2000) / calls(200) <= 10


@pytest.mark.parametrize(
    ("scheme", "skew"), [("http-iso", 45), ("http-xsdate", -45), ("direct", 45)]
)
def test_utc_timing_corrects_our_clock(workshop, scheme, skew):
    value = date(100.5) if scheme == "direct" else "time"
    lines = f'<UTCTiming schemeIdUri="urn:mpeg:dash:utc:{scheme}:2014" value="{value}"/>'
    with on_air(workshop, form="number", lines=lines) as channel:
        channel.clock.skew = skew
        with tuned_in(channel) as viewer:
            viewer.watch(10)
    assert (viewer.frames[-1].behind, viewer.stalls) == (pytest.approx(3 * STEP), [])


def test_location_says_where_updates_come_from(workshop):
    with on_air(workshop, lines="<Location>/moved/m.mpd</Location>") as channel:
        with tuned_in(channel) as viewer:
            viewer.watch(10)
        first, *later = (path for _, path in channel.asked if path.endswith(".mpd"))
    assert (first, set(later)) == ("/m.mpd", {"/moved/m.mpd"})


@pytest.mark.parametrize("form", FORMS)
def test_pause_and_seek_inside_the_window(workshop, form):
    with on_air(workshop, form=form, depth=60, period=14) as channel, tuned_in(channel) as viewer:
        viewer.watch(5).pause(30)
        assert viewer.watch(10).jumps == []
        window = viewer.source.presentation.live_window().shifted(viewer.zero)
        assert window.end == pytest.approx(channel.clock.now(), abs=STEP)
        assert window.start == pytest.approx(0 if form == "event" else window.end - 60, abs=3)
        for time in 100.5, round(window.start) + 6, round(window.live):
            count, channel.asked[:] = len(viewer.frames), []
            viewer.seek(time)
            assert viewer.watch(0.1).frames[count].time == time
            fetched = [int(p[3:-4]) for _, p in channel.asked if p[:3] + p[-4:] == "/hi.m4s"]
            assert min(fetched, default=time) * STEP > time - 2 * STEP
    assert (viewer.stalls, viewer.rejoins, viewer.news) == ([], 0, [])


@pytest.mark.parametrize(("form", "period"), [("timeline", 6), ("number", 1e9), ("hls", 6)])
def test_a_long_pause_falls_out_of_the_window_once(workshop, form, period):
    with on_air(workshop, form=form, period=period) as channel, tuned_in(channel) as viewer:
        viewer.watch(2).pause(50)
        viewer.watch(30)
    assert (viewer.rejoins, len(viewer.jumps), viewer.news) == (1, 1, [])
    assert viewer.frames[-1].behind == pytest.approx(3 * STEP, abs=1.1)


@pytest.mark.parametrize("form", FORMS)
def test_an_origin_that_stops_ends_the_run_with_the_cause(workshop, form):
    with on_air(workshop, form=form, freezes_at=110) as channel, tuned_in(channel) as viewer:
        with pytest.raises(InputError, match=r"no new segment for 1\d s.*check the origin"):
            viewer.watch()
        assert (viewer.frames[-1].time, viewer.jumps) == (109.5, [])
        assert 120 <= channel.clock.now() < 130


@pytest.mark.parametrize("form", SLIDING)
def test_a_manifest_that_fails_for_a_while_costs_no_frame(workshop, form):
    def fault(request):
        is_down = 105 < channel.clock.now() < 113 and request.path.endswith((".mpd", ".m3u8"))
        return is_down and not request.reply(b"<html>", 503 if len(channel.asked) % 2 else 200)

    with on_air(workshop, form=form, fault=fault, ends_at=130) as channel:
        with tuned_in(channel) as viewer:
            viewer.watch()
        assert (viewer.frames[-1].time, viewer.jumps, viewer.rejoins) == (129.5, [], 0)


@pytest.mark.parametrize(("form", "count"), [("timeline", 1), ("number", 3), ("hls", 3)])
def test_lost_segments_are_skipped_and_named(workshop, form, count):
    def fault(request):
        lost = [f"/hi{55 + n}.m4s" for n in range(count)]
        return request.path in lost and not request.reply(status=404)

    with on_air(workshop, form=form, fault=fault) as channel, tuned_in(channel) as viewer:
        viewer.watch(30)
    assert viewer.jumps == [(109.5, 110 + count * STEP)]
    (notice,) = viewer.news
    assert "a live segment is skipped, since the server answered 404" in notice


@pytest.mark.parametrize("form", FORMS)
def test_joining_before_the_first_segment(workshop, form):
    with on_air(workshop, now=0.5, form=form, ends_at=12) as channel, tuned_in(channel) as viewer:
        viewer.watch()
    assert ([frame.time for frame in viewer.frames], viewer.news) == (
        [n / 2 for n in range(24)],
        [],
    )
    assert viewer.heard == pytest.approx(12, abs=0.1)


@pytest.mark.parametrize("form", ["timeline", "hls"])
def test_probe_says_live_and_does_not_wait(workshop, form):
    lines = '<UTCTiming schemeIdUri="urn:mpeg:dash:utc:http-iso:2014" value="time"/>'
    with on_air(workshop, form=form, lines=lines * (form != "hls")) as channel:
        found = probe(
            channel.url, keys({}), emit=discard, preferences=TrackPreferences(), checksum=True
        )
    assert found["live"] == pytest.approx({"window": 20, "delay": 3 * STEP}, abs=STEP)
    assert (found["duration"], found["video"]["frames"]) == (None, 40)


@pytest.mark.timeout(0)
@pytest.mark.parametrize("form", ["timeline", "hls"])
def test_a_long_run_has_flat_memory_and_keeps_its_distance(workshop, monkeypatch, form):
    """With new periods or keys all the time. The first third fills the caches."""
    minutes = float(os.environ.get("PPLAY_TEST_LIVE_MINUTES", 4))
    if minutes < 720:  # too short to fill the real ones
        monkeypatch.setattr("player.source.secure.keyring.KEYS_KEPT", 6)
        monkeypatch.setattr("player.source.secure.key_store.KEYS_KEPT", 6)
        monkeypatch.setattr("player.source.streaming.timestamps._RUNS_KEPT", 2)
        monkeypatch.setattr("player.source.key_history._CHANGES_KEPT", 4)
        monkeypatch.setattr("player.source.manifest.hls_merge._SEGMENTS_REMEMBERED", 16)
    settings = {"form": form, "period": 30, "key_period": 5 * (form == "hls")}
    blocks, distances = [], set()
    with on_air(workshop, **settings) as channel, tuned_in(channel) as viewer:
        for _ in range(12):
            viewer.watch(minutes * 5)
            assert (viewer.jumps, viewer.stalls, viewer.rejoins, viewer.news) == ([], [], 0, [])
            distances |= {round(frame.behind, 3) for frame in viewer.frames}
            window = viewer.source.presentation.live_window().shifted(viewer.zero)
            assert window.live == pytest.approx(viewer.frames[-1].time, abs=1)
            for record in viewer.cues, channel.asked, channel.server.requests:
                record.clear()
            del viewer.frames[:-1]
            gc.collect()
            sys._clear_type_cache()  # it keeps the names that getattr was given
            blocks.append(sys.getallocatedblocks())
    print(f"{form}: {distances} s behind; blocks of memory {blocks}")
    assert len(distances) == 1
    assert max(blocks[4:]) - blocks[4] < 500
