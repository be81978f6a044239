"""What is fetched, how far ahead, and what a silent server can hold up."""

import gc
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest

from player.errors import InputError
from player.source import limits
from tests.support.reading import digest, first_frame, opened
from tests.support.stream_origin import STEP, on_air, tuned_in

ON_DEMAND = {"ends_at": 100, "depth": 100}


def numbers_of(channel, track):
    names = (path[1:].removesuffix(".m4s") for _, path in channel.asked)
    return [int(n) for name in names if (n := name.removeprefix(track)).isdigit()]


@pytest.fixture
def silence():
    """A fault that leaves the chosen requests unanswered, and sets `met` at the first."""
    over, met = threading.Event(), threading.Event()

    def of(*prefixes):
        return lambda request: request.path.startswith(prefixes) and (met.set() or over.wait(60))

    of.met = met
    yield of
    over.set()


@pytest.mark.parametrize("form", ["timeline", "hls"])
def test_it_is_some_seconds_deep_and_bounded_in_bytes(workshop, monkeypatch, form):
    def seconds_ahead():
        with on_air(workshop, form=form, **ON_DEMAND) as channel, tuned_in(channel) as viewer:
            time = viewer.watch(10).frames[-1].time
            return (max(numbers_of(channel, "hi")) + 1) * STEP - time

    assert seconds_ahead() == pytest.approx(limits.DOWNLOAD_AHEAD_SECONDS + STEP, abs=2 * STEP)
    monkeypatch.setattr(limits, "DOWNLOAD_AHEAD_BYTES", 1000)
    assert seconds_ahead() <= 3 * STEP


def test_rotating_keys_are_fetched_ahead_and_once(workshop):
    with on_air(workshop, form="hls", key_period=1, **ON_DEMAND) as channel:
        with tuned_in(channel) as viewer:
            time = viewer.watch(10).frames[-1].time
        asked = [(when, int(path[4:])) for when, path in channel.asked if "key" in path]
    assert max(number for _, number in asked) * STEP > time + 10
    assert len(asked) == len({number for _, number in asked})


@pytest.mark.parametrize("form", ["timeline", "hls"])
def test_tracks_that_nobody_selected_are_not_fetched(workshop, form):
    with on_air(workshop, form=form, renditions=("lo", "hi"), **ON_DEMAND) as channel:
        with opened(channel.url, audio=False) as source:
            assert (len(list(source.read())), len(source.info.text_tracks)) == (200, 1)
        assert {path[1:3] for _, path in channel.asked} == {"m.", "hi"}


@pytest.mark.parametrize("form", ["timeline", "hls"])
def test_captions_that_never_come_do_not_hold_up_the_picture(workshop, silence, form):
    settings = {"form": form, "fault": silence("/t"), **ON_DEMAND}
    with on_air(workshop, **settings) as channel, opened(channel.url, audio=False) as source:
        feed = source.captions(source.info.text_tracks[0], 0.0)
        assert silence.met.wait(20)
        assert [feed.take(frame.time) for frame in source.read()] == [[]] * 200


@pytest.mark.parametrize("stalled", ["/hi3.", "/a3.", "/key3"])
@pytest.mark.parametrize("action", ["interrupt", "cancel"])
def test_seek_and_stop_act_during_a_stall(workshop, silence, stalled, action):
    settings = {"form": "hls", "key_period": 1, "fault": silence(stalled), **ON_DEMAND}
    with on_air(workshop, **settings) as channel, opened(channel.url) as source:
        with ThreadPoolExecutor(1) as pool:
            reading = pool.submit(list, source.read())
            assert silence.met.wait(20)
            getattr(source, action)()
            with pytest.raises(InputError, match="cancelled"):
                reading.result(5)  # well before the stall would time out
        source.resume()
        if action == "interrupt":
            assert digest(first_frame(source, 50)) == channel.digest_at(50)


def test_a_closed_source_frees_its_decoders_at_once(workshop):
    with on_air(workshop, **ON_DEMAND) as channel:
        gc.disable()
        try:
            with opened(channel.url) as source:
                list(source.read(95))
                codec = weakref.ref(source.video.codec)
            del source
            for thread in threading.enumerate():
                if thread.name == "pplay-segments":
                    thread.join(20)
            assert codec() is None
        finally:
            gc.enable()
