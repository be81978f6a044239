"""What ffmpeg was told to write is what `PictureFormat` says."""

import numpy as np
import pytest

from player.model.frames import Matrix, Orientation, Primaries, Transfer
from player.source.description import packed
from tests.support.clips import ffmpeg, frame_digests
from tests.support.mp4_editing import Node, parse
from tests.support.reading import play

X264, X265 = (
    "-c:v libx264 -preset ultrafast",
    "-c:v libx265 -preset ultrafast -x265-params log-level=error",
)


@pytest.fixture
def encoded(tmp_path):
    def encode(options, name="clip.mkv", size="64x48"):
        ffmpeg(f"-f lavfi -i testsrc=s={size} -frames:v 1 {options} {name}", tmp_path)
        return tmp_path / name

    return encode


@pytest.mark.parametrize(
    ("pixels", "depth", "shift"),
    [
        ("yuv420p", 8, (1, 1)),
        ("yuv422p10le", 10, (1, 0)),
        ("yuv444p12le", 12, (0, 0)),
        ("yuv420p16le", 16, (1, 1)),
        ("gbrp10le", 10, (0, 0)),
        ("gray", 8, (0, 0)),
        ("gray12le", 12, (0, 0)),
    ],
)
def test_planar_formats_pass_unchanged_at_odd_sizes(encoded, pixels, depth, shift):
    path = encoded(f"-c:v ffv1 -pix_fmt {pixels}", size="65x49")
    played = play(path)
    picture = played.frames[0].format
    assert played.digests == frame_digests(path)
    assert (picture.width, picture.height, picture.bit_depth, picture.chroma_shift) == (
        65,
        49,
        depth,
        shift,
    )
    assert (picture.grey, picture.matrix is Matrix.RGB) == ("gray" in pixels, "gbr" in pixels)


@pytest.mark.parametrize(
    ("pixels", "planar"),
    [
        ("bgra", "gbrp"),
        ("rgb48be", "gbrp16le"),
        ("pal8", "gbrp"),
        ("nv12", "yuv420p"),
        ("uyvy422", "yuv422p"),
        ("yuva420p", "yuv420p"),
        ("yuv420p9le", "yuv420p10le"),
        ("yuv440p", "yuv444p"),
        ("yuv411p", "yuv422p"),
        ("ya8", "gray"),
        ("monob", "gray"),
    ],
)
def test_other_formats_become_planar(encoded, pixels, planar):
    path = encoded(f"-c:v rawvideo -pix_fmt {pixels}", "clip.nut")
    (frame,) = play(path).frames
    kind = np.uint8 if frame.format.bit_depth == 8 else np.uint16
    ours = np.frombuffer(packed(frame), kind).astype(float)
    theirs = np.frombuffer(ffmpeg(f"-i {path} -pix_fmt {planar} -f rawvideo -"), kind)
    assert np.abs(ours - theirs).mean() < 2**frame.format.bit_depth / 100


def test_pictures_stored_bottom_up_come_out_upright(encoded):
    path = encoded("-c:v rawvideo -pix_fmt bgr24 -flipped_raw_rgb 1", "clip.avi")
    (frame,) = play(path).frames
    assert packed(frame) == ffmpeg(f"-i {path} -pix_fmt gbrp -f rawvideo -")


def tags(text):
    return f"-vf format=yuv420p,setparams={text}"


@pytest.mark.parametrize(
    ("options", "size", "expected"),
    [
        ("-pix_fmt yuv420p", "720x576", {"matrix": Matrix.BT601, "full_range": False}),
        ("-pix_fmt yuv420p", "1280x544", {"matrix": Matrix.BT709, "chroma_siting": (0, 0.5)}),
        (tags("colorspace=bt709:range=pc"), "64x48", {"matrix": Matrix.BT709, "full_range": True}),
        (tags("colorspace=smpte170m"), "1280x720", {"matrix": Matrix.BT601}),
        (
            tags("colorspace=bt2020nc"),
            "64x48",
            {"matrix": Matrix.BT2020, "primaries": Primaries.BT2020},
        ),
        (
            tags("color_primaries=smpte432:color_trc=smpte2084"),
            "64x48",
            {"primaries": Primaries.P3, "transfer": Transfer.PQ},
        ),
        (tags("color_trc=arib-std-b67"), "64x48", {"transfer": Transfer.HLG}),
        (tags("chroma_location=center"), "64x48", {"chroma_siting": (0.5, 0.5)}),
        (tags("chroma_location=topleft"), "16x16", {"chroma_siting": (0, 0)}),
        (tags("chroma_location=bottom"), "64x48", {"chroma_siting": (0.5, 1)}),
        ("-vf format=yuv420p,setsar=16/11", "64x48", {"pixel_aspect": 16 / 11}),
    ],
)
def test_tags_and_defaults(encoded, options, size, expected):
    picture = play(encoded(f"{X264} {options}", "clip.mp4", size)).frames[0].format
    assert {name: getattr(picture, name) for name in expected} == expected


