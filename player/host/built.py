"""What the build made: the layer, the SPIR-V, the demo clip and the version."""

import sys
from pathlib import Path

from player.errors import PlayerError

# An editable install has two package folders: the source, and the build's output.
_FOLDERS = sys.modules["player"].__path__


def built_path(name: str) -> Path:
    for folder in _FOLDERS:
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
        project = Path(_FOLDERS[0]).with_name("pyproject.toml")
        if not project.is_file():
            return "unknown"
        return str(tomllib.loads(project.read_text("utf-8"))["project"]["version"])
