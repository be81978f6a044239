"""What a window reports. Positions are in framebuffer pixels."""

from dataclasses import dataclass


@dataclass(frozen=True)
class KeyPress:
    """A key by mpv's name for it: `q`, `Z`, `?`, `SPACE`, `LEFT`, `Shift+LEFT`, `Ctrl+c`."""

    name: str
    repeat: bool = False


@dataclass(frozen=True)
class PointerMove:
    x: float
    y: float


@dataclass(frozen=True)
class PointerLeave:
    pass


@dataclass(frozen=True)
class PointerButton:
    name: str  # MBTN_LEFT, MBTN_MID or MBTN_RIGHT
    pressed: bool
    x: float
    y: float


@dataclass(frozen=True)
class Wheel:
    steps: float  # positive is up


@dataclass(frozen=True)
class Damage:
    """The window was resized or uncovered, and needs drawing again."""


@dataclass(frozen=True)
class CloseRequest:
    pass


@dataclass(frozen=True)
class FilesDropped:
    paths: tuple[str, ...]


PointerEvent = PointerMove | PointerLeave | PointerButton | Wheel
InputEvent = KeyPress | PointerEvent | FilesDropped | Damage | CloseRequest
