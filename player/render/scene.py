"""Everything that decides what one presented picture looks like."""

from dataclasses import dataclass
from typing import Protocol

from player.model.drawlist import DrawList
from player.model.frames import VideoFrame


@dataclass(frozen=True)
class Adjustments:
    """mpv's picture controls, each from -100 to 100."""

    brightness: float = 0.0
    contrast: float = 0.0
    saturation: float = 0.0
    gamma: float = 0.0


class MarkSource(Protocol):
    """Supplies the forensic mark that shaders/mark.glsl adds. Equal objects give equal patterns."""

    def pattern(self, size: tuple[int, int]) -> bytes:
        """A signed byte for each pixel of the picture as it is shown."""


@dataclass(frozen=True, slots=True)
class Scene:
    frame: VideoFrame | None  # None is a black picture
    overlay: DrawList = DrawList()
    adjustments: Adjustments = Adjustments()
    # The viewer's picture in the left half, and the overlay alone over black in the right.
    # The overlay is then laid out for one half: see `VideoOutput.overlay_size`.
    capture_view: bool = False
    mark: MarkSource | None = None
    upcoming: VideoFrame | None = None  # not shown: it is copied to staging meanwhile
    max_height: int | None = None  # a taller picture is reduced to this before it is scaled
