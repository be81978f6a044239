"""The layer alone, installed as a C project would have it."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest

from player.gpu.layer import LAYER_NAME
from tests.support import drivers
from tests.support.command import pplay

LAYER = Path(__file__).parents[2] / "layer"
IMPLICIT, NAMED = {"PPLAY_LAYER_ENABLE": "1"}, {"VK_INSTANCE_LAYERS": LAYER_NAME}


def run(*words, **variables):
    return subprocess.run(words, env={**os.environ, **variables}, capture_output=True, text=True)


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    build, prefix = folder / "build", folder / "a prefix"
    options = ["-DCMAKE_BUILD_TYPE=None", "-DCMAKE_INSTALL_LIBDIR=lib"]
    sources = [LAYER / "example/protected_fill.c", f"-I{prefix}/include", f"-L{prefix}/lib"]
    libraries = ["-lvulkan", "-lVkLayer_pplay", f"-Wl,-rpath,{prefix}/lib"]
    for words in (
        ["cmake", "-S", LAYER, "-B", build, *options],
        ["cmake", "--build", build, "--parallel", "2"],
        ["cmake", "--install", build, "--prefix", prefix],
        ["cc", "-Wall", "-Wextra", "-Werror", *sources, *libraries, "-o", prefix / "example"],
    ):
        done = run(*words)
        assert done.returncode == 0, done.stdout + done.stderr
    return prefix


def installed(prefix, driver):
    return {"XDG_DATA_DIRS": f"{prefix}/share:/usr/share", **driver()}


@pytest.mark.parametrize("driver", [drivers.lavapipe, drivers.swiftshader])
def test_the_example_passes_only_on_the_layer_and_only_when_it_is_right(prefix, driver):
    found = installed(prefix, driver)
    assert run(prefix / "example", **found).returncode != 0
    for switch in (IMPLICIT, NAMED, IMPLICIT | NAMED):
        assert run(prefix / "example", **found, **switch).returncode == 0
        wrong = run(prefix / "example", "wrong", **found, **switch)
        assert wrong.returncode == 1
        assert wrong.stderr.count("VIOLATION VUID-vkCmdFillBuffer-commandBuffer-01811") == 1


def test_swiftshader_lists_protected_surfaces_only_while_the_layer_is_on(prefix):
    for switch in ({}, IMPLICIT):
        found = installed(prefix, drivers.swiftshader) | switch
        done = run("vulkaninfo", **found)  # it enables all that is listed
        assert done.returncode == 0, done.stderr
        instance, _, device = re.split("\nLayers:|\nDevice Properties and", done.stdout)
        assert ("VK_KHR_surface_protected_capabilities" in instance) == bool(switch)
        assert ("VK_EXT_pipeline_protected_access" in device) == bool(switch)
        assert "VK_KHR_present_wait" not in device  # the imitated display is off


def test_the_player_does_not_take_the_installed_layer_for_hardware(prefix, tmp_path):
    words = ["demo", "--headless", "--untimed", "--frames", 2, "--report", tmp_path / "r.json"]
    done = pplay(*words, env=installed(prefix, drivers.lavapipe) | IMPLICIT)
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "r.json").read_text())["protection"] == "emulated"
