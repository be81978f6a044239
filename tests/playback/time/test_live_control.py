"""Pause, seek and speed in a live window, on an injected clock."""

import os
import threading
import time

import pytest

from player.model.frames import VideoFrame
from player.model.protection import Protection
from player.playback.time.live_control import LiveControl
from player.source.clock import Clock
from player.source.presentation import BehindLiveWindow, LiveWindow
from player.ui.status import Status
from tests.support.display import wait_for
from tests.support.programmes import live_server
from tests.support.scripted_viewer import play, showing
from tests.support.simulation import MadeUpSource, Simulation, steady
from tests.support.stream_clock import SimulatedClock
from tests.support.stream_origin import on_air

DEPTH, DELAY, STEP = 30.0, 6.0, 2.0
JOINED = DEPTH - DELAY


class Channel(MadeUpSource):
    now = staticmethod(lambda: 0.0)
    ends_at = 1e9

    def window(self):
        end = min(DEPTH + self.now(), self.ends_at)
        return LiveWindow((end - DEPTH) // STEP * STEP, end, end - DELAY, STEP, end == self.ends_at)

    def read(self, start):
        for item in super().read(start):
            if isinstance(item, VideoFrame) and item.time < self.window().start:
                raise BehindLiveWindow
            yield item


class Viewer:
    def __init__(self, channel=None, device=None):
        self.channel = channel = channel or Channel(steady(400, rate=5))
        channel.presentation.live_window = channel.window
        self.run = Simulation(channel, start=JOINED, device=device, live=True)
        channel.now = lambda: self.run.now
        self.transport, self.notices, self.status = self.run.transport, [], Status(Protection.OFF)
        self.live = LiveControl(self.run.decoder, self.transport, self.hear)
        self.rejoins = 0

    def hear(self, event):
        if not event.message:
            return
        self.notices.append(event.message)
        self.rejoins += event.kind == "rejoin"

    def watch(self, seconds):
        until = self.run.now + seconds
        while self.run.now < until:
            self.run.run(0.1)
            self.live.update(self.status)

    @property
    def lag(self):
        return self.channel.window().live - self.transport.position

    def stall_for(self, seconds):
        self.channel.stall_at, self.channel.stall_reason = (
            self.transport.position + 1,
            self.channel.token.waiting,
        )
        self.watch(1 + seconds)
        self.channel.go_on.set()

    def pause_for(self, seconds):
        self.transport.set_paused(True)
        self.watch(seconds)
        self.transport.set_paused(False)


@pytest.fixture
def viewer():
    viewer = Viewer()
    viewer.watch(1)
    yield viewer
    viewer.run.decoder.close()


def test_a_pause_inside_the_window_loses_nothing(viewer):
    assert viewer.status.behind == 0
    viewer.pause_for(10)
    viewer.watch(5)
    times = viewer.run.times
    assert times == pytest.approx([JOINED + n / 5 for n in range(len(times))])
    assert viewer.status.behind == pytest.approx(10, abs=0.2)
    viewer.live.go_live()
    viewer.watch(1)
    assert (viewer.status.behind, viewer.notices) == (0, [])


def test_a_longer_pause_rejoins_with_one_notice(viewer):
    viewer.pause_for(100)
    assert viewer.notices == []
    viewer.watch(5)
    (notice,) = viewer.notices
    assert notice == "playback fell out of the live window, and skips 100 s to rejoin"
    assert (viewer.rejoins, viewer.status.behind) == (1, 0)
    assert viewer.run.times[-1] == pytest.approx(JOINED + viewer.run.now, abs=0.4)


def test_seeks_stay_inside_the_window(viewer):
    viewer.watch(20)
    reads = len(viewer.channel.reads)
    viewer.live.seek(1e6)
    viewer.watch(0.1)
    assert len(viewer.channel.reads) == reads  # it is there already
    start = viewer.channel.window().start
    viewer.live.seek(0)
    viewer.watch(10)
    assert (viewer.channel.reads[-1], viewer.notices) == (start + STEP, [])
    live = viewer.channel.window().live
    viewer.live.seek(1e6)
    viewer.watch(1)
    assert viewer.channel.reads[-1] == live


def test_fast_playback_slows_down_at_the_edge(viewer):
    viewer.pause_for(8)
    viewer.transport.set_speed(2)
    viewer.watch(7)
    assert (viewer.transport.speed, viewer.notices) == (2, [])
    viewer.watch(5)
    assert (viewer.transport.speed, viewer.status.behind, len(viewer.notices)) == (1, 0, 1)


def test_time_lost_to_a_stall_is_made_up_with_every_frame(viewer):
    viewer.stall_for(3)
    assert viewer.lag == pytest.approx(3, abs=0.3)
    viewer.watch(50)
    assert viewer.lag == pytest.approx(1.5, abs=0.3)
    viewer.watch(70)
    assert viewer.lag == pytest.approx(0, abs=0.01)
    times = viewer.run.times
    assert times == pytest.approx([JOINED + n / 5 for n in range(len(times))])
    assert (viewer.transport.speed, viewer.notices) == (1, [])


@pytest.mark.parametrize("leave", ["pause", "seek"])
def test_a_viewer_who_left_the_edge_stays_behind_until_going_back(viewer, leave):
    if leave == "pause":
        viewer.pause_for(2)
    else:
        viewer.live.seek(viewer.transport.position - 2)
    viewer.watch(30)
    assert viewer.lag == pytest.approx(2, abs=0.15)
    viewer.live.go_live()
    viewer.watch(1)
    viewer.stall_for(2)
    viewer.watch(80)
    assert viewer.lag == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("gain", [-1, 1])
def test_the_distance_is_kept_whatever_the_sound_cards_clock(gain):
    """PPLAY_TEST_LIVE_SECONDS=86400, with --timeout 0, is a day with a card that is 0.01% off."""
    seconds = int(os.environ.get("PPLAY_TEST_LIVE_SECONDS", 300))
    length, lags = seconds + 2 * DEPTH, []
    channel = Channel(steady(length, rate=1), (0, length), chunk_seconds=0.5)
    viewer = Viewer(channel, {"drift": gain * max(2.4 / seconds, 0.0001), "period": 0.1})
    for _ in range(seconds):
        viewer.watch(1)
        lags.append(abs(viewer.lag))
    viewer.run.decoder.close()
    assert 0.9 < max(lags) < 1.1
    assert (viewer.transport.dropped, viewer.notices) == (0, [])


def test_it_does_not_loop(viewer):
    viewer.transport.repeats = 2
    viewer.watch(1)
    assert (viewer.transport.repeats, viewer.notices) == (0, ["a live stream does not loop"])


def test_a_stream_that_has_ended_is_no_longer_live(viewer):
    viewer.channel.ends_at = DEPTH + 4
    viewer.watch(4)
    assert (viewer.status.behind, viewer.status.live_range) == (None, (4, DEPTH + 4))
    assert viewer.live.go_live() == "The live stream has ended"


@pytest.mark.parametrize(("start", "first"), [(0, 3.0), ("0", 0.0), (-2, 1.0), ("50%", 1.5)])
def test_start_counts_in_the_window_and_end_from_the_start(workshop, start, first):
    windows, spans = [], []

    def script(playing, _):
        windows.append((playing.duration, playing.window))
        spans.append(playing._session._loop.transport.play_range)

    with live_server(workshop) as server:
        report, frames, _ = play(
            f"{server.url}/live.m3u8",
            script,
            start=start,
            end=1,
            untimed=True,
        )
    assert first - 0.1 <= frames[0].time < first + 1  # the edge moves on meanwhile
    assert frames[-1].time - frames[0].time == pytest.approx(1, abs=0.11)
    assert spans[0].is_at_edge == (start == 0)
    duration, (earliest, latest) = windows[0]
    assert (report["ended"], duration, earliest) == ("end", None, 0) and latest >= 3


def test_the_whole_player_rejoins_a_channel_that_has_moved_on(workshop, monkeypatch):
    """With discontinuities, rotating keys and captions, which must all be found again."""
    cues = []

    def script(playing, count):
        if count == 1:
            channel.clock = SimulatedClock(300.5)
            monkeypatch.setattr(Clock, "unix_time", lambda _: time.time() + 200)
        if playing.frame.time > 100 and not playing.paused:
            playing.pause()
            playing.seek(playing.frame.time // STEP * STEP - STEP + 0.5)
            threading.Thread(target=await_cue, args=[playing], daemon=True).start()

    def await_cue(playing):
        try:
            cues.append(wait_for(lambda: showing(playing), "a caption"))
        finally:
            playing.stop()

    with on_air(workshop, form="hls", period=8, key_period=1) as channel:
        report, frames, notices = play(channel.url, script, untimed=True)
    assert sum("fell out of the live window" in notice for notice in notices) == 1
    assert frames[-1].time - frames[0].time == pytest.approx(200, abs=2 * STEP)
    assert f"Cue {40 + int(frames[-1].time // STEP)}" in cues[0]  # the playlist began with 40
    assert report["key_changes"] >= 1
