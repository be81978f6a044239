"""A private X server, with a window manager when a test needs fullscreen or focus."""

import os
import subprocess
import time
from contextlib import ExitStack, contextmanager

from PIL import ImageGrab


def wait_for(condition, what, seconds=30):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


@contextmanager
def running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()


class Display:
    def __init__(self, name, server):
        self.name = name
        self.server = server
        self.env = {"DISPLAY": name}

    def run(self, *command):
        env = {**os.environ, **self.env}
        words = list(map(str, command))
        return subprocess.run(words, env=env, capture_output=True, text=True, timeout=30).stdout

    def xdotool(self, *words):
        return self.run("xdotool", *words).strip()

    def grab(self):
        """The whole screen, as a Pillow image."""
        return ImageGrab.grab(xdisplay=self.name)


@contextmanager
def xvfb(width=1280, height=720, window_manager=False):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    reader, writer = os.pipe()
    command = ["Xvfb", "-displayfd", str(writer), "-screen", "0", f"{width}x{height}x24"]
    with ExitStack() as stack:
        server = stack.enter_context(
            running([*command, "-nolisten", "tcp", "-noreset"], pass_fds=[writer], **quiet)
        )
        os.close(writer)
        with os.fdopen(reader) as announcement:
            number = announcement.readline().strip()
        assert number, "Xvfb did not start"
        display = Display(f":{number}", server)
        if window_manager:
            stack.enter_context(running(["openbox"], env={**os.environ, **display.env}, **quiet))
            wait_for(lambda: display.xdotool("get_num_desktops"), "the window manager")
        yield display
