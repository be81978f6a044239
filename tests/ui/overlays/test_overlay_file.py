import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from player.errors import InputError
from player.ui.overlays import overlay_file
from player.ui.overlays.kinds import PngOverlay, TextOverlay
from player.ui.overlays.overlay_file import load_overlays

ROOT = Path(__file__).parents[3]
LOGO = (ROOT / "media/demo/logo.png").read_bytes()
CLEAN = '[[overlay]]\ntext = "Zoë\'s café"\nanchor = "centre"\ncolour = "#ffcc00"\nopacity = 0.5\n'
EXPECTED = [TextOverlay("Zoë's café", anchor="centre", colour="#ffcc00", opacity=0.5)]
IMAGE = '[[overlay]]\nimage = "logo.png"\n'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("overlays")


def load(folder, content, png=LOGO, notify=None):
    (folder / "logo.png").write_bytes(png)
    (folder / "o.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return load_overlays(folder / "o.toml", notify)


def png_of(folder, image, **options):
    image.save(folder / "made.png", **options)
    return (folder / "made.png").read_bytes()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        f"format = 1\n\n{CLEAN}",
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" = ", "\xa0=\xa0"),
        CLEAN.replace("[[overlay]]", "[overlay]"),
        CLEAN.replace("colour", "color").replace("centre", " Center"),
        CLEAN.replace("0.5", '"0.5"'),
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(folder, content):
    assert load(folder, content, notify=pytest.fail) == EXPECTED


def test_windows_1252_is_read_and_the_guess_is_announced(folder):
    news = []
    assert load(folder, CLEAN.encode("cp1252"), notify=news.append) == EXPECTED
    assert "Windows-1252" in news[0]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "lists no overlays"),
        ('[[overlays]]\ntext = "x"', "begin each with a line that says [[overlay]]"),
        ("overlay = [1]", "lists no overlays"),
        (f"format = 2\n{CLEAN}", "write format = 1"),
        (f"size = 1\n{CLEAN}", "'size' is not a setting here"),
        ("[[overlay]]\ntext = hello", "line 2"),
        (
            f"{CLEAN}{CLEAN}opacty = 1",
            "overlay 2: 'opacty' is not a setting here; did you mean opa",
        ),
        (f'{CLEAN}image = "logo.png"', "give exactly one"),
        ("[[overlay]]\nsize = 0.1", "give exactly one"),
        (f'{IMAGE}colour = "#ffffff"', "'colour' is not a setting here"),
        (f"{CLEAN}size = 24", "a fraction of the picture's height"),
        (f"{CLEAN}start = 00:01:00", "a number of seconds"),
        ('[[overlay]]\nimage = "gone.png"', "no such image"),
        ('[[overlay]]\nimage = "o.toml"', "is not a PNG"),
        ('[[overlay]]\nimage = "a\\nb.png"', "not a file name"),
        ('[[overlay]]\ntext = "Привет"'.encode("cp1251"), "line 2 is in an unknown encoding"),
        (CLEAN.encode() + b"# \xe9", "line 2 is in an unknown encoding"),
        pytest.param(CLEAN * 65, "at most 64", id="many"),
        pytest.param("#" * 300_000, "limit of 256 KiB", id="large"),
        pytest.param("a = " + "[" * 5000, "nested", id="deep"),
        pytest.param("a = " + "1" * 5000, "too long", id="digits"),
        pytest.param("a." * 100_000 + "a = 1", "dots", id="dotted"),
    ],
)
def test_a_bad_file_gets_one_line_with_the_cause(folder, content, words):
    with pytest.raises(InputError, match=rf"^\S+o\.toml: .*{re.escape(words)}.*\Z"):
        load(folder, content)


@pytest.mark.parametrize(
    ("mode", "value", "options", "rgba"),
    [
        ("RGBA", (1, 2, 3, 4), {}, [1, 2, 3, 4]),
        ("RGB", (1, 2, 3), {}, [1, 2, 3, 255]),
        ("LA", (9, 7), {}, [9, 9, 9, 7]),
        ("P", (1, 2, 3), {"transparency": 0}, [1, 2, 3, 0]),
        ("1", 1, {}, [255] * 4),
        ("I;16", 0x8080, {}, [128, 128, 128, 255]),
        ("I;16", 0x8080, {"transparency": 0x8080}, [128, 128, 128, 0]),
    ],
)
def test_every_kind_of_png_gives_its_pixels(folder, mode, value, options, rgba):
    (overlay,) = load(folder, IMAGE, png_of(folder, Image.new(mode, (3, 2), value), **options))
    assert overlay.pixels.tolist() == [[rgba] * 3] * 2


def test_a_huge_image_is_refused_from_its_header(folder):
    header = LOGO[:16] + (60000).to_bytes(4) * 2
    with pytest.raises(InputError, match=r"60000x60000.*at most 4096"):
        load(folder, IMAGE, header)


def test_images_are_limited_in_total_too(folder, monkeypatch):
    monkeypatch.setattr(overlay_file, "MAX_TOTAL_PIXELS", 2 * 160 * 160)
    assert len(load(folder, IMAGE * 2)) == 2
    with pytest.raises(InputError, match="scale them down"):
        load(folder, IMAGE * 3)


@given(cut=st.integers(0, len(LOGO) - 40))
def test_a_truncated_png_is_refused(folder, cut):
    with pytest.raises(InputError, match="PNG"):
        load(folder, IMAGE, LOGO[:cut])


@given(at=st.integers(0, len(CLEAN)), length=st.integers(0, 6), junk=st.binary(max_size=6))
def test_a_damaged_file_is_read_or_refused_in_one_line(folder, at, length, junk):
    clean = CLEAN.encode()
    try:
        overlays = load(folder, clean[:at] + junk + clean[at + length :])
    except InputError as error:
        assert re.fullmatch(".+; .+", str(error))
    else:
        assert [type(overlay) for overlay in overlays] == [TextOverlay]


def test_the_demo_and_the_manual_have_valid_files(folder):
    logo, *texts = load_overlays(ROOT / "media/demo/demo.toml")
    assert np.ptp(logo.pixels[..., 3]) == 255
    assert [(text.start, text.motion) for text in texts] == [(8, "drifting"), (16, "tiled")]
    example = re.search("```toml\n(.*?)```", (ROOT / "docs/overlays.md").read_text(), re.DOTALL)
    kinds = [type(overlay) for overlay in load(folder, example[1])]
    assert kinds == [PngOverlay, TextOverlay, TextOverlay]
