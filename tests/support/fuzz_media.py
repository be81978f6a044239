"""What the fuzzers and the seeded mutation tests run: any bytes must play or be refused."""

import math
from contextlib import suppress
from itertools import islice
from unittest.mock import patch

from player.drm import sample_aes, webm
from player.drm.ciphers import ContentKey
from player.drm.fields import Malformed
from player.errors import InputError, PlayerError
from player.model.events import discard
from player.model.frames import VideoFrame
from player.source.clock import Clock
from player.source.source import open_source
from tests.support.clips import VIDEO_KEY, ffmpeg, packager
from tests.support.packaged import FFMPEG_KEY, KEY_PAIRS, ONE_KEY, keys

_KEY = ContentKey(bytes(16))
_SEEDS = {
    "boxes": "progressive.mp4 fragments.mp4 rotation.mp4 cbcs.mp4",
    "webm": "blocks.webm cues.mkv",
    "manifests": "base.mpd list.mpd template.mpd fmp4.m3u8 map.m3u8 master.m3u8 ts.m3u8",
    "ts": "muxed.ts v1.ts a1.aac",
}
FAMILIES = tuple(_SEEDS)


class _Impatient(Clock):
    """Cutting off a playlist's end makes it live, and the player would wait for more."""

    def sleep(self, seconds, token):
        raise InputError("nothing more is coming")

    def wait(self, condition, is_ready, token, timeout=None):
        if timeout is not None and not is_ready():
            raise InputError("nothing more is coming")
        return super().wait(condition, is_ready, token, timeout)


def play_briefly(path):
    """How many frames it gave. A mutated manifest must not be able to reach for the network."""
    frames = 0
    with (
        suppress(PlayerError),
        _offline(),
        open_source(
            str(path), keys(KEY_PAIRS, VIDEO_KEY), emit=discard, clock=_Impatient()
        ) as source,
    ):
        for start in 0, 0.3, 1e5:
            with suppress(PlayerError):
                for item in islice(source.read(start), 40):
                    assert math.isfinite(item.time)
                    frames += isinstance(item, VideoFrame)
    return frames


def _offline():
    return patch("player.source.net.http.Answer", side_effect=InputError("offline"))


def webm_block(data):
    with suppress(Malformed):
        frame, encryption = webm.parse_block(data, b"id")
        assert data.endswith(frame)
        if encryption:
            assert sum(map(sum, encryption.subsamples)) in (0, len(frame))
            _KEY.decrypt(memoryview(bytearray(frame)), encryption)


def sample_aes_frame(data):
    for codec in sample_aes.CODECS:
        with suppress(Malformed):
            clear = sample_aes.decrypt_sample(_KEY, bytes(16), codec, data)
            assert len(clear) == len(data) or (codec == "h264" and len(clear) < len(data))


def _with_sound(video, sound):
    return f"in=c.mp4,stream=video,{video} in=c.mp4,stream=audio,{sound}"


def make_seeds(folder):
    """Very small files of each family, by name. Manifests find their segments in `folder`."""
    inputs = "-f lavfi -i testsrc2=s=32x32:r=10:d=0.6 -f lavfi -i sine=r=8000:d=0.6"
    # FFmpeg tells what a SAMPLE-AES stream holds only from a few kilobytes of it.
    ffmpeg(f"{inputs} -g 3 -qp 1 -bsf:v filter_units=remove_types=6 c.mp4", folder)
    (folder / "c.vtt").write_text("WEBVTT\n\n00:00.100 --> 00:00.400\nCue\n")
    (folder / "key.bin").write_bytes(bytes.fromhex(VIDEO_KEY))
    ffmpeg(f"-i c.mp4 -i c.vtt -c copy -c:s mov_text {FFMPEG_KEY} progressive.mp4", folder)
    ffmpeg("-i c.mp4 -c copy -movflags frag_keyframe+delay_moov fragments.mp4", folder)
    ffmpeg("-i c.mp4 -i c.vtt -c copy cues.mkv", folder)
    ffmpeg("-i c.mp4 -an -c:v libvpx-vp9 -g 3 c.webm", folder)
    common = f"{ONE_KEY} --clear_lead 0 --segment_duration 0.3"
    common += " --transport_stream_timestamp_offset_ms 1000"
    text = "in=c.vtt,stream=text,segment_template=t$Number$.vtt"
    for arguments in (
        "in=c.mp4,stream=video,output=rotation.mp4 --crypto_period_duration 1",
        "in=c.webm,stream=video,output=blocks.webm",
        _with_sound("output=cbcs.mp4", "output=a.mp4")
        + " --protection_scheme cbcs --mpd_output base.mpd",
        "in=c.mp4,stream=video,output=l.mp4 --dash_force_segment_list --mpd_output list.mpd",
        f"in=c.mp4,stream=video,init_segment=i.mp4,segment_template=v$Time$.m4s,"
        f"playlist_name=map.m3u8 {text} --generate_static_live_mpd "
        "--mpd_output template.mpd --hls_master_playlist_output fmp4.m3u8",
        _with_sound(
            "segment_template=v$Number$.ts,playlist_name=ts.m3u8", "segment_template=a$Number$.aac"
        )
        + " --protection_scheme cbcs --hls_master_playlist_output master.m3u8"
        + " --hls_key_uri key.bin",
    ):
        packager(f"{arguments} {common}", folder)
    ffmpeg("-i c.mp4 -c copy muxed.ts", folder)
    key = next(line for line in (folder / "ts.m3u8").read_text().split("\n") if "-KEY:" in line)
    (folder / "mutant.m3u8").write_text(f"#EXTM3U\n{key}\n#EXTINF:1,\nmutant\n#EXT-X-ENDLIST\n")
    return {
        family: [(folder / name).read_bytes() for name in names.split()]
        for family, names in _SEEDS.items()
    }


def try_mutant(folder, family, data):
    (folder / "mutant").write_bytes(data)
    frames = play_briefly(folder / "mutant")
    if family == "ts":
        frames += play_briefly(folder / "mutant.m3u8")
        sample_aes_frame(data[:2000])
    elif family == "webm":
        webm_block(data[-300:])
    return frames
