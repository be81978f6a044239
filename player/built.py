"""Where the build put the layer, the SPIR-V and the demo clip."""

from pathlib import Path

import player
from player.errors import PlayerError


def built_path(name: str) -> Path:
    # An editable install has two package folders: the source, and the build's output.
    for folder in player.__path__:
        path = Path(folder, "_built", name)
        if path.exists():
            return path
    raise PlayerError(f"this installation lacks its {name}; reinstall it, or use ./run")
