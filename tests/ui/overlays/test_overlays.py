import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from player.errors import UsageError
from player.model.drawlist import Rect
from player.ui.overlays import placement
from player.ui.overlays.kinds import ImageOverlay, TextOverlay, watermark
from player.ui.painting.wording import key_id_text
from tests.support.interface import KEY_ID, KEY_ID_TEXT, inside
from tests.support.raster import over, rasterise


def plain(width=40, height=20, rgba=(255, 0, 0, 255)):
    return np.full((height, width, 4), rgba, np.uint8)


@pytest.fixture
def showing(bench):
    return lambda overlay, **facts: bench(640, 480, overlays=[overlay], osd=False, **facts)


def test_fields_are_filled_once_and_other_braces_stay_text(showing):
    overlay = TextOverlay(r"{time} {kid} {session} {0} {time.real} {\b1} {", size=0.02)
    ui = showing(overlay, position=3725.9, key_id=KEY_ID, session="{kid}")
    assert ui.texts() == [rf"01:02:05 {KEY_ID_TEXT} {{kid}} {{0}} {{time.real}} {{\b1}} {{"]
    ui.status.key_id, ui.status.position = None, 3726.0
    assert ui.texts()[0].startswith("01:02:06 none ")


def test_the_time_range_includes_its_start_but_not_its_end(showing):
    ui, shown = showing(TextOverlay("x", start=2, end=4)), []
    for ui.status.position in (1.99, 2, 3.99, 4, 3):
        shown.append(bool(ui.draw().items))
    assert shown == [False, True, True, False, True]


@pytest.mark.parametrize(
    ("anchor", "corner"),
    [
        ("top-left", (13, 73)),
        ("top", (300, 73)),
        ("right", (587, 230)),
        ("centre", (300, 230)),
        ("bottom-right", (587, 387)),
    ],
)
def test_anchors_follow_the_picture_rather_than_the_window(showing, anchor, corner):
    (sprite,) = showing(ImageOverlay(plain(), anchor=anchor)).draw().items
    assert sprite.rect == Rect(*corner, 40, 20)


def test_an_overlay_steps_out_from_under_the_badge(bench):
    ui = bench(overlays=[ImageOverlay(plain(), anchor="top-right")])
    assert ui.draw().items[0].y > 40


@pytest.mark.parametrize(
    ("pixels", "size", "expected"),
    [
        (plain(), 0.25, (180, 90)),
        (plain(1280, 100), None, (640, 50)),
        (plain(4096, 1), 1, (640, 1)),
    ],
)
def test_images_keep_their_shape_and_never_outgrow_the_picture(showing, pixels, size, expected):
    assert showing(ImageOverlay(pixels, size=size)).draw().items[0].bitmap.size == expected


@pytest.mark.parametrize("text", ["long words " * 45, "W" * 500, "line\n" * 20], ids=len)
def test_long_text_shrinks_to_fit(showing, text):
    for sprite in showing(TextOverlay(text, size=0.25, anchor="centre")).draw().items:
        assert inside(sprite.rect, Rect(1, 61, 638, 358))


def test_opacity_and_alpha_multiply(showing):
    ui = showing(ImageOverlay(plain(rgba=(200, 100, 0, 128)), anchor="centre", opacity=0.5))
    blended = over(ui.draw().items, np.full((480, 640, 3), 100, np.uint8))
    assert blended[240, 320].tolist() == [125, 100, 75]


@pytest.mark.parametrize("size", [0.03, 0.4])
def test_scaling_leaves_no_dark_fringe(showing, size):
    pixels = plain(40, 40, (0, 0, 0, 0))
    pixels[9:30, 9:30] = 255
    items = showing(ImageOverlay(pixels, size=size)).draw().items
    assert len(np.unique(items[0].bitmap.pixels[..., 3])) > 2
    assert over(items, np.full((480, 640, 3), 255, np.uint8)).min() == 255


def test_text_has_its_colour_and_an_edge_that_shows_on_that_colour(showing):
    items = showing(TextOverlay("HELLO", size=0.2, colour="#ffcc00")).draw().items
    blended = over(items, np.zeros((480, 640, 3), np.uint8))
    assert (blended == (255, 204, 0)).all(axis=-1).sum() > 500
    assert over(items, np.full((480, 640, 3), (255, 204, 0), np.uint8))[..., 0].min() < 128


def test_an_update_copies_wakes_and_shows_until_closed(showing):
    overlay, green = ImageOverlay(plain()), plain(8, 8, (0, 255, 0, 255))
    ui = showing(overlay, paused=True)
    assert ui.draw() is ui.draw()
    overlay.update(green)
    green[:] = 0
    assert ui.wakes == 1
    assert ui.draw().items[0].bitmap.pixels.tolist() == plain(8, 8, (0, 255, 0, 255)).tolist()
    ui.interface.close()
    overlay.update(green)
    assert ui.wakes == 1


def test_a_watermark_drifts_with_the_video_and_reuses_its_bitmaps(showing):
    ui = showing(watermark("viewer"))
    first = ui.draw()
    ui.now += 5
    assert ui.draw() is first
    ui.status.position = 3.0
    later = ui.draw()
    assert later.items[0].x != first.items[0].x
    assert [item.bitmap for item in later.items] == [item.bitmap for item in first.items]


@given(st.integers(1, 640), st.integers(1, 360), st.floats(0, 1e6))
def test_drift_is_smooth_and_stays_on_the_picture(width, height, time):
    picture = Rect(0, 60, 640, 360)
    here, soon = (
        placement.corner(picture, (width, height), "top", None, t) for t in (time, time + 0.04)
    )
    assert inside(Rect(*here, width, height), picture)
    assert np.abs(np.subtract(here, soon)).max() <= 1


@pytest.mark.parametrize(
    "overlay", [TextOverlay("mark", motion="tiled"), ImageOverlay(plain(1, 1), motion="tiled")]
)
def test_tiles_reach_every_part_of_the_picture_and_nothing_else(showing, overlay):
    items = showing(overlay).draw().items
    alpha = rasterise(items, 640, 480)[..., 3]
    assert len(items) < 200
    assert not alpha[:60].any() and not alpha[420:].any()
    assert alpha[60:420].reshape(3, 120, 4, 160).any(axis=(1, 3)).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("text", " "),
        ("text", 5),
        ("text", "x" * 501),
        ("anchor", "middle"),
        ("motion", ["tiled"]),
        ("opacity", 50),
        ("opacity", float("nan")),
        ("opacity", True),
        ("size", 24),
        ("colour", "red"),
        ("start", -1),
        ("end", 0),
        pytest.param("size", 1 << 20000, id="huge"),
    ],
)
def test_a_bad_setting_is_refused_by_name(name, value):
    with pytest.raises(UsageError, match=f"overlay's {name} .*; "):
        TextOverlay(**{"text": "x", name: value})


@pytest.mark.parametrize(
    "pixels", [[[0]], plain()[..., :3], plain() / 255, plain(0, 0), plain(4097, 1), plain()[0]]
)
def test_bad_pixels_are_refused_and_the_old_ones_stay(pixels):
    overlay = ImageOverlay(plain())
    with pytest.raises(UsageError):
        overlay.update(pixels)
    assert overlay.pixels.shape == (20, 40, 4)


def test_describing_overlays_imports_nothing_heavy():
    code = "import sys, player.ui.overlays.overlay_file;"
    code += "print({'numpy', 'PIL', 'cffi'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_key_id_that_is_no_uuid_shows_as_plain_hex():
    assert key_id_text(bytes([1, 2, 3, 4])) == "01020304"
