import pytest

from player.model.drawlist import WHITE, FilledRect, Rect
from player.model.protection import Protection
from player.model.user_commands import Action, Command
from player.ui.controls.key_bindings import SECTIONS
from player.ui.overlays.kinds import TextOverlay
from player.ui.painting import theme
from player.ui.painting.icons import icon
from tests.support.interface import KEY_ID, KEY_ID_TEXT


def test_playing_changes_only_the_seek_bar_and_the_clock(bench):
    ui = bench(position=10.0)
    before = ui.draw()
    ui.status.position = 10.001
    assert ui.draw() is before
    ui.status.position = 11.0
    after = ui.draw()
    assert after.revision != before.revision
    changed = set(after.items) - set(before.items)
    assert len(changed) == 3  # the played part, the knob and the elapsed time
    assert sum(item.rect.width * item.rect.height for item in changed) < 1500


def test_captions_pass_through_with_or_without_the_osd(bench):
    captions = (FilledRect(Rect(1, 2, 3, 4), WHITE),)
    assert bench(osd=False).draw(captions).items == captions
    assert bench().draw(captions).items[0] == captions[0]


@pytest.mark.parametrize("size", [(1280, 720), (96, 54)])
@pytest.mark.parametrize("level", Protection)
def test_the_badge_names_the_level_and_only_hardware_looks_safe(bench, level, size):
    ui = bench(*size, protection=level)
    assert level.value.upper() in ui.texts()
    padlock = icon("locked", round(15 * theme.unit_for(ui.viewport)))
    items = ui.draw().items
    is_hardware = level is Protection.HARDWARE
    assert any(item.colour == theme.GOOD for item in items) == is_hardware
    assert any(getattr(item, "bitmap", None) is padlock for item in items) == is_hardware


def test_the_badge_lies_over_everything_else(bench):
    ui = bench(overlays=[TextOverlay("HARDWARE", motion="tiled")])
    ui.press("?", "k")
    ui.interface.message("Hello", ui.now)
    assert ui.texts()[-2:] == ["EMULATED", "no real protection"]


def test_a_message_goes_by_itself(bench):
    ui = bench(paused=True)
    ui.interface.message("Volume: 70%", ui.now)
    assert "Volume: 70%" in ui.texts()
    ui.now = ui.next_change()
    assert "Volume: 70%" not in ui.texts()
    assert ui.next_change() is None


def test_a_change_that_falls_due_just_after_drawing_is_not_slept_through(bench):
    ui = bench(paused=True)
    ui.interface.message("Hello", ui.now)
    ui.draw()
    ui.now += 60
    assert ui.next_change() == ui.now


def test_a_long_message_wraps_and_loses_no_word(bench):
    ui = bench(400, 300)
    text = "No screenshot: protected pixels cannot be read back; play with --protection off"
    ui.interface.message(text, ui.now)
    assert text not in ui.texts()
    assert text in " ".join(ui.texts())


def test_a_long_title_is_cut_and_markup_in_it_stays_text(bench):
    title = r"{\an8}<b>{0} " * 500
    shown = next(text for text in bench(title=title).texts() if text.endswith("…"))
    assert len(shown) > 20
    assert title.startswith(shown[:-1])


@pytest.mark.parametrize("size", [(640, 360), (1280, 720), (400, 900)])
def test_help_shows_every_binding_whole(bench, size):
    ui = bench(*size)
    ui.press("?")
    summaries = {binding.summary for section in SECTIONS.values() for binding in section}
    assert summaries <= set(ui.texts())


def test_escape_or_a_click_closes_help_and_does_nothing_else(bench):
    ui = bench()
    for close in (lambda: ui.press("ESC"), lambda: ui.click(300, 300)):
        ui.press("?")
        assert close() == []
        assert "PLAYBACK" not in ui.texts()
    assert ui.press("ESC") == [Command(Action.LEAVE_FULLSCREEN)]


@pytest.mark.parametrize("size", [(640, 360), (320, 360), (3840, 2160)])
def test_the_licence_panel_shows_the_whole_key_id_and_follows_rotation(bench, size):
    ui = bench(*size, scheme="cbcs", key_id=KEY_ID)
    ui.press("k")
    assert {"cbcs", KEY_ID_TEXT, "emulated: no real protection", "never"} <= set(ui.texts())
    ui.status.key_id = bytes(16)
    assert "00000000-0000-0000-0000-000000000000" in ui.texts()
    ui.status.key_id = None
    assert "none: this frame is not encrypted" in ui.texts()


def test_the_countdown_wakes_a_paused_player_only_when_it_shows(bench):
    ui, seen = bench(paused=True, osd=False, expires_in=3600.5), []
    while (change := ui.next_change()) is not None:
        ui.status.expires_in -= change - ui.now
        ui.now = change
        seen.append(ui.texts()[0])
    countdown = [f"Licence expires in 0:{left:02}" for left in range(10, 0, -1)]
    assert seen == [*countdown, "Licence expired"]


def test_the_licence_panel_counts_every_second(bench):
    ui = bench(paused=True, expires_in=94.25)
    ui.press("k")
    assert "in 1:35" in ui.texts()
    assert ui.next_change() == ui.now + 0.25


def test_statistics_refresh_a_few_times_a_second_and_rest_when_paused(bench):
    ui = bench(paused=True, frame_intervals=[0.04] * 200 + [0.1])
    ui.press("i")
    assert {"12 presented", "median 40.0 ms, worst 100.0 ms"} <= set(ui.texts())
    ui.rows[0] = ("Frames", "13 presented")
    assert "12 presented" in ui.texts()
    ui.now = ui.next_change()
    assert "13 presented" in ui.texts()
    assert ui.next_change() is None


def test_the_graph_marks_a_slow_frame_in_proportion(bench):
    ui = bench(osd=False, frame_intervals=[0.02, 0.02, 0.08])
    ui.press("i")
    *_, usual, slow = ui.draw().items
    assert (usual.colour, slow.colour) == (theme.ACCENT, theme.CAUTION)
    assert slow.rect.height == 4 * usual.rect.height


@pytest.mark.parametrize(
    ("level", "words"),
    [(Protection.EMULATED, "screen grab still sees"), (Protection.OFF, "anything can read")],
)
def test_capture_view_admits_what_the_level_does_not_hide(bench, level, words):
    ui = bench(320, 360, osd=False, capture_view=True, protection=level)
    assert words in ui.texts()[-1]
    assert not any(text.endswith("…") for text in ui.texts())
