"""Cards, panels, menus, messages and captions never cover one another."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from player.model.drawlist import Bitmap, Colour, Rect, Sprite
from player.model.user_commands import Action, Command
from player.ui.controls.bar_layout import BarElement
from player.ui.painting import theme
from player.ui.status import Button, Card
from tests.support.interface import KEY_ID, Bench, inside, middle

YELLOW = Colour(1, 1, 0)
CARD = Card("warning", "Cannot play", "a cause; " * 20, (Button("Retry", Command(Action.RETRY)),))


def backgrounds(items):
    return [item.rect for item in items if item.colour in (theme.GLASS, theme.PANEL)]


def caption(ui, at_top=False):
    """Two lines, where the caption renderer would put them."""
    width, height = ui.viewport[:2]
    line = Bitmap(np.full((height // 19, width * 6 // 10), 255, np.uint8))
    floor = ui.interface.controls_top(ui.status, ui.viewport, ui.now) or height
    top = height // 50 if at_top else floor - height // 8
    return tuple(Sprite(line, width // 5, top + n * (height // 18), YELLOW) for n in (0, 1))


@given(
    height=st.integers(225, 2160),
    scale=st.sampled_from([1, 2]),
    keys=st.lists(st.sampled_from("ikg?"), unique=True),
    notice=st.sampled_from([{}, {"card": CARD}, {"expires_in": 0}, {"expires_in": 5}]),
    message=st.sampled_from(["", "Volume: 70%", "A long message of many words. " * 6]),
    capture_view=st.booleans(),
    at_top=st.booleans(),
)
@example(540, 1, ["k"], {"expires_in": 0}, "", False, False)
@example(225, 1, ["i", "k", "g"], {"card": CARD}, "Volume: 70%", False, False)
@example(816, 1, ["?", "k"], {}, "", True, False)
def test_nothing_overlaps(height, scale, keys, notice, message, capture_view, at_top):
    height = max(height, 225 * scale)
    width = height * 16 // 9 // (2 if capture_view else 1)
    facts = {"key_id": KEY_ID, "captions_on": True, "capture_view": capture_view, **notice}
    ui = Bench(width, height, scale, **facts)
    ui.rows *= 14
    ui.point(*middle(ui.layout.elements[BarElement.FULLSCREEN]))  # which shows a tooltip
    ui.press(*keys)
    ui.interface.message(message, ui.now)
    items = ui.draw(caption(ui, at_top)).items
    ui.interface.close()
    rects, lines = backgrounds(items), [item.rect for item in items if item.colour == YELLOW]
    assert len(rects) >= 2 + bool("?" not in keys and (keys or notice))
    assert all(inside(rect, Rect(0, 0, width, height)) for rect in rects + lines)
    assert all(one.intersection(other).is_empty for one, other in combinations(rects + lines, 2))
    assert lines or keys or notice or message or capture_view


@pytest.mark.parametrize("size", [(640, 360), (960, 540), (1920, 1080, 2)])
def test_the_licence_panel_the_expiry_card_and_a_caption_all_show(bench, size):
    ui = bench(*size, key_id=KEY_ID, expires_in=0, captions_on=True)
    ui.press("k")
    assert {"Licence", "Licence expired"} <= set(ui.texts())
    lines = caption(ui)
    assert set(lines) <= set(ui.draw(lines).items)


def test_in_a_small_window_the_newest_panel_shows_and_a_key_brings_back_another(bench):
    ui = bench(320, 240, key_id=KEY_ID)
    ui.press("k", "i")
    assert "Statistics" in ui.texts() and "Licence" not in ui.texts()
    ui.press("k")
    assert "Licence" in ui.texts() and "Statistics" not in ui.texts()
    ui.press("k")
    assert "Statistics" in ui.texts()
