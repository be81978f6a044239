"""What a desktop expects of a video player, on a real X server and a real Wayland compositor."""

import os
import subprocess
import sys
from contextlib import contextmanager

import pytest

from tests.support.compositor import sway
from tests.support.display import running, wait_for, xvfb
from tests.support.display_record import steady_clip

# A bare window, which starts in a fraction of the player's time. It runs each line that it is
# given, and prints the value.
WINDOW = """
import ctypes, os, select, sys
from player.gpu.output.window import Window
from player.gpu.settings import Windowed

window, events, awake = Window(Windowed("", (160, 90))), [], False
window.show("pplay", False)

def keys():
    return " ".join(each.name for each in events if type(each).__name__ == "KeyPress")

def heap_growth(wakes):
    class Heap(ctypes.Structure):
        _fields_ = [(name, ctypes.c_size_t) for name in "a b c d e f g used h i".split()]
    (heap := ctypes.CDLL(None).mallinfo2).restype = Heap
    before = heap().used
    for _ in range(wakes):
        window.wake()
        window.events(5)
    return heap().used - before

while True:
    events += window.events(0.02)
    window.keep_awake(awake)
    if select.select([sys.stdin], [], [], 0)[0]:
        print(eval(sys.stdin.readline()), flush=True)
"""

# The real player, since a Wayland window appears only with its first picture.
PLAYER = """
import sys, threading, player
from player.model.user_commands import Action, Command

def obey():
    for line in sys.stdin:
        print(eval(line), flush=True)

def send(name):
    playing._session.send(Command(Action[name]))

with player.Player(sys.argv[1], player.Options(loop=1000, audio=False)) as playing:
    threading.Thread(target=obey, daemon=True).start()
    playing.run()
"""


@contextmanager
def scripted(script, env, *words):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", script, *words]
    with running(command, env=os.environ | env | {"LC_ALL": "C.UTF-8"}, **pipes) as process:

        def ask(expression):
            print(expression, file=process.stdin, flush=True)
            return process.stdout.readline().strip()

        assert ask("'ready'") == "ready"
        yield ask


@pytest.fixture(scope="module")
def desktop():
    with xvfb(640, 360, window_manager=True) as display:
        yield display


def focused_window(desktop):
    window = wait_for(lambda: desktop.xdotool("search", "--onlyvisible", "--class", "pplay"), "it")
    desktop.xdotool("windowactivate", "--sync", window)
    return window


@pytest.mark.parametrize(
    ("layout", "names"),
    [("ru", "q Ctrl+c L [ SPACE"), ("gr", "q Ctrl+c L [ SPACE"), ("fr", "a Ctrl+c L")],
)
def test_keys_go_by_position_only_on_a_layout_with_no_latin_letters(display, layout, names):
    display.xdotool("key", "Shift_L")  # the server makes its test keyboard at the first key
    display.run("setxkbmap", layout)
    with scripted(WINDOW, display.env) as ask:
        display.xdotool("windowfocus", "--sync", display.xdotool("search", "--class", "pplay"))
        codes = "key 24 keydown 37 key 54 keyup 37 keydown 50 key 46 keyup 50"
        display.xdotool(*codes.split(), *(["key", 34, 65] if "[" in names else []))
        wait_for(lambda: len(ask("keys()").split()) >= len(names.split()), "the keys")
        assert ask("keys()") == names


def test_fullscreen_stays_in_step_with_the_window_manager(desktop):
    with scripted(WINDOW, desktop.env) as ask:
        window = focused_window(desktop)

        def agree_on(fullscreen):
            def state():
                return "FULLSCREEN" in desktop.run("xprop", "-id", window, "_NET_WM_STATE")

            wait_for(lambda: state() == fullscreen, "the window manager")
            wait_for(lambda: ask("window.fullscreen") == str(fullscreen), "the window")

        desktop.run("wmctrl", "-i", "-r", window, "-b", "add,fullscreen")
        agree_on(True)
        ask("window.set_fullscreen(False)")
        agree_on(False)
        ask("window.set_fullscreen(True)")
        agree_on(True)
        desktop.run("wmctrl", "-i", "-r", window, "-b", "remove,fullscreen")
        agree_on(False)
        wait_for(lambda: ask("window.size") == "(160, 90)", "its old size")


def test_the_x_server_counts_no_idle_time_while_it_is_kept_awake(desktop):
    script = """
import ctypes
xlib, info = ctypes.CDLL("libX11.so.6"), (ctypes.c_ulong * 8)()
xlib.XOpenDisplay.restype = ctypes.c_void_p
server = ctypes.c_void_p(xlib.XOpenDisplay(None))
ctypes.CDLL("libXss.so.1").XScreenSaverQueryInfo(server, xlib.XDefaultRootWindow(server), info)
print(info[3])
"""
    with scripted(WINDOW, desktop.env) as ask:
        wait_for(lambda: int(desktop.run(sys.executable, "-c", script)) > 900, "idle time")
        ask("(awake := True)")
        wait_for(lambda: int(desktop.run(sys.executable, "-c", script)) < 700, "a reset")


@pytest.mark.parametrize("variant", ["x11", "wayland"])
def test_a_host_program_keeps_its_own_glfw(desktop, variant):
    script = """
import glfw
from player.gpu.output.window import Window
from player.gpu.settings import Windowed
own = None
if b"X11" in glfw.get_version_string():
    glfw.init()
    glfw.window_hint(glfw.CLIENT_API, glfw.NO_API)
    own = glfw.create_window(99, 99, "", None, None)
Window(Windowed("", (64, 64))).close()
assert not own or glfw.get_window_size(own) == (99, 99)
"""
    env = os.environ | desktop.env | {"PYGLFW_LIBRARY_VARIANT": variant}
    subprocess.run([sys.executable, "-c", script], env=env, check=True)


def test_waking_a_wayland_window_leaks_nothing():
    with sway() as compositor, scripted(WINDOW, compositor.env) as ask:
        assert int(ask("heap_growth(3000)")) < 3000 * 20  # GLFW's own wake leaks about 100 each


def test_on_wayland_fullscreen_keeps_its_monitor_and_playing_inhibits_idling(tmp_path):
    with sway(outputs=2) as compositor:
        compositor.ask("focus output HEADLESS-2")
        with scripted(PLAYER, compositor.env, steady_clip(tmp_path, 10, 1)) as ask:
            wait_for(lambda: (compositor.window() or {}).get("inhibit_idle"), "an inhibitor")
            ask("send('TOGGLE_FULLSCREEN')")
            wait_for(lambda: compositor.window()["fullscreen_mode"], "fullscreen")
            assert compositor.window()["output"] == "HEADLESS-2"
            compositor.ask("[app_id=pplay] fullscreen disable")
            wait_for(lambda: ask("playing._status.fullscreen") == "False", "it to notice")
            ask("playing.pause()")
            wait_for(lambda: not compositor.window()["inhibit_idle"], "no inhibitor")
