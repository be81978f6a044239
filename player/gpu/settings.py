"""The options that choose a device and an output. This imports no Vulkan, so it loads quickly."""

from dataclasses import dataclass, field
from typing import Literal

from player.errors import UsageError
from player.gpu.layer import check_profiles
from player.model.protection import Protection

PROTECTION_CHOICES = ("auto", *(level.value for level in Protection))
VIDEO_PATHS = ("auto", "planes", "ycbcr")


@dataclass(frozen=True)
class Techniques:
    """Features that a device uses if the driver offers them. The benchmark varies these."""

    protected_work: bool = True  # False enables `protectedMemory` but leaves it unused
    pipeline_flags: bool = True
    zero_initialize: bool = True
    split_queues: bool = True
    shares_frames: bool = False  # with another process; see gpu/objects/shared.py
    video_path: str = "auto"  # see render/video/paths.py


@dataclass(frozen=True)
class GpuOptions:
    protection: str = "auto"
    device: str | None = None  # an index, a UUID, or part of a name
    validation: Literal["above", "below"] | None = None  # its place beside the emulation layer
    profile: str | None = None
    techniques: Techniques = field(default_factory=Techniques)

    def __post_init__(self) -> None:
        if self.protection not in PROTECTION_CHOICES:
            choices = ", ".join(PROTECTION_CHOICES)
            raise UsageError(f"unknown protection level {self.protection!r}; choose from {choices}")
        check_profiles(self.profile or "")
        if self.profile is not None and self.protection == Protection.HARDWARE:
            raise UsageError(
                "a profile belongs to the emulation layer; drop --profile or --protection hardware"
            )


@dataclass(frozen=True)
class Offscreen:
    size: tuple[int, int]


@dataclass(frozen=True)
class Windowed:
    title: str
    size: tuple[int, int]
    position: tuple[int, int] | None = None
    fullscreen: bool = False
    exact_size: bool = False  # otherwise the window shrinks to fit the monitor


@dataclass(frozen=True)
class Direct:
    """Output straight to the first display, through VK_KHR_display."""


Output = Offscreen | Windowed | Direct
