import json
import os
import re
import signal
import socket
import subprocess
import time
import uuid
from pathlib import Path

import numpy as np
import pytest

from tests.support import corpus
from tests.support.command import PPLAY, pplay
from tests.support.playing import (
    FRAMES,
    KEY,
    KEY_FLAG,
    KEY_ID,
    complaint,
    numbered_clip,
    play,
    playing,
    read_until,
)

MANUAL = Path(__file__).parents[3] / "docs" / "playing.md"


@pytest.fixture
def clip(tmp_path_factory):
    return numbered_clip(tmp_path_factory)


def test_with_no_display_every_frame_is_presented_and_reported(clip, tmp_path):
    result, report = play(tmp_path, clip, KEY_FLAG, "--untimed", "--validate")
    assert result.returncode == 0, result.stderr
    assert "playing headless" in result.stderr
    assert f"protection emulated: {FRAMES} frames presented" in result.stderr.splitlines()[-1]
    assert (report["format"], report["protection"], report["ended"]) == (1, "emulated", "end")
    assert report["frames"] == {"decoded": FRAMES, "presented": FRAMES, "dropped": 0, "damaged": 0}
    assert {"decode", "layout", "upload", "composite"} <= report["stages"].keys()
    assert report["pacing"]["interval"]["count"] == FRAMES - 1
    assert report["first_frame_seconds"] > 0
    assert KEY not in result.stderr + json.dumps(report)
    documented = set(re.findall(r"`(\w+)[.`]", MANUAL.read_text()))
    assert {*report, *report["stages"], *report["stages"]["decode"]} <= documented


def test_timed_playback_with_no_sound_card_says_so_once(clip, tmp_path):
    flags = ["--headless", "--start=-0:01", "--end=3.6", "--loop=1", "--speed=2"]
    result, report = play(tmp_path, clip, KEY_FLAG, *flags, "--protection=off")
    assert result.returncode == 0, result.stderr
    silent, summary = result.stderr.splitlines()
    assert silent == "pplay: no sound card found; playing silently"
    assert summary.startswith("pplay: protection off: ")
    assert report["frames"]["presented"] + report["frames"]["dropped"] == 2 * 15
    assert report["position"] == pytest.approx(3.6)


def test_sound_reaches_alsa_and_a_device_without_a_clock_does_not_race(clip, tmp_path):
    heard, setup = tmp_path / "heard.raw", tmp_path / "alsa.conf"
    setup.write_text(f'pcm.!default {{ type file slave.pcm {{ type null }} file "{heard}" }}')
    began = time.monotonic()
    result, _ = play(tmp_path, clip, KEY_FLAG, "--end=2", env={"ALSA_CONFIG_PATH": setup})
    assert result.returncode == 0 and "silently" not in result.stderr
    samples = np.fromfile(heard, np.float32)[::2]
    assert 1.9 < len(samples) / 48_000 < time.monotonic() - began + 0.2
    assert np.abs(np.fft.rfft(samples[:48_000])).argmax() == pytest.approx(440, abs=5)


def test_loop_does_not_eat_the_file_name(clip, tmp_path):
    _, report = play(tmp_path, "--loop", clip, KEY_FLAG, "--untimed", "--frames", "250")
    assert report["frames"]["presented"] == 250


