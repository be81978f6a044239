"""Sound in the one format, and its speed."""

import numpy as np
import pytest

from player.model.frames import AudioChunk
from player.source.tempo import Tempo
from tests.support.clips import ffmpeg
from tests.support.packaged import package
from tests.support.reading import play

RATE = AudioChunk.RATE


def joined(chunks):
    return np.concatenate([chunk.samples for chunk in chunks])


def pitch(samples):
    return np.abs(np.fft.rfft(samples)).argmax() * RATE / len(samples)


@pytest.mark.parametrize(
    "kind",
    [
        "progressive",
        "dash-list-cbc1",
        "dash-av1-opus",
        "hls-cbcs",
        "hls-sample-aes-packed-aac",
        "mpeg-ts",
    ],
)
def test_sound_is_heard_when_it_was_made(workshop, kind):
    chunks = play(package(workshop, kind)).chunks
    heard = joined(chunks)[RATE : 2 * RATE, 0]
    times = chunks[0].time + np.arange(RATE, 2 * RATE) / RATE
    if "opus" in kind:
        times -= 312 / RATE  # where that clip's sound starts
    made = np.sin(2 * np.pi * (200 + 100 * times) * times)
    assert np.corrcoef(heard, made)[0, 1] > 0.98


def test_any_rate_and_layout_becomes_stereo_that_does_not_clip(tmp_path):
    loud = "aevalsrc=sin(2*PI*440*t):c=5.1:s=44100:d=1"
    ffmpeg(f"-f lavfi -i color=s=32x32:d=1 -f lavfi -i '{loud}' -c:a flac loud.mkv", tmp_path)
    samples = joined(play(tmp_path / "loud.mkv").chunks)
    assert (samples.shape, samples.dtype) == ((RATE, 2), np.float32)
    assert pitch(samples[:, 1]) == 440
    assert 0.9 < np.abs(samples).max() < 1.01


def test_a_gap_in_the_sound_shows_in_the_times(tmp_path):
    sound = "sine=d=1:r=48000,asetpts='PTS+gte(T,0.5)/TB'"
    ffmpeg(f'-f lavfi -i color=s=32x32:d=2 -f lavfi -i "{sound}" -c:a pcm_s16le gap.mkv', tmp_path)
    times = [chunk.time for chunk in play(tmp_path / "gap.mkv").chunks]
    assert not [time for time in times if 0.55 < time < 1.5]
    assert times[-1] == pytest.approx(2, abs=0.05)


def tone(start, seconds):
    wave = np.sin(2 * np.pi * 440 * np.arange(int(seconds * RATE)) / RATE, dtype=np.float32)
    both = np.stack([wave, wave], axis=1)
    return [AudioChunk(both[n : n + 1024], start + n / RATE) for n in range(0, len(both), 1024)]


@pytest.mark.parametrize("speed", [0.01, 0.3, 1, 1.1, 2, 7, 100])
def test_speed_changes_length_but_not_pitch(speed):
    seconds = max(speed / 2, 0.3) if speed < 1 else max(speed / 4, 1)
    tempo = Tempo(speed)
    chunks = [out for chunk in tone(5, seconds) for out in tempo.process(chunk)] + tempo.flush()
    samples = joined(chunks)
    assert len(samples) / RATE == pytest.approx(seconds / speed, rel=0.2)
    assert pitch(samples[:, 0]) == pytest.approx(440, abs=6)
    assert chunks[0].time == 5
    assert chunks[-1].time + len(chunks[-1].samples) * speed / RATE == pytest.approx(
        5 + len(samples) * speed / RATE
    )


def test_speed_keeps_media_time_across_a_gap():
    tempo = Tempo(2)
    chunks = [out for chunk in tone(0, 0.5) + tone(10, 0.5) for out in tempo.process(chunk)]
    assert min(chunk.time for chunk in chunks if chunk.time > 0.6) == 10
