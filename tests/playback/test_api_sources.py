"""The API's own sources, keys, events, tracks and snapshots."""

import io
import os
import subprocess
import sys
import threading
import uuid
from pathlib import Path

import numpy as np
import pytest

import player
from tests.support.playing import FRAMES, KEY, KEY_ID, numbered_clip
from tests.support.programmes import choice_of_tracks

UUID = str(uuid.UUID(KEY_ID))
NOISE = np.random.default_rng(5).integers(0, 256, (12, 19, 33, 3), np.uint8)


@pytest.fixture
def clip(tmp_path_factory):
    return numbered_clip(tmp_path_factory)


def options(**fields):
    usual = {"headless": True, "untimed": True, "osd": False, "protection": "off"}
    return player.Options(**usual | fields)


def snapshots(source, **fields):
    taken = []
    with player.Player(
        source, options(**fields), on_frame=lambda p: taken.append(p.snapshot())
    ) as p:
        p.run()
    return taken


def one_buffer():
    buffer = np.empty_like(NOISE[0])
    for picture in NOISE:
        buffer[:] = picture
        yield buffer


@pytest.mark.parametrize("make", [lambda: NOISE, lambda: list(NOISE), one_buffer])
@pytest.mark.parametrize("start", [0, 1])
def test_frames_come_out_as_they_went_in(make, start):
    assert np.array_equal(
        snapshots(player.Frames(make(), rate=10), start=start), NOISE[10 * start :]
    )


def test_frames_of_any_size_and_layout_take_the_protected_path():
    pictures, seen = [NOISE[0], NOISE[1, ::2, ::-1], np.asfortranarray(NOISE[2, :1, :1])], []
    chosen = options(protection="emulated", validation="above")
    with player.Player(
        player.Frames(pictures), chosen, on_frame=lambda p: seen.append(p.frame)
    ) as p:
        assert p.duration == 3 / 25
        with pytest.raises(player.ProtectionError, match="--protection off"):
            p.snapshot()
        report = p.run()
    assert [frame[:2] for frame in seen] == [(0, (33, 19)), (0.04, (33, 10)), (0.08, (1, 1))]
    assert (report["protection"], report["validation_errors"]) == ("emulated", 0)


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        ([], "has no frames"),
        ([NOISE[0] / 255], "frame 0 is float64"),
        ([NOISE[0], NOISE[0, ..., 0]], r"frame 1 is uint8 of shape \(19, 33\)"),
        (iter([NOISE[0], None]), "frame 1 is a NoneType"),
    ],
)
def test_a_bad_frame_is_named(frames, words):
    with pytest.raises(player.InputError, match=words):
        player.play(player.Frames(frames), options())


def test_an_iterator_goes_only_forward_and_its_exception_reaches_the_caller():
    def failing():
        yield from NOISE
        raise KeyError("the caller's own")

    with pytest.raises(player.UsageError, match="only once"):
        player.play(player.Frames(iter(NOISE)), options(loop=1))
    notices = []
    with player.Player(player.Frames(failing(), 10), options(), notify=notices.append) as playing:
        for time in 0, 0.1, 0.5, 0.2:
            playing.seek(time)
            shown = playing.snapshot()
            assert np.array_equal(shown, NOISE[5 if time == 0.2 else round(time * 10)])
        assert "cannot go back" in notices[-1]
        with pytest.raises(KeyError):
            playing.run()
    assert playing.report()["error"]["message"] == "an unexpected KeyError ended the run"


def test_file_objects_play_and_stay_open(clip):
    content, keys = clip.read_bytes(), [f"{KEY_ID}:{KEY}"]
    expected = player.probe(clip, options(keys=keys), checksum=True)["video"]
    written = io.BytesIO()
    written.write(content)
    reader, writer = os.pipe()

    def send():
        with open(writer, "wb") as pipe:
            pipe.write(content)

    threading.Thread(target=send, daemon=True).start()
    with clip.open("rb") as file, open(reader, "rb", buffering=0) as pipe:
        for source in file, written, pipe:
            assert player.probe(source, options(keys=keys), checksum=True)["video"] == expected
            assert not source.closed
        assert player.play(written, options(keys=keys))["frames"]["presented"] == FRAMES
    with pytest.raises(player.InputError, match="cannot read it"):
        player.probe(file)
    with clip.open() as text, pytest.raises(player.UsageError, match="'rb'"):
        player.probe(text)


@pytest.mark.parametrize("answer", [KEY, bytes.fromhex(KEY)])
def test_a_callback_is_asked_once_for_each_missing_key(clip, answer):
    asked = []
    player.play(clip, options(frames=3, key_callback=lambda i: asked.append(i) or answer))
    player.play(clip, options(frames=1, key_callback=asked.append, keys=[KEY]))
    assert asked == [UUID]


