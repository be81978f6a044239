"""Drives the real window with xdotool, and reads its pixels back from the X server."""

import json
import os
import shutil
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import Image

from player.model.drawlist import Rect
from player.model.protection import Protection
from player.ui.controls.bar_layout import BarElement, bar_layout
from player.ui.status import Status, Viewport
from tests.support import drag_and_drop
from tests.support.display import wait_for, xvfb
from tests.support.playing import (
    KEY,
    KEY_FLAG,
    KEY_ID,
    frame_number,
    numbered_clip,
    playing,
    read_until,
)

BLUE = (0x5A, 0xA9, 0xFF)


class Window:
    def __init__(self, display):
        self.display = display
        search = ("search", "--onlyvisible", "--name", "emulated|off")
        self.id = wait_for(lambda: display.xdotool(*search), "the window")
        display.xdotool("windowactivate", "--sync", self.id)

    @property
    def rect(self):
        lines = self.display.run("xwininfo", "-id", self.id).splitlines()
        facts = dict(line.strip().split(":", 1) for line in lines if ":" in line)
        names = ("Absolute upper-left X", "Absolute upper-left Y", "Width", "Height")
        return Rect(*(int(facts[name]) for name in names))

    def pixels(self):
        rect = self.rect
        return np.asarray(self.display.grab())[rect.y : rect.bottom, rect.x : rect.right]

    def number(self):
        pixels = self.pixels()
        return frame_number(pixels[len(pixels) // 2, pixels.shape[1] // 2])

    def shows(self, first, last=None):
        wait_for(lambda: first <= self.number() <= (last or first), f"frame {first}")

    def has(self, colour):
        return (np.abs(self.pixels().astype(int) - colour).max(axis=2) < 30).sum() > 50

    def press(self, *keys):
        self.display.xdotool("key", *keys)

    def click_on(self, colour):
        wait_for(lambda: self.has(colour), "something to click")
        y, x = np.median(np.nonzero((self.pixels() == colour).all(axis=2)), axis=1)
        self.display.xdotool("mousemove", self.rect.x + int(x), self.rect.y + int(y), "click", 1)

    def drop(self, *paths):
        self.display.run(sys.executable, drag_and_drop.__file__, self.id, *paths)

    def point_at_seek_bar(self, share):
        area = Rect(0, 0, *self.rect[2:])
        layout = bar_layout(Status(Protection.EMULATED), Viewport(*area[2:], 1.0, area))
        track = layout.track(BarElement.SEEK)
        x, y = track.x + round(share * track.width), track.y + track.height // 2
        self.display.xdotool("mousemove", self.rect.x + x, self.rect.y + y)


@pytest.fixture
def opened(tmp_path_factory, tmp_path):
    clip = numbered_clip(tmp_path_factory, rate=2)

    @contextmanager
    def open_window(*flags):
        words = [clip, KEY_FLAG, "--validate", "--geometry=640x360", "--report=report.json", *flags]
        with (
            xvfb(1000, 700, window_manager=True) as display,
            playing(*words, env=display.env, cwd=tmp_path) as process,
        ):
            yield Window(display), process

    return open_window


def test_a_viewer_at_the_window(opened, tmp_path):
    magenta, green = (255, 0, 255), (0, 255, 0)
    for name, colour in (("a", "#ff00ff"), ("b", "#00ff00")):
        cue = f'1\n00:00:00,000 --> 00:01:00,000\n<font color="{colour}"><b>HHHHHHHH</b></font>\n'
        (tmp_path / f"{name}.srt").write_text(cue)

    with opened("--sub-file=a.srt", "--sub-file=b.srt") as (window, process):
        xdotool = window.display.xdotool
        assert "emulated" in xdotool("getwindowname", window.id)
        window.shows(1, 90)
        window.press("space", "Home")
        window.shows(0)
        time.sleep(0.7)  # longer than a frame
        assert window.number() == 0
        window.press("period", "period", "period", "comma")
        window.shows(2)
        window.press("Right")
        window.shows(12)

        window.point_at_seek_bar(0.505)
        xdotool("click", 1)
        window.shows(50)
        window.point_at_seek_bar(0.205)
        xdotool("mousedown", 1)
        window.shows(20)
        window.point_at_seek_bar(0.805)
        window.shows(80)
        xdotool("mouseup", 1)

        assert window.has(magenta)
        window.press("j")
        wait_for(lambda: window.has(green) and not window.has(magenta), "the second captions")
        window.press("v")
        wait_for(lambda: not window.has(green), "no captions")

        def picture_spans(pixels):
            lit = pixels.min(axis=2) > 150
            return lit[len(lit) // 2].sum(), lit[:, 2].sum()

        xdotool("windowsize", window.id, 800, 360)
        wait_for(lambda: window.rect[2:] == (800, 360), "the new size")
        wait_for(lambda: picture_spans(window.pixels()) == (640, 0), "bars at the sides")
        window.press("f")
        wait_for(lambda: window.rect == (0, 0, 1000, 700), "fullscreen")
        wait_for(lambda: picture_spans(window.pixels())[0] == 1000, "a wider picture")
        assert window.number() == 80 and not window.pixels()[:60, 500].any()
        window.press("Escape")
        wait_for(lambda: window.rect[2:] == (800, 360), "the window again")

        window.press("s")
        read_until(process, "--protection off")
        window.press("i", "k", "space")
        window.press("q")
        assert process.wait() == 0, process.stderr.read()

    report = json.loads((tmp_path / "report.json").read_text())
    assert (report["ended"], report["validation_errors"]) == ("quit", 0)
    assert not list(tmp_path.glob("*.png"))


def test_expiry_blanks_a_paused_picture(opened):
    with opened("--pause", "--start=40", "--expires=1") as (window, process):
        read_until(process, "expired")
        wait_for(lambda: np.median(window.pixels()) < 30, "a black picture")


def test_screenshots_at_level_off_replace_nothing(opened, tmp_path):
    (tmp_path / "pplay-shot0001.png").write_text("mine")
    with opened("--pause", "--start=20", "--protection=off") as (window, process):
        window.shows(40)
        window.press("s")
        read_until(process, "Screenshot: pplay-shot0002.png")
    assert frame_number(Image.open(tmp_path / "pplay-shot0002.png").getpixel((320, 180))) == 40
    assert (tmp_path / "pplay-shot0001.png").read_text() == "mine"


def test_the_display_going_away_is_one_line_and_the_report_is_written(opened, tmp_path):
    with opened("--pause", "--start=20") as (window, process):
        window.shows(40)
        window.display.server.terminate()
        assert process.wait() == 6
        assert "display" in process.stderr.read().splitlines()[-1]
    assert json.loads((tmp_path / "report.json").read_text())["ended"] == "error"


def test_an_error_card_retries_takes_a_dropped_key_and_keeps_its_exit_code(
    tmp_path_factory, tmp_path
):
    clip, caption = tmp_path / "late.mp4", tmp_path / os.fsdecode(b"caf\xe9.srt")
    caption.write_text('1\n00:00:00,000 --> 00:01:00,000\n<font color="#ff00ff">HHHH</font>\n')
    (tmp_path / "right.keys").write_text(f"{KEY_ID}:{KEY}")
    (tmp_path / "bad.mp4").write_text("no video")
    flags = (f"--key={KEY_ID}:{'f' * 32}", "--keep-open", "--pause", "--start=20", "--validate")
    with (
        xvfb(1000, 700, window_manager=True) as display,
        playing(clip, *flags, "--geometry=640x360", env=display.env) as process,
    ):
        window = Window(display)
        read_until(process, "late.mp4")
        shutil.copy(numbered_clip(tmp_path_factory, rate=2), clip)
        window.click_on(BLUE)  # Retry
        read_until(process, "probably the wrong key")
        window.drop(tmp_path / "right.keys")
        window.shows(40)
        assert "late" in display.xdotool("getwindowname", window.id)
        window.press("period")
        window.shows(41)
        window.drop(caption)
        wait_for(lambda: window.has((255, 0, 255)), "the dropped captions")
        window.drop(tmp_path / "bad.mp4")
        read_until(process, "bad.mp4")
        window.press("less")
        window.shows(41)
        wait_for(lambda: window.has((255, 0, 255)), "those captions again")
        window.drop(tmp_path / "bad.mp4")
        wait_for(lambda: np.median(window.pixels()) < 30, "the card")
        window.press("q")
        assert process.wait() == 3
        assert process.stderr.read().splitlines()[-1].startswith("pplay: protection emulated")


def test_keys_go_through_the_sources_and_the_last_frame_stays(opened, tmp_path_factory):
    second = numbered_clip(tmp_path_factory, rate=25)
    with opened(second, "--keep-open", "--pause", "--start=3.6") as (window, process):
        window.shows(7)
        window.press("greater")
        window.shows(90)
        window.press("less")
        window.shows(7)
        window.press("Return", "space")
        window.shows(99)
        time.sleep(0.3)
        assert process.poll() is None
        window.press("q")
        assert process.wait() == 0, process.stderr.read()
