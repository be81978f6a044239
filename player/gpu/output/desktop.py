"""What a window needs from the desktop, as far as GLFW alone can provide it.

`x11.py` and `wayland.py` each improve on this with requests of their own.
"""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class Desktop:
    """Waits for a window's events, and asks the desktop for fullscreen and to stay awake.

    Any thread may call `wake`, but not during `close`. The rest is for the window's thread.
    """

    def __init__(self, glfw: Any, window: Any) -> None:
        self._glfw = glfw
        self._window = window
        self._windowed_place: tuple[int, int, int, int] | None = None

    def wait(self, timeout: float) -> None:
        """Run GLFW's callbacks, waiting up to `timeout` seconds for an event or a `wake`."""
        if timeout > 0:
            self._glfw.wait_events_timeout(timeout)
        else:
            self._glfw.poll_events()

    def wake(self) -> None:
        self._glfw.post_empty_event()

    def is_fullscreen(self) -> bool:
        """GLFW knows only what it was asked for, and not what the desktop has done since."""
        return self._windowed_place is not None

    def set_fullscreen(self, fullscreen: bool) -> None:
        glfw, window = self._glfw, self._window
        if fullscreen and not self._windowed_place:
            place = (*glfw.get_window_pos(window), *glfw.get_window_size(window))
            if monitor := self._monitor_at(place[0] + place[2] // 2, place[1] + place[3] // 2):
                mode = glfw.get_video_mode(monitor)
                glfw.set_window_monitor(window, monitor, 0, 0, *mode.size, mode.refresh_rate)
                self._windowed_place = place
        elif self._windowed_place and not fullscreen:
            glfw.set_window_monitor(window, None, *self._windowed_place, glfw.DONT_CARE)
            self._windowed_place = None

    def _monitor_at(self, x: int, y: int) -> Any:
        for monitor in self._glfw.get_monitors():
            left, top = self._glfw.get_monitor_pos(monitor)
            width, height = self._glfw.get_video_mode(monitor).size
            if left <= x < left + width and top <= y < top + height:
                return monitor
        return self._glfw.get_primary_monitor()

    def keep_awake(self, awake: bool) -> None:
        """Keep the screen from blanking, or stop doing so. Call it several times a second."""

    def check_connection(self) -> None:
        """Set `glfw_library.display_lost` if the connection has broken unannounced."""

    def disconnect(self) -> bool:
        """Cut the connection if that would end a blocked present. Return whether it was cut."""
        return False

    def close(self) -> None:
        """Release what was created for the window, before GLFW destroys it."""


@contextmanager
def borrowed_socket(descriptor: int) -> Iterator[socket.socket]:
    """Give access to a library's socket without closing it. Errors from its use are ignored."""
    with socket.socket(fileno=os.dup(descriptor)) as connection, suppress(OSError):
        yield connection
