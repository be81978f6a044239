"""Loading and starting GLFW, and surviving the loss of the display."""

import ctypes
import importlib
import importlib.util
import os
import socket
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from player.errors import DeviceError

_XlibHandler = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)
_SEND_BUFFER_BYTES = 8 << 20
_lost = threading.Event()
_say_nothing = _XlibHandler(lambda _display: 0)


def is_wayland() -> bool:
    return _platform() == "wayland"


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
    if is_lost():
        return "the display went away"
    if is_wayland():
        from player.gpu.output.wayland import lacks_seat

        if lacks_seat():
            return "the Wayland compositor has no seat, without which GLFW cannot start"
    return None if load().init() else last_error()


def _note_x_loss(_display: int) -> int:
    _lost.set()
    load().post_empty_event()  # or GLFW would wait on the dead connection for ever
    return 0


_on_x_loss = _XlibHandler(_note_x_loss)


def watch_connection() -> None:
    """Have Xlib tell us of a lost server, rather than end the process."""
    if is_wayland():
        return
    with suppress(AttributeError):  # before libX11 1.7 the process ends anyway
        xlib = ctypes.CDLL("libX11.so.6")
        xlib.XSetIOErrorExitHandler(ctypes.c_void_p(load().get_x11_display()), _on_x_loss, None)
        xlib.XSetIOErrorHandler(_say_nothing)


def widen_connection() -> None:
    """Without shared memory, lavapipe sends each picture down the X socket. A buffer that holds
    one saves dozens of waits a frame. The kernel caps it at net.core.wmem_max."""
    if not is_wayland():
        display = ctypes.c_void_p(load().get_x11_display())
        descriptor = ctypes.CDLL("libX11.so.6").XConnectionNumber(display)
        with suppress(OSError), socket.socket(fileno=os.dup(descriptor)) as connection:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)


def check_wayland_connection() -> None:
    """GLFW reports a lost compositor as a request to close."""
    if is_wayland():
        wayland = ctypes.CDLL("libwayland-client.so.0")
        if wayland.wl_display_get_error(ctypes.c_void_p(load().get_wayland_display())):
            _lost.set()


def cut_wayland_connection() -> None:
    """Ends every wait on it. The next window connects again."""
    display = ctypes.c_void_p(load().get_wayland_display())
    descriptor = ctypes.CDLL("libwayland-client.so.0").wl_display_get_fd(display)
    with suppress(OSError), socket.socket(fileno=os.dup(descriptor)) as connection:
        connection.shutdown(socket.SHUT_RDWR)


def is_lost() -> bool:
    return _lost.is_set()
