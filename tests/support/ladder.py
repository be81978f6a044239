"""Two renditions with audio and captions from Shaka Packager, and ways to spoil them."""

import re
import zlib
from pathlib import Path
from typing import NamedTuple

import player
from tests.support.clips import (
    AUDIO_ID,
    AUDIO_KEY,
    VIDEO_ID,
    VIDEO_KEY,
    Workshop,
    ffmpeg,
    packager,
)

LOW_ID, LOW_KEY = "c0c1c2c3c4c5c6c7c8c9cacbcccdcecf", "5b90e7c1a4f2386d0e79b3c5d8a1642f"
PAIRS = {VIDEO_ID: VIDEO_KEY, LOW_ID: LOW_KEY, AUDIO_ID: AUDIO_KEY}
OTHER_KEY = "77" * 16
CUES = "WEBVTT\n\n" + "".join(f"00:0{n}.100 --> 00:0{n}.900\nCue {n}\n\n" for n in range(4))


def key_list(pairs=PAIRS):
    return [f"{key_id}:{key}" for key_id, key in pairs.items()]


def packaged_ladder(workshop, options="", suffix="m4s", video="h264", keys=PAIRS, low="-g 12"):
    """`m.mpd`, unless it is MPEG-TS, and `m.m3u8`. Each track has four segments of a second."""

    def encode(folder):
        ffmpeg(f"-i {workshop.clear()} -an -s 64x48 -sc_threshold 0 -bf 2 {low} lo.mp4", folder)

    def make(folder):
        (folder / "t.vtt").write_text(CUES)
        sources = {"hi": workshop.clear(video), "a": workshop.clear(video)}
        sources["lo"] = workshop.once(f"low-{zlib.crc32(low.encode())}", encode) / "lo.mp4"
        streams = [
            f"in={sources[name]},stream={'audio' if name == 'a' else 'video'},drm_label={name},"
            + f"init_segment={name}.mp4," * (suffix == "m4s")
            + f"segment_template={name}$Number$.{suffix},playlist_name={name}.m3u8,hls_name={name}"
            for name in ("hi", "lo", "a")
        ]
        streams += ["in=t.vtt,stream=text,segment_template=t$Number$.vtt,playlist_name=t.m3u8"]
        labels = zip(("hi", "lo", "a"), [*keys.items()] * 3, strict=False)
        listed = ",".join(f"label={name}:key_id={kid}:key={key}" for name, (kid, key) in labels)
        iv = "1f" * (16 if "cbc" in options or "aes128" in options else 8)
        # It writes an EXT-X-KEY tag for cenc only if Widevine is among the systems.
        systems = "CommonSystem" + ",Widevine" * (suffix == "m4s")
        locking = f"--enable_raw_key_encryption --keys {listed} --iv {iv} " * bool(keys)
        packager(
            f"{' '.join(streams)} {locking}"
            "--segment_duration 1 --clear_lead 0 --hls_master_playlist_output m.m3u8 "
            + "--generate_static_live_mpd --mpd_output m.mpd " * (suffix == "m4s")
            + f"--protection_systems {systems} {options}",
            folder,
        )
        if suffix == "m4s":  # the packager numbers its representations
            mpd, name = folder / "m.mpd", r'(?=.*?media="(\w+)\$)'
            text = re.sub(rf'(?s)(<Representation id=)"\d"{name}', r'\1"\2"', mpd.read_text())
            mpd.write_text(text)

    name = zlib.crc32(repr((options, suffix, video, keys, low)).encode())
    return workshop.once(f"ladder-{name}", make)


class Ladder(NamedTuple):
    folder: Path
    workshop: Workshop

    def __truediv__(self, name):
        return self.folder / name

    def edit(self, name, pattern, replacement, count=1):
        text, done = re.subn(pattern, replacement, (self / name).read_text(), count=count)
        assert done, pattern
        (self / name).write_text(text)

    def borrow(self, pattern, options="", **layout):
        """Take some files from another packaging of the same media."""
        for path in packaged_ladder(self.workshop, options, **layout).glob(pattern):
            (self / path.name).write_bytes(path.read_bytes())

    def check(self, entry="m.mpd", keys=PAIRS, **settings):
        location = entry if entry.startswith("http") else self / entry
        return player.check(location, player.Options(keys=key_list(keys)), **settings)


def found(document, severity=None):
    """Each finding as its rule, track, time to a tenth of a second, and file name."""
    return [
        (
            each["rule"],
            each["track"],
            each["time"] and round(each["time"], 1),
            each["url"].rpartition("/")[2],
        )
        for each in document["findings"] + document["not_checked"]
        if severity in (None, each["severity"])
    ]
