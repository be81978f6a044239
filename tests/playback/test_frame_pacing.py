"""Pacing on an injected clock, against a model of a FIFO display at every phase of its refresh."""

import math
import random
from collections import Counter, deque
from contextlib import closing
from itertools import pairwise
from types import SimpleNamespace

import pytest

from player.host.timing import Stopwatch
from player.model.present_feedback import PresentFeedback
from player.playback.frame_presenter import FramePresenter
from player.playback.report.meter import Meter
from player.render.scene import Scene
from tests.support.display_record import is_ideal
from tests.support.simulation import MadeUpSource, Simulation, steady


class Cinema(Simulation):
    """Stands for the stage and the screen too. The display has three images, and a compositor that
    adds `extra` refreshes. Drawing and waking take a random time."""

    feedback_source = "present-wait"

    def __init__(self, source, hertz, phase=0.0, extra=0, **options):
        super().__init__(source, **options)
        self.hertz, self.phase, self.extra = hertz, phase, extra
        self.random = random.Random(phase)
        self.screen, self.timed, self.status = self, Stopwatch(), SimpleNamespace(key_id=None)
        self.scene = Scene(None)
        self.present_feedback, self.coming, self.pictures = deque(), deque(), []
        self.animated = False
        self.meter = Meter(0.0)
        self.frame_presenter = FramePresenter(self, self.transport, self.meter, lambda: self.now)

    def compose(self, frame, now):
        before, self.scene = self.scene, Scene(frame)
        return self.animated or before.frame is not frame

    def update_pointer(self, now):
        pass

    @property
    def presents(self):
        return len(self.pictures)

    def show(self, scene, not_before=0.0):
        pictures = self.pictures
        if len(pictures) >= 2:
            self.wait(pictures[-2].taken - self.now)
        self.wait(max(self.random.uniform(0.001, 0.006), not_before - self.now))
        ready = max(self.now, pictures[-1].taken + 1e-6 if pictures else 0)
        refresh = math.floor(ready * self.hertz - self.phase) + 1
        taken = (refresh + self.phase) / self.hertz
        shown = taken + self.extra / self.hertz
        queued = bool(pictures) and self.now < pictures[-1].shown
        pictures.append(
            SimpleNamespace(time=scene.frame.time, refresh=refresh, taken=taken, shown=shown)
        )
        wake = self.random.uniform(0, 0.005 if self.random.random() < 0.05 else 0.0002)
        self.coming.append(PresentFeedback(len(pictures), shown + wake, True, queued))
        return True

    def flush(self):
        self.wait(self.coming[-1].at - self.now if self.coming else 0)

    def wait(self, seconds):
        self._pass(max(seconds, 1e-6))
        while self.coming and self.coming[0].at <= self.now:
            self.present_feedback.append(self.coming.popleft())

    def play(self, seconds=math.inf):
        transport, until = self.transport, self.now + seconds
        while not transport.finished and self.now < until:
            self._settle()
            is_new = transport.advance()
            self._settle()
            if is_new or transport.next_wakeup() > 0.012:
                self.frame_presenter.show(transport.frame, is_new)
            self.wait(min(transport.next_wakeup(), 0.004 if self.animated else 1))
        return self

    def frames(self, after=0.0):
        """The first picture of each."""
        firsts = {each.time: each for each in reversed(self.pictures) if each.time > after}
        return sorted(firsts.values(), key=lambda each: each.time)

    def holds(self, after=0.0):
        return Counter(b.refresh - a.refresh for a, b in pairwise(self.frames(after)))

    def is_ideal(self, after=0.0):
        rate = round(len(self.source.times) / self.source.duration)
        return is_ideal(self.frames(after), rate, self.hertz)

    def close(self):
        self.decoder.close()


@pytest.mark.parametrize("hertz", [50, 60, 144])
@pytest.mark.parametrize("rate", [24, 25, 30, 60])
def test_the_cadence_is_ideal_at_every_phase(rate, hertz):
    for phase in range(4):
        with closing(Cinema(MadeUpSource(steady(2.5, rate)), hertz, phase / 4)) as cinema:
            cinema.play().frame_presenter.finish()
        pacing = cinema.meter.report()["pacing"]
        assert cinema.is_ideal(), (phase, cinema.holds())
        assert pacing["refresh_hz"] == pytest.approx(hertz, abs=0.05)
        assert pacing["lateness"]["median_ms"] < 1000 / hertz


@pytest.mark.parametrize(("rate", "hertz"), [(24, 60), (30, 60), (24, 144)])
def test_neither_steering_by_sound_nor_rounded_times_disturb_it(rate, hertz):
    times = [round(time, 3) for time in steady(6, rate)]  # as Matroska stores them
    for phase in range(4):
        source = MadeUpSource(times, audio=(0, 6))
        with closing(Cinema(source, hertz, phase / 4, device={"jitter": 0.015})) as cinema:
            assert cinema.play().is_ideal(after=1.5), (phase, cinema.holds(1.5))


def test_a_slower_video_slips_once_for_each_refresh_that_it_loses():
    with closing(Cinema(MadeUpSource(steady(20, 29.9)), 60)) as cinema:
        holds = cinema.play().holds()
    assert set(holds) == {2, 3}
    assert holds[3] == pytest.approx(20 * (60 - 2 * 29.9), abs=1)


def test_a_compositors_delay_is_learnt():
    with closing(Cinema(MadeUpSource(steady(4, 24)), 60, extra=2)) as cinema:
        assert cinema.play().is_ideal(after=0.5)
    assert cinema.meter.report()["pacing"]["lateness"]["median_ms"] < 1000 / 60


def test_an_animated_overlay_takes_no_refresh_from_a_frame():
    with closing(Cinema(MadeUpSource(steady(3, 24)), 144)) as cinema:
        cinema.animated = True
        assert cinema.play().is_ideal()
    assert cinema.meter.redraws > 100


def test_another_monitor_is_measured_anew():
    with closing(Cinema(MadeUpSource(steady(8, 24)), 144)) as cinema:
        cinema.play(2).hertz = 50
        assert cinema.play().is_ideal(after=5)
    assert cinema.meter.report()["pacing"]["refresh_hz"] == pytest.approx(50, abs=0.05)


def test_a_pause_and_a_change_of_speed_are_followed():
    with closing(Cinema(MadeUpSource(steady(8, 24)), 60)) as cinema:
        cinema.play(1).transport.set_paused(True)
        cinema.play(600).transport.set_paused(False)
        cinema.transport.set_speed(1.25)
        assert set(cinema.play().holds(after=1.5)) == {2}
    assert max(map(int, cinema.meter.report()["pacing"]["holds"])) <= 3
