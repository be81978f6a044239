"""What a benchmark run is asked to measure. It imports no Vulkan, so `--help` stays quick."""

import re
from dataclasses import dataclass

from player.errors import UsageError

MEASURES = {
    "pipeline-cold": "Create a video pipeline that no cache holds, and draw with it once",
    "pipeline-warm": "Create the same video pipeline again, and draw with it once",
    "allocate": "Allocate an RGBA image, until it is zeroed and ready for use",
    "upload": "Copy one frame to staging memory, and from there to the plane images",
    "export": "Allocate one frame's images for another process, clear them and export them",
    "import": "Import one frame's images, and record the commands that read them",
    "handover": "Upload one frame to shared images, and copy it to the planes on a second device",
    "composite": "Convert an uploaded frame into an offscreen target",
    "composite-overlay": "Composite, with a caption and a control bar redrawn and blended on top",
    "present": "Acquire, clear and present one swapchain image, with no wait for the refresh",
    "playback": "Demux, decrypt, decode, upload and composite with overlays, for each frame",
    "decrypt": "Decrypt one sample on the CPU",
}
FRAME_MEASURES = ("upload", "composite", "composite-overlay", "playback")
VARIANTS = {
    "off": "The baseline: an ordinary device, with protectedMemory off",
    "off-again": "The baseline on a second device; any difference from off is noise",
    "enabled": "protectedMemory is on, but all the work is unprotected",
    "unflagged": "Protected work, with pipelines that carry no protected-access flag",
    "flagged": "Protected work, with PROTECTED_ACCESS_ONLY and NO_PROTECTED_ACCESS pipelines",
    "split-queues": "Protected work, with the overlay drawn on a second queue",
    "general-pass": "Protected work on the planes video path, which GPUs take",
    "forensic-mark": "Protected work that also adds the forensic mark",
    "ycbcr-off": "The baseline on the ycbcr video path: NV12, P010 or P016",
    "ycbcr": "Protected work on the ycbcr video path",
}
# What may follow a variant's name and a slash.
VARIANT_SUFFIXES = {
    "clear": "An unprotected image, zeroed by vkCmdClearColorImage",
    "zero-flag": "An unprotected image, zeroed by VK_MEMORY_ALLOCATE_ZERO_INITIALIZE_BIT_EXT",
    "protected-clear": "A protected image, zeroed by a protected clear",
    "unencrypted": "The same clip without encryption",
}
SIZES = {"720p": (1280, 720), "1080p": (1920, 1080), "2160p": (3840, 2160)}
BITS = (8, 10)
# A run has many ratios. With fewer rounds, one of them could agree in every round by chance.
FEWEST_ROUNDS = 16
MOST_ROUNDS = 10_000
_LONGEST_SUSTAIN = 24 * 60  # minutes
_SIDES = range(64, 4097, 2)

Size = tuple[int, int]


@dataclass(frozen=True)
class Rounds:
    """Each case runs `least` rounds, then goes on until `seconds` have passed or `most` is met."""

    least: int
    most: int
    seconds: float = 0.0


QUICK_ROUNDS = Rounds(FEWEST_ROUNDS, 200, 0.5)
FULL_ROUNDS = Rounds(30, 500, 6.0)


@dataclass(frozen=True)
class Plan:
    measures: tuple[str, ...]
    sizes: tuple[Size, ...]
    bits: tuple[int, ...]
    rounds: Rounds
    display: bool = False  # present straight to the monitor, in place of a window
    sustain_minutes: float | None = None


def make_plan(
    quick: bool,
    measures: list[str],
    sizes: list[str],
    bits: list[int],
    rounds: int | None,
    display: bool = False,
    sustain_minutes: float | None = None,
) -> Plan:
    """Checks the command line's choices. An empty list means the default."""
    if sustain_minutes is not None and not 0 < sustain_minutes <= _LONGEST_SUSTAIN:
        raise UsageError(
            f"--sustain cannot be {sustain_minutes:g}; "
            f"give minutes, above 0 and up to {_LONGEST_SUSTAIN}"
        )
    if rounds is not None and not FEWEST_ROUNDS <= rounds <= MOST_ROUNDS:
        raise UsageError(
            f"--rounds cannot be {rounds}; give a number from {FEWEST_ROUNDS} to {MOST_ROUNDS}"
        )
    if display and measures and "present" not in measures:
        raise UsageError("--display changes only the measure present; add --measure present")
    return Plan(
        tuple(name for name in MEASURES if name in measures or not measures),
        tuple(dict.fromkeys(map(_parse_size, sizes or (["720p"] if quick else SIZES)))),
        tuple(dict.fromkeys(bits or ([8] if quick else BITS))),
        Rounds(rounds, rounds) if rounds else QUICK_ROUNDS if quick else FULL_ROUNDS,
        display,
        sustain_minutes,
    )


def _parse_size(text: str) -> Size:
    if text in SIZES:
        return SIZES[text]
    match = re.fullmatch("([0-9]{1,5})x([0-9]{1,5})", text)
    if not match or not all(int(side) in _SIDES for side in match.groups()):
        raise UsageError(
            f"--size cannot be {text!r}; give {', '.join(SIZES)}, "
            f"or WxH with even sides from {_SIDES[0]} to {_SIDES[-1]}"
        )
    return int(match[1]), int(match[2])


def size_name(size: Size) -> str:
    return next((name for name, known in SIZES.items() if known == size), f"{size[0]}x{size[1]}")


def workload_name(size: Size, bits: int) -> str:
    return f"{size_name(size)} {bits}-bit"
