"""Asks a Wayland compositor whether it has a seat, since GLFW 3.4 crashes on one that has none."""

import os
import socket
import struct

_HEADER = struct.Struct("=II")  # the object, then the message's size and opcode
_DISPLAY, _REGISTRY, _CALLBACK = 1, 2, 3
_SYNC, _GET_REGISTRY = 0, 1
_TIMEOUT = 5


def lacks_seat() -> bool:
    """False also when the compositor cannot be asked; GLFW then gives its own reason."""
    path = os.path.join(os.environ.get("XDG_RUNTIME_DIR", ""), os.environ["WAYLAND_DISPLAY"])
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(_TIMEOUT)
            connection.connect(path)
            for opcode, new_object in ((_GET_REGISTRY, _REGISTRY), (_SYNC, _CALLBACK)):
                connection.sendall(struct.pack("=III", _DISPLAY, 12 << 16 | opcode, new_object))
            with connection.makefile("rb") as replies:
                while True:
                    sender, size_and_opcode = _HEADER.unpack(replies.read(_HEADER.size))
                    if sender == _CALLBACK:  # every global has been announced
                        return True
                    if b"wl_seat\0" in replies.read((size_and_opcode >> 16) - _HEADER.size):
                        return False
    except (OSError, struct.error):
        return False
