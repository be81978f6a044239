"""Picture tests: the draw list is rasterised, and its pixels are judged."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from player.model.drawlist import WHITE, Colour, FilledRect, Rect, Sprite
from player.ui.controls.bar_layout import BarElement
from player.ui.overlays.kinds import watermark
from player.ui.painting import theme
from player.ui.painting.icons import icon
from tests.support.interface import KEY_ID, Bench, inside
from tests.support.raster import rasterise


def picture_of(ui, area):
    """Only `area`, which keeps 2160p quick."""
    moved = [
        item._replace(rect=item.rect._replace(x=item.rect.x - area.x, y=item.rect.y - area.y))
        if isinstance(item, FilledRect)
        else item._replace(x=item.x - area.x, y=item.y - area.y)
        for item in ui.draw().items
    ]
    return rasterise(moved, area.width, area.height)


def bounds(mask):
    rows, columns = np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0))
    return Rect(columns[0], rows[0], columns[-1] - columns[0] + 1, rows[-1] - rows[0] + 1)


def coloured(picture, colour):
    return np.abs(picture - colour).max(axis=-1) < 0.08


def cards(ui):
    backings = (theme.GLASS, theme.PANEL)
    return [item.rect for item in ui.draw().items if item.colour in backings]


def test_the_reference_rasteriser_agrees_with_geometry():
    disc = rasterise([FilledRect(Rect(-20, 0, 40, 40), WHITE, 20)], 50, 50)
    assert disc[..., 3].sum() == pytest.approx(np.pi * 20**2 / 2, rel=0.005)
    red, blue = Colour(1, 0, 0, 0.5), Colour(0, 0, 1, 0.5)
    stacked = rasterise(
        [FilledRect(Rect(0, 0, 1, 1), red), FilledRect(Rect(0, 0, 1, 1), blue)], 2, 1
    )
    assert stacked.tolist() == [[[0.25, 0, 0.5, 0.75], [0, 0, 0, 0]]]


@pytest.mark.parametrize(
    ("window", "bar", "badge_height"),
    [
        ((640, 360, 1), Rect(12, 282, 616, 66), 28),
        ((1280, 720, 2), Rect(24, 564, 1232, 132), 56),
        ((3840, 2160, 1), Rect(770, 1965, 2300, 165), 70),
        ((3840, 2160, 2), Rect(770, 1965, 2300, 165), 70),
    ],
)
def test_the_bar_and_badge_are_where_they_belong(bench, window, bar, badge_height):
    ui = bench(*window, position=25.0)
    width, height, _ = window
    foot = Rect(0, bar.y - 20, width, height - bar.y + 20)
    picture = picture_of(ui, foot)
    assert bounds(picture[..., 3] > 0.5) == bar._replace(y=20)
    played, track = bounds(coloured(picture, theme.ACCENT)), ui.layout.track(BarElement.SEEK)
    assert played.x == pytest.approx(track.x, abs=1)
    assert played.width / track.width == pytest.approx(0.25, abs=0.015)
    assert set(ui.layout.elements) == set(BarElement) - {BarElement.LIVE}
    for part, cell in ui.layout.elements.items():
        button = picture[cell.y - foot.y : cell.bottom - foot.y, cell.x : cell.right]
        assert coloured(button, theme.TEXT).any(), part

    corner = picture_of(ui, Rect(width // 2, 0, width // 2, 3 * badge_height))
    badge = bounds(corner[..., 3] > 0.5)
    assert (badge.height, badge.y) == (badge_height, height - bar.bottom)
    assert width // 2 - badge.right == badge.y
    assert inside(bounds(coloured(corner, theme.CAUTION)), badge)


def test_hidpi_is_drawn_afresh_rather_than_enlarged():
    def soft_share(bitmap):
        return ((bitmap.pixels > 0) & (bitmap.pixels < 255)).sum() / (bitmap.pixels > 0).sum()

    small, large = icon("play", 24), icon("play", 48)
    assert int(large.pixels.sum()) == pytest.approx(4 * int(small.pixels.sum()), rel=0.02)
    assert soft_share(large) < 0.6 * soft_share(small)


@pytest.mark.parametrize("size", [(640, 360), (3840, 2160), (640, 720)])
def test_panels_keep_clear_of_each_other_and_hold_their_contents(bench, size):
    ui = bench(*size, key_id=KEY_ID, capture_view=True, session="5e55", frame_intervals=[0.04] * 9)
    ui.press("k", "i")
    rects = cards(ui)
    assert len(rects) == 5
    assert all(inside(rect, Rect(0, 0, *size)) for rect in rects)
    assert all(one.intersection(other).is_empty for one, other in combinations(rects, 2))
    assert all(any(inside(item.rect, rect) for rect in rects) for item in ui.draw().items)


def test_normal_play_covers_little_of_the_picture(bench):
    ui = bench(1920, 1080, overlays=[watermark("viewer@example.com")])
    ui.draw()
    ui.now += 10
    assert sum(item.rect.width * item.rect.height for item in ui.draw().items) < 0.03 * 1920 * 1080


@pytest.mark.parametrize("size", [(160, 90), (240, 135), (200, 600)])
def test_a_tiny_window_keeps_the_essentials(bench, size):
    ui = bench(*size)
    elements = ui.layout.elements
    assert {BarElement.PLAY, BarElement.SEEK, BarElement.FULLSCREEN} <= set(elements)
    assert all(a.intersection(b).is_empty for a, b in combinations(elements.values(), 2))
    assert all(inside(item.rect, Rect(0, 0, *size)) for item in ui.draw().items)
    assert "0:00" in ui.texts()


@settings(max_examples=25)
@given(st.integers(1, 300), st.integers(1, 300), st.sampled_from([1, 1.25, 3]), st.booleans())
def test_no_window_is_too_small_to_draw_in(width, height, scale, expired):
    facts = {"capture_view": True, "expires_in": 0 if expired else 5, "frame_intervals": [0, 0]}
    ui = Bench(width, height, scale, [watermark("mark")], **facts)
    ui.press("i", "k" if expired else "?")
    ui.interface.message("A message of several words", ui.now)
    for item in ui.draw().items:
        assert not item.rect.is_empty
        assert all(type(number) is int for number in item.rect)
        assert isinstance(item, Sprite) or item.radius >= 0
    ui.interface.close()
