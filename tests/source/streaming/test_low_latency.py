"""Low-latency DASH and HLS, by a simulated clock. benchmarks/low_latency.py uses a real one."""

import gc
import os
import re
import sys
from contextlib import contextmanager
from itertools import groupby, pairwise

import pytest

from player.errors import InputError
from player.model.frames import AudioChunk, VideoFrame
from tests.support.clips import frame_digests
from tests.support.in_process import URL, Refusal, in_process
from tests.support.low_latency import (
    CHUNK,
    LOOP,
    SEGMENT,
    LowLatencyChannel,
    make_clips,
    read_clips,
)
from tests.support.reading import digest, opened
from tests.support.stream_clock import UNIX_TIME_AT_ZERO, SimulatedClock
from tests.support.stream_origin import date

RATE = 10
SIZES = {"v": "128x48", "lo": "128x16"}
LADDER = {"v": 800_000, "lo": 100_000}
FORMS = ["dash", "hls", "ranges"]


class Viewer:
    """Shows each frame when it is due, and checks that it is the one for the channel's time."""

    def __init__(self, channel, clock, folder, source, news, first_listed):
        self.channel, self.source, self.news = channel, source, news
        self.frames, self.stalls, self.heard, self.latency = [], 0, 0.0, None
        self._clock, self._folder = clock, folder
        self._zero = source.presentation.origin + first_listed * (channel.form != "dash")
        self._start = source.presentation.entry
        self._items = source.read(self._start)

    def watch(self, seconds):
        clock, until = self._clock, self._clock.now() + seconds
        while clock.now() < until:
            item = next(self._items)
            if isinstance(item, AudioChunk):
                self.heard += len(item.samples) / item.RATE
            elif isinstance(item, VideoFrame):
                time, name = item.time + self._zero, "v" if item.format.height == 48 else "lo"
                latency = clock.now() - self._zero - max(item.time, self._start)
                self.stalls += self.latency is not None and latency > self.latency + 0.001
                self.latency = max(latency, self.latency or 0)
                clock.sleep(self.latency - latency)
                digests = frame_digests(self._folder / f"clear-{name}.mp4")
                assert digest(item) == digests[round(time * RATE) % (LOOP * RATE)], time
                self.frames.append((round(time * RATE), name))
        return self

    def assert_nothing_is_lost(self):
        assert all(later[0] == earlier[0] + 1 for earlier, later in pairwise(self.frames))
        expected = len(self.frames) / RATE if self.source.audio else 0.0
        assert self.heard == pytest.approx(expected, abs=0.4)


