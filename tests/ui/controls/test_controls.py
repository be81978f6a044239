import pytest
from hypothesis import given
from hypothesis import strategies as st

from player.model.input_events import (
    CloseRequest,
    KeyPress,
    PointerButton,
    PointerLeave,
    PointerMove,
    Wheel,
)
from player.model.user_commands import Action, Command
from player.ui.controls.bar_behaviour import LINGER
from player.ui.controls.bar_layout import BarElement
from tests.support.interface import Bench, middle


def along(ui, slider, share):
    track = ui.layout.track(slider)
    return track.x + track.width * share, middle(track)[1]


def test_the_bar_shows_at_the_start_then_fades_in_a_few_announced_steps(bench):
    ui, alphas = bench(), []
    start = ui.now
    while ui.bar_shows():
        alphas.append(ui.draw().items[0].colour.alpha)
        assert not ui.interface.pointer_hidden(ui.now)
        ui.now = ui.next_change()
    assert [alpha / alphas[0] for alpha in alphas] == pytest.approx([1, 0.75, 0.5, 0.25])
    assert LINGER < ui.now - start < LINGER + 0.5
    assert ui.texts() == ["EMULATED", "no real protection"]
    assert ui.interface.pointer_hidden(ui.now)
    assert ui.next_change() is None
    ui.point(5, 5)
    assert ui.bar_shows()


def test_paused_and_idle_nothing_changes_and_the_bar_lingers_after_resuming(bench):
    ui = bench(paused=True)
    first = ui.draw()
    assert ui.next_change() is None
    ui.now += 600
    assert ui.draw() is first
    ui.status.paused = False
    assert ui.bar_shows()
    assert ui.next_change() == ui.now + LINGER


def test_the_bar_stays_under_the_pointer_until_that_leaves(bench):
    ui = bench()
    ui.point(*middle(ui.layout.label))
    ui.now += 60
    assert ui.bar_shows()
    ui.send(PointerLeave())
    ui.draw()
    ui.now += LINGER + 1
    assert not ui.bar_shows()


@pytest.mark.parametrize(
    ("part", "action"),
    [
        (BarElement.PLAY, Action.TOGGLE_PAUSE),
        (BarElement.MUTE, Action.TOGGLE_MUTE),
        (BarElement.CAPTIONS, Action.TOGGLE_CAPTIONS),
        (BarElement.CAPTURE, Action.TOGGLE_CAPTURE_VIEW),
        (BarElement.FULLSCREEN, Action.TOGGLE_FULLSCREEN),
    ],
)
def test_two_quick_clicks_on_a_button_are_two_presses(bench, part, action):
    ui = bench()
    at = middle(ui.layout.elements[part])
    assert ui.click(*at) + ui.click(*at) == [Command(action)] * 2


def test_hovering_over_the_seek_bar_shows_the_time_there(bench):
    ui = bench(duration=7200.0)
    ui.point(*along(ui, BarElement.SEEK, 0.25))
    assert {"0:30:00", "0:00:00", "/ 2:00:00"} <= set(ui.texts())


def test_a_drag_seeks_as_it_goes_even_outside_the_window_and_ends_on_release(bench):
    ui = bench(paused=True)
    x, y = along(ui, BarElement.SEEK, 0.25)
    assert ui.send(PointerButton("MBTN_LEFT", True, x, y)) == [Command(Action.SEEK_TO, 25)]
    assert ui.point(x, 10) == []
    assert ui.point(*along(ui, BarElement.SEEK, 0.75)) == [Command(Action.SEEK_TO, 75)]
    assert ui.texts().count("1:15") == 2  # the label and the tip, though playback is still at 0
    ui.send(PointerLeave())
    assert ui.point(-50, -50) == [Command(Action.SEEK_TO, 0)]
    assert ui.send(PointerButton("MBTN_LEFT", False, -50, -50)) == []
    assert ui.point(x, y) == []


def test_playback_waits_during_a_drag_but_not_for_a_click(bench):
    ui = bench()
    start, end = along(ui, BarElement.SEEK, 0.5), along(ui, BarElement.SEEK, 1)
    assert ui.click(*start) == [Command(Action.SEEK_TO, 50)]
    ui.send(PointerButton("MBTN_LEFT", True, *start))
    assert ui.point(*end) == [Command(Action.SET_PAUSE, 1), Command(Action.SEEK_TO, 100)]
    ui.status.paused = True
    assert ui.send(PointerButton("MBTN_LEFT", False, *end)) == [Command(Action.SET_PAUSE, 0)]
    assert ui.click(*start) == [Command(Action.SEEK_TO, 50)]


