"""Loader variables that select a real driver and Khronos' current validation layer.

Debian's chromium-common ships that layer, SwiftShader and the mock driver, without manifests.
"""

import json
import os
from pathlib import Path

CHROMIUM = Path("/usr/lib/chromium")


def _required(path):
    assert path.exists(), f"{path} is missing; ./run test installs it"
    return str(path)


def _driver(manifest):
    return {"VK_DRIVER_FILES": manifest, "VK_ICD_FILENAMES": manifest}


def lavapipe():
    if newest := os.environ.get("PPLAY_TEST_LAVAPIPE"):  # set by tests/drivers/mesa.py
        return _driver(newest)
    manifests = sorted(Path("/usr/share/vulkan/icd.d").glob("lvp_icd*.json"))
    assert manifests, "lavapipe is missing; ./run test installs it"
    return _driver(":".join(map(str, manifests)))


def all_installed(environment):
    """`environment` as a desktop has it, where the loader opens every driver that is installed.

    Mesa's hardware drivers add instance extensions even when there is no GPU. If there is one,
    Mesa's device selection hides it, so lavapipe still does the work.
    """
    unpinned = {name: value for name, value in environment.items() if name not in _driver("")}
    return {**unpinned, "MESA_VK_DEVICE_SELECT": "10005:0!"}


def swiftshader():
    return _driver(_required(CHROMIUM / "vk_swiftshader_icd.json"))


def mock_driver(folder):
    library = _required(CHROMIUM / "libVkICD_mock_icd.so")
    manifest = folder / "mock_icd.json"
    icd = {"library_path": library, "api_version": "1.4.0"}
    manifest.write_text(json.dumps({"file_format_version": "1.0.1", "ICD": icd}))
    return _driver(str(manifest))
