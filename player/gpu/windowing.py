"""Loading and starting GLFW, and surviving the loss of the X server."""

import ctypes
import importlib
import importlib.util
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from player.errors import DeviceError

_XlibHandler = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)
_say_nothing = _XlibHandler(lambda _display: 0)


def _platform() -> str | None:
    x11, wayland = os.environ.get("DISPLAY"), os.environ.get("WAYLAND_DISPLAY")
    if wayland and (not x11 or os.environ.get("XDG_SESSION_TYPE") == "wayland"):
        return "wayland"
    return "x11" if x11 else None


@cache
def load() -> Any:
    """The `glfw` module, with the wheel's own library for this desktop."""
    # Left alone, it starts a Python for each candidate, and tries the working directory.
    spec = importlib.util.find_spec("glfw")
    if spec and spec.origin and "PYGLFW_LIBRARY" not in os.environ:
        library = Path(spec.origin).parent / (_platform() or "x11") / "libglfw.so"
        if library.exists():
            os.environ["PYGLFW_LIBRARY"] = str(library)
            try:
                return _import()
            finally:
                del os.environ["PYGLFW_LIBRARY"]
    return _import()


def _import() -> Any:
    try:
        glfw: Any = importlib.import_module("glfw")
    except ImportError as error:
        raise DeviceError("GLFW cannot be loaded; install libglfw3, or use --headless") from error
    glfw.ERROR_REPORTING = "ignore"  # Wayland refuses some requests; we ask when it matters
    return glfw


def last_error() -> str:
    description = load().get_error()[1]
    return str(description.decode(errors="replace")) if description else "no reason given"


def display_problem() -> str | None:
    """Why no window can open. Otherwise GLFW has now started."""
    if _platform() is None:
        return "neither DISPLAY nor WAYLAND_DISPLAY is set"
    return None if load().init() else last_error()


def watch_x_server(on_loss: Callable[[], None]) -> object:
    """Call `on_loss` where Xlib would end the process. Keep the result for as long as needed."""
    glfw = load()
    if glfw.get_platform() != glfw.PLATFORM_X11:
        return None

    def lost(_display: int) -> int:
        on_loss()
        return 0

    handler = _XlibHandler(lost)
    with suppress(AttributeError):  # before libX11 1.7 the process ends anyway
        xlib = ctypes.CDLL("libX11.so.6")
        xlib.XSetIOErrorExitHandler(ctypes.c_void_p(glfw.get_x11_display()), handler, None)
        xlib.XSetIOErrorHandler(_say_nothing)
    return handler
