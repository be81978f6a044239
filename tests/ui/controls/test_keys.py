import re
from pathlib import Path

import pytest

from player.model.input_events import KeyPress
from player.model.user_commands import Action, Command
from player.ui.controls.key_bindings import SECTIONS, command_for

BINDINGS = [binding for section in SECTIONS.values() for binding in section]


@pytest.mark.parametrize(
    ("keys", "action", "amounts"),
    [
        ("SPACE p", Action.TOGGLE_PAUSE, [0, 0]),
        ("LEFT RIGHT DOWN UP", Action.SEEK_BY, [-5, 5, -60, 60]),
        (", .", Action.STEP_FRAME, [-1, 1]),
        ("[ ]", Action.MULTIPLY_SPEED, [1 / 1.1, 1.1]),
        ("9 0 / *", Action.ADD_VOLUME, [-2, 2, -2, 2]),
        ("j J", Action.CYCLE_CAPTIONS, [1, -1]),
        ("z Z x", Action.ADD_CAPTION_DELAY, [-0.1, 0.1, 0.1]),
        ("1 2", Action.ADD_CONTRAST, [-1, 1]),
        ("3 4", Action.ADD_BRIGHTNESS, [-1, 1]),
        ("5 6", Action.ADD_GAMMA, [-1, 1]),
        ("7 8", Action.ADD_SATURATION, [-1, 1]),
        ("m", Action.TOGGLE_MUTE, [0]),
        ("f", Action.TOGGLE_FULLSCREEN, [0]),
        ("v", Action.TOGGLE_CAPTIONS, [0]),
        ("s", Action.SCREENSHOT, [0]),
        ("ESC", Action.LEAVE_FULLSCREEN, [0]),
        ("q Ctrl+c", Action.QUIT, [0, 0]),
    ],
)
def test_keys_do_what_they_do_in_mpv(keys, action, amounts):
    commands = [command_for(KeyPress(key)) for key in keys.split()]
    assert commands == [Command(action, amount) for amount in amounts]


def test_holding_a_key_repeats_steps_but_not_toggles():
    assert command_for(KeyPress("RIGHT", repeat=True)) == Command(Action.SEEK_BY, 5)
    assert command_for(KeyPress("SPACE", repeat=True)) is None
    assert command_for(KeyPress("Alt+RIGHT")) is None


def test_no_key_has_two_meanings():
    keys = [key for binding in BINDINGS for key in (*binding.keys, *dict(binding.aliases))]
    assert len(keys) == len(set(keys))


def test_the_manual_lists_exactly_the_key_table():
    manual = (Path(__file__).parents[3] / "docs/controls.md").read_text()
    table = manual.split("## Keys")[1].split("\n## ")[0]
    rows = [line.split("|")[1:-1] for line in table.splitlines() if line.startswith("|")][2:]
    listed = [
        (group.strip(), re.findall("`(.+?)`", keys), action.strip(), re.findall("`(.+?)`", also))
        for group, keys, action, also in rows
    ]
    assert listed == [
        (group, list(binding.keys), binding.summary, list(dict(binding.aliases)))
        for group, section in SECTIONS.items()
        for binding in section
    ]
