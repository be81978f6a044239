"""Times any player from outside: its whole run, its first picture, its CPU and its memory."""

import ctypes
import os
import subprocess
import time
from contextlib import contextmanager
from ctypes import c_char_p, c_int, c_uint, c_ulong, c_void_p
from pathlib import Path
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
    peak_mebibytes: float
    first_frame_seconds: float  # 0 where the screen cannot be watched
    later_cpu_seconds: float  # from the first picture on


def _shows_colour(connection):
    """An empty window is black or grey; the clip is colourful there."""
    root = _xlib.XDefaultRootWindow(connection)
    image = _xlib.XGetImage(connection, root, *_WATCHED, 1, 1, 0xFFFFFF, _Z_PIXMAP)
    channels = _xlib.XGetPixel(image, 0, 0).to_bytes(4, "little")[:3]
    _xlib.XDestroyImage(image)
    return max(channels) - min(channels) > 60


@contextmanager
def _watching(screen):
    """Gives a function that waits for a player's first picture, or None if this is not X11."""
    if "DISPLAY" not in screen:
        yield None
        return
    connection = _xlib.XOpenDisplay(screen["DISPLAY"].encode())
    while _shows_colour(connection):  # the last player's window is still closing
        time.sleep(0.01)

    def await_picture(player):
        while not _shows_colour(connection):
            assert player.poll() is None, f"no picture from {player.args}"
            time.sleep(0.004)

    yield await_picture
    _xlib.XCloseDisplay(connection)


@contextmanager
def reading_counter(screen, bits, cell):
    """Gives a function that reads a number from black and white squares in the top left corner."""
    connection = _xlib.XOpenDisplay(screen["DISPLAY"].encode())
    root = _xlib.XDefaultRootWindow(connection)

    def read():
        image = _xlib.XGetImage(connection, root, 0, cell // 2, bits * cell, 1, 0xFFFFFF, _Z_PIXMAP)
        greens = [
            _xlib.XGetPixel(image, bit * cell + cell // 2, 0) >> 8 & 255 for bit in range(bits)
        ]
        _xlib.XDestroyImage(image)
        return sum((green > 128) << bit for bit, green in enumerate(greens))

    yield read
    _xlib.XCloseDisplay(connection)


def cpu_seconds(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def measure(command, screen):
    """`screen` holds the variables that name an X server or a Wayland compositor."""
    first_frame = starting_cpu = 0
    with _watching(screen) as await_picture:
        began = time.monotonic()
        player = subprocess.Popen(command, env={**os.environ, **screen}, stderr=subprocess.DEVNULL)
        if await_picture:
            await_picture(player)
            first_frame, starting_cpu = time.monotonic() - began, cpu_seconds(player.pid)
        _, status, usage = os.wait4(player.pid, 0)
        seconds = time.monotonic() - began
    player.returncode = os.waitstatus_to_exitcode(status)
    assert player.returncode == 0, f"{command} failed"
    cpu = usage.ru_utime + usage.ru_stime - starting_cpu
    return Run(seconds, usage.ru_maxrss / 1024, first_frame, cpu)
