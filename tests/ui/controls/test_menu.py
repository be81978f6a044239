import pytest

from player.model.input_events import Wheel
from player.model.user_commands import Action, Command
from player.ui.controls.bar_layout import BarElement
from player.ui.status import Button, Card
from tests.support.interface import middle

SIZES = [(400, 225), (960, 540), (3840, 2160, 2)]
SD = Command(Action.SELECT_RENDITION, value="sd")
LOCKED = Command(Action.SHOW_MESSAGE, value="1080p is locked: needs hardware")


@pytest.mark.parametrize("size", SIZES)
def test_the_pointer_opens_the_menu_and_chooses(bench, size):
    ui = bench(*size)
    button = middle(ui.layout.elements[BarElement.MENU])
    assert ui.click(*button) == []
    assert "needs hardware" in ui.texts()
    assert ui.click(*ui.find("1080p")) == [LOCKED]
    assert ui.click(*ui.find("480p")) == [SD]
    assert "Auto" not in ui.texts()
    ui.click(*button)
    ui.click(*ui.find("Speed"))
    assert ui.click(*ui.find("Fast")) == [Command(Action.SET_SPEED, 2)]


def test_the_keyboard_starts_at_the_current_choice_and_wraps(bench):
    ui = bench()
    assert ui.press("g", "DOWN", "ENTER") == [LOCKED]
    assert ui.press("UP", "UP", "ENTER") == [SD]
    assert ui.press("g", "s", "DOWN", "ENTER") == [Command(Action.SELECT_CAPTIONS, 21)]
    assert ui.press("g", "RIGHT", "HOME", "ENTER") == [Command(Action.SET_SPEED, 0)]
    assert ui.press("g", "a", "ENTER", "SPACE") == [Command(Action.TOGGLE_PAUSE)]


def test_escape_or_a_click_outside_closes_it_and_does_nothing_else(bench):
    ui = bench()
    for close in (lambda: ui.press("ESC"), lambda: ui.click(50, 300)):
        ui.press("g")
        assert "Auto" in ui.texts()
        assert close() == []
        assert "Auto" not in ui.texts()


@pytest.mark.parametrize("size", SIZES)
def test_a_long_list_scrolls_to_both_ends(bench, size):
    ui = bench(*size)
    ui.press("g", "s")
    ui.point(*ui.find("Language 20"))
    assert ui.send(Wheel(100)) == []
    assert "Language 0" in ui.texts()
    for _ in range(200):
        ui.send(Wheel(-0.2))
    assert ui.click(*ui.find("Language 29")) == [Command(Action.SELECT_CAPTIONS, 29)]


def test_an_open_menu_keeps_the_bar_and_wakes_nothing(bench):
    ui = bench()
    ui.press("g")
    before = ui.draw()
    ui.now += 60
    assert ui.draw() is before and ui.bar_shows() and ui.next_change() is None


@pytest.mark.parametrize("size", SIZES)
def test_a_card_gives_its_whole_text_and_its_buttons_work(bench, size):
    retry, leave = Command(Action.RETRY), Command(Action.QUIT)
    text = f"https://example.com/{'long/' * 30}a.mpd: <b>{{\\an8}} failed; check the address"
    buttons = Button("Retry", retry), Button("Quit", leave)
    ui = bench(*size, card=Card("warning", "Cannot play", text, buttons))
    assert text.replace(" ", "") in "".join(ui.texts()).replace(" ", "")
    assert ui.click(*ui.find("Quit")) == [leave]
    assert ui.click(*ui.find("Retry")) == ui.press("ENTER") == [retry]
    title = ui.find("Cannot play")
    assert ui.click(*title) + ui.click(*title) == []  # a double click here is not for the picture
