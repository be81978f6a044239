"""Counts the instructions that RADV's and ANV's compilers make of the video shaders.

    .venv/bin/python -m benchmarks.shader_sizes

A change that is faster on lavapipe should not make these larger. docs/performance.md has them.
"""

import re
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

from benchmarks.against_mpv import table
from player.model.frames import Matrix, Primaries, Transfer
from tests.drivers.mesa import on_driver

PQ = {"transfer": Transfer.PQ, "primaries": Primaries.BT2020, "matrix": Matrix.BT2020}
SCENES = {  # the video's size and bit depth, changes to its format, and the target's size
    "1080p in 1080p": ((1920, 1080), 8, {}, (1920, 1080)),
    "1080p in 720p": ((1920, 1080), 8, {}, (1280, 720)),
    "2160p in 720p": ((3840, 2160), 8, {}, (1280, 720)),
    "720p in 1080p": ((1280, 720), 8, {}, (1920, 1080)),
    "10-bit PQ 720p in 720p": ((1280, 720), 10, PQ, (1280, 720)),
}
COMPILERS = {  # the variables that make it print statistics, and what to take from those
    "radv": (
        {"RADV_DEBUG": "shaderstats,nocache"},
        r"Pixel Shader:.*?^Instructions: (\d+)",
    ),
    "anv": (
        {"INTEL_DEBUG": "fs", "MESA_SHADER_CACHE_DISABLE": "true"},
        r"SIMD16 shader: (\d+) instructions",
    ),
}


def _draw(scene, path):
    from player.diagnostics.bench.trials.pictures import noise_frame
    from player.gpu.objects.device import Device
    from player.gpu.output.targets import OffscreenTarget
    from player.gpu.settings import GpuOptions, Techniques
    from player.gpu.startup.selection import DeviceSelection
    from player.gpu.startup.validation import ValidationLog
    from player.render.renderer import Renderer
    from player.render.scene import Scene

    size, bits, changes, target = SCENES[scene]
    frame = noise_frame(size, bits)
    frame = replace(frame, format=replace(frame.format, **changes))
    options = GpuOptions("hardware", techniques=Techniques(video_path=path))
    with closing(Device(DeviceSelection(options, ValidationLog(print)))) as device:
        Renderer(device, OffscreenTarget(device, target)).draw(Scene(frame))


def _count(driver, scene, path):
    variables, pattern = COMPILERS[driver]
    command = [*on_driver(driver, **variables), sys.executable, "-m", __spec__.name, scene, path]
    printed = subprocess.check_output(command, stderr=subprocess.STDOUT, text=True)
    # The video's shader is the largest. The driver also compiles small ones for copies and clears.
    return max(re.findall(pattern, printed, re.DOTALL | re.MULTILINE), key=int)


def main():
    if len(sys.argv) == 3:
        return _draw(*sys.argv[1:])
    columns = [(driver, path) for path in ("planes", "ycbcr") for driver in COMPILERS]
    rows = [[scene, *(_count(driver, scene, path) for driver, path in columns)] for scene in SCENES]
    heads = [f"`{path}`, {driver.upper()}" for driver, path in columns]
    return table("Instructions in the video's fragment shader", ["Scene", *heads], rows)


if __name__ == "__main__":
    main()
