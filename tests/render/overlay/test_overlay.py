from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from player.gpu.output.targets import OffscreenTarget
from player.model.drawlist import Bitmap, Colour, DrawList, FilledRect, Rect, Sprite
from player.model.frames import PictureFormat
from player.render.overlay.overlay_pass import changed_items
from player.render.overlay.regions import disjoint_cover
from player.render.readback import image_bytes
from player.render.renderer import Renderer
from player.render.scene import Scene
from tests.support.pictures import encode, largest_error
from tests.support.raster import rasterise
from tests.support.screens import validated_device

WHITE_FRAME = encode(np.ones((36, 64, 3)), PictureFormat(64, 36))


def over_white(items, size):
    overlay = rasterise(items, *size)
    return 255 * (overlay[..., :3] + 1 - overlay[..., 3:])


def random_item(random, size, largest=60):
    x, y = (int(random.integers(-20, length)) for length in size)
    width, height = map(int, random.integers(1, largest, 2))
    colour = Colour(*random.random(4))
    match random.integers(3):
        case 0:
            return FilledRect(Rect(x, y, width, height), colour, float(random.integers(0, 20)))
        case 1:
            return Sprite(Bitmap(random.integers(0, 256, (height, width), np.uint8)), x, y, colour)
    alpha = random.integers(0, 256, (height, width, 1))
    pixels = np.dstack([random.random((height, width, 3)) * alpha, alpha]).astype(np.uint8)
    return Sprite(Bitmap(pixels), x, y, colour)


@pytest.mark.parametrize("size", [(640, 360), (3840, 2160)])
def test_blending_matches_the_reference(draw, size):
    random = np.random.default_rng(3)
    items = tuple(random_item(random, size, size[0] // 8) for _ in range(30))
    picture = draw(WHITE_FRAME, size, overlay=DrawList(1, items))
    assert largest_error(picture, over_white(items, size)) <= 3


def test_soft_white_edges_leave_no_dark_fringe(draw):
    ramp = np.tile(np.arange(0, 256, 4, dtype=np.uint8), (8, 1))
    items = (
        Sprite(Bitmap(ramp), 0, 0),
        Sprite(Bitmap(np.dstack([ramp] * 4)), 0, 10),
        FilledRect(Rect(2, 20, 50, 14), Colour(1, 1, 1, 0.7), 7),
    )
    assert draw(WHITE_FRAME, overlay=DrawList(1, items)).min() >= 254


def test_capture_view_shows_the_overlay_without_the_video(draw):
    items = (FilledRect(Rect(8, 8, 16, 16), Colour(1, 0, 0, 0.5)),)
    picture = draw(WHITE_FRAME, (128, 36), overlay=DrawList(1, items), capture_view=True)
    assert largest_error(picture[:, :64], over_white(items, (64, 36))) <= 1.5
    assert largest_error(picture[:, 64:], 255 * rasterise(items, 64, 36)[..., :3]) <= 1.5


@pytest.mark.parametrize("profile", ["everything", "no-zero-init,one-queue"])
def test_partial_redraws_equal_whole_ones(profile):
    random, size, items = np.random.default_rng(5), (160, 90), []
    with (
        validated_device("off", profile) as device,
        closing(Renderer(device, OffscreenTarget(device, size))) as renderer,
    ):
        for step in range(40):
            if step % 3 == 2:
                items.pop(random.integers(len(items)))
            else:  # some large enough to overflow the bitmap store
                items.append(random_item(random, size, 900 if step % 4 == 0 else 60))
            if step % 10 == 9:
                items.reverse()
            image = renderer.draw(Scene(WHITE_FRAME, DrawList(step, tuple(items))))
            picture = np.frombuffer(image_bytes(image), np.uint8).reshape(90, 160, 4)[..., 2::-1]
            assert largest_error(picture, over_white(items, size)) <= 4, step


def test_only_what_changed_is_redrawn():
    still, before, after = (FilledRect(Rect(x, 0, 9, 9), Colour(1, 1, 1)) for x in (0, 20, 40))
    assert changed_items([still, before], [still, after]) == [before, after]
    assert changed_items([still], [still]) == []


RECTS = st.builds(Rect, *[st.integers(-20, 110)] * 2, *[st.integers(0, 60)] * 2)


@given(st.lists(RECTS, max_size=12))
def test_the_cover_holds_each_pixel_once_and_little_else(rects):
    counts, wanted, near = np.zeros((3, 75, 100), int)
    for rect in disjoint_cover(rects, (100, 75)):
        assert rect == rect.intersection(Rect(0, 0, 100, 75))
        counts[rect.y : rect.bottom, rect.x : rect.right] += 1
    for rect in rects:
        for mask, margin in ((wanted, 0), (near, 7)):
            rows = slice(max(rect.y - margin, 0), max(rect.bottom + margin, 0))
            mask[rows, max(rect.x - margin, 0) : max(rect.right + margin, 0)] = 1
    assert (wanted <= counts).all()
    assert (counts <= near).all()
