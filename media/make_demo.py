"""Makes media/demo: a lake at dusk in two encrypted renditions, with keys, manifest and captions.

Run it with the project's Python: .venv/bin/python media/make_demo.py
"""

import hashlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from uuid import UUID

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace
from numpy.typing import ArrayLike, NDArray
from PIL import Image, ImageDraw, ImageFont

from player.author.encrypted_clip import encrypt_clip

Floats = NDArray[np.float32]

WIDTH, HEIGHT, RATE, SECONDS = 1280, 720, 30, 24
SHORE = 500  # the row where the lake begins; captions and controls sit on the water
SAMPLE_RATE = 48_000
BT709 = 1


class Rendition(NamedTuple):
    name: str
    file: str
    height: int
    quality: int  # x264's CRF
    keyframe_seconds: float  # demo-policy.toml switches renditions at keyframes, which is quickest
    key_seed: str

    @property
    def width(self) -> int:
        return self.height * WIDTH // HEIGHT

    @property
    def key_id(self) -> bytes:
        return hashlib.sha256(f"{self.key_seed} ID".encode()).digest()[:16]

    @property
    def key(self) -> bytes:
        return hashlib.sha256(self.key_seed.encode()).digest()[:16]


HD = Rendition("hd", "demo.mp4", HEIGHT, 22, 4, "Protected Player demo key")
SD = Rendition("sd", "demo-sd.mp4", 270, 27, 3.5, "Protected Player demo SD key")

CAPTIONS = """\
WEBVTT

00:00.000 --> 00:02.500
This clip is encrypted. It is decrypted as it plays,
then drawn through Vulkan's protected path.

00:02.500 --> 00:05.000
Captions are drawn apart, then blended in:
<i>italics</i>, <c.yellow>colour</c> and <c.cyan>♪ music ♪</c>

00:05.000 --> 00:07.000
HD and SD each have their own key.

00:07.000 --> 00:09.500
The licence restricts HD, so SD takes over.
Next it will expire.

00:12.000 --> 00:16.000
Renewed. Try the licence panel's buttons yourself.
The drifting watermark names this viewing session.

00:16.000 --> 00:21.000
Capture view: what the unprotected side sees.
It has the overlays, but no video.

00:21.000 --> 00:24.000
A forensic mark, amplified here, hides the session in every frame.
Press <b>?</b> to see the keyboard controls.
"""

SKY = {
    0: (14, 20, 56),
    130: (42, 42, 102),
    250: (126, 70, 130),
    340: (232, 116, 112),
    420: (255, 186, 122),
}
# Far to near: mean row of the crest, its relief, pixels moved each second, colour, mist's colour.
RIDGES = (
    (372, 52, 5, (150, 88, 136), (238, 140, 128)),
    (412, 44, 11, (98, 60, 122), (184, 102, 130)),
    (450, 32, 20, (56, 42, 98), (116, 70, 120)),
    (482, 15, 30, (24, 24, 62), (40, 34, 80)),
)
WATER_TINT = (0.95, 0.74, 0.72)
DEEP_WATER = (10, 14, 40)


