"""Where the picture and the overlay lie in the target."""

from player.model.drawlist import Rect
from player.model.frames import PictureFormat


def overlay_size(target: tuple[int, int], capture_view: bool) -> tuple[int, int]:
    return max(target[0] // 2 if capture_view else target[0], 1), max(target[1], 1)


def picture_rect(target: tuple[int, int], format: PictureFormat, capture_view: bool) -> Rect:
    return Rect(0, 0, *overlay_size(target, capture_view)).fitted(*format.display_size)
