"""Recordings are judged by what FFmpeg decodes from them."""

import resource
import signal
import threading

import av
import numpy as np
import pytest

import player
from tests.support import scripted_viewer
from tests.support.clips import ffmpeg
from tests.support.command import pplay
from tests.support.display import wait_for
from tests.support.playing import complaint, frame_number, playing

RATE = 48_000


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    """Two seconds of numbered frames. The sound is a beep as frame 25 appears."""
    folder = tmp_path_factory.mktemp("recorded")
    picture = "color=s=96x54:r=25:d=2,format=yuv420p,geq=lum=26+2*N:cb=128:cr=128"
    beep = "aevalsrc=0.5*sin(2*PI*1000*t)*between(t\\,1\\,1.2):s=48000:d=2"
    ffmpeg(f"-f lavfi -i '{picture}' -f lavfi -i '{beep}' -qp 4 -c:a aac a.mp4", folder)
    return folder / "a.mp4"


def frames_of(path):
    """Each picture's time and number, and the file's duration."""
    with av.open(path) as file:
        pictures = [(f.time, f.to_ndarray(format="rgb24")) for f in file.decode(video=0)]
        return [(t, frame_number(p[27, 48])) for t, p in pictures], file.duration / 1e6


def beeps_of(path):
    """When each beep begins."""
    samples = np.frombuffer(ffmpeg(f"-i {path} -ac 1 -f f32le -"), np.float32)
    loud = np.flatnonzero(np.abs(samples) > 0.1)
    return (loud[np.diff(loud, prepend=-RATE) > RATE / 20] / RATE).tolist()


def record(clip, folder, *script, **fields):
    scripted_viewer.play(clip, *script, record=folder / "out.mp4", osd=False, **fields)
    return *frames_of(folder / "out.mp4"), beeps_of(folder / "out.mp4")


@pytest.mark.parametrize("speed", [1, 2])
def test_untimed_it_has_every_frame_and_its_audio_in_step(clip, tmp_path, speed):
    fields = {"untimed": True, "loop": 1, "speed": speed, "mute": True, "validation": "above"}
    frames, duration, beeps = record(clip, tmp_path, start=0.4, end=2, **fields)
    assert [number for _, number in frames] == [*range(10, 50)] * 2
    assert [t for t, _ in frames] == pytest.approx([n / 25 / speed for n in range(80)], abs=0.001)
    assert duration == pytest.approx(3.2 / speed, abs=0.03)
    assert beeps == pytest.approx([0.6 / speed, 2.2 / speed], abs=0.002 if speed == 1 else 0.03)


def test_a_pause_takes_its_time_and_the_audio_stays_in_step(clip, tmp_path):
    def script(playing, count):
        if count == 1:
            playing.pause()
            threading.Timer(0.7, playing.resume).start()

    frames, _, beeps = record(clip, tmp_path, script, start=0.6, end=1.4)
    at, number = frames[-1]
    assert at - (number - 15) / 25 > 0.4
    assert beeps == pytest.approx([at - (number - 25) / 25], abs=0.005)


def test_overlays_are_recorded_in_their_colours_at_an_odd_size(clip, tmp_path):
    red = np.tile(np.uint8([200, 30, 40, 255]), (40, 40, 1))
    overlays = [player.ImageOverlay(red, anchor="centre")]
    record(clip, tmp_path, untimed=True, frames=2, size=(97, 55), overlays=overlays)
    pixels = ffmpeg(f"-i {tmp_path}/out.mp4 -frames 1 -f rawvideo -pix_fmt rgb24 -")
    assert np.frombuffer(pixels, np.uint8).reshape(56, 98, 3)[27, 48] == pytest.approx(
        [200, 30, 40], abs=4
    )


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("--record=out.mp4", 5, "--protection off"),
        ("--record=out.mp4 --protection=emulated", 5, "--protection off"),
        ("--record=out.gif --protection=off", 2, "always an MP4"),
        ("--record=/dev/full --protection=off", 7, "pipe or device"),
        ("--record={clip} --protection=off", 2, "replace an input"),
    ],
)
def test_what_cannot_be_recorded_is_refused_at_once(clip, tmp_path, flags, code, words):
    assert words in complaint(pplay(clip, *flags.format(clip=clip).split(), cwd=tmp_path), code)
    assert not list(tmp_path.iterdir())


FLAGS = ("--headless", "--untimed", "--loop", "--protection=off", "--record=out.mp4")


def test_a_signal_leaves_a_playable_file(clip, tmp_path):
    with playing(clip, *FLAGS, "--no-osd", cwd=tmp_path) as process:
        wait_for(lambda: any(f.stat().st_size for f in tmp_path.iterdir()), "the recording")
        process.terminate()
        assert process.wait() == 128 + signal.SIGTERM
    numbers = [number for _, number in frames_of(tmp_path / "out.mp4")[0]]
    assert numbers and numbers == [n % 50 for n in range(len(numbers))]


def test_a_full_disk_leaves_the_earlier_file(clip, tmp_path):
    (tmp_path / "out.mp4").write_text("earlier")

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    env = {"MESA_SHADER_CACHE_DISABLE": "true"}
    result = pplay(clip, *FLAGS, cwd=tmp_path, env=env, preexec_fn=small_disk)
    assert result.returncode == 7, result.stderr
    assert "out.mp4: cannot write it" in result.stderr.splitlines()[-1]
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(("rate", "picture_seconds"), [("1/6", 12), ("1/2", 8), ("10", 1)])
def test_untimed_no_audio_is_lost_between_or_after_pictures(tmp_path, rate, picture_seconds):
    seconds = max(picture_seconds, 6)
    inputs = f"-f lavfi -i color=s=96x54:r={rate}:d={picture_seconds} -f lavfi -i sine=d={seconds}"
    ffmpeg(f"{inputs} -c:a flac a.mkv", tmp_path)
    record(tmp_path / "a.mkv", tmp_path, untimed=True)
    samples = np.frombuffer(ffmpeg("-i out.mp4 -ac 1 -f f32le -", tmp_path), np.float32)
    assert np.abs(samples[: seconds * RATE]).reshape(-1, 480).max(axis=1).min() > 0.03
    assert len(samples) / RATE == pytest.approx(seconds, abs=0.05)
