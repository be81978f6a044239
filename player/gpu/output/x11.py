"""A window on X11: the window manager's fullscreen, the screen saver, and a lost server."""

import ctypes
import socket
import time
from contextlib import suppress
from ctypes import POINTER, byref, c_char_p, c_int, c_long, c_ulong, c_void_p
from functools import cache
from typing import Any

from player.gpu.output import glfw_library
from player.gpu.output.desktop import Desktop, borrowed_socket

_SEND_BUFFER_BYTES = 8 << 20
_SAVER_RESET_SECONDS = 0.5  # the shortest timeout that `xset` can set is one second
_CLIENT_MESSAGE = 33
_SUBSTRUCTURE_NOTIFY_AND_REDIRECT = 1 << 19 | 1 << 20
_CARDINAL = 6  # a predefined atom
_FROM_APPLICATION = 1  # the source of an EWMH request
_MOST_ITEMS = 4096

_Handler = ctypes.CFUNCTYPE(c_int, c_void_p)
_PROTOTYPES: dict[str, tuple[Any, ...]] = {  # the result, then the arguments after the display
    "XChangeProperty": (c_int, c_ulong, c_ulong, c_ulong, c_int, c_int, c_void_p, c_int),
    "XConnectionNumber": (c_int,),
    "XDefaultRootWindow": (c_ulong,),
    "XFlush": (c_int,),
    "XGetWindowProperty": (c_int, c_ulong, c_ulong, c_long, c_long, c_int, c_ulong)
    + (c_void_p,) * 5,
    "XInternAtom": (c_ulong, c_char_p, c_int),
    "XResetScreenSaver": (c_int,),
    "XSendEvent": (c_int, c_ulong, c_int, c_long, c_void_p),
}


class _ClientMessage(ctypes.Structure):
    _fields_ = (
        ("type", c_int),
        ("serial", c_ulong),
        ("send_event", c_int),
        ("display", c_void_p),
        ("window", c_ulong),
        ("message_type", c_ulong),
        ("format", c_int),
        ("data", c_long * 24),  # only five are sent; the rest pads it to an XEvent
    )


@cache
def _xlib() -> ctypes.CDLL:
    library = ctypes.CDLL("libX11.so.6")
    for name, (result, *arguments) in _PROTOTYPES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, (c_void_p, *arguments)
    library.XSetIOErrorHandler.restype = _Handler
    return library


class _LossHandlers:
    """Makes Xlib report a lost server, where by default it prints a line and ends the process.

    The message handler is shared by the whole process, so other displays get the previous one.
    """

    def __init__(self) -> None:
        self.displays: set[int] = set()
        self.on_exit = _Handler(self._note_loss)
        self._on_error = _Handler(self._pass_on)
        self._previous = _xlib().XSetIOErrorHandler(self._on_error)

    def _pass_on(self, display: int) -> int:
        return 0 if display in self.displays else int(self._previous(display))

    def _note_loss(self, _display: int) -> int:
        glfw_library.display_lost.set()
        glfw_library.load().post_empty_event()  # or GLFW would wait on the dead connection for ever
        return 0


_loss_handlers = cache(_LossHandlers)


class X11Desktop(Desktop):
    def __init__(self, glfw: Any, window: Any) -> None:
        super().__init__(glfw, window)
        self._display: int = glfw.get_x11_display()
        self._id: int = glfw.get_x11_window(window)
        self._root: int = _xlib().XDefaultRootWindow(self._display)
        self._saver_reset_due = 0.0
        with suppress(AttributeError):  # before libX11 1.7 the process ends whatever we do
            set_exit_handler = _xlib().XSetIOErrorExitHandler
            set_exit_handler(c_void_p(self._display), _loss_handlers().on_exit, None)
            _loss_handlers().displays.add(self._display)
        # Without shared memory, lavapipe sends each picture down this socket. A buffer that holds
        # a whole picture saves dozens of waits a frame. The kernel caps it at net.core.wmem_max.
        with borrowed_socket(_xlib().XConnectionNumber(self._display)) as connection:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)

    def is_fullscreen(self) -> bool:
        return super().is_fullscreen() or self._lists_fullscreen(self._id, b"_NET_WM_STATE")

    def set_fullscreen(self, fullscreen: bool) -> None:
        """Ask the window manager, which picks the monitor and remembers the window's place."""
        if super().is_fullscreen() or not self._lists_fullscreen(self._root, b"_NET_SUPPORTED"):
            super().set_fullscreen(fullscreen)
            return
        xlib, display = _xlib(), self._display
        state, wanted = self._atom(b"_NET_WM_STATE"), self._atom(b"_NET_WM_STATE_FULLSCREEN")
        request = _ClientMessage(_CLIENT_MESSAGE, window=self._id, message_type=state, format=32)
        request.data[:4] = [int(fullscreen), wanted, 0, _FROM_APPLICATION]
        xlib.XSendEvent(display, self._root, 0, _SUBSTRUCTURE_NOTIFY_AND_REDIRECT, byref(request))
        # A compositor that honours this hint lets a fullscreen window flip straight to the screen.
        hint, value = self._atom(b"_NET_WM_BYPASS_COMPOSITOR"), c_long(fullscreen)
        xlib.XChangeProperty(display, self._id, hint, _CARDINAL, 32, 0, byref(value), 1)
        xlib.XFlush(display)

    def keep_awake(self, awake: bool) -> None:
        """Reset the idle time, which changes no setting that a crash could leave behind."""
        if awake and (now := time.monotonic()) >= self._saver_reset_due:
            self._saver_reset_due = now + _SAVER_RESET_SECONDS
            _xlib().XResetScreenSaver(self._display)
            _xlib().XFlush(self._display)

    def _atom(self, name: bytes) -> int:
        return int(_xlib().XInternAtom(self._display, name, 0))

    def _lists_fullscreen(self, window: int, name: bytes) -> bool:
        """Whether a property that holds a list of atoms has `_NET_WM_STATE_FULLSCREEN` in it."""
        bits, count, atoms = c_int(), c_ulong(), POINTER(c_ulong)()
        results = map(byref, (c_ulong(), bits, count, c_ulong(), atoms))
        _xlib().XGetWindowProperty(
            self._display, window, self._atom(name), 0, _MOST_ITEMS, 0, 0, *results
        )
        if not atoms:
            return False
        listed = atoms[: count.value] if bits.value == 32 else []
        _xlib().XFree(atoms)
        return self._atom(b"_NET_WM_STATE_FULLSCREEN") in listed
