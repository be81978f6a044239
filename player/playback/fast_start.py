"""Brings the first frame sooner, by overlapping Python's imports with the driver's start-up.

Imports hold the GIL and drivers do not, so the two can run side by side.
"""

import gc
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

from player.errors import DeviceError

# Each Vulkan call gives up the GIL, and would wait 5 ms to get it back from an importing thread.
_SWITCH_SECONDS = 0.0001


def _load_glfw_without_cffi() -> None:
    """The glfw package would import cffi's slow C parser, for a feature that we do not use."""
    from player.gpu.output import glfw_library

    if "cffi" not in sys.modules:
        sys.modules["cffi"] = None  # type: ignore[assignment]
        try:
            with suppress(DeviceError):  # reported if a window is really opened
                glfw_library.load()
        finally:
            del sys.modules["cffi"]


@contextmanager
def hurrying(*, windowed: bool) -> Iterator[None]:
    """Tune the interpreter for imports. That affects the whole process, so the API does not."""
    gc.disable()  # imports make many objects and no garbage
    interval = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        if windowed:
            _load_glfw_without_cffi()
        yield
    finally:
        sys.setswitchinterval(interval)
        gc.freeze()
        gc.enable()


@contextmanager
def meanwhile(preparation: Callable[[], None]) -> Iterator[None]:
    """Run `preparation` on another thread while the block runs."""

    def prepare() -> None:
        with suppress(Exception):  # the main thread will get the same error, and report it
            preparation()

    thread = threading.Thread(target=prepare)
    thread.start()
    try:
        yield
    finally:
        thread.join()


def load_drivers() -> None:
    import_module("player.render.video_output")
    import_module("player.gpu.startup.instance").instance_extensions()


def import_interface() -> None:
    import_module("player.captions.tracks")
    import_module("player.ui.interface")
