"""Loads a copy of GLFW that belongs to the player alone, and starts and stops it.

GLFW keeps its windows, hints and display connection in global variables, and each of the wheel's
two libraries supports only one window system. A program that embeds the player may use GLFW too.
With a separate copy of the library and of its Python module, neither can disturb the other.
"""

import ctypes
import importlib.util
import os
import sys
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from player.errors import DeviceError

_LIBRARY_VARIABLE = "PYGLFW_LIBRARY"
_UNLOADABLE = "GLFW cannot be loaded; install libglfw3, or use --headless"

display_lost = threading.Event()
"""Set once the connection to the display server has broken. It is never cleared."""


def _session_platform() -> str | None:
    x11, wayland = os.environ.get("DISPLAY"), os.environ.get("WAYLAND_DISPLAY")
    if wayland and (not x11 or os.environ.get("XDG_SESSION_TYPE") == "wayland"):
        return "wayland"
    return "x11" if x11 else None


def is_wayland() -> bool:
    """Whether windows open on Wayland. A library that the user names may leave no choice."""
    glfw = load()
    if not hasattr(glfw, "platform_supported"):  # GLFW 3.3 is built for one window system
        return b"Wayland" in glfw.get_version_string()
    if not glfw.platform_supported(glfw.PLATFORM_X11):
        return True
    return _session_platform() == "wayland" and bool(glfw.platform_supported(glfw.PLATFORM_WAYLAND))


def load() -> Any:
    """Return the player's own instance of the `glfw` module."""
    return _load(_session_platform() or "x11")


@cache
def _load(platform: str) -> Any:
    installed = importlib.util.find_spec("glfw")
    if not installed or not installed.origin:
        raise DeviceError(_UNLOADABLE)
    # Unless it is told which library to load, the module starts a Python process to examine each
    # candidate, and looks in the working directory too.
    named = os.environ.get(_LIBRARY_VARIABLE)
    library = Path(named) if named else Path(installed.origin).parent / platform / "libglfw.so"
    copy = _copy_in_memory(library)
    if copy or library.exists():
        os.environ[_LIBRARY_VARIABLE] = str(copy or library)
    try:
        glfw = _import_as(f"_pplay_glfw_{platform}", installed.origin)
    finally:
        os.environ.pop(_LIBRARY_VARIABLE, None)
        if named is not None:
            os.environ[_LIBRARY_VARIABLE] = named
    glfw.ERROR_REPORTING = "ignore"  # Wayland refuses some harmless requests; see `last_error`
    glfw.is_private = copy is not None
    return glfw


def _copy_in_memory(library: Path) -> str | None:
    """Return the path of a copy that can be loaded, or None if the system allows none."""
    with suppress(OSError):
        # The dynamic loader would give our copy to anyone who asked for the original's soname.
        content = library.read_bytes().replace(b"libglfw.so.3\0", b"pplay-glfw.3\0")
        # The descriptor stays open, because the loader identifies a library by its path.
        descriptor = os.memfd_create("pplay-glfw")
        with open(descriptor, "wb", closefd=False) as file:
            file.write(content)
        ctypes.CDLL(path := f"/proc/self/fd/{descriptor}")
        return path
    return None


def _import_as(name: str, origin: str) -> Any:
    spec = importlib.util.spec_from_file_location(name, origin)
    assert spec and spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except ImportError as error:
        raise DeviceError(_UNLOADABLE) from error
    return module


def last_error() -> str:
    description = load().get_error()[1]
    return str(description.decode(errors="replace")) if description else "no reason given"


def display_problem() -> str | None:
    """Start GLFW. Return the reason why no window can open, or None if one can."""
    if _session_platform() is None:
        return "neither DISPLAY nor WAYLAND_DISPLAY is set"
    if display_lost.is_set():
        return "the display went away"
    glfw = load()
    if on_wayland := is_wayland():
        from player.gpu.output.wayland_client import lacks_seat

        if lacks_seat():
            return "the Wayland compositor has no seat, without which GLFW cannot start"
    if hasattr(glfw, "platform_supported"):
        glfw.init_hint(glfw.PLATFORM, glfw.PLATFORM_WAYLAND if on_wayland else glfw.PLATFORM_X11)
    return None if glfw.init() else last_error()
