"""Makes docs/screenshot.png by playing the demo under Xvfb.

.venv/bin/python -m docs.make_screenshot
"""

import os
import time
from pathlib import Path

from tests.support.command import PPLAY
from tests.support.display import running, wait_for, xvfb

SCREENSHOT = Path(__file__).resolve().parent / "screenshot.png"
FADE_SECONDS = 1

os.environ.pop("WAYLAND_DISPLAY", None)
command = [*PPLAY, "demo", "--pause", "--start=13.5", "--geometry=1280x720+0+0"]
with xvfb(1280, 720) as display, running(command, env={**os.environ, **display.env}):
    wait_for(lambda: display.grab().getbbox(), "the first frame")
    time.sleep(FADE_SECONDS)
    display.grab().save(SCREENSHOT, optimize=True)
