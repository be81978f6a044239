"""The main thread's CPU time for each frame. `against_mpv` runs it on Khronos' mock driver.

That driver returns at once, so what remains is Python, the loader, our layer and the staging copy.
"""

import statistics
import sys
import time
from itertools import pairwise

import player

clip, key, caption = sys.argv[1:]
options = player.Options(keys=[key], sub_files=[caption], untimed=True, audio=False)
marks = []
with player.Player(
    clip, options, on_frame=lambda _: marks.append(time.thread_time()), notify=lambda _: None
) as playing:
    report = playing.run()
whole = statistics.median(1000 * (later - earlier) for earlier, later in pairwise(marks))
upload = report["stages"]["upload"]["median_ms"]
print(f"\nMain thread: {whole:.2f} ms of CPU a frame, of which the staging copy {upload:.2f} ms")
