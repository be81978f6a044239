"""Every message between the player and the decoder process.

The control socket carries `Start`, its answer, and then one `Connect` for each call. A call has a
socket of its own. Its first message says what it is, and closing the socket ends it. The decoder
may answer any message with `Failure`.
"""

from enum import StrEnum
from typing import NamedTuple

from player.drm.encryption import Scheme
from player.model.frames import PictureFormat, Provenance
from player.model.protection import Protection
from player.source.samples import CodecConfig, Kind, Sample, Track
from player.source.secure.far_side import (
    ClearAudio,
    KeyName,
    SuppliedKey,
    UserKey,
)


class DeviceChoice(NamedTuple):
    """The decoder's share of `GpuOptions`."""

    protection: str
    device: str | None
    validation: str | None
    profile: str | None


class SupplyKey(NamedTuple):
    name: KeyName
    key: SuppliedKey


class KeyFile(NamedTuple):
    name: str
    descriptor: int  # which the decoder inherits
    replaces: bool  # as `ReplacingKeyFile`


class Start(NamedTuple):
    device: DeviceChoice
    keys: tuple[str, ...]  # as `--key` takes them
    key_files: tuple[KeyFile, ...]
    supplied_keys: tuple[SupplyKey, ...] = ()  # that an earlier process had
    needs_numpy: bool = False  # nothing can be imported once the sandbox is in force


class Ready(NamedTuple):
    device: str  # as `Adapter.identity`
    protection: Protection
    seccomp: bool
    landlock: bool
    uses_dma_buf: bool
    uses_sync_files: bool


class Connect(NamedTuple):
    """Carries the socket of a new call."""


class Done(NamedTuple):
    """The answer to a call that returns nothing."""


class FailureKind(StrEnum):
    USAGE = "usage"
    INPUT = "input"
    DECRYPTION = "decryption"
    PROTECTION = "protection"
    CANNOT_SHARE = "cannot-share"
    DEVICE = "device"
    DEVICE_LOST = "device-lost"  # the decoder has rebuilt its device, and its images are gone
    MEMORY = "memory"
    UPSTREAM = "upstream"  # the failure that the player itself announced in a `Feed`


class Failure(NamedTuple):
    kind: FailureKind
    message: str
    key_ids: tuple[str, ...] = ()


# Keys. These mirror `secure.far_side.FarSide`.


class AskUserKey(NamedTuple):
    key_id: bytes | None


class UserKeyAnswer(NamedTuple):
    answer: UserKey


class DecryptSegment(NamedTuple):
    scheme: Scheme
    name: KeyName
    iv: bytes
    content: bytes


class ClearSegment(NamedTuple):
    content: bytes | None


class JudgeSegmentKey(NamedTuple):
    name: KeyName
    gave_media: bool


# Decoding. The decoder answers `Decode` and each `Feed` with one `Outputs`.


class Decode(NamedTuple):
    track: Track
    start: float
    threads: int | None = None
    captions_only: bool = False  # as `FarSide.captions_before`
    proven_keys: tuple[KeyName, ...] = ()  # that have worked in an earlier process


class Feed(NamedTuple):
    """The next sample, or with none the end of them. After `Progress.MORE` it is empty."""

    sample: Sample | None = None
    track_number: int = 0  # in order of first appearance; the call's own track is 0
    new_track: Track | None = None
    has_codec: bool = False
    new_codec: CodecConfig | None = None
    has_failed: bool = False  # the samples end in an error
    released: tuple[int, ...] = ()  # pictures that the player no longer needs


class Picture(NamedTuple):
    """A decoded frame. Its pixels stay in the decoder until `Upload` or their release."""

    number: int
    time: float
    duration: float
    new_format: PictureFormat | None
    new_provenance: Provenance | None


class Caption(NamedTuple):
    track_number: int | None  # None for the closed captions inside the pictures
    time: float
    duration: float
    data: bytes
    clip: tuple[float, float] | None


class Item(NamedTuple):
    due: float
    picture: Picture | None = None
    audio: ClearAudio | None = None
    caption: Caption | None = None


class DecoderEvent(NamedTuple):
    """A notice, or a count of damaged samples."""

    message: str | None
    track: Kind | None
    time: float | None
    damaged: int | None


class Progress(StrEnum):
    NEEDS_SAMPLE = "needs-sample"
    MORE = "more"
    ENDED = "ended"


class Outputs(NamedTuple):
    items: tuple[Item, ...]
    reports: tuple[DecoderEvent, ...]
    progress: Progress
    failure: Failure | None = None  # what ended the call


# Images. The decoder answers `OpenPool` with `Pool`, and each `Upload` with `Uploaded`.


class OpenPool(NamedTuple):
    images: tuple[tuple[int, int, int], ...]  # the VkFormat, width and height of a slot's images
    slots: int
    uses_sync_files: bool


class Allocation(NamedTuple):
    """As `gpu.objects.shared.ExportedMemory`."""

    is_dma_buf: bool
    size: int
    memory_type: int
    planes: tuple[tuple[int, int], ...]


class Pool(NamedTuple):
    """Carries a descriptor for each allocation."""

    allocations: tuple[Allocation, ...]


class Upload(NamedTuple):
    """The player has finished reading this slot, and wants that picture in it."""

    slot: int
    picture: int


class Uploaded(NamedTuple):
    """Carries a sync file that signals when the upload ends, unless it has ended already."""

    slot: int
    has_sync_file: bool


# The audit, and the end.


class TryForbidden(NamedTuple):
    """Has the decoder try what its sandbox forbids, on things that the audit made."""

    port: int  # of a listener on the loopback address
    socket_path: str  # of a listening Unix socket
    readable_file: str
    new_file: str
    program: str
    process: int


class Attempts(NamedTuple):
    errors: tuple[tuple[str, int], ...]  # each act, and its errno; 0 if it succeeded


class Quit(NamedTuple):
    """Has the decoder destroy its device, so that validation can report leaks."""


class ValidationError(NamedTuple):
    """The decoder may send this on the control socket at any time."""

    line: str
