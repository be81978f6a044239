"""Drops files on an X11 window by the XDND protocol, as a file manager does.

Usage: python drag_and_drop.py WINDOW_ID PATH...
"""

import ctypes
import os
import sys
from ctypes import byref, c_long, c_ulong, c_void_p
from urllib.parse import quote

_SELECTION_REQUEST, _SELECTION_NOTIFY, _CLIENT_MESSAGE = 30, 31, 33
_Event = c_long * 24  # on a 64-bit machine, each field that we use starts at a multiple of 8


def drop(target, paths):
    xlib = ctypes.CDLL("libX11.so.6")
    xlib.XOpenDisplay.restype = c_void_p
    display = c_void_p(xlib.XOpenDisplay(None))

    def call(name, *arguments):
        wide = (c_ulong(each) if isinstance(each, int) else each for each in arguments)
        return getattr(xlib, name)(display, *wide)

    def atom(name):
        return call("XInternAtom", name.encode(), 0)

    def send(*fields):
        call("XSendEvent", target, 0, 0, byref(_Event(fields[0], 0, 0, 0, *fields[1:])))

    source = call("XCreateSimpleWindow", call("XDefaultRootWindow"), 0, 0, 1, 1, 0, 0, 0)
    call("XSetSelectionOwner", atom("XdndSelection"), source, 0)
    for name, *data in (
        ("XdndEnter", 5 << 24, atom("text/uri-list")),
        ("XdndPosition", 0, 0, 0, atom("XdndActionCopy")),
        ("XdndDrop",),
    ):
        send(_CLIENT_MESSAGE, target, atom(name), 32, source, *data)
    uris = "".join(f"file://{quote(os.fsencode(os.path.abspath(p)))}\r\n" for p in paths).encode()
    while True:
        call("XNextEvent", byref(event := _Event()))
        if event[0] & 0xFF == _SELECTION_REQUEST:
            requestor, selection, kind, place, time = event[5:10]
            call("XChangeProperty", requestor, place, kind, 8, 0, uris, len(uris))
            send(_SELECTION_NOTIFY, requestor, selection, kind, place, time)
        elif event[0] & 0xFF == _CLIENT_MESSAGE and event[5] == atom("XdndFinished"):
            return


if __name__ == "__main__":
    drop(int(sys.argv[1]), sys.argv[2:])
