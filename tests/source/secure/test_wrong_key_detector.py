"""Keys for codecs that give no proof beforehand."""

import pytest

from player.errors import DecryptionError
from tests.support.clips import AUDIO_ID, VIDEO_ID, VIDEO_KEY, ffmpeg
from tests.support.packaged import FFMPEG_KEY, keys
from tests.support.reading import play

WRONG = keys({}, "5a" * 16)


def prores(folder, frames):
    picture = f"-f lavfi -i testsrc2=s=64x48:r=24 -frames:v {frames}"
    ffmpeg(f"{picture} -c:v prores -movflags faststart {FFMPEG_KEY} e.mov", folder)
    return folder / "e.mov"


@pytest.mark.parametrize("frames", [1, 100])
def test_the_key_is_blamed_where_no_picture_decodes(tmp_path, frames):
    path = prores(tmp_path, frames)
    assert len(play(path).frames) == frames
    with pytest.raises(DecryptionError, match="video track does not decrypt, probably the wrong"):
        play(path, WRONG)


def test_a_key_that_has_given_pictures_is_not_blamed_for_later_damage(tmp_path):
    path = prores(tmp_path, 100)
    content = path.read_bytes()
    path.write_bytes(content[: len(content) // 4].ljust(len(content), b"\x55"))
    played = play(path)
    assert played.damaged > 60
    assert len(played.frames) > 10


def test_the_key_is_blamed_where_no_sound_decodes(tmp_path):
    inputs = "-f lavfi -i color=s=16x16:r=2 -f lavfi -i sine -t 1"
    ffmpeg(f"{inputs} -c:v mpeg4 -c:a mp2 {FFMPEG_KEY} e.mov", tmp_path)
    path = tmp_path / "e.mov"
    before, _, after = path.read_bytes().rpartition(bytes.fromhex(VIDEO_ID))
    path.write_bytes(before + bytes.fromhex(AUDIO_ID) + after)
    assert play(path, keys({}, VIDEO_KEY)).chunks
    with pytest.raises(DecryptionError, match="audio track does not decrypt"):
        play(path)
