"""Missing and wrong keys are named as such; damage is not."""

import random
import shutil

import pytest

from player.errors import DecryptionError
from tests.support.clips import AUDIO_ID, AUDIO_KEY, RATE, VIDEO_ID, VIDEO_KEY, frame_digests
from tests.support.mp4_editing import parse
from tests.support.packaged import KEY_PAIRS, keys, package, source_of
from tests.support.reading import opened, play

VIDEO_UUID, AUDIO_UUID = (
    "a0a1a2a3-a4a5-a6a7-a8a9-aaabacadaeaf",
    "b0b1b2b3-b4b5-b6b7-b8b9-babbbcbdbebf",
)
NONE = keys({})


def random_keys(count):
    chance = random.Random(1)
    return [chance.randbytes(16).hex() for _ in range(count)]


def refusal(path, held, **options):
    with pytest.raises(DecryptionError) as caught:
        opened(path, held, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    "kind", ["cenc", "cbcs-clear-lead", "progressive", "webm", "dash-number-cbcs"]
)
def test_a_missing_key_is_reported_on_opening(workshop, kind):
    message = refusal(package(workshop, kind), NONE)
    assert f"the video track needs the key for {VIDEO_UUID}" in message
    assert message.endswith("pass --key KID:KEY")


def test_only_the_keys_still_needed_are_listed(workshop):
    path, held = package(workshop, "dash-base-cens"), keys({VIDEO_ID: VIDEO_KEY})
    assert (
        refusal(path, held)
        == f"{path}: the audio track needs the key for {AUDIO_UUID}; pass --key KID:KEY"
    )
    assert len(play(path, held, audio=False).frames) == 4 * RATE


@pytest.mark.parametrize("kind", ["key-rotation", "dash-time-rotation"])
def test_rotating_keys_are_all_listed_on_opening(workshop, kind):
    message = refusal(package(workshop, kind), keys({VIDEO_ID: VIDEO_KEY}), audio=False)
    later = "a1a2a3a4-a5a6-a7a8-a9aa-abacadaeafa0, a2a3a4a5-a6a7-a8a9-aaab-acadaeafa0a1"
    assert message.endswith(f"needs the keys for {later}; pass --key KID:KEY")


@pytest.mark.parametrize(
    "kind",
    [
        *("cenc", "cbcs-5-5", "cens-3-2", "hevc", "av1-cbcs", "vp9-in-mp4", "webm-whole-frames"),
        *("progressive", "progressive-hevc", "dash-number-cbcs", "dash-list-cbc1"),
        *("hls-aes-128", "hls-sample-aes", "hls-cbcs"),
    ],
)
def test_a_wrong_key_shows_nothing(workshop, kind):
    for key in random_keys(6):
        played = play(package(workshop, kind), keys({}, key), may_fail=True, audio=False)
        assert isinstance(played.error, DecryptionError)
        assert "probably the wrong key" in str(played.error)
        assert key not in str(played.error)
        assert not played.items


@pytest.mark.parametrize(
    "kind", ["dash-base-cens", "dash-list-cbc1", "dash-base-webm", "dash-av1-opus"]
)
def test_a_wrong_audio_key_plays_no_noise(workshop, kind):
    for key in random_keys(10):
        played = play(package(workshop, kind), keys(KEY_PAIRS | {AUDIO_ID: key}), may_fail=True)
        assert f"audio track does not decrypt, probably the wrong key for {AUDIO_UUID}" in str(
            played.error
        )
        assert not played.chunks


@pytest.mark.parametrize(
    ("kind", "held", "good_seconds"),
    [
        ("cbcs-clear-lead", keys({VIDEO_ID: AUDIO_KEY}), 2),
        ("webm", keys({VIDEO_ID: AUDIO_KEY}), 1),
        ("key-rotation", keys({}, VIDEO_KEY), 2),
        ("dash-base-cens", keys({}, AUDIO_KEY), 0),
    ],
)
def test_playback_stops_where_the_wrong_key_starts(workshop, kind, held, good_seconds):
    played = play(package(workshop, kind), held, may_fail=True)
    assert "probably the wrong key" in str(played.error)
    assert played.digests == frame_digests(source_of(workshop, kind))[: good_seconds * RATE]


def test_swapped_key_and_id_are_recognised_without_printing_the_key(workshop):
    message = refusal(package(workshop, "cenc"), keys({VIDEO_KEY: VIDEO_ID}))
    assert "probably the wrong key" in message
    assert "swapped" in message
    assert VIDEO_KEY[:8] not in message


@pytest.mark.parametrize("kind", ["cenc", "cbcs-5-5", "hevc", "vp9-in-mp4", "av1-cbcs"])
def test_a_damaged_first_keyframe_is_not_blamed_on_the_key(workshop, tmp_path, kind):
    root = parse(package(workshop, kind).read_bytes())
    media = root.one("mdat")
    noise = random.Random(kind).randbytes(400)
    media.payload = media.payload[:900] + noise + media.payload[1300:]
    (tmp_path / "damaged.mp4").write_bytes(bytes(root))
    played = play(tmp_path / "damaged.mp4")
    expected = frame_digests(source_of(workshop, kind))
    assert played.digests != expected
    assert played.digests[-3 * RATE :] == expected[-3 * RATE :]


@pytest.mark.parametrize("kind", ["hls-aes-128", "hls-sample-aes", "hls-cbcs"])
def test_a_playlist_supplies_its_own_key_unless_the_user_does(workshop, tmp_path, kind):
    expected = frame_digests(workshop.clear())
    assert play(package(workshop, kind), NONE).digests == expected
    folder = shutil.copytree(package(workshop, kind).parent, tmp_path / "copy")
    (folder / "key.bin").unlink()
    assert "pass --key" in refusal(folder / "m.m3u8", NONE)
    assert play(folder / "m.m3u8", keys({}, VIDEO_KEY)).digests == expected
    assert play(folder / "m.m3u8", keys({VIDEO_ID: VIDEO_KEY})).digests == expected
    wrong = play(package(workshop, kind), keys({VIDEO_ID: "5a" * 16}), may_fail=True)
    assert "probably the wrong key" in str(wrong.error)
    assert not wrong.items


@pytest.mark.parametrize("kind", ["dash-base-cens", "dash-base-webm"])
def test_the_key_of_audio_that_is_not_played_can_still_be_checked(workshop, kind):
    path, unheard = package(workshop, kind), {"audio": False, "checks_audio_keys": True}
    played = play(path, **unheard)
    assert (len(played.frames), played.chunks, played.news) == (4 * RATE, [], [])
    played = play(path, keys(KEY_PAIRS | {AUDIO_ID: "5a" * 16}), may_fail=True, **unheard)
    assert "audio track does not decrypt" in str(played.error)
    assert not played.items
    assert "audio track needs the key" in refusal(path, keys({VIDEO_ID: VIDEO_KEY}), **unheard)
