import math
import random

import pytest

from player.errors import InputError
from player.playback.decode_thread import MOST_FRAMES, QUEUED_FRAMES
from tests.support.simulation import MadeUpSource, Simulation, steady

VARIABLE = [0, 0.01, 0.05, 0.06, 0.5, 0.52, 3.0, 3.04, 3.1]
with_and_without_audio = pytest.mark.parametrize("audio", [None, (0, 4)], ids=["mute", "audio"])


@pytest.fixture
def simulate():
    made = []

    def make(times, audio=None, source=None, **options):
        made.append(Simulation(MadeUpSource(times, audio, **(source or {})), **options))
        return made[-1]

    yield make
    for simulation in made:
        simulation.decoder.close()


@pytest.mark.parametrize("times", [steady(2), VARIABLE], ids=["steady", "variable"])
@pytest.mark.parametrize("speed", [0.5, 1, 3])
def test_each_frame_is_shown_at_its_time(simulate, times, speed):
    run = simulate(times, speed=speed).run()
    assert run.times == times
    assert [frame.at for frame in run.shown] == pytest.approx([t / speed for t in times], abs=0.002)
    assert run.now == pytest.approx(run.source.duration / speed, abs=0.002)
    assert run.transport.dropped == 0


def test_untimed_shows_every_frame_however_slow_the_renderer(simulate):
    run = simulate(steady(2), untimed=True, show_seconds=0.3).run()
    assert run.times == steady(2)


@with_and_without_audio
@pytest.mark.parametrize("show_seconds", [0.06, 0.3])
def test_a_slow_renderer_drops_frames_and_keeps_time(simulate, audio, show_seconds):
    run = simulate(steady(4), audio, show_seconds=show_seconds).run()
    assert run.transport.dropped + len(run.shown) == 100
    assert run.transport.dropped >= 30
    assert run.times[-1] == steady(4)[-1]
    began = show_seconds + (run.device.latency if audio else 0)
    assert max(frame.at - began - frame.time for frame in run.shown[:-1]) < 0.05


@with_and_without_audio
def test_a_pause_loses_nothing(simulate, audio):
    run = simulate(steady(4), audio).run(1.01)
    run.transport.set_paused(True)
    position, calls = run.transport.position, run.device.calls
    run.run(60)
    assert (run.transport.position, run.device.calls) == (position, calls)
    assert run.transport.next_wakeup() == math.inf
    run.transport.set_paused(False)
    assert run.run().times == steady(4)


@with_and_without_audio
def test_seeks_land_on_the_frame_on_screen_at_that_time(simulate, audio):
    run, chance = simulate(steady(4), audio), random.Random(7)
    run.transport.set_paused(True)
    for _ in range(50):
        target = chance.uniform(0, 4)
        run.transport.seek(target)
        run.run()
        assert run.times[-1] == max(time for time in steady(4) if time <= target)
        assert run.transport.position == target


def test_seeks_stop_at_both_ends(simulate):
    run = simulate(steady(4)).run(1)
    run.transport.seek(-30)
    assert run.run(0.01).times[-1] == 0
    run.transport.seek(1e9)
    assert run.run(0.01).times[-1] == steady(4)[-1]
    assert run.transport.finished


def test_a_burst_of_seeks_decodes_only_the_last(simulate):
    run = simulate(steady(4)).run(0.1)
    for _ in range(3):
        run.transport.seek(run.transport.position + 1)
    run.run(0.1)
    assert run.source.reads == pytest.approx([0, 3.1], abs=0.001)


@with_and_without_audio
def test_steps_visit_every_frame_both_ways_and_stop_at_the_ends(simulate, audio):
    run = simulate(VARIABLE, audio)
    run.transport.step(len(VARIABLE) + 3)
    assert run.run().times == VARIABLE
    assert not run.transport.finished
    run.shown.clear()
    run.transport.step(-len(VARIABLE))
    assert run.run().times == [*VARIABLE[-2::-1], 0]
    assert (run.transport.position, run.transport.paused) == (0, True)


@with_and_without_audio
def test_start_end_and_repeats(simulate, audio):
    run = simulate(steady(4), audio, start=1, end=2, repeats=2).run()
    assert run.times == steady(2)[25:] * 3
    assert run.transport.position == pytest.approx(2)


def test_a_change_of_speed_takes_effect_from_where_it_is(simulate):
    run = simulate(steady(4)).run(2)
    run.transport.set_speed(4)
    assert run.run().now == pytest.approx(2.5, abs=0.005)
    assert run.times == steady(4)


@with_and_without_audio
def test_the_clock_waits_for_a_stalled_source(simulate, audio):
    run = simulate(steady(4), audio)
    run.source.stall_at = 2
    run.run(30)
    assert run.transport.position == pytest.approx(2, abs=0.03)
    run.source.go_on.set()
    assert run.run().times == steady(4)


def test_a_failure_is_raised_after_the_frames_before_it(simulate):
    run = simulate(steady(1), source={"failure": InputError("cut short")})
    with pytest.raises(InputError, match="cut short"):
        run.run()
    assert run.times == steady(1)


def test_the_queue_is_bounded_and_the_source_is_closed(simulate):
    run = simulate(steady(60)).run(1)
    assert run.decoder.decoded - len(run.shown) == QUEUED_FRAMES
    run.decoder.close()
    run.decoder._thread.join()
    assert run.source.closed


@pytest.mark.parametrize("lag", [-0.5, 0, 0.5])
def test_loosely_interleaved_audio_never_runs_dry(simulate, lag):
    run = simulate(steady(6), (0, 6), source={"audio_lag": lag}).run(5.5)
    assert run.device.calls > 250
    assert run.device.silent_calls == 0


@pytest.mark.parametrize(("audio", "lasts"), [((0, 1), 4), ((2, 3), 4), ((0, 20), 20)])
def test_picture_and_audio_may_differ_in_length(simulate, audio, lasts):
    run = simulate(steady(4), audio).run(2)
    assert run.decoder.decoded - len(run.shown) < MOST_FRAMES / 2
    run.run(10)
    assert run.decoder.horizon < 16
    assert run.run().times == steady(4)
    assert run.now == pytest.approx(lasts + run.device.latency, abs=0.01)


def test_picture_goes_on_when_the_audio_device_dies(simulate):
    run = simulate(steady(4), (0, 4)).run(1)
    run.device.next_call = math.inf
    assert run.run().times == steady(4)


@pytest.mark.parametrize(("seconds", "drift"), [(3600, 0.001), (120, -0.005)])
def test_picture_follows_a_drifting_audio_device_within_20_ms(simulate, seconds, drift):
    device = {"drift": drift, "jitter": 0.01, "period": 0.04}
    times = steady(seconds, rate=10)
    run = simulate(times, (0, seconds), source={"chunk_seconds": 0.1}, device=device).run()
    assert run.times == times
    assert max(abs(frame.time - frame.heard) for frame in run.shown[1:]) < 0.020
    # The wall clock alone would have been this far out.
    assert abs(run.now - seconds) == pytest.approx(abs(seconds * drift), abs=0.1)


@pytest.mark.parametrize("first", [0, 1.4])
def test_steps_back_past_the_first_frame_are_forgotten(simulate, first):
    times = [first + time for time in VARIABLE]
    run = simulate(times, start=times[2])
    run.transport.step(-100_000)
    assert run.run(1).times == [times[2], times[1], first, first]
    run.transport.step(1)
    assert run.run().times[-1] == times[1]
