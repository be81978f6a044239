"""Times any player from outside: its whole run, its first picture and its peak memory."""

import ctypes
import os
import subprocess
import time
from ctypes import c_char_p, c_int, c_uint, c_ulong, c_void_p
from typing import NamedTuple

_xlib = ctypes.CDLL("libX11.so.6")
_xlib.XOpenDisplay.restype = _xlib.XGetImage.restype = c_void_p
_xlib.XDefaultRootWindow.restype = _xlib.XGetPixel.restype = c_ulong
_xlib.XOpenDisplay.argtypes = [c_char_p]
_xlib.XGetImage.argtypes = [c_void_p, c_ulong, c_int, c_int, c_uint, c_uint, c_ulong, c_int]
_xlib.XGetPixel.argtypes = [c_void_p, c_int, c_int]
_xlib.XDefaultRootWindow.argtypes = _xlib.XDestroyImage.argtypes = [c_void_p]
_xlib.XCloseDisplay.argtypes = [c_void_p]
_Z_PIXMAP = 2
_WATCHED = (800, 300)


class Run(NamedTuple):
    seconds: float
    first_frame_seconds: float
    peak_mebibytes: float


def _shows_colour(connection):
    """An empty window is black or grey; the clip is colourful there."""
    root = _xlib.XDefaultRootWindow(connection)
    image = _xlib.XGetImage(connection, root, *_WATCHED, 1, 1, 0xFFFFFF, _Z_PIXMAP)
    channels = _xlib.XGetPixel(image, 0, 0).to_bytes(4, "little")[:3]
    _xlib.XDestroyImage(image)
    return max(channels) - min(channels) > 60


def measure(command, display):
    connection = _xlib.XOpenDisplay(display.name.encode())
    while _shows_colour(connection):  # the last player's window is still closing
        time.sleep(0.01)
    began = time.monotonic()
    player = subprocess.Popen(command, env={**os.environ, **display.env}, stderr=subprocess.DEVNULL)
    while not _shows_colour(connection):
        assert player.poll() is None, f"no picture from {command}"
        time.sleep(0.004)
    first_frame = time.monotonic() - began
    _, status, usage = os.wait4(player.pid, 0)
    seconds = time.monotonic() - began
    player.returncode = os.waitstatus_to_exitcode(status)
    _xlib.XCloseDisplay(connection)
    assert player.returncode == 0, f"{command} failed"
    return Run(seconds, first_frame, usage.ru_maxrss / 1024)
