"""`pplay probe`, with and without keys."""

import hashlib
import json

import pytest

from player.cli.main import main
from tests.support.clips import (
    AUDIO_ID,
    AUDIO_KEY,
    VIDEO_ID,
    VIDEO_KEY,
    Workshop,
    audio_packets,
    ffmpeg,
    packager,
)
from tests.support.packaged import ONE_KEY, package

VIDEO_UUID = "a0a1a2a3-a4a5-a6a7-a8a9-aaabacadaeaf"
AUDIO_UUID = "b0b1b2b3-b4b5-b6b7-b8b9-babbbcbdbebf"
KEYS = [f"--key={VIDEO_ID}:{VIDEO_KEY}", f"--key={AUDIO_ID}:{AUDIO_KEY}"]


@pytest.fixture(scope="module")
def workshop(tmp_path_factory):
    return Workshop(tmp_path_factory.mktemp("probe"))


@pytest.fixture
def probe(capsys):
    def run(*words, exit_code=0):
        assert main(["probe", *map(str, words)]) == exit_code
        output = capsys.readouterr()
        if exit_code:
            return output.err
        return json.loads(output.out) if "--json" in words else output.out

    return run


def test_everything_but_the_checksum_needs_no_key(workshop, probe):
    document = probe("--json", package(workshop, "dash-base-cens"))
    common = {"language": None, "title": None, "scheme": "cens"}
    common |= {"number": 1, "selected": True, "roles": []}
    video = {"type": "video", "codec": "h264", "width": 128, "height": 96, "frame_rate": 24}
    audio = {"type": "audio", "codec": "aac", "sample_rate": 48000, "channels": 1}
    assert document.pop("tracks") == [
        {**video, **common, "key_ids": [VIDEO_UUID]},
        {**audio, **common, "key_ids": [AUDIO_UUID]},
    ]
    (rendition,), (system,) = document.pop("renditions"), document.pop("systems")
    assert (rendition["height"], rendition["selected"]) == (96, True)
    assert (system["name"], sorted(system["key_ids"])) == ("W3C Common", [VIDEO_UUID, AUDIO_UUID])
    assert document == {
        "format": 1,
        "title": "m.mpd",
        "container": "dash",
        "duration": pytest.approx(4, abs=0.02),
        "live": None,
        "periods": 1,
        "license_urls": [],
        "scheme": "cens",
        "key_ids": [VIDEO_UUID, AUDIO_UUID],
        "declared_key_ids": [VIDEO_UUID, AUDIO_UUID],
    }


def test_checksums_match_ffmpegs_of_the_clear_source(workshop, probe):
    document = probe("--json", "--checksum", package(workshop, "dash-base-cens"), *KEYS)
    theirs = ffmpeg(f"-i {workshop.clear()} -an -f md5 -").decode().strip().removeprefix("MD5=")
    assert document["video"] == {"frames": 96, "md5": theirs}
    assert (
        document["audio"]["packets_md5"] == hashlib.md5(audio_packets(workshop.clear())).hexdigest()
    )
    table = probe("--checksum", package(workshop, "dash-base-cens"), *KEYS)
    assert theirs in table
    assert VIDEO_KEY not in table + json.dumps(document)


def test_the_checksum_names_the_keys_it_lacks(workshop, probe):
    assert VIDEO_UUID in probe("--checksum", package(workshop, "dash-base-cens"), exit_code=4)


def test_the_table_lists_rotating_keys_and_drm_systems(workshop, tmp_path, probe):
    options = (
        "--protection_systems Widevine,PlayReady --crypto_period_duration 1 --segment_duration 1"
    )
    packager(
        f"in={workshop.clear()},stream=video,output=v.mp4 {ONE_KEY} --clear_lead 0 {options}",
        tmp_path,
    )
    table = probe(tmp_path / "v.mp4")
    for expected in "128x96, 24 fps", VIDEO_UUID, "a2a3a4a5-a6a7", "Widevine", "PlayReady":
        assert expected in table


def test_segments_that_cannot_be_opened_without_a_key_still_show_the_playlist(
    workshop, tmp_path, probe
):
    manifest = package(workshop, "hls-aes-128")
    for path in manifest.parent.glob("*.[mt]*"):
        (tmp_path / path.name).write_bytes(path.read_bytes())
    document = probe("--json", tmp_path / "m.m3u8")
    assert (document["scheme"], document["duration"]) == ("aes-128", pytest.approx(4, abs=0.1))
    assert [track["type"] for track in document["tracks"]] == ["video", "audio"]


def test_sound_alone_can_be_probed_and_a_title_stays_text(tmp_path, probe):
    ffmpeg("-f lavfi -i sine=d=0.2 -metadata title='a\x1b[2Jb' sound.mp4", tmp_path)
    table = probe(tmp_path / "sound.mp4")
    assert "44100 Hz" in table
    assert "a\\x1b[2Jb" in table
