"""A GLFW window: its size, its surface and its events. All but `wake` is for the main thread."""

import ctypes
import threading
from collections.abc import Sequence
from typing import Any, ClassVar

from player.errors import DeviceError
from player.gpu.binding import DISPLAY_GONE, Handle, check, ffi
from player.gpu.output import glfw_library
from player.gpu.settings import Windowed
from player.gpu.startup.instance import Instance
from player.model import input_events

_BUTTONS = ("MBTN_LEFT", "MBTN_RIGHT", "MBTN_MID")
# GLFW's name for each key that types no character, then mpv's.
_NAMED_KEYS = {
    "ESCAPE": "ESC",
    "KP_ENTER": "KP_ENTER",
    "BACKSPACE": "BS",
    "PAGE_UP": "PGUP",
    "PAGE_DOWN": "PGDWN",
    **{name: name for name in ("LEFT", "RIGHT", "UP", "DOWN", "HOME", "END", "ENTER", "TAB")},
}


class Window:
    exclusive = False
    _open: ClassVar[int] = 0

    def __init__(self, wanted: Windowed) -> None:
        if problem := glfw_library.display_problem():
            raise DeviceError(f"no window can open ({problem}); use --headless")
        self._glfw = glfw = glfw_library.load()
        self._events: list[input_events.InputEvent] = []
        self._named_keys = {getattr(glfw, f"KEY_{key}"): name for key, name in _NAMED_KEYS.items()}
        self._repeating = self._pointer_hidden = False
        self._windowed_place: tuple[int, int, int, int] | None = None
        self._pointer = (0.0, 0.0)
        self._closing = threading.RLock()
        self._handle = self._create(wanted)
        Window._open += 1
        glfw_library.watch_connection()
        glfw_library.widen_connection()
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
        self._glfw.set_window_title(self._handle, title.encode(errors="replace").decode())
        self._glfw.show_window(self._handle)
        self.set_fullscreen(fullscreen)
        self._measure()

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
        glfw.set_key_callback(handle, self._on_key)
        glfw.set_char_callback(handle, self._on_character)
        glfw.set_mouse_button_callback(handle, self._on_button)
        glfw.set_cursor_pos_callback(handle, self._on_move)
        glfw.set_cursor_enter_callback(handle, self._on_crossing)
        glfw.set_scroll_callback(handle, lambda _, _across, up: note(input_events.Wheel(up)))
        glfw.set_window_close_callback(handle, self._on_close)
        glfw.set_window_refresh_callback(handle, self._on_damage)
        glfw.set_framebuffer_size_callback(handle, self._on_damage)
        glfw.set_window_content_scale_callback(handle, self._on_damage)

    def _on_damage(self, *_: object) -> None:
        self._events.append(input_events.Damage())

    def _on_key(self, _: object, key: int, scancode: int, action: int, modifiers: int) -> None:
        glfw = self._glfw
        if action == glfw.RELEASE:
            return
        self._repeating = action == glfw.REPEAT
        name = self._named_keys.get(key)
        held = [("Ctrl+", glfw.MOD_CONTROL), ("Alt+", glfw.MOD_ALT)]
        prefix = "".join(text for text, bit in held if modifiers & bit)
        if name and modifiers & glfw.MOD_SHIFT:
            prefix = "Shift+" + prefix
        if not name and prefix:  # no character event follows
            name = glfw.get_key_name(key, scancode)
        if name:
            self._events.append(input_events.KeyPress(prefix + name, self._repeating))

    def _on_character(self, _: object, code: int) -> None:
        name = "SPACE" if chr(code) == " " else chr(code)
        self._events.append(input_events.KeyPress(name, self._repeating))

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
        glfw_library.check_wayland_connection()
        self._events.append(input_events.CloseRequest())

    def events(self, timeout: float) -> list[input_events.InputEvent]:
        if timeout > 0 and not self._events and not glfw_library.is_lost():
            self._glfw.wait_events_timeout(timeout)
        elif not glfw_library.is_lost():
            self._glfw.poll_events()
        if glfw_library.is_lost():
            raise DeviceError(DISPLAY_GONE)
        if not self._events:
            return []
        happened = self._events.copy()
        self._events.clear()
        if input_events.Damage() in happened:
            self._measure()
        return happened

    def wake(self) -> None:
        with self._closing:
            if self._handle:
                self._glfw.post_empty_event()

    @property
    def fullscreen(self) -> bool:
        return self._windowed_place is not None

    def set_fullscreen(self, fullscreen: bool) -> None:
        glfw, handle = self._glfw, self._handle
        if fullscreen and not self._windowed_place:
            place = (*glfw.get_window_pos(handle), *glfw.get_window_size(handle))
            if monitor := self._monitor_at(place[0] + place[2] // 2, place[1] + place[3] // 2):
                mode = glfw.get_video_mode(monitor)
                glfw.set_window_monitor(handle, monitor, 0, 0, *mode.size, mode.refresh_rate)
                self._windowed_place = place
        elif self._windowed_place and not fullscreen:
            glfw.set_window_monitor(handle, None, *self._windowed_place, glfw.DONT_CARE)
            self._windowed_place = None

    def _monitor_at(self, x: int, y: int) -> Any:
        for monitor in self._glfw.get_monitors():
            left, top = self._glfw.get_monitor_pos(monitor)
            width, height = self._glfw.get_video_mode(monitor).size
            if left <= x < left + width and top <= y < top + height:
                return monitor
        return self._glfw.get_primary_monitor()

    def set_pointer_hidden(self, hidden: bool) -> None:
        if hidden != self._pointer_hidden:
            glfw, self._pointer_hidden = self._glfw, hidden
            mode = glfw.CURSOR_HIDDEN if hidden else glfw.CURSOR_NORMAL
            glfw.set_input_mode(self._handle, glfw.CURSOR, mode)

    def disconnect(self) -> None:
        """Leave the screen, and if possible fail a present that waits for the compositor."""
        if Window._open == 1 and glfw_library.is_wayland():
            glfw_library.cut_wayland_connection()
        elif not glfw_library.is_lost():
            self._glfw.hide_window(self._handle)

    def close(self) -> None:
        with self._closing:
            handle, self._handle = self._handle, None
        Window._open -= 1
        if not glfw_library.is_lost():  # Xlib cannot be trusted to tidy a dead connection
            self._glfw.destroy_window(handle)
            if not Window._open:
                self._glfw.terminate()
