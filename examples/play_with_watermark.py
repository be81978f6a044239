"""Play an encrypted video with a watermark, then print what was measured.

Usage: python play_with_watermark.py VIDEO KID:KEY
"""

import sys

import player

video, key = sys.argv[1:]
mark = player.TextOverlay("session {session} at {time}", opacity=0.5, motion="drifting")
report = player.play(video, player.Options(keys=[key], overlays=[mark]))
print(f"{report['frames']['presented']} frames at level {report['protection']}")
