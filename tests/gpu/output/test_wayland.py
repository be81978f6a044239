import socket
import struct
import threading

import pytest

from player.gpu.output.wayland_client import lacks_seat


def announcement(interface):
    name = interface + b"\0"
    body = struct.pack("=II", 1, len(name)) + name + bytes(-len(name) % 4) + struct.pack("=I", 1)
    return struct.pack("=II", 2, 8 + len(body) << 16) + body


@pytest.mark.parametrize("last", [b"wl_seat", b"wl_output"])
def test_a_compositor_without_a_seat_is_noticed_before_glfw_crashes_on_it(
    tmp_path, monkeypatch, last
):
    def serve():
        with server.accept()[0] as client:
            client.recv(24, socket.MSG_WAITALL)
            done = struct.pack("=III", 3, 12 << 16, 0)
            client.sendall(announcement(b"wl_compositor") + announcement(last) + done)

    monkeypatch.chdir(tmp_path)  # a socket's path must be short
    monkeypatch.setenv("XDG_RUNTIME_DIR", ".")
    monkeypatch.setenv("WAYLAND_DISPLAY", "wayland-9")
    assert not lacks_seat()
    with socket.socket(socket.AF_UNIX) as server:
        server.bind("wayland-9")
        server.listen()
        threading.Thread(target=serve).start()
        assert lacks_seat() == (last != b"wl_seat")
