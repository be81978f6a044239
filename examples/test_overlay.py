"""Tests an overlay on its pixels, with no window, GPU or video file.

pytest examples/test_overlay.py
"""

import numpy as np
import pytest

import player

GREY = np.full((180, 320, 3), 128, np.uint8)


@pytest.fixture
def label():
    return player.TextOverlay("CONFIDENTIAL", position=(0.5, 0.5), anchor="centre", size=0.1, end=2)


@pytest.fixture
def playing(label):
    # Pixels can be read back only with protection off. osd=False leaves out the controls.
    options = player.Options(protection="off", headless=True, osd=False, overlays=[label])
    with player.Player(player.Frames([GREY] * 100, rate=25), options) as playing:
        yield playing


def covered(pixels):
    """The rows and columns of the pixels that are not the video's own."""
    return np.nonzero((pixels != GREY).any(axis=2))


def test_the_label_is_in_the_middle(playing):
    rows, columns = covered(playing.snapshot())
    assert (rows.mean(), columns.mean()) == pytest.approx((90, 160), abs=6)


def test_the_label_goes_after_two_seconds(playing):
    playing.seek(1.96)
    assert covered(playing.snapshot())[0].size > 0
    playing.seek(2)
    assert np.array_equal(playing.snapshot(), GREY)


def test_a_longer_text_is_wider(playing, label):
    before = np.ptp(covered(playing.snapshot())[1])
    label.update("STRICTLY CONFIDENTIAL")
    assert np.ptp(covered(playing.snapshot())[1]) > 1.5 * before


def test_an_expired_licence_leaves_none_of_the_video(playing):
    playing.set_key_status("expired")
    assert not playing.snapshot()[0].any()  # the top row, which is clear of the card
    playing.set_key_status("usable")
    assert np.array_equal(playing.snapshot()[0], GREY[0])
