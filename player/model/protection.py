"""The three protection levels."""

from enum import StrEnum


class Protection(StrEnum):
    """What keeps the pixels in. A run keeps one level from start to end."""

    HARDWARE = "hardware"
    EMULATED = "emulated"
    OFF = "off"
