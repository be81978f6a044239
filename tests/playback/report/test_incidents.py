"""Stalls, requests and key changes, in the report and the timeline."""

import json
import threading
import time

import pytest

import player
from player.playback.report.incidents import Incidents
from tests.support.display import wait_for
from tests.support.file_server import file_server
from tests.support.packaged import KEY_PAIRS, package
from tests.support.programmes import RATE, choice_of_tracks
from tests.support.scripted_viewer import play
from tests.support.simulation import MadeUpSource, Simulation, steady


def run_watching(run, incidents, seconds):
    for _ in range(round(seconds / 0.02)):
        transport = run.run(0.02).transport
        incidents.watch(transport.frame, transport.is_starved, transport.is_seeking)


@pytest.mark.parametrize("sound", [None, (0, 4)])
@pytest.mark.parametrize("wait", [0.45, 30])
def test_a_late_download_is_one_stall_and_costs_no_frame(sound, wait):
    source = MadeUpSource(steady(4), sound)
    source.stall_at, source.stall_reason = 2.0, source.token.waiting
    run = Simulation(source)
    incidents = Incidents(lambda: run.now)
    run_watching(run, incidents, 1.9)
    assert incidents.stalls()["count"] == 0
    run_watching(run, incidents, 0.1 + wait)
    assert incidents.stalls()["count"] == 1  # while it lasts
    assert incidents.is_long_wait == (wait > 1)
    source.go_on.set()
    run_watching(run, incidents, 3)
    run.decoder.close()
    stalls = incidents.stalls()
    assert stalls["count"] == 1
    assert stalls["seconds"] == stalls["longest_seconds"] == pytest.approx(wait, abs=0.11)
    assert run.times == steady(4)


def test_a_pause_and_a_seek_are_no_stalls():
    source = MadeUpSource(steady(4))
    source.stall_at = 3.0
    run = Simulation(source)
    incidents = Incidents(lambda: run.now)
    run_watching(run, incidents, 1)
    run.transport.set_paused(True)
    run_watching(run, incidents, 2)
    run.transport.set_paused(False)
    run.transport.seek(3.5)
    run_watching(run, incidents, 2)
    assert incidents.is_long_wait
    source.go_on.set()
    run_watching(run, incidents, 1)
    run.decoder.close()
    assert run.transport.finished and incidents.stalls()["count"] == 0


def test_a_slow_present_is_no_stall():
    now = 0.0
    incidents = Incidents(lambda: now)
    incidents.watch(None, is_starved=True, is_seeking=False)
    now = 0.4
    incidents.watch(None, is_starved=False, is_seeking=False)
    assert incidents.stalls() == {"count": 0, "seconds": 0, "longest_seconds": 0}


def test_the_report_and_the_timeline_agree_with_the_server(workshop, tmp_path):
    players = []

    def late(request):
        if request.path == "/big3.m4s":
            wait_for(lambda: players and longest_stall(players[0]) > 0.8, "a stall")

    def longest_stall(playing):
        return playing.report()["stalls"]["longest_seconds"]

    def script(playing, _):
        players.append(playing)

    with file_server(choice_of_tracks(workshop), late) as server:
        url, timeline = f"{server.url}/m.mpd?token=secret", tmp_path / "t.json"
        report, _, notices = play(url, script, timeline=timeline, sid="no", speed=4)
    assert (report["requests"], report["bytes"]) == (len(server.requests), server.sent)
    assert 0.8 < report["stalls"]["longest_seconds"] <= report["stalls"]["seconds"]
    assert " stall" in notices[-1]
    began = [e for e in json.loads(timeline.read_text())["traceEvents"] if e["ph"] == "b"]
    downloads = [event["args"] for event in began if event["name"] == "download"]
    assert (len(downloads), sum(d["bytes"] for d in downloads)) == (report["requests"], server.sent)
    assert sum(event["name"] == "stall" for event in began) == report["stalls"]["count"]
    assert "secret" not in timeline.read_text()


def test_seek_and_stop_do_not_wait_for_a_stalled_server(workshop):
    over, frames = threading.Event(), []

    def hang(request):
        return request.path in ("/big2.m4s", "/big6.m4s") and over.wait()

    def script():
        for place in (4.5, None):
            wait_for(lambda: playing._session.status.buffering, "the stall")
            asked = time.monotonic()
            if place:
                playing.seek(place)
                wait_for(lambda: frames[-1].time >= 4.4, "the seek")
            else:
                playing.stop()
            moments.append((asked, time.monotonic()))

    moments, options = [], player.Options(headless=True, protection="off", speed=4)
    with file_server(choice_of_tracks(workshop), hang) as server:
        url = f"{server.url}/m.mpd"
        with player.Player(url, options, on_frame=lambda p: frames.append(p.frame)) as playing:
            threading.Thread(target=script, daemon=True).start()
            report = playing.run()
        ended = time.monotonic()
        over.set()
    # Far under the 10 s for which a request is awaited, and far over what a busy machine needs.
    assert max(moments[0][1] - moments[0][0], ended - moments[1][0]) < 5
    assert report["ended"] == "quit" and report["stalls"]["count"] >= 2
    assert len(frames) < 2 * RATE


@pytest.mark.parametrize(
    ("kind", "changes"), [("cenc", 0), ("cbcs-clear-lead", 1), ("key-rotation", 2)]
)
def test_key_changes_are_counted(workshop, tmp_path, kind, changes):
    keys, timeline = [":".join(pair) for pair in KEY_PAIRS.items()], tmp_path / "t.json"
    report, frames, _ = play(package(workshop, kind), keys=keys, untimed=True, timeline=timeline)
    assert report["key_changes"] == len({frame.key_id for frame in frames}) - 1 == changes
    events = json.loads(timeline.read_text())["traceEvents"]
    assert sum(event["name"] == "key change" for event in events) == changes


def test_keys_without_ids_are_told_apart_by_address(workshop, tmp_path):
    playlist = package(workshop, "hls-muxed-aes-128")
    text = playlist.read_text()
    key = next(line for line in text.splitlines() if line.startswith("#EXT-X-KEY"))
    head, *segments = text.replace(key + "\n", "").split("#EXTINF")
    tags = (key.replace("key.bin", f"key.bin?{n // 2}") for n in range(len(segments)))
    rotated = head + "".join(f"{tag}\n#EXTINF{s}" for tag, s in zip(tags, segments, strict=True))

    def answer(request):
        return request.path == "/m.m3u8" and not request.reply(rotated.encode())

    with file_server(playlist.parent, answer) as server:
        report, frames, _ = play(f"{server.url}/m.m3u8", untimed=True)
    assert (report["key_changes"], {frame.key_id for frame in frames}) == (1, {None})
