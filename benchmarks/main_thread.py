"""What a frame costs the main thread. `against_mpv` runs this on Khronos' mock driver.

That driver returns at once, so what remains is Python and its calls into the loader, our layer
and Xlib.
"""

import statistics
import sys
import time
from itertools import pairwise

import player

clip, key, caption = sys.argv[1:]
# Slowly enough for two cores to decode ahead, as a larger machine does at full speed.
for name, pace in ("Timed", {"speed": 0.5}), ("Untimed", {"untimed": True}):
    marks = []
    options = player.Options(keys=[key], sub_files=[caption], audio=False, loop=3, **pace)
    with player.Player(
        clip,
        options,
        on_frame=lambda _, marks=marks: marks.append(time.thread_time()),
        notify=lambda _: None,
    ) as playing:
        report = playing.run()
    del marks[: len(marks) * 2 // 3]  # the controls show at first
    cpu = 1000 * statistics.median(end - start for start, end in pairwise(marks))
    print(name, f"{cpu:.2f}", f"{report['stages']['upload']['median_ms']:.2f}", sep="\t")
