"""The bar of a live stream."""

import pytest

from player.model.user_commands import Action, Command
from player.ui.controls.bar_layout import BarElement
from player.ui.status import SeekableRange
from tests.support.interface import inside, middle

MINUS = "\N{MINUS SIGN}"


@pytest.fixture
def live(bench):
    def make(*size, behind=0.0):
        window = SeekableRange(100.0, 220.0)
        return bench(*size, duration=None, live_range=window, behind=behind, position=220 - behind)

    return make


def test_the_edge_shows_no_time_and_a_place_behind_it_counts_back(live):
    assert [text for text in live().texts() if ":" in text or text == "LIVE"] == ["LIVE"]
    assert {"LIVE", f"{MINUS}1:05"} <= set(live(behind=65.2).texts())


def test_the_seek_bar_spans_the_window(live):
    ui = live()
    track = ui.layout.track(BarElement.SEEK)
    ui.point(track.x + track.width / 4, track.y + 5)
    assert f"{MINUS}1:30" in ui.texts()
    assert ui.click(track.x + track.width / 4, track.y + 5) == [Command(Action.SEEK_TO, 130)]
    ui.point(track.right, track.y + 5)
    assert "Live" in ui.texts()


@pytest.mark.parametrize("size", [(1280, 720), (320, 180), (200, 120)])
def test_the_live_button_is_there_at_any_width(live, size):
    ui = live(*size, behind=30)
    cells = [cell for part, cell in ui.layout.elements.items() if part is not BarElement.SEEK]
    assert all(inside(cell, ui.layout.rect) for cell in cells)
    assert f"{MINUS}0:30" in ui.texts()
    assert ui.click(*middle(ui.layout.elements[BarElement.LIVE])) == [Command(Action.GO_LIVE)]


def test_once_it_has_ended_it_is_a_recording(live):
    ui = live(behind=20)
    ui.status.behind = None
    assert BarElement.LIVE not in ui.layout.elements
    assert {"3:20", "/ 3:40"} <= set(ui.texts())


def test_a_long_wait_is_shown(bench):
    word = "Buffering\N{HORIZONTAL ELLIPSIS}"
    assert word in bench(buffering=True).texts()
    assert word not in bench().texts() + bench(buffering=True, osd=False).texts()