def test_a_file_cut_short_plays_as_far_as_it_goes(clip, tmp_path):
    part = tmp_path / "a: pärt.mp4"
    part.write_bytes(clip.read_bytes()[: clip.stat().st_size // 2])
    result, report = play(tmp_path, part, KEY_FLAG, "--untimed")
    assert "Traceback" not in result.stderr
    assert 20 < report["frames"]["presented"] < 80


@pytest.mark.parametrize("entry", corpus.VIDEOS, ids=lambda entry: entry["path"])
def test_each_corpus_video_plays_to_its_last_frame(entry, tmp_path):
    flags = ["--untimed", "--validate", "--geometry=160x90", *corpus.key_flags(entry)]
    result, report = play(tmp_path, corpus.CORPUS / entry["path"], *flags)
    assert result.returncode == 0, result.stderr
    assert (report["protection"], report["validation_errors"]) == ("emulated", 0)
    assert report["frames"]["presented"] == entry["frames"]


@pytest.mark.parametrize(
    ("flags", "exit_code", "words"),
    [
        ([], 4, str(uuid.UUID(KEY_ID))),
        ([f"--key={'f' * 32}:{KEY}"], 4, str(uuid.UUID(KEY_ID))),
        ([f"--key={KEY_ID}:{'f' * 32}"], 4, "probably the wrong key"),
        ([f"--key={KEY_ID}:{KEY}0"], 2, "--key"),
        ([KEY_FLAG, "--protection=hardware"], 5, "protect"),
        ([KEY_FLAG, "--start=5"], 2, "past the video's end"),
        ([KEY_FLAG, "--start=2", "--end=1"], 2, "not after the start"),
        ([KEY_FLAG, "--sub-file=absent.srt"], 3, "absent.srt"),
        ([KEY_FLAG, "--overlay=absent.toml"], 3, "absent.toml"),
        ([KEY_FLAG, f"--sub-file={KEY}"], 3, "may be a key"),
    ],
)
def test_a_refusal_is_one_line_which_the_report_repeats(clip, tmp_path, flags, exit_code, words):
    result, report = play(tmp_path, clip, *flags)
    assert words in complaint(result, exit_code)
    message = result.stderr.splitlines()[-1].removeprefix("pplay: ")
    assert report["error"] == {"message": message, "exit_code": exit_code}
    assert (report["ended"], report["frames"]["presented"]) == ("error", 0)
    assert KEY not in json.dumps(report)


@pytest.mark.parametrize("content", [None, b"", b"Not a video.\n" * 100, "folder"])
def test_what_is_no_video_is_refused(tmp_path, content):
    path = tmp_path / "thing.mp4"
    if content == "folder":
        path.mkdir()
    elif content is not None:
        path.write_bytes(content)
    assert "thing.mp4" in complaint(pplay(path), 3)


def test_no_vulkan_driver(clip, tmp_path):
    nothing = str(tmp_path / "none.json")
    result = pplay(clip, KEY_FLAG, env={"VK_DRIVER_FILES": nothing, "VK_ICD_FILENAMES": nothing})
    assert "driver" in complaint(result, 6)


def test_the_report_never_replaces_an_input(clip):
    assert "replace an input" in complaint(pplay(clip, KEY_FLAG, "--report", clip), 2)


def test_the_report_never_replaces_a_segment_of_a_local_playlist(tmp_path):
    playlist, segment = tmp_path / "list.m3u8", tmp_path / "one.ts"
    playlist.write_text("#EXTM3U\n#EXTINF:1,\none.ts\n#EXT-X-ENDLIST\n")
    segment.write_bytes(b"segment")
    assert "replace an input" in complaint(pplay(playlist, "--report", segment), 2)
    assert segment.read_bytes() == b"segment"


@pytest.mark.parametrize(
    ("source", "words"), [("-", "standard input"), ("made-up://x", "made-up://")]
)
def test_a_source_that_cannot_be_sought_is_refused_by_name(source, words):
    assert words in complaint(pplay(source), 3)


def test_a_full_disk_is_one_line_after_the_summary(clip):
    result = pplay(clip, KEY_FLAG, "--frames=1", "--no-audio", "--report=/dev/full")
    assert result.returncode == 7
    assert "No space left" in result.stderr.splitlines()[-1]


def test_a_closed_pipe_does_not_stop_playback(clip, tmp_path):
    report = tmp_path / "report.json"
    with playing(clip, KEY_FLAG, "--untimed", "--report", report) as process:
        process.stderr.close()
        assert process.wait() == 0
    assert json.loads(report.read_text())["frames"]["presented"] == FRAMES


@pytest.mark.parametrize(
    ("number", "state"), [(signal.SIGINT, "--loop"), (signal.SIGTERM, "--pause")]
)
def test_a_signal_ends_playback_with_the_report_written(clip, tmp_path, number, state):
    path = tmp_path / "report.json"
    with playing(clip, KEY_FLAG, "--validate", "--expires=0", "--report", path, state) as process:
        read_until(process, "expired")
        process.send_signal(number)
        assert process.wait() == 128 + number
        assert "protection emulated" in process.stderr.read()
    report = json.loads(path.read_text())
    assert (report["ended"], report["expired"], report["validation_errors"]) == ("quit", True, 0)


def test_a_signal_ends_the_wait_for_a_stalled_server(tmp_path):
    path = tmp_path / "report.json"
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/movie.mp4"
        with playing(url, "--report", path, env={"no_proxy": "*"}) as process, server.accept()[0]:
            process.terminate()
            assert process.wait() == 128 + signal.SIGTERM
            assert process.stderr.read() == ""
    assert json.loads(path.read_text())["protection"] is None


def test_a_terminal_gets_a_status_line_that_is_cleared(clip):
    ours, theirs = os.openpty()
    command = [*PPLAY, clip, KEY_FLAG, "--untimed", "--frames=1"]
    subprocess.run(command, stderr=theirs, check=True)
    os.close(theirs)
    with open(ours, "rb", buffering=0) as terminal:
        shown = terminal.read(4096)
    assert b"00:00:00 / 00:00:04  emulated\r\x1b[Kpplay: protection" in shown
