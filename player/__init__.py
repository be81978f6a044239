"""Protected Player: a video player and compositor built on Vulkan protected memory.
The names below are the public API (docs/api.md); each loads on first use.
"""

import importlib
from typing import TYPE_CHECKING

from player.errors import (
    DecryptionError,
    DeviceError,
    InputError,
    OutputError,
    PlayerError,
    ProtectionError,
    UsageError,
)

__all__ = [
    "DecryptionError",
    "DeviceError",
    "Event",
    "Frame",
    "Frames",
    "ImageOverlay",
    "InputError",
    "Options",
    "OutputError",
    "Player",
    "PlayerError",
    "Protection",
    "ProtectionError",
    "Report",
    "TextOverlay",
    "TrackInfo",
    "UsageError",
    "check",
    "play",
    "probe",
]

_HOMES = {
    "Event": "player.model.events",
    "Frame": "player.api",
    "Frames": "player.model.given_media",
    "ImageOverlay": "player.ui.overlays.kinds",
    "Options": "player.playback.options",
    "Player": "player.api",
    "Protection": "player.model.protection",
    "Report": "player.playback.report.meter",
    "TextOverlay": "player.ui.overlays.kinds",
    "TrackInfo": "player.ui.status",
    "check": "player.api",
    "play": "player.api",
    "probe": "player.api",
}

if TYPE_CHECKING:
    from player.api import Frame, Player, check, play, probe
    from player.model.events import Event
    from player.model.given_media import Frames
    from player.model.protection import Protection
    from player.playback.options import Options
    from player.playback.report.meter import Report
    from player.ui.overlays.kinds import ImageOverlay, TextOverlay
    from player.ui.status import TrackInfo
else:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'player' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)

    def __dir__():
        return sorted({*globals(), *__all__})