@pytest.fixture
def tuned_in(workshop):
    folder = workshop.once("low-latency", lambda folder: make_clips(folder, SIZES, RATE))

    @contextmanager
    def tune(now=102.53, preferences=None, **settings):
        clock, news = SimulatedClock(now), []
        channel = LowLatencyChannel(read_clips(folder), clock.now, UNIX_TIME_AT_ZERO, **settings)
        url, first_listed = f"{URL}/{channel.entry}", max(now // SEGMENT - 8, 0) * SEGMENT
        with (
            in_process(channel.answer, clock),
            opened(url, news=news, clock=clock, **preferences or {}) as source,
        ):
            yield Viewer(channel, clock, folder, source, news, first_listed)

    return tune


def asked(viewer, pattern):
    return [path for path in viewer.channel.asked if re.search(pattern, path)]


@pytest.mark.parametrize("now", [102.53, 100.05, 101.45])
@pytest.mark.parametrize("form", FORMS)
def test_it_joins_at_the_target_and_never_stalls(tuned_in, form, now):
    with tuned_in(now, form=form) as viewer:
        viewer.watch(14).assert_nothing_is_lost()
        assert viewer.heard > 13
        window = viewer.source.presentation.live_window()
    assert 1.5 - 0.001 <= viewer.latency < 1.5 + CHUNK
    assert (viewer.stalls, viewer.news, window.target) == (0, [], 1.5)
    assert window.rates == ((0.96, 1.1) if form == "dash" else (0.95, 1.1))


@pytest.mark.parametrize("form", FORMS)
def test_the_user_overrides_the_target(tuned_in, form):
    with tuned_in(form=form, preferences={"live_delay": 0.8}) as viewer:
        viewer.watch(9).assert_nothing_is_lost()
    assert (viewer.stalls, viewer.latency) == (
        0,
        pytest.approx(0.8 + CHUNK / 2, abs=CHUNK / 2 + 0.01),
    )


@pytest.mark.parametrize(
    ("old", "new", "target"),
    [
        # Shaka Packager puts it in the period.
        (r"(<ServiceDescription.*)(<Period[^>]*>)", r"\2\1", 1.5),
        (r"<ServiceDescription.*</ServiceDescription>", "", 3),
        (r'target="1500"', 'target="50"', 2 * CHUNK),
        (r' availabilityTimeOffset="[\d.]+"', "", 2 * SEGMENT),
    ],
)
def test_where_a_dash_target_comes_from(tuned_in, old, new, target):
    with tuned_in(edit=lambda text: re.sub(old, new, text)) as viewer:
        assert viewer.source.presentation.live_window().target == pytest.approx(target)


def test_latency_counts_from_the_producers_reference_time(tuned_in):
    def edit(text):
        captured = f'wallClockTime="{date(40 - 0.5)}" presentationTime="40"'
        return text.replace("<Repr", f"<ProducerReferenceTime {captured}/><Repr", 1)

    with tuned_in(edit=edit) as viewer:
        viewer.watch(6).assert_nothing_is_lost()
    assert (viewer.latency, viewer.stalls) == (pytest.approx(1.0), 0)


def test_an_origin_that_runs_behind_its_own_clock_is_followed_from_when_it_publishes(tuned_in):
    with tuned_in(edit=lambda text: text.replace(date(0), date(-4.6))) as viewer:
        viewer.watch(12).assert_nothing_is_lost()
    assert (viewer.stalls, viewer.latency) == (0, pytest.approx(1.5, abs=0.3))
    (notice,) = viewer.news
    assert "its segments appear later than its manifest says" in notice


def test_a_start_number_that_is_one_too_high_costs_no_latency(tuned_in):
    with tuned_in(edit=lambda text: text.replace('startNumber="0"', 'startNumber="1"')) as viewer:
        viewer.watch(12).assert_nothing_is_lost()
    assert (viewer.stalls, viewer.latency) == (0, pytest.approx(1.5 + CHUNK / 2, abs=CHUNK))
    (notice,) = viewer.news
    assert "its startNumber is one too high" in notice


def test_hls_asks_for_each_part_once_by_its_hint_and_blocks_on_deltas(tuned_in):
    with tuned_in(form="hls") as viewer:
        viewer.watch(3).channel.asked.clear()
        viewer.watch(8)
    parts, reloads = asked(viewer, r"/v\d"), asked(viewer, r"/v\.m3u8")
    assert len(parts) == len(set(parts)) == pytest.approx(8 / CHUNK, abs=1)
    assert len(reloads) <= len(parts) + 1
    assert all(re.search(r"_HLS_msn=\d+&_HLS_part=\d+&_HLS_skip=YES$", path) for path in reloads)


@pytest.mark.parametrize("form", FORMS[1:])
@pytest.mark.parametrize("blocks", [True, False])
@pytest.mark.parametrize("hints", [True, False])
def test_a_server_that_does_not_block_or_hint(tuned_in, form, blocks, hints):
    with tuned_in(form=form, blocks=blocks, hints=hints) as viewer:
        viewer.watch(10).assert_nothing_is_lost()
    assert (viewer.stalls, viewer.news) == (0, [])
    assert len(asked(viewer, r"/v\.m3u8")) < 3.2 * 10 / CHUNK


@pytest.mark.parametrize("status", [404, "silence"])
def test_a_hint_that_never_comes(tuned_in, status):
    def edit(text):
        return re.sub(
            r'(HINT:TYPE=PART,URI=")\w+-\d+',
            r"\1v24-1" if status == "silence" else r"\1v99-0",
            text,
        )

    def fault(path, _):
        if path == "/v24-1.m4s":
            viewer._clock.sleep(1.0)
            raise Refusal

    with tuned_in(form="hls", edit=edit, fault=fault) as viewer:
        viewer.watch(10).assert_nothing_is_lost()
    assert (viewer.news, viewer.latency < 1.5 + CHUNK) == ([], True)


@pytest.mark.parametrize("form", FORMS)
def test_a_chunk_that_is_cut_short_is_asked_for_again_and_nothing_plays_twice(tuned_in, form):
    cuts = {"/v26": 7, "/a27": 11}

    def fault(path, place):
        if cuts.get(path[:4]) == place:
            del cuts[path[:4]]
            raise Refusal

    with tuned_in(form=form, fault=fault) as viewer:
        viewer.watch(14).assert_nothing_is_lost()
        assert viewer.heard > 13
    assert (cuts, viewer.stalls, viewer.news, viewer.source.damaged) == ({}, 0, [], 0)


@pytest.mark.parametrize("form", FORMS)
def test_chunks_that_never_come_again_end_the_run_with_the_cause(tuned_in, form):
    def fault(path, place):
        if path.startswith("/v") and (int(path[2:4]), place) >= (26, 5):
            raise Refusal

    ending = pytest.raises(InputError, match=r"no new segment for 16 s.*cut short")
    with tuned_in(form=form, fault=fault) as viewer, ending:
        viewer.watch(40)
    assert viewer.frames[-1][0] == 26 * SEGMENT * RATE + 5 * 2 - 1


@pytest.mark.parametrize("form", FORMS)
def test_abr_follows_the_line_and_not_the_encoder(tuned_in, form):
    def line_rate(time):
        return LADDER["v"] / 3 if 121 < time < 140 else 4 * LADDER["v"]

    settings = {"form": form, "renditions": LADDER, "line_rate": line_rate}
    with tuned_in(preferences={"rendition": "auto"}, **settings) as viewer:
        viewer.watch(65).assert_nothing_is_lost()
    assert [name for name, _ in groupby(name for _, name in viewer.frames)] == [
        "lo",
        "v",
        "lo",
        "v",
    ]
    assert (viewer.latency < 2.6, viewer.news) == (True, [])


def test_a_segment_whose_parts_leave_the_playlist_is_finished_whole(tuned_in):
    def edit(text):
        old, mark, new = text.rpartition("#EXTINF")
        return re.sub(r"#EXT-X-PART:.*\n", "", old) + mark + new

    with tuned_in(form="hls", edit=edit) as viewer:
        viewer.watch(14).assert_nothing_is_lost()
    assert (viewer.stalls, viewer.news) == (0, [])


def test_a_switch_uses_the_rendition_report(tuned_in):
    with tuned_in(form="hls", renditions=LADDER) as viewer:
        viewer.watch(2).source.presentation.select_rendition("worst", 0)
        viewer.watch(8).assert_nothing_is_lost()
    assert (viewer.frames[-1][1], viewer.stalls) == ("lo", 0)
    assert re.search(r"_HLS_msn=\d+&_HLS_part=\d+$", asked(viewer, "/lo.m3u8")[0])


@pytest.mark.timeout(0)
@pytest.mark.parametrize("form", FORMS[:2])
def test_a_long_run_has_flat_memory(tuned_in, form):
    """PPLAY_TEST_LIVE_MINUTES=1440 is a day. It counts each hour, and for speed has no audio."""
    minutes, blocks = float(os.environ.get("PPLAY_TEST_LIVE_MINUTES", 0.6)), []
    counts = max(round(minutes / 60), 4)
    with tuned_in(form=form, preferences={"audio": minutes < 720}) as viewer:
        viewer.watch(min(minutes * 30, 2400))  # in a long run, until the caches are full
        for _ in range(counts):
            viewer.watch(minutes * 60 / counts // LOOP * LOOP).assert_nothing_is_lost()
            viewer.frames.clear()
            viewer.channel.asked.clear()
            viewer.heard = 0.0
            gc.collect()
            blocks.append(sys.getallocatedblocks())
            print(f"{form}: {viewer.latency:.3f} s behind, {blocks[-1]} blocks", flush=True)
    assert viewer.stalls == 0
    assert max(blocks) - blocks[0] < 1000
