"""The status of a content key, by the names of the Encrypted Media Extensions."""

from enum import StrEnum
from typing import NamedTuple


class KeyStatus(StrEnum):
    USABLE = "usable"
    EXPIRED = "expired"
    RELEASED = "released"
    OUTPUT_RESTRICTED = "output-restricted"
    OUTPUT_DOWNSCALED = "output-downscaled"

    @property
    def allows_playback(self) -> bool:
        return self in (KeyStatus.USABLE, KeyStatus.OUTPUT_DOWNSCALED)


class StatusChange(NamedTuple):
    """A key has `status` from the media time `at` on."""

    status: KeyStatus
    key_id: bytes | None = None  # None for every key
    message: str | None = None  # shown on the card and in the notice
    at: float = 0.0