class Landscape:
    def __init__(self) -> None:
        random = np.random.default_rng(11)
        self._x = np.arange(WIDTH, dtype=np.float32)[None, :]
        self._y = np.arange(SHORE, dtype=np.float32)[:, None]
        self._sky = self._paint_sky(random)
        self._crests = [_crest(random, row, relief) for row, relief, *_ in RIDGES]
        self._font = ImageFont.load_default(54)
        self._small_font = ImageFont.load_default(19)

    def picture(self, number: int) -> Image.Image:
        time = number / RATE
        land = self._sky.copy()
        for crest, (row, _, speed, colour, mist) in zip(self._crests, RIDGES, strict=True):
            top = int(crest.min()) - 1
            skyline = np.interp(self._x + speed * time, np.arange(len(crest)), crest)
            slope = np.full((SHORE - top, 1, 3), colour, np.float32)
            _blend(slope, mist, (self._y[top:] - row + 30) / 140)
            _blend(land[top:], slope, self._y[top:] - skyline.astype(np.float32))
        pixels = np.concatenate([land, self._lake(land, time)])
        image = Image.fromarray((pixels + 0.5).astype(np.uint8))
        self._write_timecode(image, number)
        return image

    def _paint_sky(self, random: np.random.Generator) -> Floats:
        channels = [np.interp(self._y, list(SKY), tones) for tones in np.transpose([*SKY.values()])]
        sky = np.repeat(np.stack(channels, axis=-1), WIDTH, axis=1).astype(np.float32)
        for x, y, glow in random.random((110, 3)) * (WIDTH, 230, 0.8):
            spot = np.exp(-((self._x - x) ** 2 + (self._y - y) ** 2) / 1.6)
            _blend(sky, (255, 244, 236), spot * glow * (1 - y / 230))
        distance = np.hypot(self._x - 850, self._y - 322)
        _blend(sky, (255, 186, 130), 0.8 * np.exp(-distance / 105))
        _blend(sky, (255, 240, 204), (52 - distance) / 2)
        return sky

    def _lake(self, land: Floats, time: float) -> Floats:
        depth = np.arange(HEIGHT - SHORE, dtype=np.float32)[:, None]
        ripple = np.sin(15 * np.sqrt(depth + 30) - 1.1 * time) * (1 + depth / 7)
        columns = np.clip(self._x + ripple, 0, WIDTH - 1).astype(np.intp)
        lake: Floats = land[(SHORE - 1 - 2 * depth).astype(np.intp), columns]
        lake *= np.array(WATER_TINT, np.float32)
        _blend(lake, DEEP_WATER, 0.05 + depth / 190)
        return lake

    def _write_timecode(self, image: Image.Image, number: int) -> None:
        draw = ImageDraw.Draw(image)
        title = " ".join("PROTECTED  PLAYER")
        draw.text((WIDTH / 2, 128), title, (214, 196, 226), self._small_font, "ms")
        timecode = f"00:00:{number // RATE:02}:{number % RATE:02}"
        cells = [20 if character == ":" else 33 for character in timecode]  # digits stay put
        x = (WIDTH - sum(cells)) / 2
        for character, cell in zip(timecode, cells, strict=True):
            draw.text((x + cell / 2, 188), character, (255, 246, 238), self._font, "ms")
            x += cell


def _blend(pixels: Floats, colour: ArrayLike, amount: NDArray[np.floating]) -> None:
    pixels += (np.array(colour, np.float32) - pixels) * np.clip(amount, 0, 1)[..., None]


def _crest(random: np.random.Generator, row: int, relief: int) -> NDArray[np.float64]:
    """A mountain skyline: random slopes, each octave finer and lower than the last."""
    columns = np.arange(2 * WIDTH)
    crest = np.full(len(columns), float(row))
    for octave in range(6):
        knots = np.linspace(0, len(columns), 13 << octave)
        crest += np.interp(columns, knots, random.uniform(-1, 1, len(knots))) * relief / 2.1**octave
    return crest


def music() -> Floats:
    """Soft bells, with a new chord every four seconds."""
    chords = (
        (48, 55, 64, 71),
        (45, 52, 60, 67),
        (41, 53, 60, 69),
        (43, 55, 62, 71),
        (41, 57, 64, 72),
        (48, 55, 64, 72),
    )
    time = np.arange(SECONDS * SAMPLE_RATE) / SAMPLE_RATE
    sound = np.zeros_like(time)
    for bar, chord in enumerate(chords):
        for beat, voice in enumerate((0, 1, 2, 3, 2, 1)):
            age = np.maximum(time - 4 * bar - beat * 2 / 3, 0)
            phase = 2 * np.pi * 440 * 2 ** ((chord[voice] - 57) / 12) * age
            tone = np.sin(phase) + 0.25 * np.sin(2 * phase) * np.exp(-3 * age)
            sound += tone * (1 - np.exp(-90 * age)) * np.exp(-1.3 * age)
    fade = np.clip((SECONDS - time) / 1.5, 0, 1)
    return np.asarray(0.12 * fade * sound / np.abs(sound).max(), np.float32)