@pytest.mark.parametrize(
    ("callback", "words"),
    [
        (None, "needs the key"),
        (lambda _: None, "the key callback does not have it"),
        (lambda _: "f" * 32, "probably the wrong key"),
        (lambda _: KEY + "0", "is no key"),
        (lambda _: {}[KEY], "raised KeyError"),
    ],
)
def test_a_key_error_carries_the_key_ids_and_is_an_event(clip, callback, words):
    events = []
    playing = player.Player(clip, options(key_callback=callback), on_event=events.append)
    with pytest.raises(player.DecryptionError, match=words) as raised, playing:
        playing.run()
    assert raised.value.key_ids == (UUID,)
    assert [(e.cause, e.details) for e in events if e.kind == "error"] == [
        (str(raised.value), {"exit_code": 4})
    ]
    assert KEY not in f"{raised.value}{events}{playing.report()}"


def test_tracks_are_listed_and_switched(workshop):
    def selected():
        playing.snapshot()
        return [track.language or track.label for track in playing.tracks if track.selected]

    chosen = options(untimed=False, alang="en", slang="en")
    with player.Player(choice_of_tracks(workshop) / "m.mpd", chosen) as playing:
        assert [track.type for track in playing.tracks] == ["video"] * 2 + ["audio"] * 2 + [
            "text"
        ] * 2
        assert selected()[1:] == ["en", "en"]
        english = playing.snapshot()
        german = {track.type: track.id for track in playing.tracks if track.language == "de"}
        playing.set_audio_track(german["audio"])
        playing.set_caption_track(german["text"])
        assert selected()[1:] == ["de", "de"]
        assert not np.array_equal(playing.snapshot(), english)
        playing.set_caption_track(None)
        assert selected()[1:] == ["de"]
        with pytest.raises(player.UsageError, match="no audio track 3; the source has 1, 2"):
            playing.set_audio_track(3)


def test_another_thread_may_take_a_snapshot_of_a_paused_player():
    taken = []

    def take():
        try:
            playing.seek(0.3)
            taken.append(playing.snapshot())
        finally:
            playing.stop()

    with player.Player(player.Frames(NOISE, 10), options(pause=True)) as playing:
        threading.Thread(target=take, daemon=True).start()
        playing.run()
    assert np.array_equal(taken, NOISE[3:4])


def test_an_overlay_goes_where_its_position_says():
    red = np.full((4, 6, 4), (255, 0, 0, 255), np.uint8)
    overlay = player.ImageOverlay(red, position=(0.25, 0.5))

    def corner():
        rows, columns = np.nonzero(playing.snapshot()[..., 0])
        assert len(rows) == 24
        return columns.min(), rows.min()

    black = player.Frames([np.zeros((40, 80, 3), np.uint8)])
    with player.Player(black, options(overlays=[overlay])) as playing:
        assert corner() == (20, 20)
        overlay.update(red, position=(1, 0))
        assert corner() == (74, 0)  # kept inside the picture
    for position in (2, 0), (0.5,), "ab", (float("nan"), 0):
        with pytest.raises(player.UsageError, match="position"):
            player.TextOverlay("a", position=position)


def test_text_from_a_manifest_stays_on_one_plain_line(workshop, tmp_path):
    folder, notices = choice_of_tracks(workshop), []
    text = (folder / "m.mpd").read_text().replace('lang="de"', 'lang="&#x9b;2J&#10;de"')
    text = text.replace("<Period", f"<BaseURL>{folder.as_uri()}/</BaseURL><Period")
    (tmp_path / "m.mpd").write_text(text.replace('Representation id="', 'Representation id="&#10;'))
    events, chosen = [], options(untimed=False, alang="fr", slang="fr")
    playing = player.Player(
        tmp_path / "m.mpd", chosen, notify=notices.append, on_event=events.append
    )
    with playing, pytest.raises(player.UsageError) as raised:
        playing.set_rendition("4k")
    lines = [str(raised.value), *notices, *(event.message or "" for event in events)]
    assert all(line.isprintable() for line in lines)
    assert r"\n" in lines[0] and sum(r"\x9b2J" in line for line in notices) == 2


def test_the_pytest_example_passes(tmp_path):
    example = Path(__file__).parents[2] / "examples" / "test_overlay.py"
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", example]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert "4 passed" in done.stdout, done.stdout


def test_frames_and_the_key_callback_work_with_an_isolated_decoder(clip):
    assert np.array_equal(snapshots(player.Frames(NOISE[:3]), isolate=True), NOISE[:3])
    chosen = options(frames=2, isolate=True, key_callback={UUID: KEY}.get)
    assert player.play(io.BytesIO(clip.read_bytes()), chosen)["frames"]["presented"] == 2
