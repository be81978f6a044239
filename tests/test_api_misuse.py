"""The API in a host program's hands: wrong types, shared lists, several threads."""

import dataclasses
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import player

DEMO = Path(__file__).parents[1] / "media" / "demo"
SECRET = "0123456789abcdef0123456789abcdef"


@pytest.mark.parametrize("name", [field.name for field in dataclasses.fields(player.Options)])
def test_every_option_refuses_a_wrong_type_by_name(name):
    for wrong in (SECRET.encode(), [SECRET.encode()], {SECRET: 1}, object(), np.zeros(3)):
        with pytest.raises(player.UsageError, match=rf"^{name} cannot be this \w+; give") as error:
            player.Options(**{name: wrong})
        assert SECRET not in str(error.value)


@pytest.mark.parametrize(
    "fields",
    [
        {"headless": "no"},
        {"size": (1, 2, 3)},
        {"size": ("640", "360")},
        {"window_position": 5},
        {"device": 0},
        {"validation": "yes"},
        {"speed": None},
    ],
)
def test_near_misses_are_refused(fields):
    with pytest.raises(player.UsageError, match=next(iter(fields))):
        player.Options(**fields)


def test_values_that_mean_the_same_are_taken():
    options = player.Options(
        headless=1, mute=np.True_, size=[np.int64(64), 36], protection=player.Protection.OFF
    )
    assert (options.size, options.protection) == ([64, 36], "off")


def test_options_keep_their_own_lists():
    keys, size = [SECRET], [64, 36]
    options = player.Options(keys=keys, size=size)
    keys.clear()
    size[0] = -1
    assert (options.keys, options.size) == ([SECRET], [64, 36])


@pytest.mark.parametrize(
    "call",
    [
        lambda: player.play(None),
        lambda: player.play("a.mp4", {"headless": True}),
        lambda: player.Player("a.mp4", on_frame="print"),
        lambda: player.Player("a.mp4").seek("1:30"),
    ],
)
def test_wrong_arguments_are_usage_errors(call):
    with pytest.raises(player.UsageError):
        call()


def test_players_on_several_threads_keep_their_own_settings():
    def queues(profile):
        options = player.Options(
            key_files=[DEMO / "demo.keys"],
            headless=True,
            untimed=True,
            frames=1,
            size=(64, 36),
            protection="emulated",
            profile=profile,
        )
        return player.play(DEMO / "demo.mp4", options)["device"]["queues"]

    before = dict(os.environ), subprocess.check_output("env")
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(queues, ["one-queue", None] * 4)) == ["one", "split"] * 4
    assert (dict(os.environ), subprocess.check_output("env")) == before
