"""Files from ffmpeg, through the whole player, against the equations of ITU-T H.273."""

import numpy as np
import pytest
from PIL import Image

from player.model.frames import Matrix
from player.playback.options import Options
from player.playback.single_frame import take_snapshot
from player.source.description import packed
from tests.support.clips import ffmpeg
from tests.support.pictures import BARS, LUMA_WEIGHTS, largest_error, stripe_centres, stripes
from tests.support.reading import play

MATRICES = {"smpte170m": Matrix.BT601, "bt709": Matrix.BT709, "bt2020nc": Matrix.BT2020}
X264 = "-c:v libx264 -preset ultrafast -qp 0"
X265 = "-c:v libx265 -preset ultrafast -x265-params lossless=1:log-level=error"
VP9 = "-c:v libvpx-vp9 -deadline realtime -lossless 1"
FFV1 = "-c:v ffv1"


def shown(path, **options):
    picture = path.with_suffix(".png")
    take_snapshot(str(path), Options(protection="off", **options), picture, print)
    return np.asarray(Image.open(picture))


def raw_bars(pixels, matrix, full, width, height):
    depth = int(pixels[-4:-2]) if pixels.endswith("le") else 8
    scale, most = 1 << depth - 8, (1 << depth) - 1
    red, green, blue = np.moveaxis(stripes(BARS, width, height), -1, 0)
    kr, kg, kb = LUMA_WEIGHTS[matrix]
    luma = kr * red + kg * green + kb * blue
    levels = [green, blue, red] if pixels.startswith("gbr") else [luma]
    planes = [level * most if full else (219 * level + 16) * scale for level in levels]
    if pixels.startswith("yuv"):
        down, across = {"420": (2, 2), "422": (1, 2), "444": (1, 1), "411": (1, 4)}[pixels[3:6]]
        for chroma in (blue - luma) / (2 - 2 * kb), (red - luma) / (2 - 2 * kr):
            planes.append(chroma[::down, ::across] * (most if full else 224 * scale) + 128 * scale)
    return b"".join(p.round().astype("u1" if depth == 8 else "<u2").tobytes() for p in planes)


def bars_clip(path, pixels, matrix, levels, coding, size=(128, 64)):
    raw = path.with_suffix(".raw")
    raw.write_bytes(raw_bars(pixels, MATRICES.get(matrix, Matrix.BT601), levels == "pc", *size))
    tags = f"-colorspace {matrix} -color_range {levels} -color_primaries bt709"
    layout = f"-f rawvideo -pix_fmt {pixels} -s {size[0]}x{size[1]}"
    # Tagged on both sides, or ffmpeg converts the values to limited range.
    ffmpeg(f"{layout} {tags} -i {raw} {tags} {coding} {path}")
    assert raw.read_bytes() == packed(play(path).frames[0]) or pixels == "yuv411p"
    return path


@pytest.mark.parametrize(
    ("pixels", "matrix", "levels", "coding", "size"),
    [
        ("yuv420p", "smpte170m", "tv", X264, (128, 64)),
        ("yuv420p", "bt709", "pc", X264, (128, 64)),
        ("yuv420p", "unknown", "unknown", VP9, (129, 65)),
        ("yuv422p10le", "bt709", "tv", X264, (128, 64)),
        ("yuv444p10le", "bt2020nc", "pc", FFV1, (131, 63)),
        ("yuv420p12le", "bt2020nc", "tv", FFV1, (129, 65)),
        ("yuv444p", "smpte170m", "pc", X265, (128, 64)),
        ("yuv411p", "bt709", "tv", FFV1, (256, 64)),
        ("gray", "bt709", "pc", FFV1, (129, 65)),
        ("gray10le", "bt709", "tv", FFV1, (128, 64)),
        ("gbrp", "rgb", "pc", X265, (128, 64)),
        ("gbrp12le", "rgb", "pc", FFV1, (129, 65)),
    ],
)
def test_colour_bars(tmp_path, pixels, matrix, levels, coding, size):
    picture = shown(bars_clip(tmp_path / "bars.mkv", pixels, matrix, levels, coding, size))
    assert picture.shape[1::-1] == size
    expected = 255 * BARS
    if pixels.startswith("gray"):
        expected = (expected @ LUMA_WEIGHTS[MATRICES[matrix]])[:, None]
    assert largest_error(stripe_centres(picture, len(BARS)), expected) <= 2


@pytest.mark.parametrize(
    "turn", ["-display_rotation 90", "-display_rotation 270 -display_hflip", "-display_vflip"]
)
def test_rotation_and_reflection_match_ffmpegs(tmp_path, turn):
    ffmpeg("-f lavfi -i testsrc=s=96x64 -frames 1 -c:v libx264rgb -qp 0 flat.mp4", tmp_path)
    ffmpeg(f"{turn} -i flat.mp4 -c copy turned.mp4", tmp_path)
    expected = ffmpeg("-i turned.mp4 -pix_fmt rgb24 -f rawvideo -", tmp_path)
    picture = shown(tmp_path / "turned.mp4")
    assert picture.shape[:2] == ((96, 64) if "rotation" in turn else (64, 96))
    assert largest_error(picture.ravel(), np.frombuffer(expected, np.uint8)) <= 2


def test_a_variable_frame_rate_holds_each_picture_until_the_next(tmp_path):
    frames = "color=s=32x32:r=10:d=0.5,format=gray,geq=lum=N*50,setpts=N*N"
    ffmpeg(f"-f lavfi -i {frames} -fps_mode passthrough {FFV1} varied.mkv", tmp_path)
    greys = [shown(tmp_path / "varied.mkv", start=time)[9, 9, 0] for time in (0.39, 0.4, 1.5)]
    assert greys == [50, 100, 150]


def test_size_and_matrix_change_mid_stream(tmp_path):
    parts = [
        bars_clip(tmp_path / "a.h264", "yuv420p", "smpte170m", "tv", X264),
        bars_clip(tmp_path / "b.h264", "yuv420p", "bt709", "tv", X264, (192, 80)),
    ]
    joined = tmp_path / "joined.h264"
    joined.write_bytes(b"".join(part.read_bytes() * 5 for part in parts))
    for start, size in (0.0, (128, 64)), (0.3, (192, 80)):
        picture = shown(joined, start=start)
        assert picture.shape[1::-1] == size
        assert largest_error(stripe_centres(picture, len(BARS)), 255 * BARS) <= 2
