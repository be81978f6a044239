"""A private Wayland compositor. Sway has a seat even when headless, and can hide a window."""

import json
import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.display import running, wait_for

_NOBODY = 65534
_CONFIG = """xwayland disable
swaybg_command -
output * resolution 320x180
"""


class Compositor:
    def __init__(self, folder):
        self._control = wait_for(lambda: next(folder.glob("sway-ipc.*"), None), "sway to start")
        self.ask("--type", "get_version")  # it answers once it takes clients
        self.env = {"WAYLAND_DISPLAY": str(next(folder.glob("wayland-?")))}
        self.env["XDG_RUNTIME_DIR"] = str(folder)

    def ask(self, *words):
        command = ["swaymsg", "--socket", self._control, *words]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    def window(self):
        """The player's node in sway's tree, with the name of its output; None before it shows."""

        def search(node, output):
            output = node["name"] if node["type"] == "output" else output
            if node.get("app_id") == "pplay":
                yield node | {"output": output}
            for child in node["nodes"] + node["floating_nodes"]:
                yield from search(child, output)

        return next(search(json.loads(self.ask("--type", "get_tree")), None), None)

    def hide_window(self):
        """The scratchpad is sway's way to minimise."""
        wait_for(self.window, "the window")
        self.ask("[app_id=pplay] move scratchpad")

    def show_window(self):
        self.ask("[app_id=pplay] scratchpad show")


@contextmanager
def sway(outputs=1):
    with tempfile.TemporaryDirectory() as name:  # a socket's path must be short
        config = Path(name, "config")
        config.write_text(_CONFIG)
        user = {}
        if os.geteuid() == 0:  # sway does not run as root
            os.chown(name, _NOBODY, _NOBODY)
            user = {"user": _NOBODY, "group": _NOBODY, "extra_groups": []}
        env = {"PATH": os.environ["PATH"], "XDG_RUNTIME_DIR": name}
        env |= {"WLR_BACKENDS": "headless", "WLR_RENDERER": "pixman"}
        env["WLR_HEADLESS_OUTPUTS"] = str(outputs)
        # The flag lets it start beside NVIDIA's kernel module, which it will not use.
        with running(["sway", "--unsupported-gpu", "-c", config], env=env, cwd=name, **user):
            yield Compositor(config.parent)
