"""Sizes, codecs, rates and keys that change in mid-play."""

import os
from dataclasses import replace

import numpy as np
import pytest

import player
from player.gpu.objects.owned import Owned
from player.model.frames import PictureFormat
from player.playback.audio.buffer import AudioBuffer
from tests.support.programmes import PART_KEYS, PARTS, PERIOD_SECONDS, many_periods
from tests.support.simulation import MadeUpSource, Simulation, steady

CHANGES = int(os.environ.get("PPLAY_TEST_CHANGES", 200))  # raise it for a longer trial


def options(**fields):
    return player.Options(keys=PART_KEYS, headless=True, size=(96, 64), osd=False, **fields)


def expected_frames(count):
    return [
        (n * PERIOD_SECONDS + frame / part.rate, part.size, part.key_id)
        for n in range(count)
        for part in [PARTS[n % len(PARTS)]]
        for frame in range(part.frames)
    ]


def test_changes_of_size_codec_and_key_are_valid_and_leak_nothing(workshop, tmp_path, monkeypatch):
    """The validation layer names whatever outlives the device. Counting shows what piles up."""
    devices, adopt = set(), Owned.adopt
    monkeypatch.setattr(
        Owned, "adopt", lambda o, *rest: (devices.add(o.device), adopt(o, *rest))[1]
    )
    seen, objects, levels = [], {}, set()

    def on_frame(playing):
        seen.append(playing.frame)
        levels.add(playing.protection)
        (device,) = devices
        held = sum(len(getattr(child, "_handles", ())) for child in device.children)
        objects[int(playing.frame.time / PERIOD_SECONDS + 1e-3)] = held

    manifest = many_periods(workshop, CHANGES + 1, tmp_path)
    asked = options(untimed=True, protection="emulated", validation="above")
    with player.Player(manifest, asked, on_frame=on_frame) as playing:
        playing.run()
    report, expected = playing.report(), expected_frames(CHANGES + 1)
    assert [frame[1:] for frame in seen] == [frame[1:] for frame in expected]
    assert [frame.time for frame in seen] == pytest.approx([f[0] for f in expected], abs=1e-3)
    assert (report["validation_errors"], report["key_changes"]) == (0, CHANGES)
    assert levels == {player.Protection.EMULATED}
    settled = [objects[n] for n in range(len(PARTS), CHANGES + 1)]
    assert min(settled) > 10
    assert settled[len(PARTS) :] == settled[: -len(PARTS)]


def test_sound_goes_on_across_periods(workshop, tmp_path, heard):
    count = len(PARTS) + 1
    report = player.play(many_periods(workshop, count, tmp_path), options(speed=2))
    frames = report["frames"]
    assert frames["presented"] + frames["dropped"] == len(expected_frames(count))
    assert list(dict.fromkeys(chunk.codec for chunk in heard)) == ["aac", "opus", "ac3", "flac"]
    track = AudioBuffer()
    for chunk in heard:
        track.add(chunk)
    samples = track.read(0, round(count * PERIOD_SECONDS * 48_000))[:, 0]
    loudness = np.abs(samples).reshape(-1, 96).max(axis=1)  # of each 2 ms
    assert np.flatnonzero(loudness < 0.01).tolist() == []


def test_seeks_across_periods_land_on_the_frame(workshop, tmp_path):
    expected = expected_frames(12)
    targets, seen = [expected[n] for n in (70, 3, 44, 10, 9, len(expected) - 1, 26)], []

    def on_frame(playing):
        seen.append(playing.frame)
        if len(seen) > len(targets):
            playing.stop()
        else:
            playing.seek(targets[len(seen) - 1][0] + 0.01)

    manifest = many_periods(workshop, 12, tmp_path)
    with player.Player(manifest, options(pause=True), on_frame=on_frame) as playing:
        playing.run()
    assert [(round(frame.time, 3), *frame[1:]) for frame in seen[1:]] == [
        (round(time, 3), size, key_id) for time, size, key_id in targets
    ]


@pytest.mark.parametrize(("seconds", "dropped"), [(0.2, 0), (0.5, 6)])
def test_compiling_for_a_new_format_drops_no_frame_unless_it_takes_long(seconds, dropped):
    class Changing(MadeUpSource):
        def read(self, start):
            for frame in super().read(start):
                yield replace(frame, format=PictureFormat(2, 1)) if frame.time >= 1 else frame

    run = Simulation(Changing(steady(3)), show_seconds=0.01).run(1.02)
    assert run.times[-1] == 1
    run.now = run.shown[-1].at + seconds
    run.run().decoder.close()
    assert run.transport.dropped == 75 - len(run.shown) == pytest.approx(dropped, abs=dropped / 5)
    assert run.shown[-1].at == pytest.approx(run.times[-1], abs=0.02)