def test_untagged_vp9_is_sited_left_and_rgb_is_full_range(encoded):
    assert play(encoded("-c:v libvpx-vp9 -pix_fmt yuv420p")).frames[0].format.chroma_siting == (
        0,
        0.5,
    )
    picture = play(encoded("-c:v libx264rgb")).frames[0].format
    assert (picture.matrix, picture.full_range) == (Matrix.RGB, True)


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv"])
def test_the_containers_aspect_beats_the_bitstreams(encoded, tmp_path, name):
    ffmpeg(f"-i {encoded(X264, 'clip.mp4')} -c copy -aspect 2 {name}", tmp_path)
    assert play(tmp_path / name).frames[0].format.display_size == (96, 48)


@pytest.mark.parametrize(("light", "peak"), [("", 4000), (":max-cll=700,200", 700)])
def test_peak_brightness(encoded, light, peak):
    display = "master-display=G(1,1)B(1,1)R(1,1)WP(1,1)L(40000000,50)"
    path = encoded(f"{X265}:{display}{light} -pix_fmt yuv420p10le", size="64x64")
    assert play(path).frames[0].format.peak_nits == peak


@pytest.mark.parametrize("mirror", ["", "-display_hflip"])
@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_orientation_turns_the_picture_as_ffmpeg_does(encoded, tmp_path, degrees, mirror):
    stored = encoded(f"{X264} -pix_fmt yuv444p", "clip.mp4")
    ffmpeg(f"-display_rotation {degrees} {mirror} -i {stored} -c copy turned.mp4", tmp_path)
    (frame,) = play(tmp_path / "turned.mp4").frames
    turn = frame.format.orientation
    luma = np.frombuffer(packed(frame), np.uint8)[: 64 * 48].reshape(48, 64)
    luma = (luma.T if turn.transpose else luma)[
        :: -1 if turn.flip_y else 1, :: -1 if turn.flip_x else 1
    ]
    assert luma.tobytes() == ffmpeg("-i turned.mp4 -f rawvideo -", tmp_path)[: 64 * 48]
    assert (turn == Orientation()) == (not degrees and not mirror)


def test_frames_of_one_format_share_its_object(workshop):
    assert len({id(frame.format) for frame in play(workshop.clear()).frames}) == 1


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
@pytest.mark.parametrize(("profile", "compatible", "notices"), [(5, 0, 1), (8, 1, 0)])
def test_dolby_vision_without_a_base_layer_is_named(encoded, suffix, profile, compatible, notices):
    path = encoded(f"{X265} -pix_fmt yuv420p10le -tag:v hvc1", "plain.mp4")
    root = parse(path.read_bytes())
    record = bytes([1, 0, profile << 1, 1 << 3 | 5, compatible << 4]) + bytes(19)
    root.one("stsd").children[0].payload += bytes(Node("dvcC" if profile < 8 else "dvvC", record))
    path.write_bytes(bytes(root))
    if suffix == "mkv":
        ffmpeg("-i plain.mp4 -c copy plain.mkv", path.parent)
    played = play(path.with_suffix(f".{suffix}"))
    assert len(played.frames) == 1
    assert sum("colours are shown wrong: it is Dolby Vision" in n for n in played.news) == notices


def test_a_matrix_that_is_not_converted_is_named(encoded):
    [notice] = play(encoded(f"{X264} -pix_fmt yuv420p -x264-params colormatrix=YCgCo")).news
    assert "colours are shown wrong: it is YCgCo" in notice


@pytest.mark.parametrize(
    ("options", "name"),
    [("-c:v msvideo1 -c:a adpcm_ms", "c.avi"), ("-c:v wmv2 -c:a wmav2", "c.asf")],
)
def test_codecs_that_need_the_containers_parameters(tmp_path, options, name):
    ffmpeg(f"-f lavfi -i testsrc=s=64x48 -f lavfi -i sine -t 0.4 {options} {name}", tmp_path)
    played = play(tmp_path / name)
    assert (len(played.frames), played.damaged, played.news) == (10, 0, [])
    assert max(chunk.samples.max() for chunk in played.chunks) > 0.05
