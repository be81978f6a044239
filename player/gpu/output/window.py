"""A GLFW window: its size, its Vulkan surface and its input events."""

import ctypes
import os
import threading
import time
from collections.abc import Sequence
from typing import Any, ClassVar

from player.errors import DeviceError
from player.gpu.binding import DISPLAY_GONE, Handle, check, ffi
from player.gpu.output import glfw_library
from player.gpu.output.desktop import Desktop
from player.gpu.output.glfw_library import display_lost
from player.gpu.output.keyboard import Keyboard
from player.gpu.settings import Windowed
from player.gpu.startup.instance import Instance
from player.model import input_events

_BUTTONS = ("MBTN_LEFT", "MBTN_RIGHT", "MBTN_MID")
_FULLSCREEN_TIMEOUT = 1.0  # seconds that the desktop may take to act on a request


class Window:
    """Gives a Vulkan surface and input events. It is created hidden, and appears at `show`.

    Any thread may call `wake`. All else belongs to the thread that created the window, and blocks
    for as long as the display server does not answer.
    """

    exclusive = False
    _open: ClassVar[int] = 0

    def __init__(self, wanted: Windowed) -> None:
        if problem := glfw_library.display_problem():
            raise DeviceError(f"no window can open ({problem}); use --headless")
        self.fullscreen = False
        self._glfw = glfw_library.load()
        self._events: list[input_events.InputEvent] = []
        self._pointer_hidden = self._minimised = False
        self._fullscreen_deadline: float | None = None  # set while a request is unanswered
        self._pointer = (0.0, 0.0)
        self._closing = threading.RLock()
        self._handle = self._create(wanted)
        Window._open += 1
        self._desktop = _desktop_for(self._glfw, self._handle)
        self._listen()
        self._measure()

    def _create(self, wanted: Windowed) -> Any:
        glfw = self._glfw
        glfw.window_hint(glfw.CLIENT_API, glfw.NO_API)
        glfw.window_hint(glfw.VISIBLE, False)
        glfw.window_hint(glfw.AUTO_ICONIFY, False)
        for hint in (glfw.X11_CLASS_NAME, glfw.X11_INSTANCE_NAME, glfw.WAYLAND_APP_ID):
            glfw.window_hint_string(hint, "pplay")
        width, height = wanted.size
        if not wanted.exact_size and (monitor := glfw.get_primary_monitor()):
            _, _, room_across, room_down = glfw.get_monitor_workarea(monitor)
            # Wayland gives the room in real pixels, but sizes windows in logical ones.
            scale = glfw.get_monitor_content_scale(monitor)[0] if glfw_library.is_wayland() else 1
            if 0 < (shrink := min(room_across / width, room_down / height) / (scale or 1)) < 1:
                width, height = max(round(width * shrink), 1), max(round(height * shrink), 1)
        handle = glfw.create_window(width, height, "pplay", None, None)
        if not handle:
            raise DeviceError(f"no window can open ({glfw_library.last_error()}); use --headless")
        if wanted.position:
            glfw.set_window_pos(handle, *wanted.position)
        return handle

    def show(self, title: str, fullscreen: bool) -> None:
        self.set_title(title)
        self._glfw.show_window(self._handle)
        self.set_fullscreen(fullscreen)
        self._measure()

    def set_title(self, title: str) -> None:
        self._glfw.set_window_title(self._handle, title.encode(errors="replace").decode())

    def instance_extensions(self) -> Sequence[str]:
        if not (extensions := self._glfw.get_required_instance_extensions()):
            raise DeviceError(
                "no Vulkan driver was found that can draw in a window; "
                "install your GPU's, or mesa-vulkan-drivers for lavapipe"
            )
        return list(extensions)

    def create_surface(self, instance: Instance, physical_device: Handle) -> Handle:
        surface = ctypes.c_void_p()
        address = ctypes.c_void_p(int(ffi.cast("uintptr_t", instance.handle)))
        result = self._glfw.create_window_surface(
            address, self._handle, None, ctypes.byref(surface)
        )
        check(result, "creating the window's surface")
        return ffi.cast("VkSurfaceKHR", surface.value)

    def _measure(self) -> None:
        glfw = self._glfw
        self.size: tuple[int, int] = glfw.get_framebuffer_size(self._handle)
        self.scale: float = glfw.get_window_content_scale(self._handle)[0] or 1.0
        # Wayland gives pointer positions in logical pixels, X11 in real ones.
        self._pointer_scale = self.size[0] / max(glfw.get_window_size(self._handle)[0], 1)

    def _listen(self) -> None:
        glfw, handle, note = self._glfw, self._handle, self._events.append
        keyboard = Keyboard(glfw, note)
        glfw.set_key_callback(handle, keyboard.on_key)
        glfw.set_char_callback(handle, keyboard.on_character)
        glfw.set_window_iconify_callback(handle, self._on_minimise)
        glfw.set_mouse_button_callback(handle, self._on_button)
        glfw.set_cursor_pos_callback(handle, self._on_move)
        glfw.set_cursor_enter_callback(handle, self._on_crossing)
        glfw.set_scroll_callback(handle, lambda _, _across, up: note(input_events.Wheel(up)))
        # The binding's own wrapper fails on a file name that is not UTF-8.
        self._drop_callback = glfw._GLFWdropfun(self._on_drop)
        glfw._glfw.glfwSetDropCallback(handle, self._drop_callback)
        glfw.set_window_close_callback(handle, self._on_close)
        glfw.set_window_refresh_callback(handle, self._on_damage)
        glfw.set_framebuffer_size_callback(handle, self._on_damage)
        glfw.set_window_content_scale_callback(handle, self._on_damage)

    def _on_damage(self, *_: object) -> None:
        self._events.append(input_events.Damage())

    def _on_drop(self, _: object, count: int, paths: Sequence[bytes]) -> None:
        self._events.append(input_events.FilesDropped(tuple(map(os.fsdecode, paths[:count]))))

    def _on_minimise(self, _: object, minimised: int) -> None:
        self._minimised = bool(minimised)

    def _on_move(self, _: object, x: float, y: float) -> None:
        self._pointer = (x * self._pointer_scale, y * self._pointer_scale)
        self._events.append(input_events.PointerMove(*self._pointer))

    def _on_crossing(self, _: object, entered: int) -> None:
        if not entered:
            self._events.append(input_events.PointerLeave())

    def _on_button(self, _: object, button: int, action: int, _modifiers: int) -> None:
        if button < len(_BUTTONS):
            pressed = action == self._glfw.PRESS
            self._events.append(
                input_events.PointerButton(_BUTTONS[button], pressed, *self._pointer)
            )

    def _on_close(self, _: object) -> None:
        self._desktop.check_connection()  # GLFW reports a lost compositor as a request to close
        self._events.append(input_events.CloseRequest())

    def events(self, timeout: float) -> list[input_events.InputEvent]:
        """Return what has happened, waiting up to `timeout` seconds if nothing has."""
        if not display_lost.is_set():
            self._desktop.wait(0.0 if self._events else timeout)
        if display_lost.is_set():
            raise DeviceError(DISPLAY_GONE)
        happened = self._events.copy()
        self._events.clear()
        if input_events.Damage() in happened:
            self._measure()
        # The desktop can change fullscreen by itself, and GLFW sends no event for that. Asking may
        # cost a round trip, so we ask after a resize and before any input that could toggle it.
        is_moving = all(isinstance(event, input_events.PointerMove) for event in happened)
        if self._fullscreen_deadline or not is_moving:
            self._read_fullscreen()
        return happened

    def wake(self) -> None:
        """End the current or the next wait in `events`."""
        with self._closing:
            if self._handle:
                self._desktop.wake()

    def set_fullscreen(self, fullscreen: bool) -> None:
        if fullscreen != self.fullscreen:
            self.fullscreen = fullscreen
            self._fullscreen_deadline = time.monotonic() + _FULLSCREEN_TIMEOUT
            self._desktop.set_fullscreen(fullscreen)

    def _read_fullscreen(self) -> None:
        """Until the desktop has had time to act on a request, assume that it will."""
        actual = self._desktop.is_fullscreen()
        if actual == self.fullscreen or time.monotonic() > (self._fullscreen_deadline or 0.0):
            self.fullscreen, self._fullscreen_deadline = actual, None

    def keep_awake(self, awake: bool) -> None:
        """Keep the screen from blanking, or stop doing so. Call it several times a second."""
        if not display_lost.is_set():
            self._desktop.keep_awake(awake and not self._minimised)

    def set_pointer_hidden(self, hidden: bool) -> None:
        if hidden != self._pointer_hidden:
            glfw, self._pointer_hidden = self._glfw, hidden
            mode = glfw.CURSOR_HIDDEN if hidden else glfw.CURSOR_NORMAL
            glfw.set_input_mode(self._handle, glfw.CURSOR, mode)

    def disconnect(self) -> None:
        """Take the window off the screen. If possible, also fail a present that is blocked."""
        is_only_user = Window._open == 1 and self._glfw.is_private
        if not (is_only_user and self._desktop.disconnect()) and not display_lost.is_set():
            self._glfw.hide_window(self._handle)

    def close(self) -> None:
        with self._closing:
            handle, self._handle = self._handle, None
        Window._open -= 1
        if not display_lost.is_set():  # Xlib may crash if it is used on a dead connection
            self._desktop.close()
            self._glfw.destroy_window(handle)
            if not Window._open and self._glfw.is_private:
                self._glfw.terminate()


def _desktop_for(glfw: Any, window: Any) -> Desktop:
    if glfw_library.is_wayland():
        from player.gpu.output.wayland import WaylandDesktop

        return WaylandDesktop(glfw, window)
    from player.gpu.output.x11 import X11Desktop

    return X11Desktop(glfw, window)
