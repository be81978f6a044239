"""Both forms of cens sound give the encoder's own packets."""

import random
import struct

import av
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from player.errors import DecryptionError
from player.source.demux.codec_config import config_of
from player.source.secure.partial_block import is_encrypted
from tests.support.clips import VIDEO_KEY, audio_packets, ffmpeg
from tests.support.mp4_editing import parse
from tests.support.packaged import FFMPEG_KEY, keys
from tests.support.reading import clear_audio, play

SOUNDS = {
    "tone": "aevalsrc=0.4*sin(2*PI*(200+100*t)*t):s=44100",
    "noise": "anoisesrc=c=pink:seed=1:r=44100",
    "silence": "anullsrc=r=44100:cl=mono",
}
CODINGS = ("aac", "libopus", "flac", "alac", "libmp3lame", "mp2", "ac3", "eac3")


def clear_clip(workshop, coding, sound="tone", seconds=2):
    inputs = f"-f lavfi -i color=s=16x16:r=2 -f lavfi -i '{SOUNDS[sound]}' -t {seconds}"
    command = f"{inputs} -c:v mpeg4 -c:a {coding} -strict -2 c.mp4"
    name = f"tails-{coding}-{sound}-{seconds}"
    return workshop.once(name, lambda folder: ffmpeg(command, folder)) / "c.mp4"


def packets_of(clip):
    with av.open(clip) as container:
        return [bytes(packet) for packet in container.demux(audio=0) if packet.size]


def as_cens(clip, folder, to_the_end):
    """With no pattern, cens is cenc but for the last partial block."""
    ffmpeg(f"-i {clip} -c copy -strict -2 {FFMPEG_KEY} e.mp4", folder)
    root = parse((folder / "e.mp4").read_bytes())
    entry, senc = root.one("enca"), root.all("trak")[1].one("senc")
    entry.one("schm").payload = entry.one("schm").payload.replace(b"cenc", b"cens")
    content = bytes(root)
    ivs = [iv for (iv,) in struct.iter_unpack("8s", senc.payload[8:])]
    for iv, packet in zip(ivs, packets_of(clip), strict=True):
        counter = Cipher(algorithms.AES(bytes.fromhex(VIDEO_KEY)), modes.CTR(iv + bytes(8)))
        sealed, whole = counter.encryptor().update(packet), len(packet) & -16
        assert sealed in content
        if not to_the_end:
            content = content.replace(sealed, sealed[:whole] + packet[whole:])
    (folder / "e.mp4").write_bytes(content)
    return folder / "e.mp4"


@pytest.mark.parametrize("to_the_end", [False, True])
@pytest.mark.parametrize(
    ("coding", "sound"),
    [*((coding, "tone") for coding in CODINGS[:4]), ("libopus", "noise"), ("aac", "silence")],
)
def test_either_form_gives_the_clear_packets(workshop, tmp_path, coding, sound, to_the_end):
    clip, news = clear_clip(workshop, coding, sound), []
    assert b"".join(clear_audio(as_cens(clip, tmp_path, to_the_end), news=news)) == audio_packets(
        clip
    )
    assert not news


@pytest.mark.parametrize("sound", ["tone", "noise"])
@pytest.mark.parametrize("coding", CODINGS)
def test_the_real_ending_is_told_from_a_random_one(workshop, coding, sound):
    clip, chance = clear_clip(workshop, coding, sound), random.Random(1)
    real = packets_of(clip)
    spoilt = [packet[: len(packet) & -16] + chance.randbytes(len(packet) % 16) for packet in real]
    with av.open(clip) as container:
        codec = config_of(container.streams.audio[0], "mp4")
        assert is_encrypted(codec, zip(spoilt, real, strict=True)) is True
        assert is_encrypted(codec, zip(real, spoilt, strict=True)) is False


@pytest.mark.parametrize("to_the_end", [False, True])
def test_starting_just_before_the_end_does_not_blame_the_key(workshop, tmp_path, to_the_end):
    played = play(as_cens(clear_clip(workshop, "aac"), tmp_path, to_the_end), start=1.99)
    assert (played.damaged, played.news) == (0, [])


def test_too_little_to_tell_by_gives_one_notice(workshop, tmp_path):
    clip, news = clear_clip(workshop, "libopus", "noise", seconds=0.06), []
    assert b"".join(
        clear_audio(as_cens(clip, tmp_path, to_the_end=False), news=news)
    ) == audio_packets(clip)
    [notice] = news
    assert "last partial block" in notice


@pytest.mark.parametrize("to_the_end", [False, True])
@pytest.mark.parametrize("coding", ["aac", "libopus"])
def test_a_wrong_key_is_still_named(workshop, tmp_path, coding, to_the_end):
    path = as_cens(clear_clip(workshop, coding), tmp_path, to_the_end)
    played = play(path, keys({}, "5a" * 16), may_fail=True)
    assert isinstance(played.error, DecryptionError)
    assert "audio track does not decrypt" in str(played.error)
    assert not played.chunks + played.news
