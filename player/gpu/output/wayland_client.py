"""The few Wayland requests that GLFW does not make for us."""

import ctypes
import os
import socket
import struct
from ctypes import POINTER, c_char_p, c_int, c_size_t, c_uint32, c_void_p
from functools import cache
from typing import Any

_HEADER = struct.Struct("=II")  # the object, then the message's size and opcode
_DISPLAY, _REGISTRY, _CALLBACK = 1, 2, 3  # object IDs
_SYNC, _GET_REGISTRY = 0, 1  # opcodes of wl_display
_BIND = 0  # of wl_registry
_DESTROY, _CREATE_INHIBITOR = 0, 1  # of the idle-inhibit protocol
_TIMEOUT_SECONDS = 5


def lacks_seat() -> bool:
    """Ask the compositor whether it has no seat, because GLFW 3.4 crashes on such a compositor.

    The answer is False also when the compositor cannot be asked. GLFW then gives its own reason.
    """
    name = os.environ.get("WAYLAND_DISPLAY", "wayland-0")
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(_TIMEOUT_SECONDS)
            connection.connect(os.path.join(os.environ.get("XDG_RUNTIME_DIR", ""), name))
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


_PROTOTYPES: dict[str, tuple[Any, ...]] = {  # the result, then the arguments
    "wl_display_create_queue": (c_void_p, c_void_p),
    "wl_display_flush": (c_int, c_void_p),
    "wl_display_get_error": (c_int, c_void_p),
    "wl_display_get_fd": (c_int, c_void_p),
    "wl_display_roundtrip_queue": (c_int, c_void_p, c_void_p),
    "wl_event_queue_destroy": (None, c_void_p),
    "wl_proxy_add_listener": (c_int, c_void_p, c_void_p, c_void_p),
    "wl_proxy_create_wrapper": (c_void_p, c_void_p),
    "wl_proxy_destroy": (None, c_void_p),
    "wl_proxy_marshal_array": (None, c_void_p, c_uint32, c_void_p),
    "wl_proxy_marshal_array_constructor": (c_void_p, c_void_p, c_uint32, c_void_p, c_void_p),
    "wl_proxy_set_queue": (None, c_void_p, c_void_p),
    "wl_proxy_wrapper_destroy": (None, c_void_p),
}


@cache
def libwayland() -> ctypes.CDLL:
    library = ctypes.CDLL("libwayland-client.so.0")
    for name, (result, *arguments) in _PROTOTYPES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


class _Argument(ctypes.Union):
    _fields_ = (("number", c_uint32), ("address", c_void_p))


class _Message(ctypes.Structure):
    _fields_ = (("name", c_char_p), ("signature", c_char_p), ("types", POINTER(c_size_t)))


class _Interface(ctypes.Structure):
    _fields_ = (
        ("name", c_char_p),
        ("version", c_int),
        ("request_count", c_int),
        ("requests", POINTER(_Message)),
        ("event_count", c_int),
        ("events", POINTER(_Message)),
    )


def _interface(name: bytes, *requests: tuple[bytes, bytes]) -> _Interface:
    """Describe version 1 of an interface that has no events. Each request has a signature."""
    messages = (_Message * len(requests))(*(_Message(*each, (c_size_t * 2)()) for each in requests))
    return _Interface(name, 1, len(requests), messages)


_INHIBITOR = _interface(b"zwp_idle_inhibitor_v1", (b"destroy", b""))
_INHIBIT_MANAGER = _interface(
    b"zwp_idle_inhibit_manager_v1", (b"destroy", b""), (b"create_inhibitor", b"no")
)
_NULL = _Argument(address=None)  # also holds the place of a new object, which libwayland fills in
_OnGlobal = ctypes.CFUNCTYPE(None, c_void_p, c_void_p, c_uint32, c_char_p, c_uint32)


def send(proxy: int, opcode: int) -> None:
    """Send a request that takes no argument, or one that is null."""
    libwayland().wl_proxy_marshal_array(proxy, opcode, ctypes.byref(_NULL))


def _create(proxy: int, opcode: int, interface: _Interface | str, *arguments: _Argument) -> int:
    """Send a request that creates an object. libwayland knows the core interfaces by name."""
    if isinstance(interface, str):
        interface = _Interface.in_dll(libwayland(), f"{interface}_interface")
    array = (_Argument * len(arguments))(*arguments)
    construct = libwayland().wl_proxy_marshal_array_constructor
    if not (created := construct(proxy, opcode, array, ctypes.byref(interface))):
        raise MemoryError
    return int(created)


def sync(display: int) -> int:
    """Make the compositor send an event. The caller must destroy the callback that is returned."""
    callback = _create(display, _SYNC, "wl_callback", _NULL)
    libwayland().wl_display_flush(display)
    return callback


class IdleInhibitor:
    """Keeps the screen on while a surface is visible, where the compositor offers idle-inhibit."""

    def __init__(self, display: int, surface: int) -> None:
        self._display, self._surface = display, surface
        self._queue = libwayland().wl_display_create_queue(display)
        self._manager = self._bind_manager()
        self._inhibitor: int | None = None

    def _bind_manager(self) -> int | None:
        """List the globals on a queue of our own, so that none of GLFW's events is dispatched."""
        wayland, names = libwayland(), {}
        wrapper = wayland.wl_proxy_create_wrapper(self._display)
        wayland.wl_proxy_set_queue(wrapper, self._queue)
        registry = _create(wrapper, _GET_REGISTRY, "wl_registry", _NULL)
        wayland.wl_proxy_wrapper_destroy(wrapper)

        def on_global(_data: int, _registry: int, name: int, kind: bytes, _version: int) -> None:
            names[kind] = name

        on_removal = ctypes.cast(ctypes.CFUNCTYPE(None)(lambda: None), _OnGlobal)
        listener = (_OnGlobal * 2)(_OnGlobal(on_global), on_removal)
        wayland.wl_proxy_add_listener(registry, listener, None)
        try:
            wayland.wl_display_roundtrip_queue(self._display, self._queue)
            if (name := names.get(_INHIBIT_MANAGER.name)) is None:
                return None
            kind = _Argument(address=c_void_p.from_buffer(_INHIBIT_MANAGER).value)  # its name
            arguments = _Argument(number=name), kind, _Argument(number=1), _NULL
            return _create(registry, _BIND, _INHIBIT_MANAGER, *arguments)
        finally:
            wayland.wl_proxy_destroy(registry)

    def set_active(self, active: bool) -> None:
        if not self._manager or active == bool(self._inhibitor):
            return
        if self._inhibitor:
            _destroy(self._inhibitor)
            self._inhibitor = None
        else:
            surface = _Argument(address=self._surface)
            self._inhibitor = _create(self._manager, _CREATE_INHIBITOR, _INHIBITOR, _NULL, surface)
        libwayland().wl_display_flush(self._display)

    def close(self) -> None:
        self.set_active(False)
        if self._manager:
            _destroy(self._manager)
        libwayland().wl_event_queue_destroy(self._queue)


def _destroy(proxy: int) -> None:
    send(proxy, _DESTROY)
    libwayland().wl_proxy_destroy(proxy)