def _pictures(rendition: Rendition) -> Iterator[av.VideoFrame]:
    landscape = Landscape()
    for number in range(SECONDS * RATE):
        frame = av.VideoFrame.from_ndarray(np.asarray(landscape.picture(number)), "rgb24").reformat(
            rendition.width,
            rendition.height,
            interpolation="AREA",
            format="yuv420p",
            dst_colorspace=Colorspace.ITU709,
            dst_color_range=ColorRange.MPEG,
        )
        frame.pts = number
        yield frame


def write_clear_clip(path: Path, rendition: Rendition) -> None:
    with av.open(str(path), "w") as clip:
        clip.metadata["title"] = "Protected Player demo"
        tuning = {
            "crf": str(rendition.quality),
            "preset": "slow",
            "aq-mode": "3",
            "g": str(round(rendition.keyframe_seconds * RATE)),
        }
        video = clip.add_stream(
            "libx264", RATE, tuning, width=rendition.width, height=rendition.height
        )
        video.thread_count = 1  # threads cost bits
        video.colorspace = video.color_primaries = video.color_trc = BT709
        video.color_range = ColorRange.MPEG
        audio = clip.add_stream("aac", SAMPLE_RATE, layout="mono", bit_rate=32_000)
        samples = music().reshape(SECONDS * RATE, 1, -1)
        for picture, part in zip(_pictures(rendition), samples, strict=True):
            sound = av.AudioFrame.from_ndarray(part, "fltp", "mono")
            sound.sample_rate, sound.pts = SAMPLE_RATE, (picture.pts or 0) * sound.samples
            clip.mux(video.encode(picture))
            clip.mux(audio.encode(sound))
        clip.mux(video.encode(None))
        clip.mux(audio.encode(None))


def write_rendition(folder: Path, rendition: Rendition) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        clear = Path(scratch, "clear.mp4")
        write_clear_clip(clear, rendition)
        keys = encrypt_clip(clear, folder / rendition.file, rendition.key_id, rendition.key, print)
    keys.chmod(0o644)  # this key is published


def manifest(folder: Path) -> str:
    """The audio is the SD file's, so that it goes on while the HD key is restricted."""

    def representation(name: str, rendition: Rendition, attributes: str) -> str:
        return f"""\
      <Representation id="{name}" {attributes}>
        <ContentProtection schemeIdUri="urn:mpeg:dash:mp4protection:2011" value="cenc"
                           cenc:default_KID="{UUID(bytes=rendition.key_id)}"/>
        <BaseURL>{rendition.file}</BaseURL>
      </Representation>
"""

    def video(rendition: Rendition) -> str:
        bandwidth = (folder / rendition.file).stat().st_size * 8 // SECONDS
        size = f'width="{rendition.width}" height="{rendition.height}"'
        return representation(rendition.name, rendition, f'bandwidth="{bandwidth}" {size}')

    audio = representation("audio", SD, 'bandwidth="32000"')
    return f"""\
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" xmlns:cenc="urn:mpeg:cenc:2013" type="static"
     profiles="urn:mpeg:dash:profile:full:2011" minBufferTime="PT4S"
     mediaPresentationDuration="PT{SECONDS}S">
  <ProgramInformation><Title>Protected Player demo</Title></ProgramInformation>
  <Period>
    <AdaptationSet mimeType="video/mp4" codecs="avc1.64001f" frameRate="{RATE}">
{video(HD)}{video(SD)}    </AdaptationSet>
    <AdaptationSet mimeType="audio/mp4" codecs="mp4a.40.2">
{audio}    </AdaptationSet>
  </Period>
</MPD>
"""


def main() -> None:
    folder = Path(__file__).parent / "demo"
    for rendition in HD, SD:
        write_rendition(folder, rendition)
    (folder / "demo.mpd").write_text(manifest(folder), encoding="utf-8")
    (folder / "demo.vtt").write_text(CAPTIONS, encoding="utf-8")


if __name__ == "__main__":
    main()
