"""What a release offered still works. Files here are added to, never made again."""

import ctypes
import json
import subprocess
import sys
from pathlib import Path

import pytest

import player
from player.gpu.layer import layer_folder
from player.source.secure.keys import load_keys
from player.ui.overlays.overlay_file import load_overlays
from tests.released import surface
from tests.support.command import pplay

HERE = Path(__file__).parent
DEMO = HERE.parents[1] / "media" / "demo"
RELEASED = json.loads((HERE / "surface.json").read_text())
KEY_ID, KEY = bytes(range(16)), bytes(range(16, 32))


@pytest.mark.parametrize("name", RELEASED["api"])
def test_a_released_name_takes_its_arguments(name):
    then, now = RELEASED["api"][name] or [], surface.api()[name] or []
    assert [each for each in then if each not in now] == []
    positional = [each for each in then if each[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional
    assert [each for each in now if each not in then and each[2] is None] == []


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_released_flag_takes_as_many_words(command):
    assert RELEASED["flags"][command].items() <= surface.flags()[command].items()


def test_errors_keep_their_exit_codes():
    kinds = ("Usage", "Input", "Decryption", "Protection", "Device", "Output")
    errors = [getattr(player, f"{kind}Error") for kind in kinds]
    assert [error.exit_code for error in errors] == [2, 3, 4, 5, 6, 7]
    assert all(issubclass(error, player.PlayerError) for error in errors)


def fields(value, path=""):
    """Every path in a document, with its JSON type."""
    if isinstance(value, dict):
        return {field for name, each in value.items() for field in fields(each, f"{path}.{name}")}
    if isinstance(value, list):
        return {field for each in value for field in fields(each, f"{path}[]")}
    return {(path, "float" if type(value) is int else type(value).__name__)}


WRITERS = {
    "report": "demo --headless --frames 3 --geometry 64x64 --report /dev/stdout",
    "probe": f"probe {DEMO}/demo.mp4 --key-file {DEMO}/demo.keys --checksum --json",
    "doctor": "doctor --json",
    "audit": "audit --json",
    "bench": "bench --measure upload --size 64x64 --bits 8 --rounds 16 --json /dev/stdout",
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_released_json_field_is_still_written(name):
    done = pplay(*WRITERS[name].split())
    assert done.returncode == 0, done.stderr
    now, _ = json.JSONDecoder().raw_decode(done.stdout, done.stdout.index("{\n"))
    then = json.loads((HERE / f"{name}_1.json").read_text())
    assert now["format"] == then["format"]
    assert fields(then) - fields(now) == set()


@pytest.mark.parametrize("name", ["lines_1.keys", "clearkey_1.json"])
def test_a_stored_key_file_opens(name):
    assert load_keys(key_files=[HERE / name]).find(KEY_ID) == KEY


def test_a_stored_overlay_file_opens_whole():
    notices = []
    text, image = load_overlays(HERE / "overlays_1.toml", notices.append)
    settings = {"size": 0.05, "opacity": 0.5, "start": 1, "end": 9, "motion": "drifting"}
    assert text == player.TextOverlay("{session}", anchor="top", colour="#ffcc00", **settings)
    assert (image.path.name, image.anchor, image.motion) == ("logo.png", "centre", "tiled")
    assert notices == []


def test_the_layer_is_found_and_asked_as_the_manual_showed():
    script = "from player.gpu.layer import layer_folder; print(layer_folder())"
    folder = subprocess.check_output([sys.executable, "-c", script], text=True).strip()
    assert Path(folder) == layer_folder()
    library = ctypes.CDLL(f"{folder}/libVkLayer_pplay.so")
    assert library.pplay_layer_violation_count and library.pplay_layer_last_violation
