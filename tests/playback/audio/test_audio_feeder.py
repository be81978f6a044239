import numpy as np
import pytest

from player.model.frames import AudioChunk
from player.playback.audio.buffer import AudioBuffer
from player.playback.audio.feeder import AudioFeeder
from tests.support.simulation import RATE, DriftingDevice


def tone(seconds, hertz=440):
    wave = 0.5 * np.sin(2 * np.pi * hertz * np.arange(round(seconds * RATE)) / RATE)
    return np.repeat(wave.astype(np.float32)[:, None], 2, axis=1)


def playing(samples, speed=1.0, volume=100):
    device = DriftingDevice(lambda: 0.0)
    audio = AudioFeeder(device, lambda: 0.0)
    for start in range(0, len(samples), 1024):
        # Matroska rounds timestamps to a millisecond.
        audio.add(AudioChunk(samples[start : start + 1024], round(start / RATE, 3)))
    audio.set_volume(volume)
    audio.play(0.0, speed)
    return audio, device


def listen(device, seconds):
    return np.concatenate([device.pull(960) for _ in range(round(seconds * 50))])


def test_rounded_timestamps_leave_no_seams():
    _, device = playing(tone(1))
    assert np.array_equal(listen(device, 1), tone(1))


def test_a_real_gap_is_silence():
    track = AudioBuffer()
    track.add(AudioChunk(np.ones((4800, 2), np.float32), 0.0))
    track.add(AudioChunk(np.ones((4800, 2), np.float32), 0.2))
    assert track.read(-4800, 24000)[::4800, 0].tolist() == [0, 1, 0, 1, 0]


def test_audio_that_nobody_reads_is_forgotten():
    track, second = AudioBuffer(), np.ones((RATE, 2), np.float32)
    for time in range(100):
        track.add(AudioChunk(second, time))
    assert not track.read(50 * RATE, 10).any()
    assert track.read(70 * RATE, 10).all()


@pytest.mark.parametrize(("volume", "peak"), [(0, 0), (50, 0.0625), (130, 1)])
def test_volume_is_cubic_and_clips(volume, peak):
    _, device = playing(tone(0.1), volume=volume)
    assert listen(device, 0.1).max() == pytest.approx(peak, abs=0.001)


@pytest.mark.parametrize("speed", [0.25, 1.5, 4])
def test_speed_changes_the_length_and_keeps_the_pitch(speed):
    audio, device = playing(tone(speed), speed)
    heard = listen(device, 1.5)[:, 0]
    assert np.abs(np.fft.rfft(heard[:RATE])).argmax() == pytest.approx(440, abs=3)
    assert np.flatnonzero(np.abs(heard) > 0.1)[-1] / RATE == pytest.approx(1, abs=0.1)
    assert audio.take_reading()[0] == pytest.approx((1.48 - device.latency) * speed)


def test_resuming_replays_what_was_pulled_but_not_heard():
    audio, device = playing(tone(1))
    listen(device, 0.6)
    audio.suspend()
    audio.play(0.5, 1.0)
    assert np.array_equal(listen(device, 0.5), tone(1)[RATE // 2 :])
