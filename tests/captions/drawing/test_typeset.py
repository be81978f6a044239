from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from player.captions.drawing import libass
from player.captions.drawing.typeset import Typesetter
from player.errors import PlayerError
from player.model.drawlist import WHITE, Colour
from tests.support.captions import extent


@pytest.fixture(scope="module")
def text():
    with closing(Typesetter()) as typesetter:
        yield typesetter.text


def test_equal_calls_share_their_bitmaps(text):
    assert text("Hello", 20).sprites(1, 2, WHITE) == text("Hello", 20).sprites(1, 2, WHITE)


@pytest.mark.parametrize("size", [13, 20, 31.5, 96])
def test_the_line_box_is_stable(text, size):
    clocks = [text(f"{digit}{digit}:{digit}0", size) for digit in range(10)]
    assert len({(block.width, block.height) for block in clocks}) == 1
    assert clocks[0].height == np.ceil(size)
    bottoms = {extent(text(word, size).sprites(0, 0, WHITE)).bottom for word in ("x", "Hx", "xl")}
    assert len(bottoms) == 1


def test_newlines_and_outer_spaces_count(text):
    assert text("a\n\nb", 20).height == 60
    assert text("  a ", 20, mono=True).width == text("aaaa", 20, mono=True).width
    assert (text("", 20).width, text("", 20).height, text("", 20).fill) == (0, 20, None)


@given(st.lists(st.sampled_from([*"\\{}Nnh,a", r"\b1", r"\pos(9,9)", r"\fs99"]), min_size=1))
def test_what_looks_like_markup_takes_one_cell_a_character(text, pieces):
    literal = "".join(pieces)
    block, plain = text(literal, 20, mono=True), text("x" * len(literal), 20, mono=True)
    assert (block.width, block.height) == (plain.width, plain.height)


@pytest.mark.parametrize("words", ["some words " * 5, "x" * 60, "日本語の字幕です。" * 4])
def test_any_script_wraps(text, words):
    block = text(words, 20, max_width=150)
    assert 100 < block.width <= 150
    assert block.height >= 60


def test_other_scripts_find_a_font(text):
    def ink(character):
        return text(character, 30).fill.bitmap.pixels.tobytes()

    # Missing glyphs would all be the same box.
    assert len({ink(character) for character in "♪♫字語שלمكकख"}) == 10


def test_arabic_is_joined_and_runs_from_the_right(text):
    assert text("بببب", 40).width < 0.7 * text("ب\u200c" * 4, 40).width
    pixels = text("שלום ...........", 40).fill.bitmap.pixels
    assert not pixels[:8, :40].any()  # only dots at the left
    assert pixels[:8, -60:].any()


def test_the_outline_lies_under_and_around_the_fill(text):
    red = Colour(1, 0, 0)
    outline, fill = text("O", 40, outline=3).sprites(10, 10, WHITE, red)
    assert (outline.colour, fill.colour) == (red, WHITE)
    assert fill.x - outline.x == pytest.approx(3, abs=1)


def test_turned_text_stays_in_its_box(text):
    flat, upright = text("Watermark", 30), text("Watermark", 30, angle=90)
    assert (upright.width, upright.height) == (flat.height, flat.width)
    block = text("Watermark", 30, angle=30)
    ink = extent(block.sprites(0, 0, WHITE))
    assert min(ink.x, ink.y, block.width - ink.right, block.height - ink.bottom) >= 0


def test_the_cache_forgets_the_least_recently_used(text):
    kept, dropped = text("kept", 10), text("dropped", 10)
    for number in range(600):
        text(str(number), 10)
        assert text("kept", 10) is kept
    assert text("dropped", 10) is not dropped


def test_closing_one_typesetter_leaves_the_others_working(text):
    with closing(Typesetter()) as other:
        width = other.text("shared", 17).width
    other.close()
    assert text("shared", 17).width == width


def test_a_missing_libass_names_the_package(monkeypatch):
    def missing(name):
        raise OSError(name)

    monkeypatch.setattr(libass.ctypes, "CDLL", missing)
    with pytest.raises(PlayerError, match="libass9"):
        libass._load.__wrapped__()
