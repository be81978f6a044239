"""Makes docs/demo.webp, the README's moving picture, by filming the demo's window under Xvfb.

.venv/bin/python -m docs.make_screenshot
"""

import os
import time
from itertools import pairwise
from pathlib import Path

from tests.support.command import PPLAY
from tests.support.display import running, wait_for, xvfb

PICTURE = Path(__file__).resolve().parent / "demo.webp"
SECONDS, GRABS_A_SECOND = 9, 10

os.environ.pop("WAYLAND_DISPLAY", None)
command = [*PPLAY, "demo", "--start=5", "--no-audio", "--geometry=960x540+0+0"]
with xvfb(960, 540) as display, running(command, env={**os.environ, **display.env}):
    wait_for(lambda: display.grab().getbbox(), "the first frame")
    times, grabs = [time.monotonic()], []
    while times[-1] - times[0] < SECONDS:
        grabs.append(display.grab())
        time.sleep(max(times[-1] + 1 / GRABS_A_SECOND - time.monotonic(), 0))
        times.append(time.monotonic())
milliseconds = [round(1000 * (end - start)) for start, end in pairwise(times)]
grabs[0].save(
    PICTURE,
    save_all=True,
    append_images=grabs[1:],
    duration=milliseconds,
    quality=65,
    minimize_size=True,
)
