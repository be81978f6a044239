"""A window on Wayland: fullscreen on its own monitor, idle inhibition, and waking its wait."""

import ctypes
import os
import socket
import threading
from contextlib import suppress
from ctypes import c_int, c_uint32, c_void_p
from typing import Any

from player.gpu.output import glfw_library, wayland_client
from player.gpu.output.desktop import Desktop, borrowed_socket
from player.gpu.output.wayland_client import IdleInhibitor, libwayland

_SET_FULLSCREEN, _UNSET_FULLSCREEN = 11, 12  # opcodes of xdg_toplevel
_MOST_WORDS = 512  # GLFW's window structure has its Wayland part well within this many pointers


def _window_state(flags_after_fullscreen: int, words_after_surface: int) -> type[ctypes.Structure]:
    """Describe the start of GLFW's private `_GLFWwindowWayland`, naming only what we read."""

    class WindowState(ctypes.Structure):
        _fields_ = (
            ("size", c_int * 2),
            ("_before_fullscreen", c_int * 5),
            ("fullscreen", c_int),
            ("_after_fullscreen", c_int * flags_after_fullscreen),
            ("surface", c_void_p),
            ("_after_surface", c_void_p * words_after_surface),
            ("_pending", c_int * 6),
            ("_xdg_surface", c_void_p),
            ("toplevel", c_void_p),
            ("decoration", c_void_p),
            ("_decoration_mode", c_uint32),
            ("libdecor_frame", c_void_p),
        )

    return WindowState


_WINDOW_STATES = {(3, 4): _window_state(3, 2), (3, 5): _window_state(2, 5)}


def _find_window_state(glfw: Any, window: Any) -> ctypes.Structure | None:
    """Find GLFW's record of a window's shell objects, or None in a version that we do not know.

    GLFW's API tells neither which monitor a Wayland window is on nor whether the compositor has
    made it fullscreen, and it hides the `xdg_toplevel` through which we could ask. The record is
    found by the surface, which the API does give, and is only ever read.
    """
    if (layout := _WINDOW_STATES.get(tuple(glfw.get_version()[:2]))) is None:
        return None
    surface, start = glfw.get_wayland_window(window), ctypes.addressof(window.contents)
    step = ctypes.sizeof(c_void_p)
    for address in range(start, start + _MOST_WORDS * step, step):
        if c_void_p.from_address(address).value == surface:
            state = layout.from_address(address - layout.surface.offset)
            return state if tuple(state.size) == glfw.get_window_size(window) else None
    return None


class WaylandDesktop(Desktop):
    def __init__(self, glfw: Any, window: Any) -> None:
        super().__init__(glfw, window)
        self._display: int = glfw.get_wayland_display()
        self._state = _find_window_state(glfw, window)
        self._inhibitor: IdleInhibitor | None = None
        self._waking = threading.RLock()  # guards `_wake_callback`
        self._wake_callback: int | None = None

    def wait(self, timeout: float) -> None:
        # The answer to a wake may have been consumed already, by another of GLFW's calls.
        super().wait(0.0 if self._wake_callback else timeout)
        self._forget_wake()

    def wake(self) -> None:
        """Do as `glfwPostEmptyEvent` does, but keep the callback, which GLFW 3.4 leaks."""
        with self._waking:
            self._wake_callback = self._wake_callback or wayland_client.sync(self._display)

    def _forget_wake(self) -> None:
        with self._waking:
            callback, self._wake_callback = self._wake_callback, None
        if callback:
            libwayland().wl_proxy_destroy(callback)

    def is_fullscreen(self) -> bool:
        if self._state is None:
            return super().is_fullscreen()
        self._show_own_frame(not self._state.fullscreen)
        return bool(self._state.fullscreen)

    def set_fullscreen(self, fullscreen: bool) -> None:
        """Name no output, so that the compositor uses the one that the window is on."""
        if (state := self._state) is None:
            super().set_fullscreen(fullscreen)
        elif state.libdecor_frame:
            libdecor, frame = ctypes.CDLL("libdecor-0.so.0"), c_void_p(state.libdecor_frame)
            if fullscreen:
                libdecor.libdecor_frame_set_fullscreen(frame, None)
            else:
                libdecor.libdecor_frame_unset_fullscreen(frame)
        elif state.toplevel:
            self._show_own_frame(not fullscreen)
            opcode = _SET_FULLSCREEN if fullscreen else _UNSET_FULLSCREEN
            wayland_client.send(state.toplevel, opcode)
        libwayland().wl_display_flush(self._display)

    def _show_own_frame(self, shown: bool) -> None:
        """Where neither libdecor nor the compositor draws a frame, GLFW draws a plain one."""
        state, glfw = self._state, self._glfw
        has_own_frame = state and not state.libdecor_frame and not state.decoration
        if has_own_frame and glfw.get_window_attrib(self._window, glfw.DECORATED) != shown:
            glfw.set_window_attrib(self._window, glfw.DECORATED, shown)

    def keep_awake(self, awake: bool) -> None:
        if awake and self._inhibitor is None:
            surface = self._glfw.get_wayland_window(self._window)
            self._inhibitor = IdleInhibitor(self._display, surface)
        if self._inhibitor:
            self._inhibitor.set_active(awake)

    def check_connection(self) -> None:
        if libwayland().wl_display_get_error(self._display):
            glfw_library.display_lost.set()

    def disconnect(self) -> bool:
        """This ends every wait on the connection. The next window connects again."""
        with borrowed_socket(libwayland().wl_display_get_fd(self._display)) as connection:
            connection.shutdown(socket.SHUT_RDWR)
        return True

    def close(self) -> None:
        # GLFW unloads libdecor before it disconnects. Disconnecting then crashes if an event for
        # one of libdecor's objects is still queued, so this keeps the library loaded.
        with suppress(OSError):
            ctypes.CDLL("libdecor-0.so.0", os.RTLD_NOLOAD)
        self._forget_wake()
        if self._inhibitor:
            self._inhibitor.close()
