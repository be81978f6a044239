"""Seek and stop do not wait for a server that has stalled, and leave the source whole."""

import threading

import pytest

import player
from player.errors import InputError
from player.model.frames import VideoFrame
from tests.support.clips import RATE, frame_digests
from tests.support.file_server import file_server
from tests.support.packaged import package, source_of
from tests.support.reading import digest, only, opened
from tests.support.scripted_server import scripted_server


@pytest.fixture(autouse=True)
def small_blocks_and_no_timeout(monkeypatch):
    monkeypatch.setattr("player.source.net.remote_file._BLOCK", 4096)
    monkeypatch.setattr("player.source.net.http_exchange._LARGEST_CHUNK", 4096)
    monkeypatch.setattr("player.source.net.http.TIMEOUT_SECONDS", 3600)


@pytest.fixture
def release():
    event = threading.Event()
    yield event
    event.set()


@pytest.mark.parametrize("kind", ["progressive", "fragmented", "matroska", "mpeg-ts"])
def test_a_read_that_is_interrupted_in_a_stall_loses_nothing(workshop, release, kind):
    entry, stalling = package(workshop, kind), threading.Event()

    def stall(request):
        if is_stalled := stalling.is_set():
            threading.Timer(0.05, source.interrupt).start()
            release.wait()
        return is_stalled

    with file_server(entry.parent, stall) as server, opened(f"{server.url}/{entry.name}") as source:
        stalling.set()
        with pytest.raises(InputError, match="cancelled"):
            list(source.read())
        stalling.clear()
        threading.Event().wait(0.2)  # for the timers of downloads ahead
        source.resume()
        frames = list(only(VideoFrame, source.read(1)))
        assert list(map(digest, frames)) == frame_digests(source_of(workshop, kind))[RATE:]
        assert source.damaged == 0


def test_a_player_seeks_away_from_a_stall(workshop, release):
    entry, shown = workshop.clear(), []
    middle = entry.stat().st_size // 2 & -4096

    def stall(request):
        if is_stalled := request.headers["Range"].startswith(f"bytes={middle}-"):
            threading.Timer(0.5, playing.seek, [3.5]).start()
            release.wait()
        return is_stalled

    options = player.Options(headless=True, untimed=True, protection="off")
    with file_server(entry.parent, stall) as server:
        url = f"{server.url}/{entry.name}"
        with player.Player(url, options, on_frame=lambda p: shown.append(p.position)) as playing:
            report = playing.run()
    assert (report["ended"], report["frames"]["damaged"]) == ("end", 0)
    assert shown[-1] > 3.9
    assert not [position for position in shown if 2.6 < position < 3.4]


def test_stop_ends_the_opening(release):
    with scripted_server(lambda request: (playing.stop(), release.wait())) as server:
        playing = player.Player(f"{server.url}/m.mpd", player.Options(headless=True))
        with playing:
            report = playing.run()
    assert (report["ended"], report["frames"]["presented"], len(server.requests)) == ("quit", 0, 1)
