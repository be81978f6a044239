"""Manifests that change as they play: periods of every kind, and a choice of tracks."""

import re
from typing import NamedTuple
from uuid import UUID

from tests.support.clips import ffmpeg, packager
from tests.support.file_server import file_server

PERIOD_SECONDS = 0.4


class Part(NamedTuple):
    """The content of one period."""

    codec: str
    size: tuple[int, int]
    rate: int
    video: str
    sound: str
    scheme: str | None
    key: str = ""  # and its ID, reversed

    @property
    def key_id(self):
        return str(UUID(self.key[::-1])) if self.scheme else None

    @property
    def frames(self):
        return round(self.rate * PERIOD_SECONDS)


_X265 = "libx265 -x265-params log-level=error -pix_fmt yuv420p10le"
PARTS = (
    Part("h264", (128, 96), 25, "libx264 -bf 2", "aac -ar 48000", "cenc", "1a" * 16),
    Part("vp9", (160, 90), 10, "libvpx-vp9", "libopus -ac 2", None),
    Part("hevc", (96, 64), 30, _X265, "ac3 -ar 48000 -ac 6", "cbcs", "2b" * 16),
    Part("h264", (66, 130), 15, "libx264 -pix_fmt yuv444p", "aac -ar 44100", "cens", "3c" * 16),
    Part("av1", (192, 108), 20, "libsvtav1 -preset 12", "flac -ar 32000", "cenc", "4d" * 16),
)
PART_KEYS = [f"{part.key_id}:{part.key}" for part in PARTS if part.scheme]


def _package_parts(folder):
    for n, part in enumerate(PARTS):
        picture = f"testsrc2=s={part.size[0]}x{part.size[1]}:r={part.rate}:d={PERIOD_SECONDS}"
        # The sound is longer than its period, as a real break's is, and is cut by the next.
        inputs = f"-f lavfi -i {picture} -f lavfi -i sine=1000:d={PERIOD_SECONDS + 0.1}"
        ffmpeg(f"{inputs} -c:v {part.video} -c:a {part.sound} clear{n}.mp4", folder)
        streams = " ".join(
            f"in=clear{n}.mp4,stream={kind},init_segment={kind}{n}.mp4,"
            f"segment_template={kind}{n}-$Number$.m4s"
            for kind in ("video", "audio")
        )
        locking = (
            f"--enable_raw_key_encryption --clear_lead 0 --protection_scheme {part.scheme} "
            f"--keys key_id={part.key[::-1]}:key={part.key}"
        )
        manifest = f"--generate_static_live_mpd --mpd_output {n}.mpd"
        packager(f"{streams} {manifest} {locking if part.scheme else ''}", folder)


def many_periods(workshop, count, folder):
    """Each of `PARTS` in turn, as Shaka Packager wrote it."""
    made = workshop.once("parts", _package_parts)
    texts = [(made / f"{n}.mpd").read_text() for n in range(len(PARTS))]
    sets = [re.search(r"<AdaptationSet.*</AdaptationSet>", text, re.S)[0] for text in texts]
    periods = "".join(
        f'<Period id="{n}" duration="PT{PERIOD_SECONDS}S">{sets[n % len(sets)]}</Period>'
        for n in range(count)
    )
    path = folder / "periods.mpd"
    path.write_text(
        '<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" xmlns:cenc="urn:mpeg:cenc:2013" type="static">'
        f"<BaseURL>{made.as_uri()}/</BaseURL>{periods}</MPD>"
    )
    return path


SECONDS, RATE = 6, 10
TONES = {"en": 400, "de": 1200}


def _package_choice(folder):
    tones = " ".join(f"-f lavfi -i sine={tone}:d={SECONDS}" for tone in TONES.values())
    ffmpeg(
        f"-f lavfi -i testsrc2=s=128x96:r={RATE}:d={SECONDS} {tones} -map 0 -map 1 -map 2 "
        f"-g {RATE} -sc_threshold 0 -c:v libx264 -c:a aac -aac_coder fast "
        "-metadata:s:a:0 language=eng -metadata:s:a:1 language=ger both.mp4",
        folder,
    )
    ffmpeg(f"-i both.mp4 -an -s 64x48 -g {RATE} -sc_threshold 0 -c:v libx264 small.mp4", folder)
    inputs = {"big": "both.mp4,stream=0", "small": "small.mp4,stream=0"}
    inputs |= {"en": "both.mp4,stream=1", "de": "both.mp4,stream=2"}
    streams = [
        f"in={source},init_segment={name}.mp4,segment_template={name}$Number$.m4s"
        for name, source in inputs.items()
    ]
    for language in TONES:
        cues = (f"00:0{n}.000 --> 00:0{n + 1}.000\n{language} {n}\n" for n in range(SECONDS))
        (folder / f"{language}.vtt").write_text("\n".join(["WEBVTT\n", *cues]))
        template = f"text-{language}$Number$.vtt"
        streams.append(f"in={language}.vtt,stream=text,segment_template={template},lang={language}")
    manifests = "--generate_static_live_mpd --mpd_output m.mpd --hls_master_playlist_output m.m3u8"
    packager(f"{' '.join(streams)} --segment_duration 1 {manifests}", folder)


def live_server(workshop):
    """Its `/live.m3u8` lists the whole of the larger rendition, and never ends."""
    segments = "".join(f"#EXTINF:1,\nbig{n + 1}.m4s\n" for n in range(SECONDS))
    text = f'#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MAP:URI="big.mp4"\n{segments}'.encode()
    folder = choice_of_tracks(workshop)
    return file_server(folder, lambda asked: asked.path == "/live.m3u8" and not asked.reply(text))


def choice_of_tracks(workshop):
    """A folder. `m.mpd` and `m.m3u8` have two renditions, and sound and captions in two
    languages. `both.mp4` has both sounds."""
    return workshop.once("choice", _package_choice)
