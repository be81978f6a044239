"""Captions that have segments of their own."""

import threading
import time

import pytest

from player.model.user_commands import Action
from tests.support.command import pplay
from tests.support.file_server import file_server
from tests.support.programmes import RATE, SECONDS, choice_of_tracks
from tests.support.scripted_viewer import play, press, showing

each_manifest = pytest.mark.parametrize("manifest", ["m.mpd", "m.m3u8"])


def languages_fetched(server):
    return {request.path[6:8] for request in server.requests if request.path.startswith("/text-")}


@each_manifest
def test_only_the_selected_track_is_fetched_and_it_follows_seeks(workshop, manifest):
    steps = []

    def script(playing, _):
        if not steps and "de 0" in showing(playing):
            steps.append(languages_fetched(server))
            playing.seek(4)
        elif len(steps) == 1 and "de 4" in showing(playing):
            steps.append(languages_fetched(server))
            first = playing._session._loop.composer.captions.selected.sid == 1
            press(playing, Action.CYCLE_CAPTIONS, 1 if first else -1)
        elif len(steps) == 2 and "en " in showing(playing):
            steps.append(languages_fetched(server))
            playing.stop()

    with file_server(choice_of_tracks(workshop)) as server:
        play(f"{server.url}/{manifest}", script, slang="ger", audio=False, speed=0.25)
        assert steps == [{"de"}, {"de"}, {"de", "en"}]
        server.requests.clear()
        play(f"{server.url}/{manifest}", sid="no", untimed=True)
        assert languages_fetched(server) == set()


@each_manifest
def test_a_caption_server_that_hangs_holds_up_nothing(workshop, manifest):
    asked, over = threading.Event(), threading.Event()

    def hang(request):
        return request.path.startswith("/text-") and (asked.set() or over.wait())

    with file_server(choice_of_tracks(workshop), hang) as server:
        began = time.monotonic()
        _, frames, _ = play(f"{server.url}/{manifest}", lambda *_: asked.wait(5), untimed=True)
        over.set()
    assert asked.is_set() and len(frames) == SECONDS * RATE
    assert time.monotonic() - began < 10  # the time for which one request is awaited


def test_a_snapshot_waits_for_its_caption(workshop, tmp_path):
    manifest = choice_of_tracks(workshop) / "m.mpd"
    (tmp_path / "a.de.srt").write_text("1\n00:00:02,000 --> 00:00:03,000\nde 2\n")
    (tmp_path / "a.fr.srt").write_text("1\n00:00:02,000 --> 00:00:03,000\nfr 2\n")
    files = [f"--sub-file={tmp_path}/a.{language}.srt" for language in ("fr", "de")]

    def picture(*words):
        path = tmp_path / "s.png"
        done = pplay("snapshot", manifest, "-o", path, "--start=2.5", "--protection=off", *words)
        assert done.returncode == 0, done.stderr
        return path.read_bytes(), done.stderr

    german, _ = picture("--slang=de")
    assert picture("--slang=de", *files)[0] == german
    other, notices = picture("--slang=ja", *files)
    assert other != german
    assert "there are no captions in ja; their languages: " in notices
