"""What the build made: the layer, the SPIR-V, the demo clip and the version."""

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


def version() -> str:
    import tomllib
    from importlib import metadata

    try:
        return metadata.version("protected-player")
    except metadata.PackageNotFoundError:  # run from a checkout
        project = Path(player.__path__[0]).with_name("pyproject.toml")
        if not project.is_file():
            return "unknown"
        return str(tomllib.loads(project.read_text("utf-8"))["project"]["version"])
