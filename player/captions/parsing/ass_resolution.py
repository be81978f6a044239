"""Reads the resolutions that an ASS script states. Its reader and `AssCost` must agree on them."""

import re

_RESOLUTIONS = ("PlayResX", "PlayResY", "LayoutResX", "LayoutResY")
_RESOLUTION = re.compile(r"^[ \t]*(\w{4,6}Res[XY]):[ \t]*\+?0*(\d{1,6})", re.MULTILINE | re.ASCII)


def resolutions(header: str) -> dict[str, int]:
    """Return PlayResX, PlayResY, LayoutResX and LayoutResY, with 0 for any that is not stated."""
    stated = dict(_RESOLUTION.findall(header))
    return {name: int(stated.get(name, 0)) for name in _RESOLUTIONS}


def play_resolution(header: str) -> tuple[float, float]:
    width, height, *_ = resolutions(header).values()
    return width or (height or 288) * 4 / 3, height or (width or 384) * 3 / 4
