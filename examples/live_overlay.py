"""Draw a progress meter with numpy, lay it over a protected video, and stop halfway.

Usage: python live_overlay.py VIDEO KID:KEY
"""

import sys

import numpy as np

import player

video, key = sys.argv[1:]
pixels = np.full((12, 200, 4), (0, 0, 0, 160), np.uint8)
meter = player.ImageOverlay(pixels, anchor="top")


def on_frame(playing: player.Player) -> None:
    done = playing.position / (playing.duration or 60)
    pixels[:, : round(done * 200)] = (255, 160, 0, 255)
    meter.update(pixels)
    if done >= 0.5:
        playing.stop()


options = player.Options(keys=[key], overlays=[meter])
with player.Player(video, options, on_frame=on_frame) as playing:
    report = playing.run()
print(f"stopped at {report['position']:.1f} s, level {report['protection']}")