def test_a_drag_carries_on_when_its_seek_brings_up_capture_view(bench):
    ui = bench(paused=True)
    (x, y), (further, _) = along(ui, BarElement.SEEK, 0.75), along(ui, BarElement.SEEK, 0.875)
    assert ui.send(PointerButton("MBTN_LEFT", True, x, y)) == [Command(Action.SEEK_TO, 75)]
    ui.status.capture_view, ui.viewport = True, ui.viewport._replace(width=640)
    assert ui.point(further - 640, y) == [Command(Action.SEEK_TO, 87.5)]
    assert ui.send(PointerButton("MBTN_LEFT", False, further - 640, y)) == []


def test_a_drag_into_the_other_half_of_capture_view_stays_at_the_end(bench):
    ui = bench(640, 720, paused=True, capture_view=True)
    x, y = along(ui, BarElement.SEEK, 0.9)
    ui.send(PointerButton("MBTN_LEFT", True, x, y))
    assert ui.point(10, y) == [Command(Action.SEEK_TO, 100)]


def test_without_a_duration_the_seek_bar_does_nothing(bench):
    ui = bench(duration=None)
    assert ui.click(*along(ui, BarElement.SEEK, 0.5)) == []


def test_setting_the_volume_unmutes(bench):
    ui = bench(muted=True)
    expected = [Command(Action.TOGGLE_MUTE), Command(Action.SET_VOLUME, 40)]
    assert ui.click(*along(ui, BarElement.VOLUME, 0.4)) == expected


def test_the_mouse_on_the_picture_works_as_in_mpv(bench):
    ui = bench()
    assert ui.click(300, 300) == []
    ui.now += 1
    assert ui.click(300, 300) == []
    assert ui.click(300, 300) == [Command(Action.TOGGLE_FULLSCREEN)]
    assert ui.click(300, 300) == []
    assert ui.click(300, 300, "MBTN_RIGHT") == [Command(Action.TOGGLE_PAUSE)]
    assert ui.send(Wheel(-1)) == [Command(Action.ADD_VOLUME, -2)]
    ui.point(*along(ui, BarElement.SEEK, 0.5))
    assert ui.send(Wheel(1)) == [Command(Action.SEEK_BY, 5)]
    assert ui.send(CloseRequest()) == [Command(Action.QUIT)]


def test_there_are_no_buttons_for_tracks_that_are_not_there(bench):
    elements = bench(has_audio=False, has_captions=False).layout.elements
    assert not {BarElement.MUTE, BarElement.VOLUME, BarElement.CAPTIONS} & set(elements)


def test_no_osd_leaves_no_invisible_buttons(bench):
    ui = bench(osd=False, paused=True)
    ui.interface.message("Volume", ui.now)
    assert ui.click(*middle(ui.layout.elements[BarElement.PLAY])) == []
    assert ui.draw().items == ()
    assert ui.next_change() is None


X, Y = st.integers(-20, 660), st.integers(270, 380)
EVENTS = st.one_of(
    st.builds(PointerMove, X, Y),
    st.builds(PointerButton, st.sampled_from(["MBTN_LEFT", "MBTN_RIGHT"]), st.booleans(), X, Y),
    st.builds(PointerLeave),
    st.builds(KeyPress, st.sampled_from(["k", "i", "ESC"])),
)


@given(st.lists(st.tuples(EVENTS, st.booleans(), st.sampled_from([0, 0.1, 5])), max_size=12))
def test_any_input_gives_commands_in_range_and_lets_a_paused_player_sleep(steps):
    ui = Bench(640, 360, paused=True)
    for event, has_audio, wait in steps:
        ui.status.has_audio = has_audio
        ui.now += wait
        for command in ui.send(event):
            assert 0 <= command.amount <= 100
        ui.draw()
    ui.now += 1
    ui.draw()
    assert ui.next_change() is None
    ui.interface.close()


@pytest.mark.parametrize("scale", [1, 2])
def test_captions_are_kept_clear_of_the_time_under_the_pointer(scale):
    ui = Bench(scale=scale)
    resting = ui.interface.controls_top(ui.status, ui.viewport, ui.now)
    plain = set(ui.draw().items)
    ui.point(*middle(ui.layout.track(BarElement.SEEK)))
    highest = min(item.rect.y for item in set(ui.draw().items) - plain)
    assert ui.interface.controls_top(ui.status, ui.viewport, ui.now) <= highest < resting
