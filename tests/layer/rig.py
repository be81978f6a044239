"""Builds the sanitized layer and the scenario program, runs scenarios and reads their output."""

import fcntl
import json
import os
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from player.gpu.layer import LAYER_NAME
from tests.support import drivers

VALIDATION = "VK_LAYER_KHRONOS_validation"

SECRET = "5E5E5E5E"  # what a source holds
BLANK = "11111111"  # what a target holds until it is written
PATTERN = "A5A5A5A5"
ZERO = "00000000"


@dataclass
class Outcome:
    """What one scenario printed."""

    text: str

    @property
    def violations(self):
        return re.findall(r"^pplay layer: VIOLATION (\S+):", self.text, re.MULTILINE)

    @property
    def unchecked(self):
        """Only the first use of each kind in a process is printed."""
        return re.findall(r"^pplay layer: UNCHECKED (\S+):", self.text, re.MULTILINE)

    @property
    def validation(self):
        return re.findall(r"^VALIDATION (\S+):", self.text, re.MULTILINE)

    def __getitem__(self, name):
        return re.findall(rf"^{re.escape(name)}=(.*)$", self.text, re.MULTILINE)


def _build(folder):
    for command in (
        ["cmake", "-S", Path(__file__).parent, "-B", folder],
        ["cmake", "--build", folder, "--parallel", "2"],
    ):
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


def _write_validation_manifest(folder):
    library = drivers.CHROMIUM / "libVkLayer_khronos_validation.so"
    assert library.exists(), f"{library} is missing; ./run test installs it"
    layer = {
        "name": VALIDATION,
        "type": "GLOBAL",
        "library_path": str(library),
        "api_version": "1.4.315",
        "implementation_version": "1",
        "description": "Khronos validation",
    }
    folder.mkdir(exist_ok=True)
    (folder / "layer.json").write_text(json.dumps({"file_format_version": "1.2.0", "layer": layer}))


class Rig:
    def __init__(self, tmp_path_factory):
        # Parallel workers share one build.
        base = tmp_path_factory.getbasetemp()
        self.folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "layer-rig"
        self.program = self.folder / "scenarios"
        self.folder.mkdir(exist_ok=True)
        with (self.folder / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not self.program.exists():
                _write_validation_manifest(self.folder / "validation")
                _build(self.folder)
        self.drivers = {
            "lavapipe": drivers.lavapipe(),
            "swiftshader": drivers.swiftshader(),
            "mock": drivers.mock_driver(tmp_path_factory.mktemp("mock")),
        }

    def layers(self, order):
        """Loader variables for layers given from the program down to the driver."""
        folders = {LAYER_NAME: self.folder / "layer", VALIDATION: self.folder / "validation"}
        return {
            "VK_INSTANCE_LAYERS": ":".join(order),
            "VK_LAYER_PATH": ":".join(str(folders[name]) for name in order),
            "VK_LOADER_DISABLE_INST_EXT_FILTER": "1",
            "VK_KHRONOS_VALIDATION_VALIDATE_SYNC": "true",
            "VK_KHRONOS_VALIDATION_ENABLE_MESSAGE_LIMIT": "false",
            "VK_KHRONOS_VALIDATION_DEBUG_ACTION": "VK_DBG_LAYER_ACTION_IGNORE",
            "VK_KHRONOS_VALIDATION_CHECK_SHADERS_CACHING": "false",
        }

    def start(self, *words, driver="lavapipe", validation=None, env=None, **settings):
        """Run the program. `settings` such as profile="one-queue" set PPLAY_LAYER_* variables."""
        order = {
            None: [LAYER_NAME],
            "above": [VALIDATION, LAYER_NAME],
            "below": [LAYER_NAME, VALIDATION],
        }[validation]
        env = {
            **os.environ,
            **self.drivers[driver],
            **self.layers(order),
            **{f"PPLAY_LAYER_{name.upper()}": str(value) for name, value in settings.items()},
            # Drivers leak when they are unloaded; `run` looks for the layer's own leaks.
            "LSAN_OPTIONS": "exitcode=0",
            **{name: str(value) for name, value in (env or {}).items()},
        }
        command = [self.program, *words]
        return subprocess.run(
            command, cwd=self.folder, env=env, capture_output=True, text=True, timeout=250
        )

    def run(self, *words, **options):
        """The outcome of each scenario, from a run that ended well and leaked nothing."""
        done = self.start(*words, **options)
        opening, *sections = re.split(r"^== .*\n", done.stderr, flags=re.MULTILINE)
        assert (done.returncode, len(sections)) == (0, len(words) + 1), done.stderr[-6000:]
        *outcomes, closing = map(Outcome, sections)
        # A frame with no function's name is an unloaded driver's, blamed on the nearest library.
        assert not re.search(r"#1 \S+ in .*(/layer/|libVkLayer_pplay)", closing.text), closing.text
        for outcome in (Outcome(opening), closing):
            assert not outcome.validation + outcome.violations, outcome.text
        return outcomes
