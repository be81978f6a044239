"""Several sources, --keep-open, retries and dropped files. The window's own are in tests/cli."""

import json
import shutil
import threading

import pytest

import player
from player.model.user_commands import Action, Command
from player.playback.source_list import SourceList
from tests.support import scripted_viewer
from tests.support.command import pplay
from tests.support.display import wait_for
from tests.support.display_record import steady_clip
from tests.support.file_server import file_server
from tests.support.playing import complaint, play


@pytest.fixture
def clip(tmp_path):
    return steady_clip(tmp_path, 10, 1)


def test_sources_play_in_turn_and_a_bad_one_decides_the_exit_code(clip, tmp_path):
    log = tmp_path / "requests.jsonl"
    shutil.copy(clip, tmp_path / "b.mp4")
    with file_server(tmp_path) as server:
        url = server.url
        sources = (f"{url}/{clip.name}", tmp_path / "absent.mp4", "--untimed", f"{url}/b.mp4")
        result, report = play(tmp_path, *sources, "--validate", "--request-log", log)
    assert result.returncode == report["error"]["exit_code"] == 3
    assert sum("absent.mp4" in line for line in result.stderr.splitlines()) == 1
    assert (report["frames"]["presented"], report["frames"]["decoded"]) == (20, 20)
    requests = [json.loads(line)["url"].rpartition("/")[2] for line in log.read_text().splitlines()]
    assert (requests[0], requests[-1], len(requests)) == (clip.name, "b.mp4", report["requests"])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--header", "Referer:", "http://127.0.0.1:9/hush"], "quote each"),
        (["--header", "Authorization:Bearer", "hush"], "quote each"),
        (["--loop", "often"], "--loop takes a count"),
        (["b.mp4", "--report", "b.mp4"], "replace an input"),
    ],
)
def test_stray_words_are_no_sources_and_every_source_is_an_input(clip, tmp_path, words, cause):
    (tmp_path / "b.mp4").touch()
    line = complaint(pplay(clip, *words, cwd=tmp_path), 2)
    assert cause in line and "hush" not in line


def test_keep_open_pauses_on_the_last_frame_and_plays_again_from_the_start(clip):
    def viewer(playing):
        wait_for(lambda: playing.paused, "the end")
        playing.resume()

    def script(playing, count):
        if count == 1:
            threading.Thread(target=viewer, args=[playing]).start()
        elif count == 12:
            playing.stop()

    report, frames, _ = scripted_viewer.play(clip, script, keep_open=True, untimed=True)
    assert [round(frame.time * 10) for frame in frames] == [*range(10), 0, 1]
    assert report["ended"] == "quit"


def test_without_a_window_keep_open_does_not_wait_on_an_error(tmp_path):
    complaint(pplay(tmp_path / "absent.mp4", "--keep-open"), 3)


def test_a_bad_dropped_file_does_not_stop_playback(clip, tmp_path):
    bad = [tmp_path / "a.srt", tmp_path / "a.keys"]
    for path in bad:
        path.write_text("neither captions nor keys")

    def script(playing, count):
        if count == 2:
            paths = *map(str, bad), str(tmp_path), "http://127.0.0.1:9/hush"
            playing._session.send(Command(Action.OPEN_FILES, value=paths))

    report, frames, notices = scripted_viewer.play(clip, script, untimed=True)
    assert (len(frames), report["error"], report["requests"]) == (10, None, 0)
    assert [path.name in line for path, line in zip(bad, notices, strict=False)] == [True, True]


def test_a_dropped_video_gets_the_keys_but_no_headers():
    options = player.Options(keys=["k"], headers=["A: b"], license_headers=["C: d"], start=5)
    sources = SourceList(["a.mp4"], options)
    sources.move_to(sources.insert_dropped(["b.mpd"]))
    assert sources.current_options() == player.Options(keys=["k"])
