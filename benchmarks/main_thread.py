"""The main thread's CPU time for each frame. `against_mpv` runs it on Khronos' mock driver.

That driver returns at once, so what remains is Python, its calls into the loader, our layer and
Xlib, and the copy to staging, which is timed apart.
"""

import statistics
import sys
import time
from itertools import pairwise

import player
from player.gpu.objects.buffer import HostBuffer

clip, key, caption = sys.argv[1:]
copying, marks, write = 0.0, [], HostBuffer.write


def timed_write(*arguments):
    global copying
    began = time.thread_time()
    write(*arguments)
    copying += time.thread_time() - began


HostBuffer.write = timed_write
options = player.Options(keys=[key], sub_files=[caption], untimed=True, audio=False, loop=2)
with player.Player(
    clip,
    options,
    on_frame=lambda _: marks.append((time.thread_time(), copying)),
    notify=lambda _: None,
) as playing:
    playing.run()
frames = [(end[0] - start[0], end[1] - start[1]) for start, end in pairwise(marks)]
rest = statistics.median(whole - copy for whole, copy in frames)
copy = statistics.median(copy for _, copy in frames)
print(f"\nMain thread, CPU for a frame: {rest * 1000:.2f} ms, and {copy * 1000:.2f} ms of copying")
